"""A database that is down, silent or busy gives a clear error, and never a hang."""

import asyncio
import logging
import socket
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import exc, text

from scoutdi import ManualClock, ScoutError, TransactionError
from tests.cluster.servers import free_port
from tests.plugins.databases.shop import (
    DRIVERS,
    Outcomes,
    Shop,
    Sold,
    done,
    in_loop,
    insert,
    on_postgres,
    only,
)
from tests.support import eventually

END_OTHERS = "select pg_terminate_backend(pid, 9000) from pg_stat_activity where application_name = 'shop'"


async def query(shop, sql="select 1"):
    async with shop.transaction() as db:
        return await done(db.scalar(text(sql)))


@on_postgres
@pytest.mark.parametrize("is_listening", [False, True], ids=["refused", "silent"])
@in_loop
async def test_an_unreachable_server_is_named_without_its_secrets(shop, is_listening, caplog):
    caplog.set_level(logging.DEBUG)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1] if is_listening else free_port()
        shop.url = f"{shop.url.partition(':')[0]}://ada:hunter2@127.0.0.1:{port}/shop?password=hunter3"
        async with shop.running("pool: {wait: 1s}") as app:
            with pytest.raises(
                exc.OperationalError, match=rf"'main' at .*{port}.* cannot be reached"
            ) as raised:
                await query(shop)
            engine = app.get("main_engine")
            shown = [raised.value, getattr(engine, "sync_engine", engine), engine.url]
            assert engine.url.render_as_string(hide_password=False).endswith("password=hunter3")
            assert shop.pool.checkedout() == 0
    assert isinstance(raised.value, ScoutError)
    assert "hunter" not in f"{shown} {engine.url} {traceback.format_exception(raised.value)} {caplog.text}"


@pytest.mark.parametrize("is_async", [False, True])
@in_loop
async def test_a_silent_mysql_server_is_named(project, is_async):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"mysql://ada:hunter2@127.0.0.1:{silent.getsockname()[1]}/shop?connect_timeout=1"
        async with project.load(f"databases: {{main: {{url: '{url}', async: {is_async}}}}}") as app:
            with pytest.raises(exc.OperationalError, match=r"'main' at .*ada:\*\*\*@.* cannot be reached"):
                async with app.transaction():
                    await done(app.get("main").execute(text("select 1")))


@only("sqlite3", "aiosqlite")
@in_loop
async def test_a_file_that_cannot_be_opened_is_named(shop):
    shop.url = "sqlite:///absent/shop.db"
    async with shop.running():
        with pytest.raises(ScoutError, match=r"absent/shop\.db cannot be reached: unable to open"):
            await query(shop)


@on_postgres
@in_loop
async def test_a_dropped_connection_is_replaced_unless_it_is_in_a_transaction(shop):
    shop.url += "&application_name=shop&options=-c%20statement_timeout%3D9s&sslmode=disable&connect_timeout=9"
    async with shop.running():
        assert await query(shop, "show statement_timeout") == "9s"
        assert shop.outside(END_OTHERS) == [True]
        assert await query(shop) == 1
        with pytest.raises(TransactionError, match="lost"):
            async with shop.transaction() as db:
                await done(db.execute(insert(1)))
                shop.outside(END_OTHERS)
                with pytest.raises(exc.DBAPIError):
                    await done(db.execute(insert(2)))
        assert await query(shop) == 1
        assert (shop.rows(), shop.outcomes[2]) == ([], "rollback")


@pytest.fixture(params=["psycopg", "asyncpg"])
def far_shop(request, project, postgres, proxy):
    scheme, is_async = DRIVERS[request.param]
    shop = Shop(project, postgres.url_of("postgres"), is_async)
    shop.url = proxy.reroute(shop.url).replace("postgresql", scheme, 1)
    return shop


@in_loop
async def test_a_silent_connection_in_the_pool_is_replaced(far_shop, proxy):
    async with far_shop.running("pool: {wait: 1s}"):
        await query(far_shop)
        assert proxy.swallow_open() == 1
        assert await query(far_shop) == 1
        assert proxy.swallow_open() == 1  # Nor does the stop hang.


@in_loop
async def test_a_server_that_falls_silent_ends_the_statement_but_a_slow_one_does_not(far_shop, proxy, caplog):
    async with far_shop.running("pool: {wait: 1s}"):
        await query(far_shop, "select pg_sleep(1.6)")
        assert proxy.accepted >= 2  # The second has asked whether the server is alive.
        with pytest.raises(exc.OperationalError, match="database 'main' did not answer"):
            async with far_shop.transaction() as db:
                await done(db.execute(text("select 1")))
                proxy.swallow_open()
                proxy.swallow_new()
                await done(db.execute(text("select 2")))
        proxy.restore()
        assert (await query(far_shop), far_shop.pool.checkedout()) == (1, 0)
    assert not caplog.records


@only("sqlite3", "asyncpg")
@in_loop
async def test_an_exhausted_pool_names_the_remedy(shop):
    async with shop.running("pool: {max: 1, wait: 200ms}"), shop.transaction() as db:
        await done(db.execute(text("select 1")))
        with pytest.raises(
            exc.TimeoutError, match=r"'main' had no free connection.* 0.2s.*pool\.max"
        ) as raised:
            async with shop.transaction("requires_new") as inner:
                await done(inner.execute(text("select 1")))
    assert isinstance(raised.value, ScoutError)


@only("sqlite3")
def test_threads_take_turns_at_a_small_pool(shop):
    def work(number):
        with app.transaction():
            app.get("main").execute(insert(number))

    shop.url += "?synchronous=off"
    app = shop.app = shop.project.start(shop.manifest("pool: {size: 1, max: 2}"), Outcomes, Sold)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(200)))
    assert (shop.rows(), shop.pool.checkedin(), shop.pool.checkedout()) == (list(range(200)), 1, 0)


@only("sqlite3")
def test_the_wait_for_a_connection_follows_the_apps_clock(shop):
    clock = ManualClock()
    app = shop.project.start(shop.manifest("pool: {max: 1, wait: 1h}"), Outcomes, Sold, clock=clock)
    with app.get("main_engine").connect(), ThreadPoolExecutor() as threads:
        waiting = threads.submit(app.get("main_engine").connect)
        eventually(lambda: clock.advance("1h") or waiting.done())
    assert isinstance(waiting.exception(), exc.TimeoutError)


@only("aiosqlite")
@in_loop
async def test_the_pool_has_a_connection_for_each_thread_of_the_executor(shop):
    barrier = asyncio.Barrier(25)

    async def hold():
        async with shop.transaction() as db:
            await db.execute(text("select * from items"))
            await barrier.wait()

    async with shop.running():
        await asyncio.gather(*(hold() for _ in range(25)))
        assert (shop.pool.checkedin(), shop.pool.timeout()) == (5, 30)


@in_loop
async def test_errors_leave_out_bound_values(shop):
    async with shop.running():
        with pytest.raises(exc.DBAPIError, match="absent") as raised:
            async with shop.transaction() as db:
                await done(db.execute(text("select * from absent where a = :a"), {"a": "hunter2"}))
    assert "hunter2" not in str(raised.value)

"""A database that is down, silent or busy gives a clear error, and never a hang."""

import asyncio
import logging
import socket
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from sqlalchemy import exc, text

from scoutdi import ManualClock, ScoutError, TransactionError
from tests.cluster.proxy import Proxy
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


def side_by_side(shops, keys, test):
    """Runs an async test on several apps at once, so that their waits overlap."""

    async def run(shop):
        async with shop.app:
            await test(shop)

    for shop in shops:
        shop.app = shop.project.load(shop.manifest(keys), Outcomes, Sold)
    with ThreadPoolExecutor(len(shops)) as threads:
        list(threads.map(asyncio.run, map(run, shops)))


@pytest.mark.parametrize("is_listening", [False, True], ids=["refused", "silent"])
def test_an_unreachable_server_is_named_without_its_secrets(project, is_listening, caplog):
    async def connect(shop):
        with pytest.raises(exc.OperationalError, match=rf"'main' at .*{port}.* cannot be reached") as raised:
            await query(shop)
        engine = shop.app.get("main_engine")
        shown = [raised.value, getattr(engine, "sync_engine", engine), engine.url]
        assert engine.url.render_as_string(hide_password=False).endswith("password=hunter3")
        assert shop.pool.checkedout() == 0 and isinstance(raised.value, ScoutError)
        assert "hunter" not in f"{shown} {engine.url} {traceback.format_exception(raised.value)}"

    caplog.set_level(logging.DEBUG)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1] if is_listening else free_port()
        shops = []
        for scheme, is_async in [*DRIVERS.values(), ("mysql", False), ("mysql", True)]:
            if scheme != "sqlite":
                shops.append(shop := Shop(project, "sqlite://", is_async))
                shop.url = f"{scheme}://ada:hunter2@127.0.0.1:{port}/shop?password=hunter3"
        side_by_side(shops, "pool: {wait: 1s}", connect)
    assert "hunter" not in caplog.text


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


@pytest.fixture
def far_shops(project, postgres):
    """A sync and an async shop, each behind a proxy of its own."""
    with ExitStack() as proxies:
        shops = []
        for scheme, is_async in (DRIVERS["psycopg"], DRIVERS["asyncpg"]):
            shops.append(shop := Shop(project, postgres.url_of("postgres"), is_async))
            shop.proxy = proxies.enter_context(Proxy.to_postgres(postgres))
            shop.url = shop.proxy.reroute(shop.url).replace("postgresql", scheme, 1)
        yield shops


def test_a_silent_connection_in_the_pool_is_replaced(far_shops):
    async def test(shop):
        await query(shop)
        assert shop.proxy.swallow_open() == 1
        assert await query(shop) == 1
        assert shop.proxy.swallow_open() == 1  # Nor does the stop hang.

    side_by_side(far_shops, "pool: {wait: 1s}", test)


def test_a_server_that_falls_silent_ends_the_statement_but_a_slow_one_does_not(far_shops, caplog):
    async def test(shop):
        await query(shop, "select pg_sleep(1.6)")
        assert shop.proxy.accepted >= 2  # The second has asked whether the server is alive.
        with pytest.raises(exc.OperationalError, match="database 'main' did not answer"):
            async with shop.transaction() as db:
                await done(db.execute(text("select 1")))
                shop.proxy.swallow_open()
                shop.proxy.swallow_new()
                await done(db.execute(text("select 2")))
        shop.proxy.restore()
        assert (await query(shop), shop.pool.checkedout()) == (1, 0)

    side_by_side(far_shops, "pool: {wait: 1s}", test)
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

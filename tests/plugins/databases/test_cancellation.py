"""The monitor ends running SQL."""

import asyncio
import socket
import threading

import pytest
from sqlalchemy import event, text

from scoutdi import JobCancelledError
from tests.cluster.servers import free_port
from tests.plugins.databases.shop import Outcomes, Sold, done, in_loop, insert, on_sqlite, only
from tests.support import eventually

SLEEPERS = "select count(*) from pg_stat_activity where state = 'active' and query = 'select pg_sleep(600)'"


def when_running(shop, action):
    """Calls `action` in another thread, once the endless statement has begun."""
    engine = shop.app.get("main_engine")

    def act():
        if not shop.is_sqlite:
            eventually(lambda: shop.outside(SLEEPERS) == [1])
        action()

    @event.listens_for(getattr(engine, "sync_engine", engine), "before_cursor_execute")
    def note(connection, cursor, statement, *rest):
        if statement == shop.endless.text:
            threading.Timer(0.05, act).start()


def has_stopped(shop):
    eventually(lambda: shop.pool.checkedout() == 0 and (shop.is_sqlite or shop.outside(SLEEPERS) == [0]))
    return shop.rows() == []


@in_loop
async def test_cancelling_the_monitor_ends_the_statement(shop):
    async with shop.running() as app:
        with pytest.raises(JobCancelledError), app.context() as context:
            when_running(shop, context.monitor.cancel)
            async with shop.transaction() as db:
                await done(db.execute(insert(1)))
                await done(db.execute(shop.endless))
        assert has_stopped(shop)
        async with shop.transaction() as db:
            await done(db.execute(insert(2)))
        assert (shop.rows(), shop.outcomes) == ([2], ["rollback", "commit"])


@pytest.mark.parametrize("how", ["cancel", "timeout"])
def test_a_job_that_is_cancelled_or_times_out_ends_its_statement(shop, how):
    def work():
        shop.app.get("main").execute(insert(1))
        shop.app.get("main").execute(shop.endless)

    async def awork():
        await shop.app.get("main").execute(insert(1))
        await shop.app.get("main").execute(shop.endless)

    app = shop.app = shop.project.start(shop.manifest(), Outcomes, Sold)
    if how == "cancel":
        when_running(shop, lambda: job.cancel())
    timeout = "1h" if how == "cancel" else "250ms"
    job = app.jobs.schedule(awork if shop.is_async else work, transaction="required", timeout=timeout)
    with pytest.raises(JobCancelledError):
        job.result()
    assert has_stopped(shop)


@only("aiosqlite", "psycopg-async", "asyncpg")
@in_loop
async def test_cancelling_the_task_ends_the_statement(shop):
    async def work():
        async with shop.transaction() as db:
            await db.execute(insert(1))
            await db.execute(shop.endless)

    async with shop.running():
        task, loop = asyncio.create_task(work()), asyncio.get_running_loop()
        when_running(shop, lambda: loop.call_soon_threadsafe(task.cancel))
        await asyncio.wait([task])
        assert task.cancelled() and await asyncio.to_thread(has_stopped, shop)


@only("sqlite3", "asyncpg")
@in_loop
async def test_after_the_cancellation_only_short_statements_get_through(shop):
    async with shop.running() as app:
        with app.context() as context:
            context.monitor.cancel()
            async with shop.transaction() as db:
                await done(db.execute(insert(1)))
            with pytest.raises(JobCancelledError):
                async with shop.transaction() as db:
                    await done(db.execute(shop.endless))
    assert shop.rows() == [1]


@only("sqlite3")
@in_loop
async def test_a_query_is_cancelled_between_its_rows(shop):
    query = "with recursive n(i) as (select 1 union all select i + 1 from n) select i from n where i < 3"
    async with shop.running() as app:
        with pytest.raises(JobCancelledError), app.context() as context, app.transaction():
            threading.Timer(0.1, context.monitor.cancel).start()
            app.get("main").execute(text(query)).all()


@on_sqlite
@pytest.mark.parametrize("most", [1, 2], ids=["for a connection", "for the lock"])
@in_loop
async def test_a_wait_is_cancelled(shop, most):
    async def write():
        with shop.app.context() as context:
            threading.Timer(0.1, context.monitor.cancel).start()
            async with shop.transaction("requires_new") as db:
                await done(db.execute(insert(2)))

    def write_in_thread():
        with shop.app.context() as context, shop.app.transaction("requires_new"):
            threading.Timer(0.1, context.monitor.cancel).start()
            shop.app.get("main").execute(insert(2))

    async with shop.running(f"pool: {{max: {most}, wait: 1h}}"), shop.transaction() as db:
        await done(db.execute(insert(1)))
        with pytest.raises(JobCancelledError):
            await asyncio.create_task(write() if shop.is_async else asyncio.to_thread(write_in_thread))
    assert shop.rows() == [1]


@only("psycopg", "asyncpg")
def test_a_client_that_disconnects_ends_its_statement(shop):
    route = (
        "async def slow(db: Injected[AsyncSession]):" if shop.is_async else "def slow(db: Injected[Session]):"
    )
    shop.project.write(
        "site_.py",
        f"""
        from fastapi import FastAPI
        from sqlalchemy import text
        from sqlalchemy.ext.asyncio import AsyncSession
        from sqlalchemy.orm import Session
        from scoutdi.integrations.fastapi import Injected

        api = FastAPI()

        @api.get("/")
        {route}
            {"await " * shop.is_async}db.execute(text("{shop.endless}"))
        """,
    )
    port = free_port()
    shop.project.write(
        "app.yaml",
        f"""
        databases: {{main: {{url: "{shop.url}", async: {shop.is_async}}}}}
        web: {{app: "site_:api", port: {port}, transaction: required}}
        """,
    )
    server = shop.project.spawn("run")
    server.expect(str(port))
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nHost: shop\r\n\r\n")
        eventually(lambda: shop.outside(SLEEPERS) == [1])
    eventually(lambda: shop.outside(SLEEPERS) == [0])
    server.stop()
    assert "Traceback" not in server.output

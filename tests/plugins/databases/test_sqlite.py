"""SQLite with several writers, and in memory."""

import asyncio
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import Column, Integer, exc, select, text

from scoutdi import TransactionError
from tests.plugins.databases.shop import Item, Outcomes, Sold, done, in_loop, insert, on_sqlite, only


def note(): ...


@only("sqlite3")
def test_threads_that_read_and_then_write_wait_for_each_other_and_for_the_store(shop):
    def work(number):
        with app.transaction():
            db = app.get("main")
            unfinished = db.execute(text("select 1 union all select 2 from sqlite_master"))
            assert next(unfinished) == (1,)
            app.jobs.schedule("m:note", name=f"note{number}", persistent=True, delay="1h")
            db.execute(insert(number))

    manifest = f"name: shop\ncluster: {{url: 'sqlite:///shop.db'}}\n{shop.manifest()}"
    app = shop.project.start(manifest, Outcomes, Sold, note)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(40)))
    assert shop.rows() == list(range(40))


@only("sqlite3")
@pytest.mark.parametrize(
    ("keys", "mode"), [("", "wal"), ("", "delete"), ("engine: {isolation_level: SERIALIZABLE}", "wal")]
)
def test_a_locking_read_loses_no_update(shop, keys, mode):
    def count(_):
        with app.transaction():
            app.get("main").scalar(select(Item) if keys else select(Item).with_for_update()).name += "x"

    shop.url += "?journal_mode=delete&synchronous=off" if mode == "delete" else ""
    app = shop.project.start(shop.manifest(keys), Outcomes, Sold)
    with app.transaction():
        app.get("main").add(Item(id=1))
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(count, range(60)))
    assert shop.outside("select name from items") == ["x" * 60]
    assert shop.outside("pragma journal_mode") == [mode]


@on_sqlite
@in_loop
async def test_whatever_comes_first_in_a_transaction_rolls_back(shop):
    def run(db, sql, is_raw):
        return db.connection().connection.cursor().execute(sql) if is_raw else db.execute(text(sql))

    statements = [
        "pragma user_version = 5",
        "; create table extra (a)",
        "with n(i) as (select 5) insert into items select i, '', null from n",
    ]
    async with shop.running():
        for sql in statements:
            for is_raw in (False, True):
                with suppress(KeyError):
                    async with shop.transaction() as db:
                        await db.run_sync(run, sql, is_raw) if shop.is_async else run(db, sql, is_raw)
                        raise KeyError
    assert (shop.rows(), shop.outside("pragma user_version")) == ([], [0])
    assert shop.outside("select name from sqlite_master") == ["items"]


@on_sqlite
@pytest.mark.parametrize("first", ["update items set name = name", "savepoint a", "begin immediate"])
@in_loop
async def test_a_write_fails_only_if_what_was_read_has_changed(shop, first):
    name = select(Item.name).where(Item.id == 1)

    async def append(meanwhile):
        async with shop.transaction() as db:
            old = await done(db.scalar(name))
            shop.outside(meanwhile)
            assert await done(db.scalar(name)) == old
            with suppress(exc.OperationalError):
                await done(db.execute(text(first)))
            with (
                closing(sqlite3.connect("shop.db", timeout=0)) as other,
                pytest.raises(Exception, match="locked"),
            ):
                other.execute("begin immediate")
            await done(db.execute(text("update items set name = :name where id = 1"), {"name": old + "x"}))

    shop.outside("insert into items values (1, '', null) returning id")
    async with shop.running():
        await append("select 1")
        await append("insert into items values (2, '', null) returning id")
        with pytest.raises(TransactionError, match="out of date") as raised:
            await append("update items set name = name || 'y' where id = 1 returning id")
    assert "with_for_update" in str(raised.value.__cause__)
    assert shop.outside("select name from items order by id") == ["xxy", ""]


@only("sqlite3")
def test_threads_that_read_and_then_write_lose_no_update(shop):
    def count(_):
        with suppress(exc.OperationalError):
            with app.transaction():
                app.get("main").get(Item, 1).name += "x"
            return "x"
        return ""

    shop.url += "?synchronous=off"
    shop.outside("insert into items values (1, '', null) returning id")
    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    with ThreadPoolExecutor(8) as threads:
        committed = "".join(threads.map(count, range(100)))
    assert committed and shop.outside("select name from items") == [committed]


@only("sqlite3")
def test_a_write_after_a_stream_fails_if_another_has_written(shop):
    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    with pytest.raises(exc.OperationalError, match=r"'main' is locked.*run it again"), app.transaction():
        app.get("main").scalars(select(Item), execution_options={"yield_per": 5}).all()
        shop.outside("insert into items values (1, '', null) returning id")
        app.get("main").execute(insert(2))


@on_sqlite
@in_loop
async def test_a_lock_that_stays_is_a_clear_error_and_stops_no_reader(shop):
    async with shop.running("pool: {wait: 100ms}"):
        async with shop.transaction() as db:
            await done(db.execute(insert(1)))
        with closing(sqlite3.connect("shop.db")) as other:
            other.execute("begin exclusive")
            with pytest.raises(exc.OperationalError, match=r"'main' is locked.*pool\.wait"):
                async with shop.transaction() as db:
                    assert await done(db.scalar(select(Item.id))) == 1
                    await done(db.execute(insert(2)))


@on_sqlite
@in_loop
async def test_waiting_for_the_lock_of_ones_own_outer_transaction_is_refused(shop):
    async with shop.running("pool: {wait: 1h}"), shop.transaction() as outer:
        await done(outer.execute(insert(1)))
        with pytest.raises(TransactionError, match="one writer at a time"):
            async with shop.transaction("requires_new") as inner:
                await done(inner.execute(insert(2)))
    assert shop.rows() == [1]


@pytest.mark.parametrize("url", ["sqlite://", "sqlite:///:memory:", "sqlite:///file:a?mode=memory&uri=true"])
def test_a_database_in_memory_is_shared_by_threads_and_ends_with_the_app(project, url):
    def run(app, sql):
        with app.transaction():
            return app.get("main").scalar(text(sql))

    manifest = f"databases: {{main: {{url: '{url}'}}}}"
    app, other = project.start(manifest), project.start(manifest)
    with app.get("main_engine").begin() as connection:
        connection.execute(text("create table t (a)"))
    app.get("main_engine").dispose()
    tables = "select count(*) from sqlite_master"
    assert app.jobs.schedule(lambda: run(app, tables)).result(timeout=30) == 1
    assert run(other, tables) == 0
    file = Path(app.get("main_engine").url.database)
    app.stop()
    assert not file.parent.exists()
    app.start()
    assert run(app, tables) == 0


def test_an_async_database_in_memory_serves_several_connections(project):
    async def run(sql):
        async with app.transaction():
            await app.get("main").execute(text(sql))

    async def main():
        async with app:
            await run("create table t (a)")
            await asyncio.gather(*(run("insert into t values (1)") for _ in range(4)))
            async with app.get("main_engine").connect() as connection:
                return await connection.scalar(text("select sum(a) from t"))

    app = project.load("databases: {main: {url: 'sqlite://', async: true}}")
    assert asyncio.run(main()) == 4


@only("sqlite3")
def test_alembic_migrates_in_one_transaction_after_what_must_run_outside(shop):
    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    with pytest.raises(KeyError), app.get("main_engine").begin() as connection:
        connection.exec_driver_sql("select * from items")
        connection.exec_driver_sql("pragma journal_mode = wal")
        connection.exec_driver_sql("pragma foreign_keys = off")
        assert connection.exec_driver_sql("pragma foreign_keys").scalar() == 0
        connection.exec_driver_sql("vacuum")
        with Operations(MigrationContext.configure(connection)).batch_alter_table("items") as batch:
            batch.add_column(Column("price", Integer))
            batch.drop_column("name")
        assert list(connection.exec_driver_sql("select * from items").keys()) == ["id", "parent", "price"]
        raise KeyError
    assert shop.outside("select name from pragma_table_info('items')") == ["id", "name", "parent"]
    with app.transaction():
        assert app.get("main").scalar(text("pragma foreign_keys")) == 1


@only("sqlite3")
def test_ctrl_c_ends_a_statement(shop):
    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    with app.get("main_engine").connect() as connection:
        connection.execute(text("select 1"))
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
            connection.execute(shop.endless)


@only("sqlite3")
def test_autocommit_and_streaming_are_left_as_they_are(shop):
    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    endless = text("with recursive n(i) as (select 1 union all select i + 1 from n) select i from n")
    with app.get("main_engine").connect() as connection:
        connection.execution_options(isolation_level="AUTOCOMMIT").execute(insert(1))
        assert shop.rows() == [1]
        with connection.execution_options(yield_per=2).execute(endless) as rows:
            assert rows.scalars().fetchmany(3) == [1, 2, 3]

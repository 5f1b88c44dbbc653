"""The session takes part in the transaction, and nothing else can end it."""

import asyncio
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import pytest
from sqlalchemy import Engine, event, exc, inspect, select, text
from sqlalchemy.ext.asyncio import AsyncEngine, AsyncSession
from sqlalchemy.orm import Session

from scoutdi import Qualifier, ScopeError, TransactionError
from tests.plugins.databases.shop import Item, done, in_loop, insert, on_async, on_sync, only


@dataclass
class Orders:
    db: Session

    def place(self, number):
        self.db.add(item := Item(id=number, name="pen"))
        return item


@dataclass
class AsyncOrders:
    db: AsyncSession

    async def place(self, number):
        self.db.add(item := Item(id=number, name="pen"))
        await self.db.flush()
        return item


def orders(shop, mode="required"):
    shop.project.define(Orders=AsyncOrders if shop.is_async else Orders)
    return f"  orders: {{class: 'm:Orders', scope: application, transaction: {mode}}}"


@in_loop
async def test_a_transactional_method_commits_and_its_result_stays_readable(shop):
    async with shop.running(more=orders(shop)) as app:
        item = await done(app.get("orders").place(1))
        assert (item.name, shop.rows(), shop.pool.checkedout()) == ("pen", [1], 0)
        assert inspect(item).detached
        assert isinstance(app.get("orders").db, AsyncSession if shop.is_async else Session)
        assert app.get(AsyncEngine if shop.is_async else Engine) is app.get("main_engine")


@in_loop
async def test_code_cannot_commit_or_begin(shop):
    async def begin(db):
        await done(db.begin())

    async def commit_connection(db):
        await done((await done(db.connection())).commit())

    scripts = "commit", "/* done */ END;", "begin; delete from items; COMMIT;"
    attempts = [lambda db: db.commit(), begin, commit_connection]
    attempts += [lambda db, sql=sql: db.execute(text(sql)) for sql in scripts]
    async with shop.running():
        for attempt in attempts:
            with pytest.raises(
                TransactionError, match=r"'main' commits when its transaction ends.*requires_new"
            ):
                async with shop.transaction() as db:
                    await done(db.execute(insert(1)))
                    await done(attempt(db))
        assert (shop.rows(), shop.outcomes, shop.pool.checkedout()) == ([], ["rollback"] * 6, 0)


@in_loop
async def test_a_savepoint_lets_the_transaction_go_on_after_an_error(shop):
    async with shop.running():
        async with shop.transaction() as db:
            await done(db.execute(insert(1)))
            with pytest.raises(exc.IntegrityError):
                async with shop.savepoint(db):
                    await done(db.execute(insert(2)))
                    await done(db.execute(insert(1)))
            with pytest.raises(exc.IntegrityError):
                async with shop.savepoint(db):
                    db.add(Item(id=1))
        assert (shop.rows(), shop.outcomes) == ([1], ["commit"])


@in_loop
async def test_savepoints_and_ddl_roll_back_and_foreign_keys_hold(shop):
    async with shop.running():
        with pytest.raises(exc.IntegrityError):
            async with shop.transaction() as db:
                async with shop.savepoint(db):
                    await done(db.execute(insert(1)))
                await done(db.execute(insert(2, parent=99)))
        with suppress(ValueError):
            async with shop.transaction() as db:
                await done(db.execute(text("/* first */ create table extra (id integer)")))
                raise ValueError
    assert shop.rows() == []
    with pytest.raises(exc.DBAPIError, match="extra"):
        shop.outside("select * from extra")


@in_loop
async def test_a_rollback_by_hand_or_a_caught_failure_to_flush_dooms_the_transaction(shop):
    async def fail_to_flush(db):
        db.add(Item(id=1))
        with pytest.raises(exc.IntegrityError):
            await done(db.flush())

    def by_sql(db):
        return db.execute(text("rollback"))

    async with shop.running():
        for mistake in (lambda db: db.rollback(), lambda db: db.reset(), by_sql, fail_to_flush):
            with pytest.raises(TransactionError, match=r"has undone its work.*begin_nested") as raised:
                async with shop.transaction() as db:
                    await done(db.execute(insert(1)))
                    await done(mistake(db))
        assert isinstance(raised.value.__cause__, exc.IntegrityError)
        assert (shop.rows(), shop.outcomes, shop.pool.checkedout()) == ([], ["rollback"] * 4, 0)


@in_loop
async def test_closing_is_left_to_the_transaction_after_which_the_session_refuses(shop):
    async with shop.running():
        async with shop.transaction() as db:
            await done(db.execute(insert(1)))
            await done(db.close())
        with pytest.raises(TransactionError, match="session 'main' has ended"):
            await done(db.execute(insert(2)))
        assert (shop.rows(), shop.pool.checkedout()) == ([1], 0)


@only("sqlite3", "aiosqlite")
@in_loop
async def test_an_unused_session_costs_no_connection(shop):
    async with shop.running():
        async with shop.transaction():
            pass
        assert (shop.pool.checkedin(), shop.pool.checkedout(), shop.outcomes) == (0, 0, ["commit"])


@only("sqlite3", "aiosqlite")
@in_loop
async def test_a_session_outside_a_transaction_names_the_remedy(shop):
    async with shop.running(more=orders(shop, "supports")) as app:
        with pytest.raises(ScopeError, match=r"'main'.*app\.transaction\(\)"):
            await done(app.get("orders").place(1))


@only("aiosqlite")
def test_an_async_session_needs_an_async_transaction(shop):
    app = shop.project.start(f"databases: {{main: {{url: '{shop.url}', async: true}}}}")
    with pytest.raises(TransactionError, match=r"AsyncSession .* 'async with'"), app.transaction():
        app.get("main")


@on_async
@in_loop
async def test_gather_on_one_session_suggests_requires_new(shop):
    async with shop.running(more=orders(shop)) as app:
        with pytest.raises(TransactionError, match=r"at once.*requires_new"):
            async with shop.transaction() as db:
                await asyncio.gather(db.execute(shop.endless), db.scalars(select(Item)))
        with pytest.raises(TransactionError, match=r"at once.*requires_new"):
            async with shop.transaction():
                await asyncio.gather(*map(app.get("orders").place, [1, 2]))
        assert (shop.rows(), shop.outcomes, shop.pool.checkedout()) == ([], ["rollback"] * 2, 0)


@on_async
@in_loop
async def test_gather_works_with_requires_new(shop):
    async with shop.running(more=orders(shop, "requires_new")) as app, shop.transaction() as db:
        await db.scalars(select(Item))
        await asyncio.gather(*map(app.get("orders").place, range(8)))
    assert shop.rows() == list(range(8))


@on_sync
@in_loop
async def test_a_transaction_does_not_commit_while_a_thread_uses_its_session(shop):
    has_begun = threading.Event()

    def query(db):
        db.execute(insert(1))
        db.execute(shop.endless, execution_options={"begun": True})

    async with shop.running() as app:

        @event.listens_for(app.get("main_engine"), "before_cursor_execute")
        def note(connection, cursor, statement, parameters, context, is_many):
            if context.execution_options.get("begun"):
                has_begun.set()

        with pytest.raises(TransactionError, match="still using the session 'main'"):
            async with shop.transaction() as db:
                thread = asyncio.create_task(asyncio.to_thread(query, db))
                await asyncio.to_thread(has_begun.wait)
                with pytest.raises(TransactionError, match=r"at once.*requires_new"):
                    db.scalar(text("select 1"))
        with pytest.raises(TransactionError, match="has ended"):
            await thread
        assert (shop.rows(), shop.pool.checkedout()) == ([], 0)


@dataclass
class Reports:
    usual: Session
    named: Annotated[Session, Qualifier("reports")]
    engine: Annotated[Engine, Qualifier("slow")]


def test_order_and_qualifiers_choose_among_two_databases(project):
    manifest = """
        databases:
          main: {url: "sqlite:///main.db", order: 1}
          reports: {url: "sqlite:///reports.db", qualifiers: slow}
        beans: {both: "m:Reports"}
    """
    assert project.problem(manifest.replace(", order: 1", ""), Reports).code == "ambiguous-bean"
    app = project.start(manifest, Reports)
    with app.transaction():
        both = app.get("both")
        urls = both.usual.bind.url, both.named.bind.url, both.engine.url
    assert [url.database for url in urls] == [
        str(project.folder / f"{n}.db") for n in ("main", "reports", "reports")
    ]


class OwnSession(Session):
    pass


@pytest.mark.parametrize("name", ["Session", "OwnSession"])
def test_a_hint_of_a_subclass_is_told_of_the_key_class(project, name):
    code = f"import sqlalchemy.orm\nclass {name}(sqlalchemy.orm.Session): ...\ndef count(db: {name}): ..."
    project.write("counts.py", code)
    manifest = "databases: {main: {url: 'sqlite://'}}\nbeans: {count: {factory: 'counts:count'}}"
    assert f'session: {{class: "counts:{name}"}}' in project.problem(manifest).hint


def test_options_pass_through(project):
    app = project.start(
        """
        config: {properties: {db.hide: {type: str, default: "no"}}}
        databases:
          main:
            url: sqlite://
            engine:
              hide_parameters: ${db.hide}
              poolclass: sqlalchemy:NullPool
              execution_options: {a: 1}
            session: {class: "m:OwnSession", autoflush: no, expire_on_commit: true, info: {shop: [1]}}
        """,
        OwnSession,
    )
    engine = app.get(Engine)
    assert (engine.hide_parameters, type(engine.pool).__name__) == (False, "NullPool")
    assert engine.get_execution_options() == {"a": 1}
    with app.transaction():
        db = app.get(OwnSession)
        assert (db.autoflush, db.expire_on_commit, db.info) == (False, True, {"shop": [1]})
        assert db.scalar(text("select 1")) == 1


def test_the_engine_can_be_referred_to_replaced_and_overridden(project):
    manifest = """
        databases: {main: {url: "sqlite:///main.db"}}
        beans:
          sessions: {class: "sqlalchemy.orm:sessionmaker", args: {bind: {ref: main_engine}}}
        profiles:
          test:
            beans:
              other: {replaces: main_engine, factory: "sqlalchemy:create_engine", args: ["sqlite:///other.db"]}
    """
    app = project.start(manifest)
    assert app.get("sessions").kw["bind"] is app.get("main_engine")
    other = project.start(manifest, profiles=["test"])
    with other.transaction():
        other.get("main").execute(text("create table t (a)"))
    with app.override("main_engine", other.get("main_engine")), app.transaction():
        assert app.get("main").scalar(text("select count(*) from t")) == 0
    assert not (project.folder / "main.db").exists()
    other.get("main_engine").dispose()

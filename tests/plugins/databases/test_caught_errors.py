"""A transaction whose database has discarded its work does not pass for committed."""

import pytest
from sqlalchemy import exc, text

from scoutdi import TransactionError
from tests.plugins.databases.shop import OUTCOMES, done, in_loop, insert, on_postgres, on_sqlite, only


async def commit_after_an_error(shop, statement=insert):
    with pytest.raises(TransactionError, match=r"SQL error in it was caught.*begin_nested") as raised:
        async with shop.transaction() as db:
            await done(db.execute(statement(1)))
            with pytest.raises(Exception, match="duplicate key"):
                await done(db.execute(statement(1)))
    assert (shop.rows(), shop.outcomes) == ([], ["rollback"])
    async with shop.transaction() as db:
        await done(db.execute(statement(2)))
    assert shop.rows() == [2]
    return raised.value


@on_postgres
@in_loop
async def test_a_caught_error_dooms_the_transaction(shop):
    async with shop.running():
        assert isinstance((await commit_after_an_error(shop)).__cause__, exc.IntegrityError)


@on_postgres
@pytest.mark.parametrize("member", ["session", "connection"])
@in_loop
async def test_it_does_so_with_beans_that_are_wired_by_hand(shop, member):
    url = shop.url.replace("postgresql:", "postgresql+psycopg:")
    module, prefix = ("sqlalchemy.ext.asyncio", "Async") if shop.is_async else ("sqlalchemy.orm", "")
    factory = f"{module}:create_async_engine" if shop.is_async else "sqlalchemy:create_engine"

    async def connect(engine):
        return await done(engine.connect())

    shop.project.define(connect)
    main = f"class: '{module}:{prefix}Session', args: {{bind: {{ref: engine}}}}"
    if member == "connection":
        main = "factory: 'm:connect', args: [{ref: engine}]"
    manifest = f"""beans:{OUTCOMES}
  engine: {{factory: "{factory}", args: ["{url}"], scope: application, destroy: dispose}}
  main: {{{main}, scope: transaction, destroy: close}}"""
    async with shop.running(manifest=manifest):
        assert isinstance((await commit_after_an_error(shop)).__cause__, exc.IntegrityError)


@only("psycopg", "psycopg-async")
@in_loop
async def test_it_does_so_with_a_connection_of_psycopg(shop):
    cls = "psycopg:AsyncConnection" if shop.is_async else "psycopg:Connection"
    manifest = f"""beans:{OUTCOMES}
  main: {{factory: "{cls}.connect", args: ["{shop.url}"], scope: transaction, destroy: close}}"""
    async with shop.running(manifest=manifest):
        await commit_after_an_error(shop, lambda number: insert(number).text)


@on_postgres
@in_loop
async def test_it_does_so_on_the_engine_itself(shop):
    def work(connection):
        connection.execute(insert(1))
        with pytest.raises(exc.IntegrityError):
            connection.execute(insert(1))

    async with shop.running() as app:
        engine = app.get("main_engine")
        with pytest.raises(TransactionError, match="SQL error in it was caught"):
            if shop.is_async:
                async with engine.begin() as connection:
                    await connection.run_sync(work)
            else:
                with engine.begin() as connection:
                    work(connection)
        assert (shop.rows(), shop.pool.checkedout()) == ([], 0)


@only("psycopg")
@in_loop
async def test_no_other_database_commits_before_the_doomed_one(shop):
    manifest = shop.manifest().replace("beans:", "  first: {url: 'sqlite:///first.db'}\nbeans:")
    async with shop.running(manifest=manifest) as app:
        with pytest.raises(TransactionError, match="SQL error in it was caught"), app.transaction():
            app.get("first").execute(text("create table t (a)"))
            with pytest.raises(exc.DataError):
                app.get("main").execute(text("select 1 / 0"))
        with app.transaction():
            assert app.get("first").scalar(text("select count(*) from sqlite_master")) == 0


@in_loop
async def test_an_error_that_never_reached_the_database_dooms_nothing(shop):
    async with shop.running():
        async with shop.transaction() as db:
            await done(db.execute(insert(1)))
            with pytest.raises(exc.StatementError):
                await done(db.execute(text("select cast(:a as integer)"), {"a": object()}))
        assert (shop.rows(), shop.outcomes) == ([1], ["commit"])


@on_sqlite
@in_loop
async def test_sqlite_goes_on_after_an_error_unless_it_has_rolled_back(shop):
    async with shop.running():
        async with shop.transaction() as db:
            await done(db.execute(insert(1)))
            with pytest.raises(exc.IntegrityError):
                await done(db.execute(insert(1)))
        with pytest.raises(TransactionError, match="SQL error in it was caught"):
            async with shop.transaction() as db:
                await done(db.execute(insert(2)))
                with pytest.raises(exc.IntegrityError):
                    await done(db.execute(text("insert or rollback into items values (1, '', null)")))
                await done(db.execute(insert(3)))
        assert (shop.rows(), shop.outcomes) == ([1], ["commit", "rollback"])

"""What the load checks, and the engine's life from there to the stop."""

import asyncio
import logging
import os
import socket
import sys

import pytest
from sqlalchemy import text

from scoutdi import TransactionError
from tests.console.conftest import Console
from tests.console.test_listing_panels import panel_of
from tests.plugins.databases.shop import (
    Outcomes,
    Sold,
    done,
    in_loop,
    insert,
    on_postgres,
    on_sqlite,
    on_sync,
    only,
)
from tests.support import eventually


@pytest.mark.parametrize(
    ("keys", "code", "hint"),
    [
        ("async: true", "missing-key", "add 'url"),
        ("url: shop.db", "bad-url", "sqlite:///path"),
        ("url: 'jdbc:postgresql://ada:hunter2@db/shop'", "bad-url", "postgresql://user"),
        ("url: 'postgresq://ada:hunter2@db/shop'", "bad-url", "'postgresql'"),
        ("url: 'postgresql+psychopg://db/shop'", "bad-url", "write postgresql://"),
        ("url: 'postgresql://ada:hunter2@db:port/shop'", "bad-url", "%40"),
        ("url: 'postgresql://ada:hunter@2@db/shop'", "bad-url", "%40"),
        ("url: 'postgresql://db/shop?ssl_mode=require&password=hunter2'", "bad-url", "'sslmode'"),
        ("url: 'postgresql+asyncpg://db/shop?ssl_mode=require', async: true", "bad-url", "'sslmode'"),
        ("url: 'postgresql://db/shop?connect_timeout=5s'", "bad-url", "seconds"),
        ("url: 'postgresql://db/shop?host=a&host=b&port=1'", "bad-url", "postgresql://"),
        ("url: 'sqlite://shop.db'", "bad-url", "sqlite:///file.db"),
        ("url: 'sqlite:///shop.db?journal_mode=fast'", "bad-url", "wal"),
        ("url: 'sqlite:///shop.db?timeout=long'", "bad-url", "sqlite:///"),
        ("url: 'postgresql+asyncpg://db/shop'", "driver-mismatch", "add 'async: true'"),
        ("url: 'sqlite+aiosqlite://'", "driver-mismatch", "add 'async: true'"),
        ("url: 'sqlite+pysqlite://', async: true", "driver-mismatch", "write sqlite://"),
        ("url: 'postgresql+psycopg2://db/shop', async: true", "driver-mismatch", "write postgresql://"),
        ("url: 'mysql+pymysql://db/shop'", "missing-extra", "pip install pymysql"),
        ("url: 'sqlite+aiosqlite://', async: maybe", "bad-value", "true or false"),
        ("url: 'sqlite://', pool: {max: 0}", "bad-value", "1 or more"),
        ("url: 'sqlite://', pool: {size: 9, max: 3}", "bad-value", "3 or less"),
        ("url: 'sqlite://', pool: {size: 2.5}", "bad-value", ""),
        ("url: 'sqlite://', pool: {wait: soon}", "bad-value", ""),
        ("url: 'sqlite://', pool: {maximum: 3}", "unknown-key", "max"),
        ("url: 'sqlite://', engine: {ecko: true}", "unknown-key", "'echo'"),
        ("url: 'sqlite://', engine: {isolation_level: high}", "bad-value", "SERIALIZABLE"),
        ("url: 'sqlite://', engine: {poolclass: 'm:Sold'}", "bad-value", "NullPool"),
        ("url: 'sqlite://', engine: {connect_args: 3}", "wrong-type", ""),
        ("url: 'sqlite://', session: {auto_flush: false}", "unknown-key", "'autoflush'"),
        ("url: 'sqlite://', session: {bind: other}", "bad-value", "remove it"),
        ("url: 'sqlite://', session: {class: 'm:Sold'}", "bad-value", "subclass of Session"),
    ],
)
def test_a_mistake_is_one_problem_with_a_remedy(project, monkeypatch, keys, code, hint):
    monkeypatch.setitem(sys.modules, "pymysql", None)
    manifest = (
        f"beans: {{user: {{factory: 'builtins:id', args: [{{ref: main}}]}}}}\ndatabases:\n  main: {{{keys}}}"
    )
    problem = project.problem(manifest, Sold)
    assert (problem.code, problem.line) == (code, 3)
    assert hint in problem.hint and "hunter" not in str(problem)


@pytest.mark.parametrize("value", ["'sqlite://'", "{main: 'sqlite://'}", "{url: 'sqlite://'}"])
def test_a_url_in_the_wrong_place_shows_the_shape(project, value):
    assert "{main: {url: ...}}" in project.problem(f"databases: {value}").hint


@pytest.mark.parametrize(
    ("keys", "code"), [("secret: true", "missing-property"), ("optional: true", "missing-key")]
)
def test_an_unset_url_is_reported_once(project, keys, code):
    manifest = f"config: {{properties: {{db.url: {{{keys}}}}}}}\ndatabases: {{main: {{url: '${{db.url}}'}}}}"
    assert project.problem(manifest).code == code


@pytest.mark.parametrize(
    ("absent", "keys", "command"),
    [
        (["sqlalchemy"], "url: 'sqlite://'", "'scoutdi[databases]'"),
        (["aiosqlite"], "url: 'sqlite://', async: true", "'scoutdi[databases]'"),
        (["greenlet"], "url: 'sqlite://', async: true", "'scoutdi[databases]'"),
        (["psycopg", "psycopg2"], "url: 'postgres://db/shop'", "'scoutdi[postgres]'"),
        (["asyncpg"], "url: 'postgresql+asyncpg://db/shop', async: true", "asyncpg"),
    ],
)
def test_a_missing_library_gives_its_command(project, monkeypatch, absent, keys, command):
    for module in absent:
        monkeypatch.setitem(sys.modules, module, None)
    problem = project.problem(f"databases: {{main: {{{keys}}}}}")
    assert (problem.code, problem.hint) == ("missing-extra", f"pip install {command}")


def test_a_plain_url_takes_the_driver_that_is_installed(project, monkeypatch):
    manifest = "databases: {main: {url: 'postgres://db/shop', async: true}}"
    assert project.start(manifest).get("main_engine").driver == "psycopg"
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert project.start(manifest).get("main_engine").driver == "asyncpg"


def test_a_clash_with_a_bean_cites_both(project):
    problem = project.problem("databases: {main: {url: 'sqlite://'}}\nbeans: {main_engine: {value: 1}}")
    assert problem.code == "duplicate-bean" and "app.yaml:1" in str(problem) and "app.yaml:2" in str(problem)


@pytest.mark.parametrize(("file", "is_warned"), [("./shop.db", True), ("store.db", False)])
def test_a_store_in_the_same_file_should_name_the_database(project, caplog, file, is_warned):
    manifest = (
        f"name: a\ncluster: {{url: 'sqlite:///{file}'}}\ndatabases: {{main: {{url: 'sqlite:///shop.db'}}}}"
    )
    project.load(manifest)
    assert ("write 'database: main'" in caplog.text) == is_warned


def test_a_relative_path_follows_the_file_that_has_it(project):
    project.write("parts/data.yaml", "databases: {main: {url: 'sqlite:///shop.db'}}")
    engine = project.start("imports: [parts/data.yaml]").get("main_engine")
    assert engine.url.database == str(project.folder / "parts" / "shop.db")


def test_check_and_the_listing_open_nothing_and_show_no_secret(project):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        project.write(
            "app.yaml",
            f"""
            databases:
              main: {{url: "postgres://ada:hunter2@{address}/shop?sslpassword=hunter3", pool: {{max: 3}}}}
              local: {{url: "sqlite:///local.db", async: true}}
            """,
        )
        assert project.cli("check", "--strict").status == 0
        main, local = project.cli("databases", "--json").json()["rows"]
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert main["url"] == f"postgresql+psycopg://ada:***@{address}/shop?sslpassword=***"
    assert (main["size"], main["max"], main["in use"], local["async"]) == (3, 3, None, True)
    assert not (project.folder / "local.db").exists()


def test_the_console_counts_the_connections_in_use_and_idle(project):
    project.write(
        "m.py",
        """
        def hold(engine):
            connections = [engine.connect() for _ in range(3)]
            connections.pop().close()
            return connections
        """,
    )
    project.write(
        "app.yaml",
        """
        databases: {main: {url: "sqlite:///shop.db"}}
        beans: {held: {factory: "m:hold", args: [{ref: main_engine}], scope: application, eager: true}}
        """,
    )
    panel = panel_of(Console(project), "databases")
    assert panel["columns"][-2:] == ["in use", "idle"] and panel["rows"][0][-2:] == ["2", "1"]


@on_sqlite
@in_loop
async def test_a_stop_logs_nothing_of_the_pool(shop, caplog):
    caplog.set_level(logging.INFO)
    async with shop.running(), shop.transaction() as db:
        await done(db.execute(insert(1)))
    assert "pool" not in caplog.text.lower()


def test_a_changed_url_needs_a_restart(project, caplog):
    manifest = "config: {properties: {db.url: 'sqlite:///a.db'}}\ndatabases: {main: {url: '${db.url}'}}"
    app = project.start(manifest)
    project.write("app.yaml", manifest.replace("a.db", "b.db"))
    app.reload()
    assert "Restart the app to apply the change to 'db.url'" in caplog.text
    assert app.get("main_engine").url.database.endswith("a.db")


@on_postgres
@in_loop
async def test_a_stop_closes_the_connections_and_a_start_opens_others(shop):
    count = "select count(*) from pg_stat_activity where application_name = 'stopping'"
    shop.url += "&application_name=stopping"
    shop.app = shop.project.load(shop.manifest(), Outcomes, Sold)
    for number in (1, 2):
        async with shop.app:
            async with shop.transaction() as db:
                await done(db.execute(insert(number)))
            assert shop.outside(count) == [1]
        eventually(lambda: shop.outside(count) == [0])
    assert shop.rows() == [1, 2]


@only("aiosqlite", "psycopg-async", "asyncpg")
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_async_database_serves_one_event_loop_after_another(shop, caplog):
    async def write(number):
        async with app.transaction():
            await app.get("main").execute(insert(number))

    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    app.jobs.schedule(write, args=[1]).result(timeout=30)
    for number in (2, 3):
        asyncio.run(write(number))
    app.stop()
    assert (shop.rows(), caplog.text) == ([1, 2, 3], "")


@on_sync
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_connections_of_its_own(shop):
    def write(number):
        with app.transaction():
            app.get("main").execute(insert(number))
            return 0 if shop.is_sqlite else app.get("main").scalar(text("select pg_backend_pid()"))

    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    backend = write(1)
    if (child := os.fork()) == 0:
        status = 1
        try:
            is_own = write(2) != backend or shop.is_sqlite
            app.get("main_engine").dispose()
            status = int(not is_own)
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    assert (write(3), shop.rows()) == (backend, [1, 2, 3])


@only("psycopg")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_cannot_use_or_end_the_transaction_of_its_parent(shop):
    app = shop.project.start(shop.manifest(), Outcomes, Sold)
    with app.get("main_engine").begin() as connection:
        connection.execute(insert(1))
        if (child := os.fork()) == 0:
            status = 1
            try:
                with pytest.raises(TransactionError, match=r"forked.*requires_new"), connection:
                    connection.execute(insert(2))
                status = 0
            finally:
                os._exit(status)
        assert os.waitpid(child, 0)[1] == 0
    assert shop.rows() == [1]

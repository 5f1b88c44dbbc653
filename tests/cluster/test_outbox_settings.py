"""Which entries `cluster.database` takes, and what happens while that database is down."""

import asyncio
import sys
from types import ModuleType

import pytest

import scoutdi
from tests.cluster.outbox import numbered, place, schedule, stored, write
from tests.support import eventually

on_postgres = pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
MAIN = "{database: main}"


@pytest.mark.parametrize(
    ("entry", "store", "words"),
    [
        ("url: 'sqlite:///a.db'", "{database: mian}", "no entry 'mian'"),
        ("url: 'sqlite:///a.db'", "{database: main, url: 'sqlite:///b.db'}", "both say"),
        ("url: 'sqlite://'", MAIN, "no SQLite file"),
        ("url: nonsense", MAIN, "URL"),
        ("url: 'mysql+pymysql:///shop'", MAIN, "database 'main' is 'mysql'"),
        ("url: 'sqlite:///a.db', engine: {isolation_level: autocommit}", MAIN, "AUTOCOMMIT"),
        (
            "url: 'sqlite:///a.db', engine: {execution_options: {isolation_level: AUTOCOMMIT}}",
            MAIN,
            "AUTOCOMMIT",
        ),
    ],
)
def test_a_database_that_cannot_hold_the_store_is_one_problem(project, monkeypatch, entry, store, words):
    monkeypatch.setitem(sys.modules, "pymysql", ModuleType("pymysql"))
    problem = project.problem(f"name: shop\ndatabases: {{main: {{{entry}}}}}\ncluster: {store}")
    assert words in problem.message


@on_postgres
def test_the_store_follows_the_search_path_of_asyncpg(cluster):
    url, _, schema = cluster.url.partition("&options=-csearch_path%3D")
    arguments = {"server_settings": {"search_path": f"{schema}, public"}}
    write(cluster, is_async=True, url=url.replace(":", "+asyncpg:", 1), engine={"connect_args": arguments})

    async def main():
        async with cluster.project.load() as app:
            async with app.transaction():
                job = schedule(app, 1)
            await job

    asyncio.run(main())
    assert stored(cluster) == (set(), {1}, set())


def test_a_database_that_is_down_at_the_start_is_an_error_until_it_is_back(cluster, caplog):
    write(cluster)
    with cluster.down():
        app = cluster.start()
        assert "cannot be reached" in caplog.text
        with pytest.raises(scoutdi.ScoutError, match="database 'main'"), app.transaction():
            lost = schedule(app, 1)
        assert lost.cancelled()
        with pytest.raises(scoutdi.StoreError, match="cannot be reached"):
            schedule(app, 2)
    eventually(lambda: "The store is back" in caplog.text)
    with numbered(app, 3), app.transaction():
        job = place(app, 3)
    job.result(10)
    assert stored(cluster) == ({3},) * 3


@on_postgres
def test_a_database_that_is_silent_at_the_start_is_an_error(cluster, proxy, caplog):
    write(cluster, url=proxy.reroute(cluster.url) + "&connect_timeout=2")
    proxy.swallow_new()
    app = cluster.start()
    assert "cannot be reached" in caplog.text
    with pytest.raises(scoutdi.ScoutError, match="database 'main'"), app.transaction():
        schedule(app, 1)
    proxy.close_swallowed()


@pytest.mark.parametrize("real_store", [False, True])
def test_the_pytest_fixture_runs_a_job_after_its_commit(project, real_store):
    project.write("app.yaml", f"databases: {{main: {{url: 'sqlite:///a.db'}}}}\ncluster: {MAIN}")
    project.write(
        "test_shop.py",
        f"""
        import pytest
        from sqlalchemy import text

        @pytest.mark.scoutdi(manifest="app.yaml", real_store={real_store})
        def test_job(scout_app, caplog):
            with scout_app.transaction():
                tables = scout_app.get("main").scalars(text("SELECT name FROM sqlite_master")).all()
                job = scout_app.jobs.schedule("platform:system", after_commit=True)
            assert job.result(30)
            assert ("scoutdi_jobs" in tables, caplog.text) == ({real_store}, "")
        """,
    )
    process = project.spawn("-q", "test_shop.py", module="pytest")
    process.wait()
    assert "1 passed" in process.output

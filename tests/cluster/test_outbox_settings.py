"""Which entries `cluster.database` takes, and what happens while that database is down."""

import asyncio
import sys
import tempfile
import uuid
from types import ModuleType

import pytest
from sqlalchemy import text
from sqlalchemy.orm import Session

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
        ("url: 'sqlite:///file:a.db?uri=true'", MAIN, "needs a plain path"),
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


IN_MEMORY = f"databases: {{main: {{url: 'sqlite://'}}}}\ncluster: {MAIN}"


def add_one(number, session: Session):
    return session.scalar(text("SELECT :n + 1"), {"n": number})


def add_one_in_a_block(number, app: scoutdi.App):
    with app.transaction():
        return add_one(number, app.get("main"))


def test_a_database_in_memory_has_a_store_that_ends_with_the_app(project, monkeypatch, caplog):
    (folder := project.folder / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    app = project.load(IN_MEMORY)
    for _ in range(2):
        with app:
            assert app.jobs.find() == []
            with app.transaction():
                app.jobs.schedule("platform:system", after_commit=True, start_in="1h")
                job = app.jobs.schedule(add_one, args=[1], after_commit=True, transaction="required")
            assert job.result(10) == 2
        assert list(folder.iterdir()) == []
    assert not (project.folder / ".scoutdi").exists()
    assert "WARNING" not in caplog.text


def test_a_job_that_would_fail_after_the_commit_is_refused_at_the_call(project):
    app = project.start(IN_MEMORY)
    with pytest.raises(scoutdi.InvalidJobError, match='transaction="required"'):
        app.jobs.schedule(add_one, args={"number": 1}, after_commit=True)
    with pytest.raises(scoutdi.InvalidJobError, match="'number', of the type UUID"):
        app.jobs.schedule(add_one_in_a_block, args={"number": uuid.uuid4()}, after_commit=True)
    assert app.jobs.schedule(add_one_in_a_block, args={"number": 1}, after_commit=True).result(10) == 2


def test_a_missing_extra_is_reported_once(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    assert project.problem(IN_MEMORY).code == "missing-extra"

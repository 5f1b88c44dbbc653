"""The store where teams run it: behind a pooler, in any encoding, at libpq's URLs, and across a fork."""

import os
import sqlite3
import stat
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import pytest

import scoutdi
from tests.cluster.servers import free_port
from tests.support import eventually

postgres_only = pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
sqlite_only = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and file modes")

LISTENER = "beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}\n"
AWKWARD = "für 5 € \U0001f4b6 'x' \\ %s %(a)s ; -- \x1a20ac;"


def complain(text):
    raise ValueError(text)


@postgres_only
def test_jobs_and_events_work_behind_pgbouncer_in_transaction_mode(pgbouncer, cluster, caplog):
    cluster.url = cluster.server.url_of(database := cluster.server.new_database())
    tick = "{run: 'sample:tick', every: 20ms, count: 40, misfire: run_all, persistent: true}"
    url = f"postgresql://postgres@127.0.0.1:{pgbouncer.port}/{database}"
    cluster.write(LISTENER + f"jobs: {{tick: {tick}}}", url=url)
    apps = [cluster.start() for _ in range(2)]
    from sample import Shipped

    for order in range(40):
        apps[order % 2].events.publish(Shipped(order))
        cluster.notes("heard", at_least=2 * (order + 1))  # Too slow for the test's timeout, if it takes 5 s.
    cluster.await_outcomes(*["succeeded"] * 40)
    assert len(cluster.notes()) == 40 and len(cluster.notes("heard")) == 80 and caplog.text == ""


@postgres_only
@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1", "WIN1251", "SQL_ASCII"])
def test_any_text_is_kept_in_a_database_of_any_encoding(cluster, caplog, encoding):
    cluster.url = cluster.server.url_of(cluster.server.new_database(encoding))
    cluster.project.define(complain)
    cluster.write(LISTENER, name="lädchen")
    planner, other = cluster.start(), cluster.start()
    planner.jobs.pause()
    handle = planner.jobs.schedule("m:complain", name="Ж€ü", persistent=True, args=[AWKWARD])
    assert isinstance(handle.exception(20), scoutdi.ScoutError)
    ((name, error),) = [(run["name"], run["error"]) for run in cluster.history()]
    assert name == "Ж€ü" and error.startswith(f"ValueError: {AWKWARD[:-7]}") and error.endswith("20ac;")
    from sample import Shipped

    other.events.publish(Shipped(1, AWKWARD))
    assert [note["size"] for note in cluster.notes("heard", at_least=2)] == [len(AWKWARD)] * 2
    assert "store" not in caplog.text


@postgres_only
def test_what_the_encoding_has_is_stored_as_it_is(cluster):
    cluster.url = cluster.server.url_of(cluster.server.new_database("LATIN1"))
    cluster.write()
    cluster.start().jobs.schedule("sample:tick", name="prüfen", persistent=True, start_in="1h")
    assert cluster.sql("SELECT name FROM scoutdi_jobs") == [("prüfen",)]


@postgres_only
def test_an_error_that_the_database_refuses_is_recorded_in_ascii(cluster):
    """Python's EUC-JP has the wave dash, and PostgreSQL's does not."""
    cluster.url = cluster.server.url_of(cluster.server.new_database("EUC_JP"))
    cluster.project.define(complain)
    cluster.write()
    cluster.start().jobs.schedule("m:complain", name="wave", persistent=True, args=["\u301c"]).exception(20)
    assert [run["error"] for run in cluster.history()] == ["ValueError: \\u301c"]


@postgres_only
@pytest.mark.parametrize(
    "form",
    [
        "postgresql://postgres@127.0.0.1:{closed},127.0.0.1:{open}/postgres?target_session_attrs=any&",
        "postgres://postgres@127.0.0.1:{closed},{socket}/postgres?",
        "postgresql://postgres@{socket}/postgres?",
        "postgresql://{socket}:5432?user=postgres&",
        "postgresql://127.0.0.1:{open}/postgre%73?user=postgres&password=p@ss&",
        "postgresql://postgres:p/a?s=s@127.0.0.1:{open}/postgres?",
        "postgresql://postgres@/postgres?host={socket}:1&host={socket}:5432&",
        "postgresql:///postgres?user=postgres&host=127.0.0.1,127.0.0.1&port={closed},{open}&",
        "postgresql:///postgres?user=postgres&host={socket}/none,{socket}&port=5432&",
        "postgresql+psycopg://postgres@/postgres?host=127.0.0.1:{closed}&host=127.0.0.1:{open}&",
    ],
)
def test_a_url_may_list_hosts_or_name_a_socket(proxy, cluster, caplog, form):
    url = form.format(closed=free_port(), open=proxy.port, socket=quote(str(cluster.server.folder), safe=""))
    cluster.write("jobs: {tick: {run: 'sample:tick', persistent: true}}", url=url + cluster.url.split("&")[1])
    cluster.start()
    cluster.await_outcomes("succeeded")
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("postgresql://a:1,b:two/shop", "malformed"),
        ("postgresql://a/shop?port=five", "malformed"),
        ("postgresql:///shop?host=a,b,c&port=1,2", "not one for each host"),
        ("postgresql://a/shop?ssl_mode=require", "'ssl_mode'"),
    ],
)
def test_a_url_that_libpq_would_refuse_is_located(project, url, said):
    problem = project.problem(f"name: shop\ncluster:\n  url: '{url}'")
    assert (problem.code, problem.line) == ("bad-url", 3) and said in problem.message and problem.hint


@posix_only
@pytest.mark.parametrize("app", ["scoutdi.load()", "nullcontext(parent)"])
def test_a_forked_child_goes_on_storing_jobs_after_its_parent_has_left(cluster, app):
    cluster.write()
    cluster.project.write(
        "forking.py",
        f"""
        import os, scoutdi
        from contextlib import nullcontext

        def store(app, name):
            app.jobs.schedule("sample:tick", name=name, persistent=True, start_in="1h")

        (from_child, to_parent), (from_parent, to_child) = os.pipe(), os.pipe()
        with scoutdi.load() as parent:
            store(parent, "a")
            if os.fork() == 0:
                with {app} as app:
                    for name in "bc":
                        store(app, name)
                        os.write(to_parent, b".")
                        os.read(from_parent, 1)
                os._exit(0)
            os.read(from_child, 1)
        os.write(to_child, b".")
        os.read(from_child, 1)
        with scoutdi.load() as app:
            store(app, "d")
        os.write(to_child, b".")
        os.wait()
        """,
    )
    process = cluster.project.spawn(module="forking")
    assert process.wait() == 0, process.output
    assert cluster.sql("SELECT name FROM scoutdi_jobs ORDER BY name") == [(name,) for name in "abcd"]


@posix_only
@sqlite_only
def test_children_that_are_forked_from_a_busy_app_can_use_the_store(cluster):
    cluster.write("jobs: {busy: {run: 'time:time', every: 1ms, persistent: true}}")
    cluster.project.write(
        "forking.py",
        """
        import os, scoutdi

        with scoutdi.load() as app:
            for number in range(30):
                if os.fork() == 0:
                    app.jobs.schedule("time:time", name=f"job{number}", persistent=True, start_in="1h")
                    os._exit(0)
                assert os.wait()[1] == 0
        """,
    )
    process = cluster.project.spawn(module="forking")
    assert process.wait() == 0, process.output
    assert cluster.sql("SELECT count(*) FROM scoutdi_jobs") == [(31,)]


@posix_only
@pytest.mark.parametrize(("before", "after"), [(None, 0o600), (0o644, 0o600), (0o660, 0o660)])
def test_the_default_store_is_its_owners_alone_unless_it_was_shared(project, before, after):
    if before:
        project.write(".scoutdi/cluster.db", "").chmod(before)
    project.start("jobs: {tick: {run: 'time:time', every: 1h, persistent: true}}")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in Path(".scoutdi").iterdir()}
    assert modes == {f"cluster.db{suffix}": after for suffix in ("", "-wal", "-shm")}


@posix_only
def test_the_default_store_may_be_a_link_to_a_file_that_does_not_exist_yet(project):
    Path(".scoutdi").mkdir()
    Path(".scoutdi/cluster.db").symlink_to(project.folder / "volume.db")
    project.start("").jobs.schedule("time:time", name="tick", persistent=True).result(20)
    assert stat.S_IMODE(Path("volume.db").stat().st_mode) == 0o600


@sqlite_only
def test_a_change_that_sqlite_took_long_to_commit_is_seen_by_the_others(cluster):
    cluster.write()
    handle = cluster.start().jobs.schedule("sample:tick", name="tick", persistent=True, start_in="1h")
    with closing(sqlite3.connect("store/jobs.db")) as connection, connection:
        now = time.time_ns() // 1000
        connection.execute("UPDATE scoutdi_jobs SET halt = 'cancelled', due = NULL, changed_at = ?", [now])
        time.sleep(1.5)  # The delay itself, during which the app goes on polling.
    eventually(handle.cancelled)

"""The tables, their version, and the history."""

import os
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import scoutdi
from scoutdi.app import components_of
from tests.support import eventually

JOBS = """
jobs:
  tick: {run: 'sample:tick', every: 1h, persistent: true}
  fail: {run: 'sample:fail', start_in: 90m, persistent: true}
  local: {run: 'sample:tick', start_in: 30m}
"""


def test_racing_starts_create_the_tables_once(cluster, caplog):
    cluster.write()
    apps = [cluster.project.load() for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(scoutdi.App.start, apps))
    assert caplog.text == "" and cluster.sql("SELECT version FROM scoutdi_schema") == [(1,)]


def test_a_newer_store_is_refused(cluster):
    cluster.write()
    cluster.start().stop()
    cluster.sql("UPDATE scoutdi_schema SET version = 2")
    cluster.write(JOBS)
    for command in (["run"], ["jobs", "--history"]):
        refused = cluster.project.cli(*command)
        assert refused.status == 1 and "Traceback" not in refused.output
        assert "schema version 2" in refused.stderr and "upgrade scoutdi" in refused.stderr
    assert cluster.notes() == []


@pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
def test_a_store_of_version_1_is_read_and_carried_on(cluster):
    with closing(sqlite3.connect("store/jobs.db")) as connection:
        connection.executescript(Path(__file__).with_name("store_v1.sql").read_text())
    cluster.write("beans: {greeter: 'sample:Greeter'}" + JOBS)
    assert [run["outcome"] for run in cluster.history()] == ["succeeded", "succeeded", "failed"]

    clock = scoutdi.ManualClock(datetime(2030, 1, 7, 15, 10, tzinfo=UTC))
    cluster.start(clock=clock)
    clock.advance()
    ran = {note["key"]: note.get("subject") for note in cluster.notes()}
    assert ran == {"tick@2030-01-07T15:00:00+00:00": None, "greet@2030-01-07T15:00:00+00:00": "ann"}


def test_the_history_merges_the_store_with_this_process(cluster, clock):
    cluster.write(JOBS)
    app = cluster.start(clock=clock)
    clock.advance("100m")
    runs = components_of(app).history()
    assert [run["name"] for run in runs] == ["fail", "tick", "local", "tick"]
    assert runs[0] == {
        "name": "fail",
        **dict.fromkeys(("scheduled_at", "started_at", "ended_at"), "2030-01-07T13:30:00.000000+00:00"),
        "outcome": "failed",
        "error": "ValueError: out of paper",
        "attempts": 1,
        "node": runs[2]["node"],
    }
    assert components_of(app).history(2) == runs[:2]
    listed = cluster.project.cli("jobs", "--history", "--json").json()["history"]
    assert listed == [run for run in runs if run["name"] != "local"]
    heading, row = cluster.project.cli("jobs", "--history", "--limit", "1").stdout.splitlines()
    assert "outcome" in heading and runs[0]["node"] in row and "out of paper" in row


def test_the_history_does_without_a_store_that_is_down(cluster, clock):
    cluster.write(JOBS)
    with cluster.down():
        app = cluster.start(clock=clock)
        clock.advance("40m")
        assert [run["name"] for run in components_of(app).history()] == ["local"]


def test_old_runs_are_pruned_but_a_finished_one_off_is_remembered(cluster, clock):
    cluster.write(JOBS, history="100m")
    with cluster.project.load(clock=clock):
        clock.advance("200m")
    with cluster.project.load(clock=clock):
        cluster.await_outcomes("succeeded", "succeeded")
    assert [note["name"] for note in cluster.notes()].count("fail") == 1


def test_the_listing_goes_on_from_what_the_store_remembers(cluster):
    def write(every):
        cluster.write(
            f"""
            jobs:
              once: {{run: 'sample:tick', persistent: true}}
              tick: {{run: 'sample:tick', every: {every}, count: 3, persistent: true}}
            """
        )

    def listed():
        done = cluster.project.cli("jobs", "--json")
        assert (done.status, done.stderr) == (0, "")
        return [[datetime.fromisoformat(each) for each in job["next"]] for job in done.json()["jobs"]]

    write("1h")
    assert [len(firings) for firings in listed()] == [1, 3]
    assert list(Path("store").iterdir()) == []
    with cluster.project.load():
        cluster.await_outcomes("succeeded", "succeeded")
    first = datetime.fromtimestamp(int(next(n["due"] for n in cluster.notes() if n["name"] == "tick")), UTC)
    assert listed() == [[], [first + timedelta(hours=1), first + timedelta(hours=2)]]

    stored = cluster.sql("SELECT * FROM scoutdi_jobs ORDER BY name")
    write("5h")
    assert listed() == [[], [first + timedelta(hours=5), first + timedelta(hours=10)]]
    assert cluster.sql("SELECT * FROM scoutdi_jobs ORDER BY name") == stored


@pytest.mark.parametrize("trouble", ["junk", "lock"])
def test_the_listing_does_without_a_store_that_cannot_be_read(project, trouble):
    project.write("app.yaml", "jobs: {tick: {run: 'time:time', persistent: true}}")
    store = project.write(".scoutdi/cluster.db", "not a database\n" * 100 if trouble == "junk" else "")
    with closing(sqlite3.connect(store)) as connection:
        if trouble == "lock":
            connection.execute("BEGIN EXCLUSIVE")
        done = project.cli("jobs", "--json")
    assert (done.status, len(done.json()["jobs"][0]["next"])) == (0, 1)
    assert done.stderr.startswith("note: persistent jobs are listed as if they had never run")


def test_reading_the_history_creates_nothing(project):
    project.write("app.yaml", "jobs: {tick: {run: 'time:time', persistent: true}}")
    assert project.cli("jobs", "--history", "--json").json() == {"history": []}
    assert project.cli("jobs").status == 0
    assert project.cli("jobs", "--history", "--run", "tick").status == 2
    assert not (project.folder / ".scoutdi").exists()


def test_a_file_that_is_no_database_is_an_error_and_is_left_as_it_is(project, caplog):
    store = project.write(".scoutdi/cluster.db", "not a database\n" * 100)
    project.start("jobs: {tick: {run: 'time:time', persistent: true}}")
    listing = project.cli("jobs", "--history")
    assert listing.status == 1 and "not a database" in listing.stderr and "Traceback" not in listing.stderr
    assert "No persistent job runs" in caplog.text and store.read_text() == "not a database\n" * 100


@pytest.mark.skipif(os.name != "posix", reason="an open file cannot be removed")
@pytest.mark.parametrize("mend", ["remove", "replace", "overwrite"])
def test_a_file_that_is_no_database_can_be_mended_under_a_running_app(project, caplog, mend):
    good = project.folder / "good.db"
    with closing(sqlite3.connect(good)) as connection:
        connection.execute("CREATE TABLE other (x)")
    store = project.write(".scoutdi/cluster.db", "not a database\n" * 100)
    (job,) = project.start("jobs: {tick: {run: 'os:getpid', persistent: true}}").jobs.find()
    assert "No persistent job runs" in caplog.text
    if mend == "overwrite":
        store.write_bytes(good.read_bytes())
    else:
        store.unlink() if mend == "remove" else good.replace(store)
    assert job.result(20) == os.getpid()


@pytest.mark.skipif(os.name != "posix", reason="an open file cannot be removed")
@pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
def test_old_and_new_processes_meet_in_the_store_that_follows_a_removed_one(cluster):
    cluster.project.write(
        "app.yaml",
        """
        name: shop
        beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}
        jobs: {tick: {run: 'sample:tick', every: 1h, persistent: true}}
        """,
    )
    (old,), app = cluster.spawn(), cluster.start()
    from sample import Shipped

    for order in range(3):
        app.events.publish(Shipped(order))
    cluster.notes("heard", at_least=6)
    eventually(lambda: [run["outcome"] for run in cluster.history()] == ["succeeded"])
    app.stop()
    shutil.rmtree(Path(".scoutdi").rename("removed"))
    assert cluster.notes(at_least=2)[1]["pid"] == old
    eventually(lambda: [run["outcome"] for run in cluster.history()] == ["succeeded"])

    cluster.start().events.publish(Shipped(3))
    heard = cluster.notes("heard", at_least=8)
    assert [note["order"] for note in heard if note["pid"] == old] == [0, 1, 2, 3]
    assert len(cluster.notes()) == 2


def test_a_store_that_comes_back_empty_is_set_up_again(cluster):
    cluster.write("jobs: {tick: {run: 'sample:tick', every: 1h, persistent: true}}")
    cluster.start()
    cluster.await_outcomes("succeeded")
    for table in ("schema", "firings", "jobs"):
        cluster.sql(f"DROP TABLE scoutdi_{table}")
    assert len(cluster.notes(at_least=2)) == 2


@pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
def test_a_store_that_can_only_be_read_is_one_outage(cluster, caplog):
    cluster.write()
    cluster.start().stop()
    cluster.url += "%20-cdefault_transaction_read_only%3Don"
    cluster.write(JOBS)
    cluster.start()
    time.sleep(1.2)  # for several tries
    assert [record.levelname for record in caplog.records if record.name == "scoutdi.cluster"] == ["ERROR"]
    assert "read-only" in caplog.text and cluster.notes() == []


def test_an_idle_app_hardly_works(cluster):
    cluster.write(
        """
        beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}
        jobs: {tick: {run: 'sample:tick', every: 1h, persistent: true}}
        """
    )
    app = cluster.start()
    eventually(lambda: [run["outcome"] for run in components_of(app).history()] == ["succeeded"])
    before = time.process_time()
    time.sleep(1)
    assert time.process_time() - before < 0.15

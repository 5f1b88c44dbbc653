"""`app.jobs.schedule(..., persistent=True)`."""

import importlib
from datetime import UTC, date, datetime, timedelta

import pytest

import scoutdi
from tests.support import eventually

BEANS = "beans: {greeter: 'sample:Greeter'}"

sqlite_only = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)


def test_a_job_outlives_its_process_with_nothing_in_the_manifest(project):
    project.write("app.yaml", "")
    project.write("mail.py", "def remind(whom, times):\n    print('reminding', whom, times)")
    project.write(
        "plan.py",
        """
        import os, mail, scoutdi

        with scoutdi.load() as app:
            app.jobs.pause()
            app.jobs.schedule(mail.remind, name="ann", persistent=True, args={"whom": "ann", "times": [1, 2]})
            os._exit(0)
        """,
    )
    planner = project.spawn(module="plan")
    assert (planner.wait(), planner.output) == (0, "")
    process = project.spawn("run")
    process.expect("reminding ann [1, 2]")
    assert process.stop() == 0
    assert "succeeded" in project.cli("jobs", "--history").stdout


def test_another_process_runs_it_with_injection_and_context_and_the_handle_has_the_result(cluster):
    cluster.write(BEANS)
    (other,), app = cluster.spawn(), cluster.start()
    app.jobs.pause()
    sample = importlib.import_module("sample")
    with app.context(subject="ann"):
        greeting = app.jobs.schedule(sample.greet, name="greet", persistent=True, args=["bob"])
    assert greeting.result(20) == "hello bob"
    assert [(note["pid"], note["subject"]) for note in cluster.notes()] == [(other, "ann")]
    assert (
        app.jobs.schedule("greeter.greet", name="again", persistent=True, args=["eve"]).result(20)
        == "hello eve"
    )
    with pytest.raises(scoutdi.ScoutError, match="ValueError: out of paper"):
        app.jobs.schedule(sample.fail, name="fail", persistent=True).result(20)


def test_the_same_job_again_is_that_job_and_another_replaces_it(cluster, clock):
    cluster.write(BEANS)
    apps = [cluster.start(clock=clock) for _ in range(2)]

    def greet(app, whom):
        return app.jobs.schedule("sample:greet", name="greet", persistent=True, start_in="1m", args=[whom])

    handles = [greet(app, "ann") for app in apps]
    clock.advance("2m")
    assert [handle.result(20) for handle in [*handles, greet(apps[0], "ann")]] == ["hello ann"] * 3
    greet(apps[0], "bob")
    last = greet(apps[1], "eve")
    clock.advance("2m")
    assert last.result(20) == "hello eve"
    assert [note["said"] for note in cluster.notes()] == ["hello ann", "hello eve"]


def test_a_replaced_job_keeps_its_rhythm_but_not_its_subject(cluster, clock):
    cluster.write(BEANS)
    app = cluster.start(clock=clock)
    with app.context(subject="admin"):
        app.jobs.schedule("sample:greet", name="greet", persistent=True, every="10m", args=["ann"])
    clock.advance("5m")
    app.jobs.schedule("sample:greet", name="greet", persistent=True, every="10m", args=["bob"])
    clock.advance("5m")
    first, second = cluster.notes()
    assert (first["subject"], second["subject"], second["said"]) == ("admin", None, "hello bob")
    assert second["due"] - first["due"] == 600


def test_it_is_found_and_cancelled_for_good_after_a_restart(cluster, clock):
    cluster.write()
    app = cluster.start(clock=clock)
    keys = {"cron": "0 9 * * *", "timezone": "Asia/Tokyo", "except_": [date(2030, 1, 8)], "hints": ["mail"]}
    app.jobs.schedule("sample:tick", name="daily", persistent=True, retry={"backoff": "250ms"}, **keys)
    app.stop()
    app.start()
    (handle,) = app.jobs.find(hint="mail")
    assert handle.next_run == datetime(2030, 1, 9, tzinfo=UTC)
    assert app.jobs.cancel(name="daily") == 1
    app.stop()
    app.start()
    clock.advance("3d")
    assert app.jobs.find() == cluster.notes() == []

    app.jobs.schedule("sample:tick", name="daily", persistent=True, retry={"backoff": "250ms"}, **keys)
    clock.advance("1d")
    assert len(cluster.notes()) == 1


def test_cancelling_reaches_the_run_in_another_process(cluster):
    cluster.write()
    (other,), app = cluster.spawn(), cluster.start()
    app.jobs.pause()
    handle = app.jobs.schedule("sample:hold", name="long", persistent=True, every="1s")
    cluster.notes(at_least=1)
    assert handle.cancel()
    assert cluster.notes("cancelled", at_least=1)[0]["pid"] == other
    cluster.await_outcomes("cancelled")


def test_a_one_off_can_schedule_its_own_next_run(cluster, clock):
    starts = []

    def poll(jobs: scoutdi.JobManager):
        starts.append(clock.monotonic())
        jobs.schedule("m:poll", name="poll", persistent=True, start_in=60)

    cluster.write()
    cluster.project.define(poll)
    cluster.start(clock=clock).jobs.schedule("m:poll", name="poll", persistent=True, start_in=60)
    clock.advance(200)
    assert starts == [60, 120, 180]


def test_a_bean_can_wait_for_a_job_while_the_app_starts(cluster):
    class Migrator:
        def __init__(self, jobs: scoutdi.JobManager):
            jobs.schedule("sample:tick", name="migrate", persistent=True).result(20)

    cluster.write()
    with cluster.project.load() as app:
        app.jobs.pause()
        app.jobs.schedule("sample:tick", name="stored", persistent=True)
    cluster.project.define(Migrator)
    cluster.write("beans: {migrator: {class: 'm:Migrator', scope: application, eager: true}}")
    cluster.start()
    assert [note["name"] for note in cluster.notes(at_least=2)] == ["migrate", "stored"]


def test_a_job_whose_code_is_gone_is_left_alone_and_can_be_cancelled(cluster, clock, caplog):
    cluster.write(BEANS)
    with cluster.project.load(clock=clock) as app:
        app.jobs.schedule("greeter.greet", name="greet", persistent=True, start_in="1m", args=["ann"])
    cluster.write()
    app = cluster.start(clock=clock)
    clock.advance("1h")
    assert caplog.text.count("The stored job 'greet' is left to other processes") == 1
    assert cluster.history() == [] and app.jobs.cancel(name="greet") == 1


def test_scheduling_fails_while_the_store_is_down(cluster):
    cluster.write()
    with cluster.down():
        app = cluster.start()
        with pytest.raises(scoutdi.ScoutError, match="cannot be reached"):
            app.jobs.schedule("sample:tick", name="tick", persistent=True)
        assert app.jobs.find() == []
    app.jobs.schedule("sample:tick", name="tick", persistent=True).result(20)


@pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
def test_a_cancel_while_the_store_is_down_reaches_it_later(cluster):
    cluster.write()
    handle = cluster.start().jobs.schedule("sample:tick", name="tick", persistent=True, start_in="1h")
    with cluster.down():
        assert handle.cancel()
    eventually(lambda: cluster.sql("SELECT halt FROM scoutdi_jobs") == [("cancelled",)])


@sqlite_only
@pytest.mark.parametrize(
    ("target", "keys", "complaint"),
    [
        ("sample:tick", {}, "it has no name"),
        ("sample:tick", {"name": "a\0b"}, "name cannot be stored"),
        ("sample:tick", {"name": "declared"}, "the manifest declares"),
        (lambda: None, {"name": "x"}, "cannot import"),
        (timedelta(1).total_seconds, {"name": "x"}, "cannot import"),
        ("sample:tick", {"name": "x", "args": [date(2030, 1, 1)]}, "not JSON"),
        ("sample:tick", {"name": "x", "args": [{1: 2}]}, "not JSON"),
        ("sample:tick", {"name": "x", "args": [float("nan")]}, "not JSON"),
        ("sample:tick", {"name": "x", "context": {"subject": object()}}, "not JSON"),
        ("sample:tick", {"name": "x", "queue": "heavy"}, "no broker"),
    ],
)
def test_what_cannot_be_stored_is_refused(cluster, target, keys, complaint):
    cluster.write("jobs: {declared: {run: 'sample:tick', start_in: 1h}}")
    with pytest.raises(ValueError, match=complaint):
        cluster.start().jobs.schedule(target, persistent=True, **keys)
    assert cluster.sql("SELECT name FROM scoutdi_jobs") == []


def test_it_is_rejected_unless_the_app_runs(project):
    assert project.load("").jobs.schedule("time:time", name="x", persistent=True).state.name == "REJECTED"
    assert not (project.folder / ".scoutdi").exists()


@pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
@pytest.mark.parametrize("how", ["has an empty section", "observes", "publishes"])
def test_a_process_that_finds_the_default_store_after_its_start_runs_its_jobs(cluster, how):
    observer = "beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}"
    text = {"has an empty section": "cluster: {}", "observes": observer}.get(how, "")
    idle, writer = cluster.project.start(f"name: shop\n{text}"), cluster.project.start("name: shop")
    if how == "publishes":
        from sample import Shipped

        idle.events.publish(Shipped(1))
    writer.jobs.pause()
    writer.jobs.schedule("sample:tick", "theirs", persistent=True)
    assert [note["name"] for note in cluster.notes(at_least=1)] == ["theirs"]

"""What a stop, a crash or a new schedule leaves to the next process."""

import json
import signal
import threading
from datetime import UTC, datetime, timedelta

import pytest

import scoutdi
from tests.support import eventually

NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


def job(keys, run="sample:tick"):
    return f"jobs: {{tick: {{run: '{run}', persistent: true, {keys}}}}}\n"


def run_for(cluster, clock, duration):
    with cluster.project.load(clock=clock):
        clock.advance(duration)


def await_stop(jobs):
    eventually(lambda: jobs.schedule(int).state is scoutdi.JobState.REJECTED)


@pytest.fixture
def attempts(project, clock):
    """The number and the minute of each attempt of `m:flaky`, which always fails."""
    made = []

    def flaky():
        made.append((scoutdi.current_job().attempt, (clock.now() - NOON) / timedelta(minutes=1)))
        raise OSError("not yet")

    project.define(flaky)
    return made


@pytest.mark.parametrize("on_crash", ["retry", "abandon"])
def test_attempts_and_their_backoff_survive_restarts(cluster, clock, attempts, on_crash):
    cluster.write(job(f"retry: {{attempts: 3, backoff: 10m}}, on_crash: {on_crash}", "m:flaky"))
    for _ in range(10):
        run_for(cluster, clock, "4m")
    assert attempts == [(1, 0), (2, 10), (3, 30)]
    assert [(run["outcome"], run["attempts"], run["error"]) for run in cluster.history()] == [
        ("failed", 3, "OSError: not yet")
    ]


def test_a_retry_that_is_handed_on_keeps_the_next_firing_waiting(cluster, clock, attempts):
    cluster.write(job("every: 5m, retry: {attempts: 2, backoff: 12m}", "m:flaky"))
    run_for(cluster, clock, "1m")
    run_for(cluster, clock, "12m")
    assert attempts == [(1, 0), (2, 12), (1, 12)]


def test_an_attempt_that_fails_during_the_stop_is_not_the_last(cluster, clock, attempts, caplog):
    has_begun = threading.Event()

    def fail_late(app: scoutdi.App, jobs: scoutdi.JobManager):
        has_begun.set()
        if scoutdi.current_job().attempt == 1:
            await_stop(jobs)
        app.call("m:flaky")

    cluster.project.define(fail_late)
    cluster.write(job("retry: {attempts: 2, backoff: 10m}", "m:fail_late"))
    with cluster.project.load(clock=clock):
        assert has_begun.wait(20)
    assert "ERROR" not in caplog.text
    run_for(cluster, clock, "1h")
    assert attempts == [(1, 0), (2, 10)]


@pytest.mark.parametrize("caller", ["run", "run_that_stops_the_app", "observer", "destroy"])
@pytest.mark.parametrize("has_joined", [True, False])
def test_a_job_that_is_scheduled_during_the_stop_runs_after_the_restart(project, clock, caller, has_joined):
    mails, handles = [], []

    class Shop:
        def __init__(self, app: scoutdi.App):
            self.app = app

        def follow_up(self, moment):
            if moment == caller:
                handles.append(self.app.jobs.schedule("m:mail", name="mail", persistent=True, start_in="1m"))

        def work(self):
            if caller == "run_that_stops_the_app":
                self.app.stop()
                self.follow_up(caller)
            await_stop(self.app.jobs)
            self.follow_up("run")

        def on_state(self, event: scoutdi.StateChanged):
            if event.state is scoutdi.State.STOPPING:
                self.follow_up("observer")

        def close(self):
            self.follow_up("destroy")

    project.define(Shop, mail=lambda: mails.append(1))
    shop = (
        "{class: 'm:Shop', scope: application, destroy: close, observes: {on_state: 'scoutdi:StateChanged'}}"
    )
    threads = set(threading.enumerate())
    with project.load(f"beans: {{shop: {shop}}}\n" + "cluster: {lease: 1m}" * has_joined, clock=clock) as app:
        work = app.jobs.schedule("shop.work")
        eventually(lambda: work.running() or work.done())
        if caller == "run_that_stops_the_app":
            work.result(20)
    assert work.exception(0) is None and handles[0].cancelled() and handles[0].state is scoutdi.JobState.DONE
    eventually(lambda: set(threading.enumerate()) <= threads, threading.enumerate)
    assert app.jobs.schedule("m:mail", name="later", persistent=True).state is scoutdi.JobState.REJECTED
    project.start("", clock=clock)
    clock.advance("1h")
    assert mails == [1]


def test_a_one_off_that_schedules_itself_during_the_stop_goes_on(cluster, clock):
    polls = []

    def poll(jobs: scoutdi.JobManager):
        polls.append(clock.now())
        if len(polls) == 1:
            await_stop(jobs)
        jobs.schedule("m:poll", name="poll", persistent=True, start_in="1m")

    cluster.write()
    cluster.project.define(poll)
    with cluster.project.load(clock=clock) as app:
        app.jobs.schedule("m:poll", name="poll", persistent=True)
        eventually(lambda: polls)
    run_for(cluster, clock, "2m")
    assert polls == [NOON + timedelta(minutes=minute) for minute in range(3)]


def test_a_run_can_cancel_a_stored_job_during_the_stop_but_a_destroy_method_does_not(cluster, clock):
    class Shop:
        def __init__(self, jobs: scoutdi.JobManager):
            self.jobs = jobs

        def pay(self, handle):
            await_stop(self.jobs)
            handle.cancel()
            return self.jobs.cancel(name="by-name")

        def close(self):
            self.jobs.cancel()

    cluster.project.define(Shop)
    cluster.write("beans: {shop: {class: 'm:Shop', scope: application, destroy: close}}")
    with cluster.project.load(clock=clock) as app:
        handles = [
            app.jobs.schedule("sample:tick", name=name, persistent=True, start_in="1h")
            for name in ("by-handle", "by-name", "kept")
        ]
        payment = app.jobs.schedule("shop.pay", args=[handles[0]])
        eventually(payment.running)
    assert payment.result(0) == 1
    run_for(cluster, clock, "2h")
    assert [note["name"] for note in cluster.notes()] == ["kept"]


def test_an_owner_that_was_frozen_during_a_backoff_makes_no_further_attempt(cluster):
    cluster.write(job("args: {attempt: 2}, retry: {backoff: 2s}", "sample:succeed_at"), lease="1s")
    (owner,) = cluster.spawn().values()
    failed_at = cluster.notes(at_least=1)[0]["at"]
    eventually(lambda: cluster.sql("SELECT claimed_at FROM scoutdi_jobs")[0][0] > failed_at * 1e6)
    cluster.freeze(owner)
    cluster.start()
    cluster.await_outcomes("succeeded")
    owner.popen.send_signal(signal.SIGCONT)
    owner.expect("lost its lease")
    assert owner.stop() == 0 and len(cluster.notes()) == 2


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
def test_a_backoff_outlasts_its_process(cluster, signal_number):
    keys = "args: {attempt: 2}, retry: {backoff: 4s}, on_crash: abandon"
    cluster.write(job(keys, "sample:succeed_at"), lease="1s")
    (first,) = cluster.spawn().values()
    failed_at = cluster.notes(at_least=1)[0]["at"]
    eventually(lambda: cluster.sql("SELECT claimed_at FROM scoutdi_jobs")[0][0] > failed_at * 1e6)
    first.stop(signal_number)
    cluster.start()
    cluster.await_outcomes("succeeded")
    _, second = cluster.notes()
    assert second["attempt"] == 2 and second["at"] >= failed_at + 3.9
    assert [(run["outcome"], run["attempts"]) for run in cluster.history()] == [("succeeded", 2)]


@pytest.mark.parametrize("every", [None, "1d"])
def test_a_retry_that_is_handed_on_comes_before_younger_firings(cluster, clock, every):
    cluster.write("executor: {threads: 1}")
    with cluster.project.load(clock=clock) as app:
        app.jobs.schedule(
            "sample:succeed_at", "old", persistent=True, args=[2], every=every, retry={"backoff": "2m"}
        )
        app.jobs.schedule("sample:tick", "young", persistent=True, start_in="30m")
        clock.advance("1m")
    clock.advance("1h")
    run_for(cluster, clock, 0)
    assert [note["name"] for note in cluster.notes()] == ["old", "old", "young"]


def test_a_cancelled_job_makes_no_further_attempt(cluster, clock, attempts):
    cluster.write()
    with cluster.project.load(clock=clock) as app:
        app.jobs.schedule("m:flaky", name="flaky", persistent=True, retry={"backoff": "10m"})
        clock.advance("1m")
    app = cluster.start(clock=clock)
    assert app.jobs.cancel(name="flaky") == 1
    clock.advance("1h")
    assert attempts == [(1, 0)] and [run["outcome"] for run in cluster.history()] == ["cancelled"]


@pytest.mark.parametrize(
    ("old", "new", "misfire", "expected"),
    [
        ("cron: '10,30 * * * *'", "cron: '20,30 * * * *'", "run_once", [30]),
        ("cron: '10,30,50 * * * *'", "cron: '10,30,40 * * * *'", "run_once", [30]),
        ("cron: '10,20,40,50 * * * *'", "cron: '15,20,30,40,45 * * * *'", "run_all", [20, 40]),
        ("cron: '10,30 * * * *'", "cron: '20,40 * * * *'", "run_all", []),
        ("cron: '10,30 * * * *'", "cron: '20,30 * * * *'", "skip", []),
        ("cron: '10,30 * * * *'", "cron: '0 14 * * *', timezone: Asia/Kolkata", "run_all", []),
        ("cron: '10,30 * * * *'", "cron: '0 18 * * *', timezone: Asia/Kolkata", "run_all", [30]),
        ("every: 10m", "every: 15m", "run_all", [0, 30]),
        ("every: 10m", "cron: '25,40 * * * *'", "run_once", [0, 40]),
        ("cron: '30 * * * *'", "every: 10m", "run_all", [30]),
        ("cron: '@daily'", "every: 10m", "run_all", []),
        ("delay: 10m", "every: 5m", "run_all", [0, 10]),
        ("every: 2s", "cron: '1/2 * * * * ?'", "run_all", [0]),
    ],
)
def test_a_new_schedule_makes_up_the_missed_firings_that_the_old_one_had_too(
    cluster, clock, old, new, misfire, expected
):
    cluster.write(job(f"{old}, misfire: {misfire}"))
    run_for(cluster, clock, 0)
    clock.advance("56m")
    cluster.write(job(f"{new}, misfire: {misfire}"))
    run_for(cluster, clock, 0)
    assert [(note["due"] - NOON.timestamp()) / 60 for note in cluster.notes()] == expected
    assert "replaced" not in str(cluster.sql("SELECT context FROM scoutdi_jobs"))


def test_a_change_that_had_to_wait_for_the_row_does_not_count_a_firing_twice(cluster, clock):
    """Its transaction began before the last firing, which a clock that is behind stands for."""
    keys = "cron: '*/10 * * * *', count: 3"
    cluster.write(job(keys))
    run_for(cluster, clock, "10m")
    cluster.write(job(f"{keys}, end_at: 2031-01-01T00:00:00"))
    run_for(cluster, scoutdi.ManualClock(NOON + timedelta(minutes=9)), "1h")
    assert [(note["due"] - NOON.timestamp()) / 60 for note in cluster.notes()] == [10, 20, 30]


def test_missed_firings_outlast_a_second_change_before_they_are_made_up(cluster, clock):
    def schedule(app, minutes):
        app.jobs.schedule(
            "sample:tick", name="tick", persistent=True, misfire="run_all", cron=f"{minutes} * * * *"
        )

    cluster.write()
    app = cluster.start(clock=clock)
    app.jobs.pause()
    schedule(app, "10,20,30,40")
    clock.advance("45m")
    schedule(app, "5,20,25,30,40,50,55")
    clock.advance("11m")
    with app.context(subject="ann"):
        schedule(app, "10,20,25,40,52,55")
    app.stop()
    # The first release compares this text with its own, and needs these keys.
    ((timing, context),) = cluster.sql("SELECT timing, context FROM scoutdi_jobs")
    assert timing == '{"cron": "10,20,25,40,52,55 * * * *"}' and json.loads(context)["subject"] == "ann"
    run_for(cluster, clock, "15m")
    assert [(note["due"] - NOON.timestamp()) / 60 for note in cluster.notes()] == [20, 40, 55, 70]


def test_an_owner_that_wakes_after_its_lease_rolls_back(cluster):
    jobs = "".join(f"  job{number}: {{run: 'sample:book', persistent: true}}\n" for number in range(8))
    cluster.write("jobs:\n" + jobs, lease="2s")
    (owner,) = cluster.spawn().values()
    cluster.notes(at_least=8)
    cluster.freeze(owner)
    cluster.release(attempt=1)
    cluster.release(attempt=2)
    cluster.start()
    cluster.await_outcomes(*["succeeded"] * 8)
    owner.popen.send_signal(signal.SIGCONT)
    assert {note["pid"] for note in cluster.notes("rolled back", at_least=8)} == {owner.popen.pid}
    assert [note["attempt"] for note in cluster.notes("committed")] == [2] * 8


@pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
def test_a_run_that_was_handed_over_at_the_exit_rolls_back(cluster):
    cluster.write("executor: {stop_timeout: 0s}\n" + job("", "sample:book"))
    cluster.project.write(
        "exiting.py",
        """
        import atexit, pathlib, time

        def await_note(text):
            while not (notes := pathlib.Path("notes.jsonl")).exists() or text not in notes.read_text():
                time.sleep(0.02)

        atexit.register(await_note, "rolled back")  # It runs after scoutdi's own hook.
        import scoutdi

        with scoutdi.load():
            await_note("start")
        """,
    )
    process = cluster.project.spawn(module="exiting")
    cluster.notes(at_least=1)
    cluster.await_outcomes("waiting")
    cluster.release()
    assert process.wait() == 0 and cluster.notes("committed") == []


@pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
def test_a_jobs_forked_child_commits_after_its_copy_of_the_lease_has_run_out(cluster):
    cluster.write(job("", "forking:run"), lease="1s")
    cluster.project.write(
        "forking.py",
        """
        import os, time, sample, scoutdi

        def run(app: scoutdi.App):
            if os.fork() == 0:
                time.sleep(1.1)
                with app.transaction() as transaction:
                    transaction.join(sample.Ledger())
            else:
                sample.note("end", status=os.wait()[1])
        """,
    )
    cluster.spawn()
    assert cluster.notes("end", at_least=1)[0]["status"] == 0 and cluster.notes("committed")

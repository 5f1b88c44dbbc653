"""Restarts, misfires and changed schedules, mostly on the test clock."""

import asyncio
import threading
import time
from datetime import UTC, datetime, timedelta

import pytest

import scoutdi
from scoutdi.app import components_of, lifecycle_of
from scoutdi.concurrency.clock import Clock
from tests.support import eventually

NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


def job(keys, run="sample:tick"):
    return f"jobs: {{tick: {{run: '{run}', persistent: true, {keys}}}}}\n"


def minutes(cluster):
    """Of each firing that ran, since noon."""
    return [(note["due"] - NOON.timestamp()) / 60 for note in cluster.notes()]


def run_for(cluster, clock, duration):
    with cluster.project.load(clock=clock):
        clock.advance(duration)


def test_a_firing_during_a_deploy_runs_once(cluster, clock):
    cluster.write(job("cron: '0 16 * * *'"))
    run_for(cluster, clock, "3h59m59s")
    clock.advance("17s")
    for _ in range(2):
        run_for(cluster, clock, 0)
    assert minutes(cluster) == [240]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("every: 10m", [0, 10, 40, 50]),
        ("every: 10m, misfire: run_all", [0, 10, 20, 30, 40, 50]),
        ("every: 10m, misfire: skip", [0, 10, 50]),
        ("every: 10m, count: 3, misfire: run_all", [0, 10, 20]),
        ("every: 10m, misfire: run_all, expires_in: 5m", [0, 10, 40, 50]),
        ("every: 1h", [0]),
        ("delay: 10m", [0, 10, 20, 50.25]),
        ("timeout: 1m", [0]),
        ("start_in: 30m", [30]),
        ("start_in: 30m, misfire: skip", []),
        ("start_in: 45m", [45]),
    ],
)
def test_a_schedule_goes_on_after_downtime(cluster, clock, keys, expected):
    cluster.write(job(keys))
    app = cluster.project.load(clock=clock)
    for up, down in (("15m", "25m15s"), ("15m", 0)):
        with app:
            clock.advance(up)
        clock.advance(down)
    assert minutes(cluster) == expected


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("every: 10m", "every: 25m", [0, 10, 35]),
        ("every: 1h", "every: 12m", [0, 24, 36]),
        ("cron: '@daily'", "cron: '*/15 * * * *'", [30]),
        ("cron: '20 * * * *'", "cron: '20,35 * * * *'", [20, 35]),
        ("every: 10m", "every: 10m, timeout: 1m", [0, 10, 20, 30, 40]),
        ("every: 10m, count: 1", "every: 10m, count: 2", [0, 30]),
        ("start_at: 2030-01-07T12:05:00", "start_at: 2030-01-07T12:30:00", [5, 30]),
        ("start_in: 1m", "start_in: 2m", [1]),
    ],
)
def test_a_deploy_changes_the_schedule(cluster, clock, old, new, expected):
    cluster.write(job(old))
    run_for(cluster, clock, "15m")
    clock.advance("6m")
    cluster.write(job(new))
    run_for(cluster, clock, "20m")
    assert minutes(cluster) == expected


def test_a_removed_job_runs_no_more_and_keeps_its_history(cluster, clock):
    cluster.write(job("every: 10m"))
    run_for(cluster, clock, "5m")
    cluster.write()
    run_for(cluster, clock, "1h")
    assert minutes(cluster) == [0] and [run["name"] for run in cluster.history()] == ["tick"]


def test_the_newer_version_has_the_job_until_it_is_rolled_back(cluster, clock):
    cluster.write(job("every: 10m"), lease="2s")
    old = cluster.start(clock=clock)
    clock.advance("1m")
    cluster.write(job("every: 7m"), lease="2s")
    new = cluster.start(clock=clock)
    clock.advance("20m")
    time.sleep(3)  # Long enough for the old version to have asked, and been answered.
    clock.advance("8m")
    assert minutes(cluster) == [0, 7, 14, 21, 28]

    new.stop()
    eventually(lambda: old.jobs.find(name="tick")[0].next_run == NOON + timedelta(minutes=38))
    clock.advance("10m")
    assert minutes(cluster)[5:] == [38]


def test_the_last_of_a_version_to_stop_hands_the_schedule_back_at_once(cluster, clock):
    def next_run():
        return old.jobs.find(name="tick")[0].next_run - NOON

    cluster.write(job("every: 10m"), lease="1h")
    old = cluster.start(clock=clock)
    clock.advance("1m")
    cluster.write(job("every: 7m"), lease="2h")
    first, second = cluster.start(clock=clock), cluster.start(clock=clock)
    eventually(lambda: next_run() == timedelta(minutes=7))
    first.stop()
    time.sleep(1.5)  # Long enough for the old version to have taken it, if nobody had answered.
    assert next_run() == timedelta(minutes=7)
    second.stop()
    eventually(lambda: next_run() == timedelta(minutes=10))


def test_a_reload_changes_the_schedule_and_the_kind(cluster, clock):
    cluster.project.write("app.properties", "")
    cluster.write(
        """
        config: {files: [app.properties], properties: {rate: 10m, kept: true}}
        jobs: {tick: {run: 'sample:tick', every: '${rate}', persistent: '${kept}'}}
        """
    )
    app = cluster.start(clock=clock)
    for values in ("rate=4m", "rate=1h\nkept=false", "rate=4m"):
        clock.advance("5m")
        cluster.project.write("app.properties", values)
        app.reload()
    clock.advance("2m")
    assert minutes(cluster) == [0, 8, 10, 12, 16]
    assert len(app.jobs.find()) == 1


def test_the_handle_shows_and_steers_the_schedule_in_this_process(cluster, clock):
    cluster.write(job("every: 10m, hints: [mail], timezone: Asia/Tokyo"))
    app = cluster.start(clock=clock)
    clock.advance("1m")
    (handle,) = app.jobs.find(hint="mail", state="pending")
    assert handle.next_run.isoformat() == "2030-01-07T21:10:00+09:00"

    assert app.jobs.pause(name="tick") == 1
    clock.advance("24m")
    assert app.jobs.resume() == 1
    clock.advance()
    assert handle.cancel() and app.jobs.find() == []
    clock.advance("10m")
    assert minutes(cluster) == [0, 20]

    app.stop()
    run_for(cluster, clock, 0)
    assert minutes(cluster) == [0, 20, 30]


def test_a_paused_start_runs_only_by_hand_and_leaves_the_schedule_alone(cluster, clock):
    cluster.write(job("every: 10m"))
    run_for(cluster, clock, "1m")
    stored = cluster.sql("SELECT timing, due, runs FROM scoutdi_jobs")
    cluster.write(job("every: 1m"))
    app = cluster.project.load(clock=clock)
    lifecycle_of(app).start_paused = True
    with app:
        clock.advance("1h")
        for _ in range(2):
            app.jobs.run("tick").result(20)
    assert len(cluster.notes()) == len(cluster.history()) == 3
    assert cluster.sql("SELECT timing, due, runs FROM scoutdi_jobs") == stored


@pytest.mark.parametrize("by_hand", [0, 1])
def test_an_app_without_schedules_begins_none_in_the_store(cluster, clock, by_hand):
    cluster.write(job("every: 10m, misfire: run_all"))
    with cluster.project.load(clock=clock, schedules=False) as app:
        for _ in range(by_hand):
            app.jobs.run("tick").result(20)
        clock.advance("1h")
    run_for(cluster, clock, "10m")
    assert minutes(cluster)[by_hand:] == [60, 70]


def test_an_app_without_schedules_stores_a_job_for_the_others(cluster, clock):
    cluster.write(job("every: 10m"))
    with cluster.project.load(clock=clock, schedules=False) as app:
        app.jobs.schedule("sample:tick", name="later", persistent=True)
        clock.advance("1m")
    assert not cluster.notes()
    app = cluster.project.load(clock=clock)
    app.jobs.pause("tick")
    with app:
        clock.advance()
    assert [run["name"] for run in cluster.history()] == ["later"]


def test_retries_are_one_firing_and_a_stopped_job_stays_stopped_until_it_succeeds(cluster, clock):
    attempts = []

    def flaky():
        attempts.append((scoutdi.current_job().key, scoutdi.current_job().attempt))
        if len(attempts) <= 2:
            raise ValueError("out of \0paper")

    cluster.project.define(flaky)
    cluster.write(job("every: 10m, retry: {attempts: 2}, on_error: stop", "m:flaky"))
    with cluster.project.load(clock=clock) as app:
        clock.advance()
        (handle,) = app.jobs.find()
        clock.advance("1h")
        assert isinstance(handle.exception(0), ValueError)
    app.start()
    clock.advance("1h1m")
    assert attempts == [("tick@2030-01-07T12:00:00+00:00", attempt) for attempt in (1, 2)]
    (run,) = components_of(app).history()
    assert (run["outcome"], run["attempts"], run["error"]) == ("failed", 2, "ValueError: out of ?paper")

    app.jobs.run("tick").result(20)
    clock.advance()
    assert app.jobs.find()[0].next_run == NOON + timedelta(minutes=130)


def test_a_timeout_ends_the_run_and_not_the_schedule(cluster, clock):
    cluster.write(job("every: 10m, timeout: 1m", "m:slow"))
    cluster.project.define(slow=lambda: scoutdi.current_context().monitor.sleep("1h"))
    app = cluster.start(clock=clock)
    clock.advance("10m")
    assert [run["outcome"] for run in components_of(app).history()] == ["running", "cancelled"]
    assert app.jobs.find()[0].running()


def test_a_run_that_never_began_is_not_abandoned(cluster, clock):
    for permits in (0, 1):
        cluster.write(f"semaphores: {{gate: {permits}}}\n" + job("semaphore: gate, on_crash: abandon"))
        run_for(cluster, clock, "1m")
    assert [(run["outcome"], run["attempts"]) for run in cluster.history()] == [("succeeded", 1)]


def test_a_process_without_a_free_thread_leaves_the_firing_to_others(cluster):
    cluster.write(
        "executor: {threads: 1}\njobs:\n"
        + "".join(f"  {name}: {{run: 'sample:hold', persistent: true}}\n" for name in "ab")
    )
    cluster.start()
    cluster.notes(at_least=1)
    cluster.start()
    assert {note["name"] for note in cluster.notes(at_least=2)} == {"a", "b"}
    cluster.release()


class Skewed(Clock):
    def __init__(self, seconds):
        self.skew = timedelta(seconds=seconds)

    def now(self):
        return super().now() + self.skew


def test_clocks_two_seconds_apart_give_one_run_for_each_firing(cluster):
    cluster.write(job("cron: '* * * * * ?', misfire: run_all", "sample:tick"))
    apps = [cluster.start(clock=Skewed(seconds)) for seconds in (2, 0, -2)]
    notes = cluster.notes(at_least=3)
    for app in apps:
        app.stop()
    assert [note["due"] - notes[0]["due"] for note in notes] == list(range(len(notes)))
    assert all(note["at"] >= note["due"] for note in notes)
    assert all(run["started_at"] >= run["scheduled_at"] for run in cluster.history())


def test_apps_of_different_names_share_a_database_and_nothing_else(cluster, clock):
    for name in ("shop", "depot"):
        cluster.write(job("timeout: 1m"), name=name)
        run_for(cluster, clock, "1m")
    assert minutes(cluster) == [0, 1] and len(cluster.history()) == 1


def test_a_coroutine_job_in_an_async_app_and_no_thread_is_left(cluster):
    async def work():
        return asyncio.get_running_loop()

    async def main():
        async with cluster.project.load(None, work) as app:
            (handle,) = app.jobs.find()
            app.jobs.semaphore("gate").permits = 1
            assert await handle is await app.jobs.run("tick") is asyncio.get_running_loop()

    before = set(threading.enumerate())
    cluster.write("semaphores: {gate: 0}\n" + job("semaphore: gate", "m:work"))
    asyncio.run(main())
    eventually(lambda: set(threading.enumerate()) <= before)


def test_a_reload_can_bring_the_first_persistent_job(project):
    project.write("app.properties", "")
    app = project.start(
        """
        config: {files: [app.properties], properties: {kept: false}}
        jobs: {tick: {run: 'time:time', start_in: 1h, persistent: '${kept}'}}
        """
    )
    project.write("app.properties", "kept=true")
    app.reload()
    eventually((project.folder / ".scoutdi" / "cluster.db").exists)


@pytest.mark.parametrize(
    ("keys", "words"), [("every: 1h", "last ran"), ("start_in: 1h", "was first scheduled")]
)
def test_a_job_that_the_store_has_in_the_future_is_warned_of(cluster, clock, caplog, keys, words):
    cluster.write(job(keys))
    run_for(cluster, clock, "1m")
    run_for(cluster, clock, "1m")
    assert caplog.text == ""
    run_for(cluster, scoutdi.ManualClock(NOON - timedelta(days=1)), "1m")
    assert caplog.text.count(f"job 'tick' {words} at 2030-01-07T12:00:00+00:00, which is in the future") == 1

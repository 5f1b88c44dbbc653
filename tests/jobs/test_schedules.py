from datetime import UTC, datetime, timedelta

import pytest

from scoutdi.app import lifecycle_of
from scoutdi.concurrency.clock import Clock, ManualClock
from scoutdi.jobs.current_job import current_job
from scoutdi.jobs.job import JobState

HOUR = 3600


@pytest.mark.parametrize(
    ("keys", "durations", "starts"),
    [
        ({}, [], [0]),
        ({"start_in": "5s"}, [], [5]),
        ({"start_at": "2030-01-07T12:00:07"}, [], [7]),
        ({"every": 20}, [3, 3], [0, 20, 40, 60]),
        ({"delay": 20}, [3, 3], [0, 23, 46]),
        ({"cron": "*/20 * * * * ?"}, [], [20, 40, 60]),
        ({"cron": "*/20 * * * * ?", "start_at": "2030-01-07T12:00:40"}, [], [40, 60]),
        ({"every": 10, "count": 3, "start_in": 1}, [], [1, 11, 21]),
        ({"every": 10, "end_at": "2030-01-07T12:00:20"}, [], [0, 10, 20]),
        ({"every": 25, "start_at": "2030-01-07T11:59:30"}, [], [20, 45]),
        ({"every": 10, "count": 4}, [35], [0, 35, 40, 50]),
        ({"every": 10, "count": 5, "misfire": "run_all"}, [35], [0, 35, 35, 35, 40]),
        ({"every": 10, "count": 3, "misfire": "skip"}, [35], [0, 40, 50]),
        ({"cron": "*/10 * * * * ?", "count": 3}, [35], [10, 45, 50]),
        ({"every": 20, "timeout": 5}, [100, 100], [0, 20, 40, 60]),
        ({"every": 20, "expires_in": 2}, [25], [0, 40, 60]),
    ],
)
def test_when_runs_start(jobs, clock, recorder, keys, durations, starts):
    work = recorder(*durations)
    jobs.schedule(work, **keys)
    clock.advance(60)
    assert work.starts == starts


def test_a_rate_does_not_drift(jobs, clock, recorder):
    work = recorder()
    jobs.schedule(work, every="100ms")
    for _ in range(100):
        clock.advance(0.3)
    assert work.starts == [step / 10 for step in range(301)]


def test_jobs_fire_in_order_of_time(jobs, clock):
    order = []
    for seconds in (3, 1, 2):
        jobs.schedule(lambda seconds=seconds: order.append(seconds), start_in=seconds)
    jobs.schedule(lambda: order.append(2.5), start_at=clock.now() + timedelta(seconds=2.5))
    clock.advance("3s")
    assert order == [1, 2, 2.5, 3]


def test_the_result_is_that_of_the_last_run(jobs, clock, recorder):
    job = jobs.schedule(recorder(), every="1m", count=3)
    clock.advance("1m")
    assert (job.state, job.next_run) == (JobState.PENDING, clock.now() + timedelta(minutes=1))
    clock.advance("1m")
    assert (job.result(0), job.next_run) == (3, None)


@pytest.mark.parametrize("keys", [{"cron": "0 21 * * *"}, {"every": "1d"}, {"delay": "1d"}])
def test_excluded_dates_are_in_the_zone_of_the_job(jobs, clock, keys):
    days = []
    note = lambda: days.append(current_job().scheduled_at.day)  # noqa: E731
    jobs.schedule(note, timezone="Pacific/Auckland", except_=["2030-01-09"], count=3, **keys)
    clock.advance("5d")
    assert days == [8, 10, 11]


@pytest.mark.parametrize("jump", [timedelta(days=3), timedelta(days=-3)])
@pytest.mark.parametrize(
    "keys", [{"every": 10}, {"delay": 10}, {"every": 10, "start_at": "2030-01-07T12:00"}]
)
def test_rates_and_delays_ignore_the_wall_clock(jobs, clock, recorder, keys, jump):
    work = recorder()
    job = jobs.schedule(work, **keys)
    clock.advance(5)
    clock.jump(jump)
    assert job.next_run == clock.now() + timedelta(seconds=5)
    clock.advance(20)
    assert work.starts == [0, 10, 20]


@pytest.mark.parametrize(
    ("misfire", "hours"), [("run_once", [15, 16]), ("run_all", [13, 14, 15, 16]), ("skip", [16])]
)
def test_a_calendar_catches_up_after_the_machine_slept(jobs, clock, misfire, hours):
    seen = []
    jobs.schedule(lambda: seen.append(current_job().scheduled_at.hour), cron="@hourly", misfire=misfire)
    clock.jump("3h30m")
    clock.advance("30m")
    assert seen == hours


def test_years_of_missed_seconds_make_one_run(jobs, clock):
    seen = []
    jobs.schedule(lambda: seen.append(current_job().scheduled_at), cron="* * 8-11 * * ?")
    clock.jump(datetime(2035, 5, 5, 20, tzinfo=UTC))
    assert seen == [datetime(2035, 5, 5, 11, 59, 59, tzinfo=UTC)]


def test_a_calendar_does_not_repeat_when_the_clock_is_set_back(jobs, clock, recorder):
    work = recorder()
    jobs.schedule(work, cron="@hourly")
    clock.advance("1h10m")
    clock.jump(timedelta(minutes=-30))
    clock.advance("80m")
    assert work.starts == [HOUR, 2.5 * HOUR]


def test_a_nightly_job_runs_once_when_the_clocks_go_back(make_app):
    clock, seen = ManualClock(datetime(2030, 10, 26, 12, tzinfo=UTC)), []
    jobs = make_app(clock, timezone="Europe/Zurich").jobs
    jobs.schedule(lambda: seen.append(current_job().scheduled_at.isoformat()), cron="30 2 * * *")
    clock.advance("2d")
    assert seen == ["2030-10-27T02:30:00+02:00", "2030-10-28T02:30:00+01:00"]


@pytest.mark.parametrize(
    ("misfire", "starts"), [("run_once", [0, 25, 30]), ("run_all", [0, 25, 25, 30]), ("skip", [0, 30])]
)
def test_resuming_follows_the_misfire_policy(jobs, clock, recorder, misfire, starts):
    work, other = recorder(), recorder()
    jobs.schedule(work, every=10, misfire=misfire, hints=["held"])
    jobs.schedule(other, every=10)
    clock.advance()
    assert jobs.pause(hint="held") == 1
    clock.advance(25)
    jobs.resume()
    clock.advance(5)
    assert (work.starts, other.starts) == (starts, [0, 10, 20, 30])


def test_while_all_is_paused_only_jobs_without_a_schedule_run(make_app, clock, recorder):
    declared, once, later = recorder(), recorder(), recorder()
    app = make_app(start=False, jobs={"tick": {"run": declared, "every": 10}, "once": {"run": once}})
    lifecycle_of(app).start_paused = True
    app.start()
    jobs = app.jobs
    jobs.schedule(later, name="later", start_in=1)
    clock.advance(30)
    assert declared.starts == once.starts == later.starts == []
    assert (jobs.run("tick").result(5), jobs.schedule(lambda: "now").result(5)) == (1, "now")
    jobs.resume(name="later")
    clock.advance()
    assert (later.starts, once.starts) == ([30], [])


@pytest.mark.parametrize(("misfire", "starts"), [("run_once", [0, 15, 35, 40]), ("skip", [0, 15, 40])])
def test_a_run_by_hand_never_overlaps_the_schedule(make_app, clock, recorder, misfire, starts):
    work = recorder(15, 20)
    jobs = make_app(jobs={"tick": {"run": work, "every": 20, "misfire": misfire}}).jobs
    by_hand = jobs.run("tick")
    clock.advance(14)
    assert by_hand.state is JobState.WAITING_FOR_PERMIT
    clock.advance(27)
    assert work.starts == starts
    assert by_hand.result(0) == 2


def test_an_unknown_job_is_named(make_app, recorder):
    jobs = make_app(jobs={"report": {"run": recorder(), "every": 5}}).jobs
    with pytest.raises(LookupError, match="did you mean 'report'"):
        jobs.run("reprot")


@pytest.fixture
def reloadable(project, make_app):
    """Starts an app whose job takes its keys from properties; or, given the app, reloads it with others."""

    def set_keys(work, keys, app=None, names=("every", "delay", "cron", "start_in", "count", "timeout")):
        project.write("keys.properties", "\n".join(f"{name}={value}" for name, value in keys.items()))
        if app:
            return app.reload()
        config = {"files": ["keys.properties"], "properties": {name: {"optional": True} for name in names}}
        return make_app(
            config=config, jobs={"tick": {"run": work, **{name: f"${{{name}}}" for name in names}}}
        )

    return set_keys


@pytest.mark.parametrize(
    ("old", "new", "durations", "starts"),
    [
        ({"every": 100}, {"every": 20}, [], [0, 20, 40]),
        ({"every": 100}, {"every": 12}, [], [0, 24, 36]),
        ({"every": 10}, {"every": 25}, [], [0, 10, 35]),
        ({"every": 20}, {"every": 20, "timeout": 5}, [], [0, 20, 40]),
        ({"every": 100}, {"every": 10}, [25], [0, 25, 30, 40]),
        ({"delay": 100}, {"delay": 12}, [], [0, 27, 39]),
        ({"every": 100}, {"cron": "*/20 * * * * ?"}, [], [0, 20, 40]),
        ({"cron": "@daily"}, {"every": 20}, [], [20, 40]),
        ({"every": 10, "count": 1}, {"every": 10, "count": 2}, [], [0, 20]),
        ({}, {"timeout": 5}, [], [0]),
        ({"start_in": 100}, {"start_in": 30}, [], [30]),
    ],
)
def test_new_keys_cause_no_extra_run(reloadable, clock, recorder, old, new, durations, starts):
    work = recorder(*durations)
    app = reloadable(work, old, names={*old, *new})
    clock.advance(15)
    reloadable(work, new, app)
    clock.advance(25)
    assert work.starts == starts


@pytest.mark.parametrize("on_error", ["continue", "stop"])
def test_a_higher_count_revives_a_job_whose_last_run_timed_out(project, make_app, clock, recorder, on_error):
    work = recorder(100)
    project.write("keys.properties", "count=1")
    app = make_app(
        config={"files": ["keys.properties"], "properties": {"count": {}}},
        jobs={"tick": {"run": work, "every": 10, "timeout": 5, "count": "${count}", "on_error": on_error}},
    )
    clock.advance(15)
    project.write("keys.properties", "count=3")
    app.reload()
    clock.advance(60)
    assert work.starts == [0, 20, 30]


def test_new_keys_do_not_revive_a_cancelled_job(reloadable, clock, recorder):
    work = recorder()
    app = reloadable(work, {"every": 10, "start_in": 1})
    app.jobs.cancel(name="tick")
    reloadable(work, {"every": 5}, app)
    clock.advance(30)
    assert work.starts == []


def test_schedules_run_on_the_real_clock(make_app):
    jobs, seen = make_app(Clock()).jobs, []
    jobs.schedule(print, start_in="1h")
    rate = jobs.schedule(
        lambda: seen.append(current_job().scheduled_at), every="5ms", count=3, misfire="run_all"
    )
    dated = jobs.schedule(lambda: "rang", start_at=datetime.now(UTC) + timedelta(milliseconds=20))
    assert (rate.result(20), dated.result(20)) == (None, "rang")
    assert [moment - seen[0] for moment in seen] == [timedelta(milliseconds=ms) for ms in (0, 5, 10)]

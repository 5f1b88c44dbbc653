"""`jitter`, several expressions under `cron`, and a date in `end_at`."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest

from scoutdi import Cron, InvalidJobError, current_job


@pytest.fixture
def runs(project, clock):
    """For each run of `m:work`, the seconds at which it was due and at which it began."""
    seen, start = [], clock.now()

    def work():
        seen.append(
            tuple((each - start).total_seconds() for each in (current_job().scheduled_at, clock.now()))
        )

    project.define(work)
    return seen


def manifest(config=None, **keys):
    return json.dumps({"config": config, "jobs": {"tick": {"run": "m:work", **keys}}})


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("misfire", ["run_once", "run_all", "skip"])
@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({"every": "10m", "start_in": "10m", "jitter": "5m"}, 300),
        ({"cron": "*/10 * * * *", "jitter": "1h"}, 600),
    ],
)
def test_jitter_delays_each_firing_and_loses_none(project, clock, runs, keys, most, misfire, persistent):
    project.start(
        manifest(**keys, misfire=misfire, persistent=persistent, expires_in=1, count=12), clock=clock
    )
    clock.advance("3h")
    assert [due for due, _ in runs] == list(range(600, 7201, 600))
    delays = {began - due for due, began in runs}
    assert len(delays) > 6 and 0 <= min(delays) < max(delays) < most and max(delays) > most / 5


@pytest.mark.parametrize("keys", [{}, {"delay": "1m"}, {"every": "1m"}])
def test_next_run_includes_the_jitter(jobs, clock, recorder, keys):
    work = recorder()
    job = jobs.schedule(work, jitter=timedelta(seconds=30), **keys)
    delay = (job.next_run - clock.now()).total_seconds()
    clock.advance(30)
    assert work.starts == [pytest.approx(delay)] and 0 < delay < 30


@pytest.mark.parametrize("keys", [{"end_at": "2030-01-07"}, {"except_": "2030-01-08"}])
def test_jitter_stays_within_the_allowed_days(jobs, clock, recorder, keys):
    work = recorder()
    jobs.schedule(work, cron="59 23 * * *", jitter="20h", **keys)
    clock.advance("12h")
    assert len(work.starts) == 1


@pytest.mark.parametrize(("misfire", "made_up"), [("run_once", [3]), ("run_all", [1, 2, 3]), ("skip", [])])
def test_a_firing_is_not_missed_during_its_jitter(project, clock, runs, misfire, made_up):
    app = project.start(manifest(cron="@hourly", jitter="50m", misfire=misfire), clock=clock)
    app.jobs.pause()
    clock.advance("4h")
    app.jobs.resume()
    clock.advance("59m")
    assert [due / 3600 for due, _ in runs] == [*made_up, 4]


@pytest.mark.parametrize("persistent", [False, True])
def test_reloads_neither_lose_nor_repeat_a_delayed_firing(project, clock, runs, persistent):
    config = {"files": ["c.properties"], "properties": {"count": 100, "jitter": "50m"}}
    project.write("c.properties", "")
    text = manifest(config, cron="@hourly", jitter="${jitter}", count="${count}", persistent=persistent)
    app = project.start(text, clock=clock)
    for step in range(23):
        clock.advance("10m")
        project.write("c.properties", f"count={101 + step}\njitter={30 + step % 2 * 19}m")
        app.reload()
    clock.advance("1m")
    assert [due / 3600 for due, _ in runs] == [1, 2, 3]


def test_a_restart_keeps_the_delay_of_a_persistent_job(project, clock, runs):
    planned = set()
    for duration in ("1h", "1ms", "59m"):
        text = manifest(cron="@hourly", jitter="50m", misfire="skip", persistent=True)
        with project.load(text, clock=clock) as app:
            clock.advance()
            planned.add(app.jobs.find()[0].next_run)
            clock.advance(duration)
    assert len(planned) == 1 and [due for due, _ in runs] == [3600]


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    "cron", [["0 */2 * * *", "0 */3 * * *"], "${both}", ["${both}", "0 0 14 * * ?"], "${JSON}"]
)
def test_coinciding_cron_times_fire_once(project, clock, runs, cron, persistent):
    both = ["0 */2 * * *", "0 */3 * * *"]
    text = manifest(
        {"properties": {"both": {"type": "list", "default": both}}}, cron=cron, persistent=persistent
    )
    project.start(text, clock=clock, env={"JSON": json.dumps(both)})
    clock.advance("7h")
    assert [due / 3600 for due, _ in runs] == [2, 3, 4, 6]


def test_a_cron_list_from_python_is_stored_with_its_zone(project, clock, runs):
    app = project.start("name: shop", clock=clock)
    crons = (Cron("0 22 * * *", "Asia/Tokyo"), "0 23 * * *")
    app.jobs.schedule("m:work", name="tick", cron=crons, jitter="1m", persistent=True)
    app.stop()
    project.start(clock=clock)
    clock.advance("3h")
    assert [due / 3600 for due, _ in runs] == [1, 2]


def test_a_cron_list_keeps_its_order_while_the_clocks_go_back(jobs, clock, recorder):
    clock.jump(datetime(2030, 10, 27, 0, 20, tzinfo=UTC))
    work = recorder()
    jobs.schedule(work, cron=["10 * * * *", "50 * * * *"], timezone="Europe/Zurich")
    clock.advance("1h")
    assert work.starts == [1800, 3000]


@pytest.mark.parametrize("cron", [[], "", ["@daily", "x"], [Cron("@daily"), Cron("@daily", "Asia/Tokyo")]])
def test_wrong_cron_lists_from_python(jobs, cron):
    with pytest.raises(InvalidJobError, match="cron"):
        jobs.schedule(print, cron=cron)


@pytest.mark.parametrize(
    ("end", "days"),
    [("2030-01-09", 3), ("'2030-01-09'", 3), ("'${day}'", 3), ("'${END}'", 3), ("2030-01-09T00:00", 2)],
)
def test_an_end_date_includes_its_day_in_the_jobs_zone(project, clock, runs, end, days):
    text = f"""
        config: {{properties: {{day: {{type: date, default: 2030-01-09}}}}}}
        jobs: {{tick: {{run: m:work, cron: 59 59 23 * * ?, timezone: America/Denver, end_at: {end}}}}}
    """
    project.start(text, clock=clock, env={"END": "2030-01-09"})
    clock.advance("5d")
    assert len(runs) == days


@pytest.mark.parametrize(("end", "count"), [(date(2030, 1, 8), 24), (datetime(2030, 1, 8), 1)])
def test_an_end_date_from_python(jobs, clock, recorder, end, count):
    job = jobs.schedule(recorder(), every="1h", start_at=date(2030, 1, 8), end_at=end)
    clock.advance("3d")
    assert job.result(0) == count


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({}, 1),
        ({"every": "1h", "count": 2}, 2),
        ({"cron": "0 15 * * *"}, 3),
        ({"every": "1h", "on_error": "stop"}, 1),
    ],
)
@pytest.mark.parametrize("is_declared", [False, True])
def test_a_job_whose_end_date_was_stored_as_midnight_goes_on(project, clock, keys, count, is_declared):
    calls = []

    def work():
        calls.append(clock.now())
        assert "on_error" not in keys

    project.define(work)
    for end, duration in (("2030-01-09T00:00", "5h"), ("2030-01-09", "5d")):
        given = {**keys, "end_at": end, "timezone": "Europe/Zurich", "persistent": True}
        with project.load(manifest(**given) if is_declared else "name: shop", clock=clock) as app:
            if not is_declared:
                app.jobs.schedule("m:work", name="tick", **given)
            clock.advance(duration)
    assert len(calls) == count


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("jitter", ["1s", ""])
def test_a_reload_that_shrinks_the_jitter_keeps_the_delay(project, clock, runs, persistent, jitter):
    config = {"files": ["c.properties"], "properties": {"jitter": "20h"}}
    project.write("c.properties", "")
    text = manifest(config, cron="@daily", jitter="${jitter}", misfire="skip", persistent=persistent)
    start, app = clock.now(), project.start(text, clock=clock)
    clock.advance()
    planned = app.jobs.find()[0].next_run
    clock.advance(planned - start - timedelta(milliseconds=1))
    for each in ("2s", jitter):
        project.write("c.properties", f"jitter={each}")
        app.reload()
    clock.advance("1d")
    first, second = runs[:2]
    assert first == (12 * 3600, (planned - start).total_seconds()) and second[1] - second[0] <= 1

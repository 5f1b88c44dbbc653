from datetime import UTC, date, datetime, timedelta

import pytest

from scoutdi.jobs.options import InvalidJobError, make_spec
from scoutdi.jobs.spec import Retry
from scoutdi.jobs.triggers import next_firings


def problems(jobs, **keys):
    with pytest.raises(InvalidJobError) as caught:
        jobs.schedule(print, **keys)
    return [(problem.key, problem.code) for problem in caught.value.problems]


def spec_of(name, zone="UTC", **keys):
    return make_spec(name, keys, timezone=zone, semaphores=(), now=datetime(2030, 1, 7, tzinfo=UTC))


def test_text_is_converted():
    keys = {"every": "1h30m", "count": "3", "start_at": "2030-07-01 08:00", "except": ["2030-12-25"]}
    spec = spec_of(
        "report",
        "Europe/Zurich",
        **keys,
        retry={"attempts": "2"},
        hints="mail",
        persistent="yes",
        context={"roles": "admin"},
    )
    assert (spec.every, spec.count, spec.persistent) == (timedelta(minutes=90), 3, True)
    assert spec.start_at == datetime(2030, 7, 1, 6, tzinfo=UTC)
    assert (spec.except_, spec.hints, spec.retry) == ({date(2030, 12, 25)}, {"mail"}, Retry(2))
    assert spec.context == {"roles": {"admin"}}


def test_all_faults_are_reported_at_once(jobs):
    assert problems(jobs, cron="* *", every="soon", timout=1, timezone="Mars", semaphore="on") == [
        ("cron", "bad-cron"),
        ("every", "bad-value"),
        ("timout", "unknown-key"),
        ("timezone", "unknown-timezone"),
        ("semaphore", "unknown-semaphore"),
        ("every", "conflicting-keys"),
    ]
    assert jobs.find() == []


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("every", 0), ("every", True), ("delay", -1), ("count", 0), ("timeout", "0s"), ("misfire", "all")),
        *(("retry", {"attempt": 2}), ("retry", {"attempts": 0}), ("hints", [1]), ("args", "x")),
        *(("context", {"user": "x"}), ("transaction", "always"), ("start_at", "0001-01-01")),
    ],
)
def test_bad_values(jobs, key, value):
    assert problems(jobs, **{key: value}) == [(key, "bad-value")]


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"cron": "0 0 30 2 *"}, "cron"),
        ({"cron": "0 0 0 1 1 ? 2020"}, "cron"),
        ({"every": 1, "start_at": "2031-01-02", "end_at": "2031-01-01"}, "end_at"),
        ({"cron": "@monthly", "start_at": "2031-01-02", "end_at": "2031-01-20"}, "end_at"),
        ({"start_at": "2031-01-02T10:00", "except_": "2031-01-02"}, "except"),
        ({"cron": "0 0 0 1 1 ? 2031", "except_": ["2031-01-01"]}, "except"),
    ],
)
def test_schedules_that_never_fire(jobs, keys, key):
    assert problems(jobs, **keys) == [(key, "never-fires")]


def test_a_schedule_that_has_merely_ended_is_done_without_a_run(jobs, recorder):
    work = recorder()
    assert jobs.schedule(work, cron="@daily", end_at="2029-01-01").result(5) is None
    assert jobs.schedule(work, start_at="2029-01-01", misfire="skip").result(5) is None
    assert jobs.schedule(work, start_at="2029-01-01").result(5) == 1


def test_next_firings_are_in_the_zone_and_within_the_count(clock):
    spec = spec_of("x", cron="0 9 * * *", timezone="Asia/Kolkata", count=2, except_=["2030-01-09"])
    assert [firing.isoformat() for firing in next_firings(spec, clock.now(), 5)] == [
        "2030-01-08T09:00:00+05:30",
        "2030-01-10T09:00:00+05:30",
    ]
    assert next_firings(spec_of("x"), clock.now(), 5) == [clock.now()]


def test_only_callables_are_scheduled(jobs):
    with pytest.raises(TypeError, match="without calling it"):
        jobs.schedule(42)

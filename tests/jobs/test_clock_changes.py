import random
from datetime import UTC, date, datetime, timedelta
from functools import cache

import pytest

from scoutdi import Cron, ManualClock, current_job
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.triggers import Trigger
from tests.jobs.clock_changes import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Expression,
    Walk,
    clock_changes,
    first_after,
    wall_time,
)

ALL_HOURS = frozenset(range(24))


@cache
def distinct_changes():
    return list({change.kind: change for change in clock_changes()}.values())


def expressions_for(change, rng):
    """Expressions of both kinds, with times before, inside and after the repeated or skipped interval."""
    edges = [wall_time(change.at - SECOND, change.zone) + SECOND, wall_time(change.at, change.zone)]
    inside = min(edges) + abs(change.shift) * rng.random()
    near = [inside, *edges, min(edges) - MINUTE, max(edges) + MINUTE]
    minutes = frozenset({inside.minute, rng.choice(near).minute, rng.randrange(60)})
    spread = frozenset(range(rng.randrange(10), 60, 10))
    some_days = frozenset({rng.choice(near).isoweekday() % 7, (max(edges) + DAY).isoweekday() % 7})
    around_start = frozenset((min(edges) + step * MINUTE).minute for step in (-1, 1))
    return [
        Expression(spread | {0}, ALL_HOURS),
        Expression(around_start, ALL_HOURS),
        Expression(minutes, ALL_HOURS, some_days),
        Expression(spread, frozenset(wall.hour for wall in near)),
        Expression(minutes, frozenset({rng.choice(near).hour, (max(edges) + HOUR).hour}), some_days),
    ]


def moments_for(change, rng):
    """Moments on both sides of the change, and in both passes through a repeated interval."""
    reach = abs(change.shift)
    edges = [change.at + step for step in (-reach - SECOND, -reach, -SECOND, timedelta(0), reach)]
    return edges + [change.at + (reach + MINUTE) * rng.uniform(-1, 1) for _ in range(4)]


def cases_for(change, seed=0):
    """Yields an expression, its firings by the model, and moments from which to look for the next one."""
    rng = random.Random(f"{seed} {change.zone} {change.at}")
    walk = Walk(change, margin=3 * HOUR)
    for expression in expressions_for(change, rng):
        yield Cron(str(expression), change.zone), walk, walk.firings(expression), moments_for(change, rng)


def agrees(found, expected, walk):
    """The model knows no firing beyond the end of its walk."""
    return found.astimezone(UTC) == expected if expected else found.astimezone(UTC) > walk.end


def next_firing_checks(change, cron, walk, firings, moments):
    for moment in [*moments, *sorted(firings, key=lambda firing: abs(firing - change.at))[:4]]:
        found = cron.next_after(moment.astimezone(change.zone))
        yield agrees(found, first_after(firings, moment), walk), moment


def start_and_except_checks(change, cron, walk, firings, moments):
    days = {wall_time(moment, change.zone).date() for moment in (change.at - SECOND, change.at)}
    for excluded in [set(), *({day} for day in sorted(days))]:
        allowed = [firing for firing in firings if wall_time(firing, change.zone).date() not in excluded]
        for start in moments[::2]:
            spec = JobSpec(cron=cron, timezone=change.zone, start_at=start, except_=frozenset(excluded))
            expected = min((firing for firing in allowed if firing >= start), default=None)
            yield agrees(Trigger(spec, walk.start).first(), expected, walk), (start, excluded)


def catch_up_checks(change, cron, walk, firings, moments):
    for now in moments[1::3]:
        if missed := [firing for firing in firings if firing <= now][-8:]:
            is_just_late = now - missed[-1] <= MINUTE
            policies = {
                "run_all": missed[0],
                "run_once": missed[-1],
                "skip": missed[-1] if is_just_late else first_after(firings, now),
            }
            for misfire, expected in policies.items():
                trigger = Trigger(JobSpec(cron=cron, timezone=change.zone, misfire=misfire), walk.start)
                yield agrees(trigger.catch_up(missed[0], now), expected, walk), (now, misfire)


CHECKS = (next_firing_checks, start_and_except_checks, catch_up_checks)


def test_the_zones_have_every_odd_kind_of_change():
    shifts = {change.shift for change in distinct_changes()}
    assert {sign * size for sign in (1, -1) for size in (HOUR / 2, HOUR, 2 * HOUR, DAY)} <= shifts


def test_every_kind_of_clock_change_agrees_with_a_walk_through_every_minute():
    wrong = [
        f"{check.__name__}: {case[0]!r} at {details}"
        for change in distinct_changes()
        for case in cases_for(change)
        for check in CHECKS
        for is_right, details in check(change, *case)
        if not is_right
    ]
    assert wrong == []


def run_times(make_app, start, duration, downtime=None, **keys):
    """Runs a job from `start`, paused during any downtime, and returns its firings as wall times."""
    clock, times = ManualClock(datetime.fromisoformat(start)), []
    jobs = make_app(clock=clock).jobs
    jobs.schedule(lambda: times.append(current_job().scheduled_at), name="job", **keys)
    if downtime:
        jobs.pause("job")
        clock.advance(downtime)
        jobs.resume("job")
    clock.advance(duration)
    zone = Cron("@daily", keys["timezone"]).timezone
    return [time.astimezone(zone).strftime("%H:%M%z") for time in times]


LORD_HOWE = {"cron": "20,40 * * * *", "timezone": "Australia/Lord_Howe"}  # From 02:00 back to 01:30.


def test_a_job_fires_twice_in_a_repeated_half_hour(make_app):
    times = run_times(make_app, "2030-04-07T01:00+11:00", "2h", **LORD_HOWE)
    assert times == ["01:20+1100", "01:40+1100", "01:40+1030", "02:20+1030"]


@pytest.mark.parametrize(
    ("misfire", "expected"),
    [("run_all", ["01:20+1100", "01:40+1100", "01:40+1030"]), ("run_once", ["01:40+1030"]), ("skip", [])],
)
def test_a_job_catches_up_over_a_repeated_half_hour(make_app, misfire, expected):
    assert (
        run_times(make_app, "2030-04-07T01:00+11:00", "1m", "80m", misfire=misfire, **LORD_HOWE) == expected
    )


@pytest.mark.parametrize(
    ("start_at", "first"),
    [("2030-04-07T01:35", "01:40+1100"), ("2030-04-07T01:45", "01:40+1030")],
)
def test_a_start_in_a_repeated_interval_means_the_first_pass(make_app, start_at, first):
    assert run_times(make_app, "2030-04-07T01:00+11:00", "2h", start_at=start_at, **LORD_HOWE)[0] == first


@pytest.mark.parametrize("keys", [{"cron": "*/30 * * * *"}, {"every": "30m"}])
def test_an_excluded_date_spares_the_day_before_when_the_clock_goes_back_to_it(make_app, keys):
    keys = {**keys, "timezone": "America/St_Johns", "except_": [date(2010, 11, 7)]}  # From 00:01 to 23:01.
    times = run_times(make_app, "2010-11-06T23:29-02:30", "3h", **keys, start_in="1m")
    assert times == ["23:30-0230", "23:30-0330"]

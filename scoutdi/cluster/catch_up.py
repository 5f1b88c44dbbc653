"""Restricts a changed schedule, for the time before the change, to the firings that the old one had too."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from scoutdi.cluster.job_json import context_json
from scoutdi.context.run_context import RunContext
from scoutdi.jobs.options import InvalidJobError, make_spec
from scoutdi.jobs.triggers import Trigger

_KEY = "replaced_schedules"
_TICK = timedelta(microseconds=1)
# Two schedules that pass each other this often without meeting are taken to have nothing more in common.
_MAX_STEPS = 1000


class ReplacedSchedule(NamedTuple):
    """A schedule that was replaced at `until`, when it had missed its firings from `since` on."""

    timing: str
    origin: datetime
    since: datetime
    until: datetime

    def first_from(self, moment: datetime) -> datetime:
        """Return the first time at or after `moment` at which this schedule allows a firing."""
        if moment > self.until:
            return moment
        if moment <= self.since:
            return self.since
        trigger = _trigger_of(self.timing, self.origin)
        firing = trigger.next_after(moment - _TICK) if trigger else None
        return firing if firing and firing <= self.until else self.until + _TICK


@dataclass(frozen=True, slots=True)
class CatchUpTrigger(Trigger):
    """The firings of the current schedule that every one of the `replaced` schedules allows."""

    replaced: tuple[ReplacedSchedule, ...]

    def next_after(self, moment: datetime) -> datetime | None:
        for _ in range(_MAX_STEPS):
            if (firing := Trigger.next_after(self, moment)) is None:
                return None
            allowed = max(schedule.first_from(firing) for schedule in self.replaced)
            if allowed == firing:
                return firing
            moment = allowed - _TICK
        return Trigger.next_after(self, max(moment, *(schedule.until for schedule in self.replaced)))


def pack(context: str | None, replaced: tuple[ReplacedSchedule, ...]) -> str:
    """Add the schedules to the JSON of the column `context`, where earlier releases pass over them."""
    data = json.loads(context or context_json(RunContext()))
    return json.dumps({_KEY: replaced, **data}, default=datetime.isoformat)


def unpack(text: str) -> tuple[str, tuple[ReplacedSchedule, ...]]:
    """Split the column `context` into the run context's JSON and the schedules, if it has any."""
    if not text.startswith(f'{{"{_KEY}"'):
        return text, ()
    data = json.loads(text)
    replaced = tuple(
        ReplacedSchedule(timing, *map(datetime.fromisoformat, times)) for timing, *times in data.pop(_KEY)
    )
    return json.dumps(data), replaced


@lru_cache(maxsize=64)
def _trigger_of(timing: str, origin: datetime) -> Trigger | None:
    """Rebuild a stored schedule. Return None if it has no fixed times, and so can miss only one firing."""
    try:
        spec = make_spec("", json.loads(timing), timezone="UTC", semaphores=(), now=origin)
    except InvalidJobError:  # Such as a time zone that this machine does not have.
        return None
    return Trigger(spec, origin) if spec.cron or spec.every else None

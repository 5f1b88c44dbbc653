"""Computes when a job fires, from `cron`, `every`, `delay` and its other timing options. Keeps no state."""

import random
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from scoutdi.jobs.cron import clock_change_between
from scoutdi.jobs.spec import JobSpec

_TICK = timedelta(microseconds=1)
_SECOND = timedelta(seconds=1)

# A firing that is less late than this counts as delayed by a busy machine, not as missed.
MISFIRE_GRACE = timedelta(minutes=1)


@dataclass(frozen=True, slots=True)
class Trigger:
    """The firings of a job that was first scheduled at `origin`.

    The methods return a time in UTC, or None if the job never fires again. The caller applies `count`.

    Firings are the schedule's exact times. `jitter` only postpones their runs, to `run_time`, and a firing is
    neither due nor missed before that. Equal triggers have equal delays, as these are drawn from `seed`.
    """

    spec: JobSpec
    origin: datetime
    seed: int = field(default=0, kw_only=True)

    @property
    def start(self) -> datetime:
        """The start of the schedule, by `start_at` or `start_in`."""
        return self.spec.start_at or self.origin + (self.spec.start_in or timedelta(0))

    def shifted(self, offset: timedelta) -> "Trigger":
        """Return a trigger with the same firings, as read from a wall clock that has jumped by `offset`."""
        spec = replace(self.spec, start_at=self.spec.start_at + offset) if self.spec.start_at else self.spec
        return Trigger(spec, self.origin + offset, seed=self.seed)

    def first(self) -> datetime | None:
        """Return the first firing.

        A repeating job has not missed the firings before the origin. A one-off job keeps its time even if
        that has passed.
        """
        spec, start = self.spec, self.start
        if spec.unset_key:
            return None
        if spec.cron:
            return self.next_after(self.origin)
        if spec.every:
            # With some slack, so that `start_at=datetime.now()` means now.
            return self.next_after(self.origin - _SECOND)
        if spec.delay is not None:
            return self._first_allowed_from(max(start, self.origin))
        return None if self._is_excluded(start) or self._is_past_end(start) else start

    def next_after(self, moment: datetime) -> datetime | None:
        """Return the first firing strictly after `moment`. For `delay`, `moment` is the end of a run."""
        if self.spec.delay is not None:
            return self._first_allowed_from(moment + self.spec.delay)
        return self._first_allowed_from(max(moment + _TICK, self.start)) if self.spec.repeats else None

    def run_time(self, firing: datetime) -> datetime:
        """Return when the firing's run begins: after its jitter, but before the firing that follows."""
        spec = self.spec
        if not (jitter := spec.jitter_of(firing) if spec.earlier_jitter else spec.jitter):
            return firing
        following = self.next_after(firing) if spec.delay is None else None
        limit = min(filter(None, (firing + jitter, following, spec.end_at)))
        if self._is_excluded(limit):
            limit = min(limit, self._next_possible_date_change(firing))
        share = random.Random(f"{self.seed} {spec.name} {firing - self.origin}").random()
        return firing + max(limit - firing - _TICK, timedelta(0)) * share

    def next_to_run(self, last: datetime, moment: datetime) -> datetime | None:
        """Return the first firing after `last` whose run time is after `moment`."""
        if not self.spec.jitter or self.spec.delay is not None:
            return self.next_after(max(last, moment))
        firing = self.next_after(max(last, moment - self.spec.jitter))
        if firing is None or firing > moment:
            return firing
        firing = self._latest_firing(firing, moment)
        return firing if self.run_time(firing) > moment else self.next_after(firing)

    def after_run(self, due: datetime, started: datetime, ended: datetime) -> datetime | None:
        """Return the firing that follows a run. It is in the past if a missed firing is to be made up."""
        if self.spec.delay is not None:
            return self.next_after(ended)
        if self.spec.misfire == "run_all":
            return self.next_after(due)
        if self.spec.misfire == "skip":
            return self.next_to_run(due, ended - _TICK)
        # A run that started late stands for every firing up to its start.
        return self.next_to_run(due, started)

    def catch_up(self, due: datetime, now: datetime, grace: timedelta = MISFIRE_GRACE) -> datetime | None:
        """Return the firing to run next by the misfire policy, given that `due` has not run by `now`."""
        spec = self.spec
        lateness = now - self.run_time(due)
        if lateness <= timedelta(0):
            return due
        if lateness > grace and self._is_excluded(now):
            return self.next_after(now)
        if spec.misfire == "run_all":
            return due
        if self._is_past_end(now - grace):
            return None
        if spec.delay is not None:
            return due
        latest = self._latest_firing(due, now)
        if self.run_time(latest) > now:
            latest = self._latest_firing(due, latest - _TICK)
        if spec.misfire == "skip" and now - self.run_time(latest) > grace:
            return self.next_to_run(latest, now)
        return latest

    def _latest_firing(self, firing: datetime, now: datetime) -> datetime:
        """Return the last firing up to `now`. It uses bisection, as millions may have been missed."""
        if now - firing < (self.spec.every or _SECOND):
            return firing
        upper_bound = now
        while (following := self.next_after(firing)) and following <= now:
            middle = following + max(upper_bound - following, timedelta(0)) / 2
            after_middle = self.next_after(middle)
            if after_middle and after_middle <= now:
                firing = after_middle
            else:
                firing, upper_bound = following, middle
        return firing

    def _first_allowed_from(self, moment: datetime) -> datetime | None:
        """Return the first firing at or after `moment` that `end_at` and `except` allow."""
        while (firing := self._first_from(moment)) and not self._is_past_end(firing):
            if not self._is_excluded(firing):
                return firing
            moment = self._next_possible_date_change(firing)
        return None

    def _next_possible_date_change(self, moment: datetime) -> datetime:
        """Return the next midnight, or an earlier clock change, which may cross midnight either way."""
        zone = self.spec.timezone
        moment = moment.astimezone(UTC).replace(microsecond=0)
        local = moment.astimezone(zone)
        time_of_day = timedelta(hours=local.hour, minutes=local.minute, seconds=local.second)
        midnight = moment - time_of_day + timedelta(days=1)
        if midnight.astimezone(zone).utcoffset() == local.utcoffset():
            return midnight
        return clock_change_between(moment, midnight, zone)

    def _first_from(self, moment: datetime) -> datetime | None:
        """Return the first firing at or after `moment`, ignoring `end_at` and `except`."""
        if cron := self.spec.cron:
            firing = cron.next_after(moment - _TICK)
            return firing.astimezone(UTC) if firing else None
        if every := self.spec.every:
            return moment + (self.start - moment) % every
        return moment

    def _is_excluded(self, moment: datetime) -> bool:
        return bool(self.spec.except_) and moment.astimezone(self.spec.timezone).date() in self.spec.except_

    def _is_past_end(self, moment: datetime) -> bool:
        return self.spec.end_at is not None and moment > self.spec.end_at


def next_firings(spec: JobSpec, now: datetime, limit: int) -> list[datetime]:
    """Return up to `limit` firings in the job's zone, as if it started now and its runs took no time."""
    now = now.astimezone(UTC)
    trigger = Trigger(replace(spec, jitter=None), now)
    firings: list[datetime] = []
    due = trigger.first()
    if due:
        due = trigger.catch_up(due, now)
    while due and len(firings) < min(limit, spec.count or limit):
        firings.append(max(due, now).astimezone(spec.timezone))
        due = trigger.next_after(due)
    return firings

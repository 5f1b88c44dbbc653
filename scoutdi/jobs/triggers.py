"""When a job is due. Only arithmetic: times go in, a time in UTC comes out, and None means never again."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta

from scoutdi.jobs.spec import JobSpec

_TICK = timedelta(microseconds=1)
_SECOND = timedelta(seconds=1)

# A firing that is less late than this was held up by a busy machine, not missed.
MISFIRE_GRACE = timedelta(minutes=1)


@dataclass(frozen=True, slots=True)
class Trigger:
    """The firings of a job that was first scheduled at `origin`. Its caller counts runs for `count`."""

    spec: JobSpec
    origin: datetime

    @property
    def start(self) -> datetime:
        return self.spec.start_at or self.origin + (self.spec.start_in or timedelta(0))

    def shifted(self, offset: timedelta) -> "Trigger":
        """The same firings, as read from a wall clock that has jumped."""
        spec = replace(self.spec, start_at=self.spec.start_at + offset) if self.spec.start_at else self.spec
        return Trigger(spec, self.origin + offset)

    def first(self) -> datetime | None:
        """Firings from before the origin were not missed, but a one-off keeps its time if that is past."""
        spec, start = self.spec, self.start
        if spec.cron:
            return self.next_after(self.origin)
        if spec.every:
            # With some slack, so that `start_at=datetime.now()` means now.
            return self.next_after(self.origin - _SECOND)
        if spec.delay is not None:
            return self._first_allowed_from(max(start, self.origin))
        return None if self._is_excluded(start) or self._is_past_end(start) else start

    def next_after(self, moment: datetime) -> datetime | None:
        """The first firing strictly after `moment`; for `delay`, that of a run which ended then."""
        if self.spec.delay is not None:
            return self._first_allowed_from(moment + self.spec.delay)
        return self._first_allowed_from(max(moment + _TICK, self.start)) if self.spec.repeats else None

    def after_run(self, due: datetime, started: datetime, ended: datetime) -> datetime | None:
        """The firing that follows a run. It lies in the past if one was missed that is to be made up."""
        if self.spec.delay is not None:
            return self.next_after(ended)
        if self.spec.misfire == "run_all":
            return self.next_after(due)
        if self.spec.misfire == "skip":
            return self.next_after(max(due, ended - _TICK))
        # A run that started late stands for every firing up to its start.
        return self.next_after(max(due, started))

    def catch_up(self, due: datetime, now: datetime, grace: timedelta = MISFIRE_GRACE) -> datetime | None:
        """The firing to run next by the misfire policy, when `due` has not been run by `now`."""
        spec = self.spec
        if now <= due:
            return due
        if now - due > grace and self._is_excluded(now):
            return self.next_after(now)
        if spec.misfire == "run_all":
            return due
        if self._is_past_end(now - grace):
            return None
        if spec.delay is not None:
            return due
        latest = self._latest_firing(due, now)
        if spec.misfire == "skip" and now - latest > grace:
            return self.next_after(now)
        return latest

    def _latest_firing(self, firing: datetime, now: datetime) -> datetime:
        """The last firing up to `now`, by bisection, as millions may have been missed."""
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
        while (firing := self._first_from(moment)) and not self._is_past_end(firing):
            if not self._is_excluded(firing):
                return firing
            next_day = firing.astimezone(self.spec.timezone).date() + timedelta(days=1)
            midnight = datetime.combine(next_day, time(), self.spec.timezone).astimezone(UTC)
            moment = max(midnight, firing + _TICK)
        return None

    def _first_from(self, moment: datetime) -> datetime | None:
        """The first firing at or after `moment`, whatever the end and the excluded dates."""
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
    """When the job would run if it were scheduled now and its runs took no time, in its zone."""
    now = now.astimezone(UTC)
    trigger = Trigger(spec, now)
    firings: list[datetime] = []
    due = trigger.first()
    if due:
        due = trigger.catch_up(due, now)
    while due and len(firings) < min(limit, spec.count or limit):
        firings.append(max(due, now).astimezone(spec.timezone))
        due = trigger.next_after(due)
    return firings

"""How far one job has come through its firings."""

from dataclasses import replace
from datetime import datetime, timedelta
from operator import attrgetter

from scoutdi.concurrency.clock import Clock
from scoutdi.jobs.spec import TIMING_FIELDS, JobSpec
from scoutdi.jobs.timer import TimerHandle
from scoutdi.jobs.triggers import MISFIRE_GRACE, Trigger

# A smaller difference between the two clocks is noise from reading one after the other.
_MIN_CLOCK_JUMP = timedelta(seconds=1)
_timing_of = attrgetter(*TIMING_FIELDS)


class ScheduleState:
    """Feeds a trigger with the time. Used under the guard.

    Rates and delays keep to the monotonic clock: when the wall clock jumps, every time that they
    remember is moved along with it. Calendars, and the wait for `start_at`, keep to the wall clock.
    """

    __slots__ = (
        "_clock",
        "_epoch",
        "_last_due",
        "_last_end",
        "_run_count",
        "_timing",
        "_trigger",
        "due",
        "paused",
        "timer_handle",
    )

    def __init__(self, spec: JobSpec, clock: Clock) -> None:
        now = clock.now()
        self._clock = clock
        self._epoch = now - clock.elapsed()
        self._trigger = Trigger(spec, now)
        self._timing = _timing_of(spec)
        self._run_count = 0
        self._last_due = self._last_end = now
        self.due = self._trigger.first()  # None during a run, and at the end
        self.paused = False
        self.timer_handle: TimerHandle | None = None

    def to_timer_time(self, due: datetime) -> datetime | timedelta:
        return due - self._epoch if self._is_monotonic() else due

    def next_run(self, running: bool) -> datetime | None:
        now = self._now()
        if not running:
            return self.due
        if self._has_reached_count() or self._trigger.spec.delay is not None:
            return None
        return self._trigger.next_after(max(now, self._last_due))

    def catch_up(self, grace: timedelta = MISFIRE_GRACE) -> timedelta | None:
        """Apply the misfire policy, and say how long `due` is past; None if it is still to come."""
        now = self._now()
        if self.due:
            self.due = self._trigger.catch_up(self.due, now, grace)
        return now - self.due if self.due and self.due <= now else None

    def start_run(self, due: datetime) -> None:
        """A run is being made for this firing."""
        self._run_count += 1
        self._last_due = due
        self.due = None

    def skip(self, due: datetime) -> None:
        self.due = self._trigger.next_after(due)

    def run_ended(self, duration: timedelta | None) -> None:
        """`took` is None for a run that never began."""
        self._last_end = now = self._now()
        if not self._has_reached_count():
            started = self._last_due if duration is None else now - duration
            self.due = self._trigger.after_run(self._last_due, started, now)

    def change(self, spec: JobSpec, running: bool) -> None:
        """Go on by other keys, from the last run, and without a run to make up for the change."""
        now = self._now()
        old_trigger = self._trigger
        old_timing = self._timing
        self._timing = _timing_of(spec)
        if old_timing == self._timing:
            self._trigger = Trigger(replace(spec, start_at=old_trigger.spec.start_at), old_trigger.origin)
            return
        self._trigger = Trigger(spec, self._origin_after_change(spec, old_trigger.origin, now))
        if running or self._has_reached_count():
            self.due = None
        else:
            self.due = self._due_after_change(now)

    def _origin_after_change(self, spec: JobSpec, old_origin: datetime, now: datetime) -> datetime:
        if self._run_count and spec.every and not spec.start_at:
            return self._last_due - (spec.start_in or timedelta(0))
        if spec.cron and not spec.start_in:
            return now
        return old_origin

    def _due_after_change(self, now: datetime) -> datetime | None:
        trigger = self._trigger
        due = trigger.first()
        if self._run_count and not (due and due > now):
            due = trigger.next_after(max(self._last_end, self._last_due))
        paused_before_first_run = self.paused and not self._run_count
        if due and due <= now and trigger.spec.repeats and not paused_before_first_run:
            due = trigger.next_after(now)
        return due

    def _has_reached_count(self) -> bool:
        spec = self._trigger.spec
        max_runs = spec.count if spec.repeats else 1
        return max_runs is not None and self._run_count >= max_runs

    def _is_monotonic(self) -> bool:
        spec = self._trigger.spec
        return spec.cron is None and (spec.start_at is None or self._run_count > 0)

    def _now(self) -> datetime:
        wall, elapsed = self._clock.now(), self._clock.elapsed()
        if not self._is_monotonic():
            self._epoch = wall - elapsed
            return wall
        jump = wall - (self._epoch + elapsed)
        if abs(jump) >= _MIN_CLOCK_JUMP:
            self._epoch += jump
            self._last_due += jump
            self._last_end += jump
            if self.due:
                self.due += jump
            self._trigger = self._trigger.shifted(jump)
        return self._epoch + elapsed

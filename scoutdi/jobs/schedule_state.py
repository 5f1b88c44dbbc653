"""Tracks the progress of one job's schedule: its last run, its next firing, and whether it is paused."""

import random
from dataclasses import replace
from datetime import datetime, timedelta
from operator import attrgetter

from scoutdi.concurrency.clock import Clock
from scoutdi.jobs.spec import TIMING_FIELDS, JobSpec
from scoutdi.jobs.timer import TimerHandle
from scoutdi.jobs.triggers import MISFIRE_GRACE, Trigger

# A smaller difference between the two clocks is noise from reading one after the other.
_MIN_CLOCK_JUMP = timedelta(seconds=1)
_timing_of = attrgetter(*TIMING_FIELDS, "unset_key")
_TICK = timedelta(microseconds=1)
# Each process draws its own jitter, even if the application seeds the shared generator.
_seeds = random.SystemRandom()


class ScheduleState:
    """The mutable state of one in-memory schedule. Used under the scheduler's lock.

    The `Trigger` does the arithmetic, and this class supplies the current time and counts the runs.

    `every` and `delay` follow the monotonic clock: when the wall clock jumps, every stored time is shifted
    along with it. `cron`, and the wait for `start_at`, follow the wall clock.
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
        "is_halted",
        "paused",
        "timer_handle",
    )

    def __init__(self, spec: JobSpec, clock: Clock) -> None:
        now = clock.now()
        self._clock = clock
        self._epoch = now - clock.elapsed()  # The wall time at which the monotonic clock read zero.
        self._trigger = Trigger(spec, now, seed=_seed_for(spec))
        self._timing = _timing_of(spec)
        self._run_count = 0
        self._last_due = self._last_end = now
        self.due = self._trigger.first()  # None during a run, and when no firing is left.
        self.is_halted = False  # Whether it was cancelled, or stopped by `on_error`.
        self.paused = False
        self.timer_handle: TimerHandle | None = None

    def to_timer_time(self, due: datetime) -> datetime | timedelta:
        """Convert a firing for `Timer.at`, to the clock that this schedule follows."""
        run_time = self._trigger.run_time(due)
        return run_time - self._epoch if self._is_monotonic() else run_time

    def next_run(self, running: bool) -> datetime | None:
        """Return when the next run begins, if that is known. `running` says whether one is in progress."""
        now = self._now()
        due = self.due
        if running:
            if self._has_reached_count() or self._trigger.spec.delay is not None:
                return None
            due = self._trigger.next_to_run(self._last_due, now)
        return due and self._trigger.run_time(due)

    def catch_up(self, grace: timedelta = MISFIRE_GRACE) -> timedelta | None:
        """Apply the misfire policy to `due`, and return how late it is. None if nothing is due yet."""
        now = self._now()
        if self.due:
            self.due = self._trigger.catch_up(self.due, now, grace)
        run_time = self.due and self._trigger.run_time(self.due)
        return now - run_time if run_time and run_time <= now else None

    def start_run(self, due: datetime) -> None:
        """Record that a run is starting for this firing."""
        self._run_count += 1
        self._last_due = due
        self.due = None

    def skip(self, due: datetime) -> None:
        """Move on to the firing after `due`, without a run."""
        self.due = self._trigger.next_after(due)

    def run_ended(self, duration: timedelta | None) -> None:
        """Compute the next firing after a run. `duration` is None for a run that never began."""
        self._last_end = now = self._now()
        if not self._has_reached_count():
            started = self._last_due if duration is None else now - duration
            self.due = self._trigger.after_run(self._last_due, started, now)

    def change(self, spec: JobSpec, running: bool) -> None:
        """Continue from the last run under new keys. The change itself causes no catch-up run."""
        now = self._now()
        old_trigger = self._trigger
        old_timing = self._timing
        self._timing = _timing_of(spec)
        trigger = Trigger(spec, old_trigger.origin, seed=old_trigger.seed or _seed_for(spec))
        if old_timing == self._timing:
            self._trigger = replace(trigger, spec=replace(spec, start_at=old_trigger.spec.start_at))
            return
        if old_trigger.spec.unset_key and not self._run_count:  # The schedule begins only now.
            self._trigger = replace(trigger, origin=now)
            self.due = self._trigger.first()
            return
        due = self.due
        is_in_jitter = due is not None and due <= now < old_trigger.run_time(due)
        keeps_firing = due and is_in_jitter and trigger.next_after(due - _TICK) == due
        if not keeps_firing:
            trigger = replace(trigger, origin=self._origin_after_change(spec, old_trigger.origin, now))
        self._trigger = trigger
        if running or self._has_reached_count():
            self.due = None
        elif not keeps_firing:
            self.due = self._due_after_change(now)

    def _origin_after_change(self, spec: JobSpec, old_origin: datetime, now: datetime) -> datetime:
        """Return the origin of the new trigger. A new rate is measured from the last firing."""
        if self._run_count and spec.every and not spec.start_at:
            return self._last_due - (spec.start_in or timedelta(0))
        if spec.cron and not spec.start_in:
            return now
        return old_origin

    def _due_after_change(self, now: datetime) -> datetime | None:
        """Return the new trigger's next firing, leaving out those that would count as missed."""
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
        """Return whether the schedule follows the monotonic clock at present, and not the wall clock."""
        spec = self._trigger.spec
        return spec.cron is None and (spec.start_at is None or self._run_count > 0)

    def _now(self) -> datetime:
        """Return the schedule's current time, after shifting the stored times if the wall clock jumped."""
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


def _seed_for(spec: JobSpec) -> int:
    return _seeds.getrandbits(64) if spec.jitter else 0

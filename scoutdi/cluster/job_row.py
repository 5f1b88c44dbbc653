"""A job's row in the store, and the arithmetic that moves the row through its schedule. It does no I/O."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from scoutdi.cluster.catch_up import CatchUpTrigger, ReplacedSchedule
from scoutdi.cluster.job_json import OFF_TIMING
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.triggers import MISFIRE_GRACE, Trigger

SECOND = 1_000_000  # The store's times and durations are in microseconds.

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
# A firing that came due this shortly before a process was ready does not count as missed, because another
# process may be just claiming it.
_HANDOVER_GRACE = timedelta(milliseconds=50)


@dataclass(slots=True)
class JobRow:
    """One row of `scoutdi_jobs`: a job's schedule, its open firing if any, and its last outcome.

    The fields are the table's columns, except for `replaced`. A firing is open from its claim until its
    outcome is recorded.

    Attributes:
        name: The job's name.
        changed_at: The database's time of the last change. It always increases, so it also tells which of
            two copies is newer.
        definition: For a job from Python, its callable and its keys as JSON. None for a declared job.
        context: For a job from Python, the run context that scheduled it, as JSON.
        timing: The keys from which `due` was computed, as JSON. Empty in a row that has just been created.
        contested_at: When a process with another schedule asked whether this one is still in use, or 0 if
            a process with this schedule has stopped. See `transitions.register_declared`.
        origin: When the schedule began. `every` and `start_in` count from here.
        due: The next firing that has not been claimed, or None if there will be none.
        runs: How many scheduled firings have been claimed.
        last_due: The last of those firings.
        halt: Why the schedule ended early: "stopped" by `on_error`, or "cancelled".
        held_until: Until when a waiting manual run takes priority over the next firing.
        firing: The due time of the open firing, or None if none is open.
        is_aside: Whether the open firing is outside the schedule: a manual run, or the run of a job that
            has since been replaced or cancelled. Such a firing is not retried after a crash.
        claim: A fencing token. It increases with each change of owner, so a former owner cannot write.
        attempt: The number of the open firing's current attempt, from 1.
        owner: The process that runs the open firing. None while the firing waits for a process or a worker.
        claimed_at: When the owner claimed the open firing, or when the firing was first queued. After a
            failed attempt, when the backoff ends: the next attempt does not begin before then.
        lease_until: When the open firing may be claimed again, by the database's clock.
        outcome: How the last scheduled firing ended.
        result: That firing's error text, or its result as JSON if it was the job's final firing.
        replaced: The earlier schedules whose missed firings are still being made up. They are stored in
            the column `context`.
    """

    name: str
    changed_at: int = 0
    definition: str | None = None
    context: str | None = None
    timing: str = ""
    contested_at: int | None = None
    origin: int = 0
    due: int | None = None
    runs: int = 0
    last_due: int | None = None
    halt: Literal["stopped", "cancelled"] | None = None
    held_until: int | None = None
    firing: int | None = None
    is_aside: bool = False
    claim: int = 0
    attempt: int = 0
    owner: str | None = None
    claimed_at: int | None = None
    lease_until: int | None = None
    outcome: str | None = None
    result: str | None = None
    replaced: tuple[ReplacedSchedule, ...] = ()

    def is_held(self, db_now: int) -> bool:
        """Return whether a waiting manual run keeps the next scheduled firing from being claimed."""
        return self.held_until is not None and self.held_until > db_now

    def has_expired_owner(self, db_now: int) -> bool:
        return self.owner is not None and self.lease_until is not None and self.lease_until <= db_now

    def is_in_backoff(self, now: int) -> bool:
        """Return whether the open firing's next attempt may not begin yet."""
        return self.claimed_at is not None and self.claimed_at > now

    @property
    def is_over(self) -> bool:
        """Whether the schedule has ended: no firing is to come, and no scheduled firing is open."""
        return self.due is None and (self.firing is None or self.is_aside)


def to_micros(value: datetime | timedelta) -> int:
    """Convert a time to microseconds since 1970, or a duration to microseconds."""
    duration = value - _EPOCH if isinstance(value, datetime) else value
    return duration // _TICK


def from_micros(value: int) -> datetime:
    return _EPOCH + value * _TICK


def begin_schedule(row: JobRow, spec: JobSpec, timing: str, now: int) -> None:
    """Start the schedule afresh at `now`, forgetting all earlier runs."""
    row.timing = timing
    row.origin = now
    row.runs = 0
    row.replaced = ()
    row.halt = row.contested_at = row.last_due = row.outcome = row.result = None
    _set_due(row, spec, _trigger(row, spec).first())


def change_schedule(row: JobRow, spec: JobSpec, timing: str, now: int) -> None:
    """Switch to a new schedule that continues from the last run.

    The change itself causes no run. Missed firings are made up only if the new schedule has them too.
    """
    if row.last_due is not None and 0 < row.last_due - now <= to_micros(MISFIRE_GRACE):
        now = row.last_due  # Another process has claimed that firing while this one waited for the row.
    starts_in_future = spec.start_at is not None and to_micros(spec.start_at) > now
    has_never_been_on = not row.timing or (row.timing == OFF_TIMING and not row.runs)
    if has_never_been_on or (starts_in_future and not spec.repeats):
        begin_schedule(row, spec, timing, now)
        return
    missed = row.due if row.due is not None and row.due <= now else None
    replaced = row.replaced
    if missed is not None:
        replaced += (ReplacedSchedule(row.timing, *map(from_micros, (row.origin, missed, now))),)
    row.timing = timing
    row.replaced = ()
    row.halt = row.contested_at = None
    if row.last_due is not None and spec.every and not spec.start_at:
        # Move the origin, so that the new interval counts from the last firing.
        row.origin = row.last_due - to_micros(spec.start_in or timedelta(0))
    trigger = _trigger(row, spec)
    due = trigger.first()
    is_past = due is not None and to_micros(due) <= now
    if missed is not None and (spec.cron or spec.every):
        row.replaced = replaced
        due = _trigger(row, spec).next_after(from_micros(missed) - _TICK)
    elif is_past and spec.repeats:
        # Any time fits a schedule with `delay`.
        due = trigger.next_after(from_micros(now)) if missed is None else from_micros(missed)
    _set_due(row, spec, due)


def catch_up(row: JobRow, spec: JobSpec, now: int, ready_since: int) -> int | None:
    """Apply the misfire policy to `row.due`, and return the firing to run now, if any.

    `ready_since` is the time since which this process could have run the job.
    """
    if row.due is None:
        return None
    grace = MISFIRE_GRACE
    if spec.misfire == "skip" and row.origin < ready_since:
        # Skip even a slightly late firing if it came due before this process was ready.
        grace = min(grace, max(0, now - ready_since) * _TICK + _HANDOVER_GRACE)
    _set_due(row, spec, _trigger(row, spec).catch_up(from_micros(row.due), from_micros(now), grace))
    return row.due if row.due is not None and run_time(row, spec, row.due) <= now else None


def run_time(row: JobRow, spec: JobSpec, firing: int) -> int:
    """Return when the firing's run may begin, after its jitter. Every process gets the same time."""
    if not (spec.jitter or spec.earlier_jitter):
        return firing
    return to_micros(_trigger(row, spec).run_time(from_micros(firing)))


def consume_firing(row: JobRow, spec: JobSpec, due: int, now: int) -> None:
    """Count the firing, and advance `row.due` at once, as the owner may never report back."""
    row.runs += 1
    row.last_due = due
    _set_due(row, spec, _trigger(row, spec).after_run(from_micros(due), from_micros(now), from_micros(now)))


def reschedule_after_run(row: JobRow, spec: JobSpec, now: int) -> None:
    """Adjust `row.due` for a run that ended at `now`. Only `delay` and `misfire: skip` depend on that."""
    if row.due is None:
        return
    if spec.delay is not None:
        _set_due(row, spec, _trigger(row, spec).next_after(from_micros(now)))
    elif spec.misfire == "skip" and run_time(row, spec, row.due) < now:
        _set_due(row, spec, _trigger(row, spec).next_to_run(from_micros(row.due), from_micros(now)))


def resume_schedule(row: JobRow, spec: JobSpec, now: int) -> None:
    """Resume a job that `on_error: stop` has halted, with its first firing after `now`."""
    row.halt = None
    _set_due(row, spec, _trigger(row, spec).next_after(from_micros(now)))


def _trigger(row: JobRow, spec: JobSpec) -> Trigger:
    origin = from_micros(row.origin)
    if row.replaced:
        return CatchUpTrigger(spec, origin, row.replaced, seed=row.origin)
    return Trigger(spec, origin, seed=row.origin)


def _set_due(row: JobRow, spec: JobSpec, due: datetime | None) -> None:
    """Set the next firing, or clear it if the job has had all of its runs."""
    max_runs = spec.count if spec.repeats else 1
    is_exhausted = max_runs is not None and row.runs >= max_runs
    row.due = None if due is None or is_exhausted else to_micros(due)
    if row.replaced:
        row.replaced = tuple(each for each in row.replaced if due and due <= each.until)

"""A job's row in the store, and how it moves through its schedule. Only arithmetic."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.triggers import MISFIRE_GRACE, Trigger

SECOND = 1_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
# A firing that came due this shortly before a process was ready may be one that another is just claiming.
_HANDOVER_GRACE = timedelta(milliseconds=50)


@dataclass(slots=True)
class JobRow:
    name: str
    changed_at: int = 0  # Goes up with each change, so it also tells which of two copies is newer.
    definition: str | None = None  # For a job from Python: its callable and its keys.
    context: str | None = None  # And the run context that scheduled it.
    timing: str = ""  # The keys by which `due` was worked out.
    # When a process with other keys asked whether these are still in use; 0 if one with these has left.
    contested_at: int | None = None
    origin: int = 0
    due: int | None = None  # The next firing that has not been claimed.
    runs: int = 0
    last_due: int | None = None
    halt: Literal["stopped", "cancelled"] | None = None
    held_until: int | None = None  # A run by hand is waiting, and comes before the next firing.
    firing: int | None = None  # The one firing that is open.
    is_aside: bool = False  # It is no part of the schedule: run by hand, or of a job since replaced.
    claim: int = 0  # Goes up whenever the owner changes, which fences off the last one.
    attempt: int = 0
    owner: str | None = None  # None while the open firing waits for a process or a worker.
    claimed_at: int | None = None
    lease_until: int | None = None
    outcome: str | None = None  # Of the last firing.
    result: str | None = None  # Its result as JSON, or its error.

    def is_held(self, db_now: int) -> bool:
        return self.held_until is not None and self.held_until > db_now

    @property
    def is_over(self) -> bool:
        return self.due is None and (self.firing is None or self.is_aside)


def to_micros(value: datetime | timedelta) -> int:
    duration = value - _EPOCH if isinstance(value, datetime) else value
    return duration // _TICK


def from_micros(value: int) -> datetime:
    return _EPOCH + value * _TICK


def begin_schedule(row: JobRow, spec: JobSpec, timing: str, now: int) -> None:
    row.timing = timing
    row.origin = now
    row.runs = 0
    row.halt = row.contested_at = row.last_due = row.outcome = row.result = None
    _set_due(row, spec, _trigger(row, spec).first())


def change_schedule(row: JobRow, spec: JobSpec, timing: str, now: int) -> None:
    """Go on by other keys, from the last run, and without a run to make up for the change."""
    starts_in_future = spec.start_at is not None and to_micros(spec.start_at) > now
    if not row.timing or (starts_in_future and not spec.repeats):
        begin_schedule(row, spec, timing, now)
        return
    row.timing = timing
    row.halt = row.contested_at = None
    if row.last_due is not None and spec.every and not spec.start_at:
        row.origin = row.last_due - to_micros(spec.start_in or timedelta(0))
    trigger = _trigger(row, spec)
    due = trigger.first()
    is_past = due is not None and to_micros(due) <= now
    if is_past and spec.repeats and (row.runs or spec.cron):
        due = _missed_firing(row, spec, trigger, now) or trigger.next_after(from_micros(now))
    _set_due(row, spec, due)


def catch_up(row: JobRow, spec: JobSpec, now: int, ready_since: int) -> int | None:
    """Applies the misfire policy, and returns the firing to run now, if any."""
    if row.due is None:
        return None
    grace = MISFIRE_GRACE
    if spec.misfire == "skip" and row.origin < ready_since:
        grace = min(grace, max(0, now - ready_since) * _TICK + _HANDOVER_GRACE)
    _set_due(row, spec, _trigger(row, spec).catch_up(from_micros(row.due), from_micros(now), grace))
    return row.due if row.due is not None and row.due <= now else None


def consume_firing(row: JobRow, spec: JobSpec, due: int, now: int) -> None:
    """Counts the firing, and works out the next at once, as its owner may never report back."""
    row.runs += 1
    row.last_due = due
    _set_due(row, spec, _trigger(row, spec).after_run(from_micros(due), from_micros(now), from_micros(now)))


def reschedule_after_run(row: JobRow, spec: JobSpec, now: int) -> None:
    """Only `delay` and `skip` depend on when a run ends."""
    if row.due is None:
        return
    skips_next = spec.misfire == "skip" and row.due < now
    if spec.delay is not None or skips_next:
        _set_due(row, spec, _trigger(row, spec).next_after(from_micros(now)))


def resume_schedule(row: JobRow, spec: JobSpec, now: int) -> None:
    row.halt = None
    _set_due(row, spec, _trigger(row, spec).next_after(from_micros(now)))


def _trigger(row: JobRow, spec: JobSpec) -> Trigger:
    return Trigger(spec, from_micros(row.origin))


def _missed_firing(row: JobRow, spec: JobSpec, trigger: Trigger, now: int) -> datetime | None:
    """A firing that was missed, and that the new keys have as well, is still owed."""
    if not row.due or row.due > now:
        return None
    missed = from_micros(row.due)
    if spec.delay is not None or trigger.next_after(missed - _TICK) == missed:
        return missed
    return None


def _set_due(row: JobRow, spec: JobSpec, due: datetime | None) -> None:
    max_runs = spec.count if spec.repeats else 1
    is_exhausted = max_runs is not None and row.runs >= max_runs
    row.due = None if due is None or is_exhausted else to_micros(due)

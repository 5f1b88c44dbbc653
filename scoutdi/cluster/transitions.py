"""The state transitions of a job's row: registering, claiming, recording an outcome and cancelling.

A transition takes rows that its `JobUnitOfWork` has locked, and changes them in memory. The unit of work
writes them back.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, time
from typing import NamedTuple

from scoutdi.cluster import job_row
from scoutdi.cluster.job_json import result_json
from scoutdi.cluster.job_row import JobRow, to_micros
from scoutdi.cluster.unit_of_work import JobUnitOfWork
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.run_lease import PendingRetry
from scoutdi.jobs.spec import JobSpec

_MIN_CONTEST_TIMEOUT = 2 * job_row.SECOND
_MANUAL_RUN_HOLD = job_row.SECOND  # A waiting manual run renews its hold each time that it tries to claim.
_HANDED_BACK = 0  # The value of `contested_at` after a process with the row's schedule has stopped.
# The other processes with that schedule then get this long, a few polls, to clear the mark.
_HAND_BACK_TIMEOUT = job_row.SECOND


class JobRevision(NamedTuple):
    """A job as one process knows it. In a rolling deploy, other processes may have other revisions.

    A process claims a job's firings only while its revision matches the job's row. `timing` and `definition`
    have the same meaning as in `JobRow`.
    """

    spec: JobSpec
    timing: str
    definition: str | None = None

    @property
    def is_declared(self) -> bool:
        """Whether the job comes from the manifest, and not from Python."""
        return self.definition is None

    def matches(self, row: JobRow) -> bool:
        return row.timing == self.timing and row.definition == self.definition

    def only_extends_last_day(self, row: JobRow) -> bool:
        """Return whether the row has this job, but with its `end_at` date stored as the start of that day.

        Earlier releases stored a date so. The job is the same, and must neither restart nor resume.
        """
        end, zone = self.spec.end_at, self.spec.timezone
        if end is None or end.microsecond != time.max.microsecond:
            return False
        midnight = datetime.combine(end.astimezone(zone), time(), zone).astimezone(UTC)
        ends = end.isoformat(), midnight.isoformat()
        definition = self.definition and self.definition.replace(*ends)
        return row.timing == self.timing.replace(*ends) and row.definition == definition


class RunOutcome(NamedTuple):
    """How the run under a lease ended.

    `record` is None if the run was never launched. `is_interrupted` means that the run was cut short because
    its app stopped or lost the lease. `pending_retry` is set if that happened between two attempts.
    """

    record: RunRecord | None = None
    result: object = None
    is_interrupted: bool = False
    pending_retry: PendingRetry | None = None


def register_declared(uow: JobUnitOfWork, row: JobRow, revision: JobRevision, must_write: bool) -> None:
    """Write a declared job's schedule to its row, or contest or defend the schedule that is there.

    Processes may declare the same job with different schedules. A process that has just started or reloaded
    passes `must_write`, and overwrites the stored schedule. Any other process with a different schedule first
    contests the stored one, by setting `contested_at`. Processes that have the stored schedule clear that
    mark. If the mark stays for `contest_timeout`, those processes have all gone, and the schedule may be
    overwritten.
    """
    if revision.matches(row):
        if row.contested_at is None:
            return
        row.contested_at = None
    elif row.definition is not None:  # A declared job replaces a job from Python of the same name.
        _set_aside(uow, row)
        row.definition = row.context = None
        job_row.begin_schedule(row, revision.spec, revision.timing, uow.now)
    elif must_write or is_schedule_unused(row, uow.db_now, uow.lease_micros) or not row.timing:
        if revision.spec.unset_key:  # No process starts the open firing again.
            _set_aside(uow, row)
        _change_schedule(uow, row, revision)
    elif row.contested_at is None:
        row.contested_at = uow.db_now
    else:
        return
    uow.save(row)


def hand_back_schedule(uow: JobUnitOfWork, row: JobRow, revision: JobRevision) -> None:
    """Mark the schedule as given up by this stopping process, so that another can soon replace it."""
    if revision.matches(row):
        row.contested_at = _HANDED_BACK
        uow.save(row)


def is_schedule_unused(row: JobRow, db_now: int, lease_micros: int) -> bool:
    """Return whether the row's schedule has been contested for long enough without being defended."""
    if row.contested_at == _HANDED_BACK:
        return db_now - row.changed_at >= _HAND_BACK_TIMEOUT
    return row.contested_at is not None and db_now - row.contested_at >= contest_timeout(lease_micros)


def contest_timeout(lease_micros: int) -> int:
    """Return how many microseconds the processes have to defend a contested schedule."""
    return max(lease_micros, _MIN_CONTEST_TIMEOUT)


def store_definition(
    uow: JobUnitOfWork, row: JobRow, revision: JobRevision, context: str | None, restart_schedule: bool
) -> None:
    """Write a job from Python to its row, replacing any other job of that name.

    Storing the same job again changes nothing unless `restart_schedule` is set, as every process may schedule
    the job at its start.
    """
    restart_schedule = restart_schedule or row.halt == "cancelled" or row.definition is None
    if revision.matches(row) and not restart_schedule:
        return
    is_new_job = (row.is_over or not revision.spec.repeats) and not revision.only_extends_last_day(row)
    if restart_schedule or is_new_job:
        _set_aside(uow, row)
        job_row.begin_schedule(row, revision.spec, revision.timing, uow.now)
    elif row.timing != revision.timing:
        _change_schedule(uow, row, revision)
    row.definition = revision.definition
    row.context = context
    uow.save(row)


def _change_schedule(uow: JobUnitOfWork, row: JobRow, revision: JobRevision) -> None:
    if row.halt and revision.only_extends_last_day(row):
        row.timing, row.contested_at = revision.timing, None
    else:
        job_row.change_schedule(row, revision.spec, revision.timing, uow.now)


def cancel(uow: JobUnitOfWork, row: JobRow) -> None:
    """End the job's schedule in every process."""
    _set_aside(uow, row)
    row.halt = "cancelled"
    row.due = None
    uow.save(row)


def has_crashed(uow: JobUnitOfWork, row: JobRow) -> bool:
    """Return whether the owner's lease has expired at a time when an attempt may have been in progress."""
    if not row.has_expired_owner(uow.db_now):
        return False
    return row.is_aside or not row.is_in_backoff(uow.schedule_time_at(row.lease_until or 0))


def recover_expired_lease(uow: JobUnitOfWork, row: JobRow, spec: JobSpec) -> None:
    """If the owner's lease has expired, release its firing. After a crash, `on_crash` may abandon it."""
    if has_crashed(uow, row):
        reason = f"{row.owner} stopped renewing its lease"
        uow.record_lost_attempt(row, "crashed", reason, retry=spec.on_crash == "retry")
    elif row.has_expired_owner(uow.db_now):
        uow.release_for_retry(row)


def claim_firings(uow: JobUnitOfWork, claimable: Iterable[tuple[JobRow, JobSpec, int]]) -> list[JobRow]:
    """Claim each row's open or due firing, and return the rows for which there was one.

    Each item of `claimable` is `(row, spec, ready_since)`, as for `job_row.catch_up`. This process becomes
    the owner of each claimed firing, unless the job has a `queue`.
    """
    claimed = []
    new_firings = []
    specs = {}
    for row, spec, ready_since in claimable:
        specs[row.name] = spec
        recover_expired_lease(uow, row, spec)
        uow.save(row)
        if row.firing is not None:  # An open firing without an owner comes before a new one.
            if not row.is_in_backoff(uow.now):
                claimed.append(row)
        elif not row.is_held(uow.db_now):
            firing = job_row.catch_up(row, spec, uow.now, ready_since)
            if firing is not None:
                job_row.consume_firing(row, spec, firing, uow.now)
                new_firings.append((row, firing))
    claimed += uow.open_firings(new_firings)
    for row in claimed:
        if specs[row.name].queue:
            uow.mark_queued(row)
        else:
            uow.take_ownership(row)
    return claimed


def claim_manual_run(uow: JobUnitOfWork, row: JobRow, spec: JobSpec) -> bool:
    """Open and own a firing outside the schedule, and return whether that was possible.

    It is not while another firing is open. The row is then held, so that the manual run comes next.
    """
    recover_expired_lease(uow, row, spec)
    if row.firing is not None:
        row.held_until = uow.db_now + _MANUAL_RUN_HOLD
        uow.save(row)
        return False
    # Find an unused due time: a `ManualClock` may stand still, and the schedule may have a firing right now.
    instant = uow.now + 1
    while instant == row.due or not uow.open_firings([(row, instant)]):
        instant += 1
    row.is_aside = True
    row.held_until = None
    uow.take_ownership(row)
    return True


def record_attempt(row: JobRow, attempt: int, pending_retry: PendingRetry | None, clock_skew: int) -> None:
    """Note the last attempt that the owner has begun and, if that has failed, when the next one is due."""
    if pending_retry:
        row.attempt = pending_retry.attempt - 1
        row.claimed_at = to_micros(pending_retry.due) + clock_skew
    else:
        row.attempt = attempt


def record_outcome(
    uow: JobUnitOfWork,
    row: JobRow,
    revision: JobRevision,
    run_outcome: RunOutcome,
    clock_skew: int,
    is_manual: bool,
) -> None:
    """Record how the owner's run ended, close or release its firing, and adjust the schedule.

    Adding `clock_skew` converts the times of the owner's clock to the store's.
    """
    record = run_outcome.record
    spec = revision.spec
    is_aside = row.is_aside
    if record is None or (run_outcome.is_interrupted and record.started_at is None):
        # The job's code never started, so this does not count as an attempt.
        if is_aside:
            uow.close_firing(row, "cancelled", started=None, ended=uow.now, error=None)
        else:
            uow.release_firing(row)
        return
    if run_outcome.is_interrupted and run_outcome.pending_retry and not is_aside:
        record_attempt(row, record.attempts, run_outcome.pending_retry, clock_skew)
        uow.release_for_retry(row)
        return
    row.attempt = record.attempts
    if run_outcome.is_interrupted:
        uow.record_lost_attempt(row, "interrupted", record.error or "", retry=spec.on_crash == "retry")
        return
    started = to_micros(record.started_at) + clock_skew if record.started_at else None
    ended = to_micros(record.ended_at) + clock_skew
    uow.close_firing(row, record.outcome, started, ended, record.error)
    if is_manual and revision.matches(row):
        # A manual run can resume a stopped job, or make the schedule skip a firing that it overlapped.
        if row.halt == "stopped" and record.outcome == "succeeded":
            job_row.resume_schedule(row, spec, ended)
        elif spec.cron or spec.every:
            job_row.reschedule_after_run(row, spec, ended)
    if is_aside:
        return
    if record.outcome == "failed" and spec.on_error == "stop" and spec.repeats:
        row.halt = "stopped"
        row.due = None
    elif row.timing == revision.timing:
        job_row.reschedule_after_run(row, spec, ended)
    if record.outcome == "succeeded" and row.due is None:  # Only the final result reaches the handles.
        row.result = result_json(run_outcome.result)


def _set_aside(uow: JobUnitOfWork, row: JobRow) -> None:
    """Detach the open firing, if any, from the schedule. Cancel the firing if it has no owner."""
    if row.firing is not None:
        row.is_aside = True
        if row.owner is None:
            uow.close_firing(row, "cancelled", started=None, ended=uow.now, error=None)

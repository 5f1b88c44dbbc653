"""What happens to a job's locked row when it is registered, claimed, reported on or cancelled."""

from collections.abc import Iterable
from typing import NamedTuple

from scoutdi.cluster import job_row
from scoutdi.cluster.job_json import result_json
from scoutdi.cluster.job_row import JobRow, to_micros
from scoutdi.cluster.unit_of_work import JobUnitOfWork
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.spec import JobSpec

_MIN_CONTEST_TIMEOUT = 2 * job_row.SECOND
_MANUAL_RUN_HOLD = job_row.SECOND
_HANDED_BACK = 0
_HAND_BACK_TIMEOUT = (
    job_row.SECOND
)  # For the processes that share the keys of one that has left. A few polls.


class JobRevision(NamedTuple):
    """A job as one process knows it. In a rolling deploy, others know it differently."""

    spec: JobSpec
    timing: str
    definition: str | None = None

    @property
    def is_declared(self) -> bool:
        return self.definition is None

    def matches(self, row: JobRow) -> bool:
        return row.timing == self.timing and row.definition == self.definition


class RunOutcome(NamedTuple):
    """How a claim ended. Without a record, its run was never made."""

    record: RunRecord | None = None
    result: object = None
    is_interrupted: bool = False


def register_declared(uow: JobUnitOfWork, row: JobRow, revision: JobRevision, must_write: bool) -> None:
    """A declared job's keys. A process that has just got them insists; any other first asks.

    It asks by marking the row. Whoever has the row's keys clears the mark, so one that stays for a lease
    shows that they have all gone.
    """
    if revision.matches(row):
        if row.contested_at is None:
            return
        row.contested_at = None
    elif row.definition is not None:
        _set_aside(uow, row)
        row.definition = row.context = None
        job_row.begin_schedule(row, revision.spec, revision.timing, uow.now)
    elif must_write or is_schedule_unused(row, uow.db_now, uow.lease_micros) or not row.timing:
        job_row.change_schedule(row, revision.spec, revision.timing, uow.now)
    elif row.contested_at is None:
        row.contested_at = uow.db_now
    else:
        return
    uow.save(row)


def hand_back_schedule(uow: JobUnitOfWork, row: JobRow, revision: JobRevision) -> None:
    """A process that stops asks on behalf of those with other keys, which spares them the long wait."""
    if revision.matches(row):
        row.contested_at = _HANDED_BACK
        uow.save(row)


def is_schedule_unused(row: JobRow, db_now: int, lease_micros: int) -> bool:
    if row.contested_at == _HANDED_BACK:
        return db_now - row.changed_at >= _HAND_BACK_TIMEOUT
    return row.contested_at is not None and db_now - row.contested_at >= contest_timeout(lease_micros)


def contest_timeout(lease_micros: int) -> int:
    return max(lease_micros, _MIN_CONTEST_TIMEOUT)


def store_definition(
    uow: JobUnitOfWork, row: JobRow, revision: JobRevision, context: str | None, restart_schedule: bool
) -> None:
    """A job from Python. The same again changes nothing, as every worker may schedule it at its start."""
    restart_schedule = restart_schedule or row.halt == "cancelled" or row.definition is None
    if revision.matches(row) and not restart_schedule:
        return
    if restart_schedule or row.is_over or not revision.spec.repeats:
        _set_aside(uow, row)
        job_row.begin_schedule(row, revision.spec, revision.timing, uow.now)
    elif row.timing != revision.timing:
        job_row.change_schedule(row, revision.spec, revision.timing, uow.now)
    row.definition = revision.definition
    row.context = context
    uow.save(row)


def cancel(uow: JobUnitOfWork, row: JobRow) -> None:
    _set_aside(uow, row)
    row.halt = "cancelled"
    row.due = None
    uow.save(row)


def recover_expired_lease(uow: JobUnitOfWork, row: JobRow, spec: JobSpec) -> None:
    """Deals with an owner whose lease has run out."""
    if row.owner and row.lease_until is not None and row.lease_until <= uow.db_now:
        reason = f"{row.owner} stopped renewing its lease"
        uow.record_lost_attempt(row, "crashed", reason, retry=spec.on_crash == "retry")


def claim_firings(uow: JobUnitOfWork, claimable: Iterable[tuple[JobRow, JobSpec, int]]) -> list[JobRow]:
    """Takes each row, with its keys and since when this process is ready for it. Returns those claimed."""
    claimed = []
    new_firings = []
    specs = {}
    for row, spec, ready_since in claimable:
        specs[row.name] = spec
        recover_expired_lease(uow, row, spec)
        uow.save(row)
        if row.firing is not None:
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
    """False while another run is in flight."""
    recover_expired_lease(uow, row, spec)
    if row.firing is not None:
        row.held_until = uow.db_now + _MANUAL_RUN_HOLD
        uow.save(row)
        return False
    # A test's clock may stand still, and the schedule may have a firing at this very instant.
    instant = uow.now + 1
    while instant == row.due or not uow.open_firings([(row, instant)]):
        instant += 1
    row.is_aside = True
    row.held_until = None
    uow.take_ownership(row)
    return True


def record_outcome(
    uow: JobUnitOfWork,
    row: JobRow,
    revision: JobRevision,
    run_outcome: RunOutcome,
    clock_skew: int,
    is_manual: bool,
) -> None:
    """Writes down how the owner's run ended. `skew` turns its clock's times into the store's."""
    record = run_outcome.record
    spec = revision.spec
    is_aside = row.is_aside
    if record is None or (run_outcome.is_interrupted and record.started_at is None):
        if is_aside:
            uow.close_firing(row, "cancelled", started=None, ended=uow.now, error=None)
        else:
            uow.release_firing(row)
        return
    row.attempt = record.attempts
    if run_outcome.is_interrupted:
        uow.record_lost_attempt(row, "interrupted", record.error or "", retry=spec.on_crash == "retry")
        return
    started = to_micros(record.started_at) + clock_skew if record.started_at else None
    ended = to_micros(record.ended_at) + clock_skew
    uow.close_firing(row, record.outcome, started, ended, record.error)
    if is_manual and revision.matches(row):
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
    if record.outcome == "succeeded" and row.due is None:
        row.result = result_json(run_outcome.result)


def _set_aside(uow: JobUnitOfWork, row: JobRow) -> None:
    if row.firing is not None:
        row.is_aside = True
        if row.owner is None:
            uow.close_firing(row, "cancelled", started=None, ended=uow.now, error=None)

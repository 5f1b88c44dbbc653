"""Writes the state of this process's runs to the store: their outcomes, their backoffs and their leases."""

import time
from collections.abc import Mapping

from scoutdi.cluster import transitions
from scoutdi.cluster.job_row import JobRow, to_micros
from scoutdi.cluster.leases import Lease, LeaseTracker
from scoutdi.cluster.store import RefusedValueError
from scoutdi.cluster.transitions import RunOutcome
from scoutdi.cluster.unit_of_work import BeginUnitOfWork, batches
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import process_name
from scoutdi.jobs.scheduler_port import SchedulerPort

_log = get_logger("scoutdi.cluster")


class RunRecorder:
    """Reports on the leases that have news or are due for renewal."""

    def __init__(self, leases: LeaseTracker, scheduler: SchedulerPort, unit_of_work: BeginUnitOfWork) -> None:
        self._leases = leases
        self._scheduler = scheduler
        self._unit_of_work = unit_of_work

    def record(self) -> None:
        """Record the outcomes of the runs that have ended, and renew the leases of the others."""
        with self._scheduler.lock:
            leases = self._leases.due_for_report()
        for batch in batches(leases):
            self._record_batch(batch)

    def _record_batch(self, leases: list[Lease]) -> None:
        began_at = time.monotonic()
        with self._scheduler.lock:
            reports = {lease.name: (lease, lease.run_outcome) for lease in leases}
            for lease in leases:
                lease.has_news = False
        try:
            still_owned = self._write(reports)
        except RefusedValueError:  # One job's error text must not keep the others from being recorded.
            still_owned = self._write(
                {name: (lease, _in_ascii(outcome)) for name, (lease, outcome) in reports.items()}
            )
        with self._scheduler.lock:
            for name, (lease, run_outcome) in reports.items():
                if name in still_owned and not run_outcome:
                    self._leases.renewed(lease, began_at)
                elif lease.run_outcome:
                    self._leases.remove(lease)
                else:  # The run is still going, but the store has given its firing away.
                    self._leases.supersede(lease)
        for name, (lease, _) in reports.items():
            if lease.run and name not in still_owned:
                message = (
                    "The store no longer has job '%s' as running here, and takes no outcome from this run"
                )
                _log.warning(message, name)

    def _write(self, reports: Mapping[str, tuple[Lease, RunOutcome | None]]) -> set[str]:
        """Write each outcome or renewal, and return the names of the jobs that this process still owned."""
        still_owned = set()
        with self._unit_of_work() as uow:
            clock_skew = uow.now - to_micros(self._scheduler.clock.now())
            for name, row in uow.lock(reports).items():
                lease, run_outcome = reports[name]
                if run_outcome and row.claim == lease.claim_number and row.owner is None:
                    still_owned.add(name)  # An earlier try has recorded it, although it got no answer.
                if not _is_owned(row, lease):
                    continue
                still_owned.add(name)
                if run_outcome:
                    transitions.record_outcome(
                        uow, row, lease.revision, run_outcome, clock_skew, is_manual=lease.is_manual
                    )
                else:
                    if run := lease.run:
                        transitions.record_attempt(row, run.attempt, run.pending_retry, clock_skew)
                    uow.renew_lease(row)
        return still_owned


def _is_owned(row: JobRow, lease: Lease) -> bool:
    if lease.unconfirmed_row:  # If that claim failed, another app in this process may have its number.
        return row == lease.unconfirmed_row
    # The claim number alone is not enough, as a replaced store counts from zero again.
    return row.claim == lease.claim_number and row.owner == process_name()


def _in_ascii(outcome: RunOutcome | None) -> RunOutcome | None:
    if outcome and outcome.record and outcome.record.error:
        error = outcome.record.error.encode("ascii", "backslashreplace").decode()
        return outcome._replace(record=outcome.record._replace(error=error))
    return outcome

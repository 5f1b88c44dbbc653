"""Tracks the leases on the firings that this process owns, and cancels a run whose lease expires."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from scoutdi.cluster.transitions import JobRevision, RunOutcome
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.managed_job import Run
from scoutdi.jobs.scheduler import STOPPING_REASON
from scoutdi.jobs.scheduler_port import SchedulerPort

_STOP_SECONDS = 1

_log = get_logger("scoutdi.cluster")


@dataclass(slots=True, eq=False)
class Lease:
    """This process's claim on one open firing. It is changed under the scheduler's lock.

    Attributes:
        revision: The job as it was when the firing was claimed.
        claim_number: The row's `claim` at that time. The row has another number once the owner changes.
        expires_at: When the lease expires, on the monotonic clock. Never later than in the store.
        is_manual: Whether the firing is a manual run.
        run: The run, or None if it was never launched.
        run_outcome: How the run ended, or None while it is in progress.
        is_lost: Whether the run was cancelled because it lost this lease.
        is_superseded: Whether the store has given the firing away, so there is nothing to renew or report.
        released: Set when the lease is removed, or the tracker is closed.
    """

    revision: JobRevision
    claim_number: int
    expires_at: float
    is_manual: bool
    run: Run | None = None
    run_outcome: RunOutcome | None = None
    is_lost: bool = False
    is_superseded: bool = False
    released: threading.Event = field(default_factory=threading.Event)


class LeaseTracker:
    """Holds this process's leases, at most one for each job, and watches for their expiry.

    `wake` is called when a lease has an outcome to report.
    """

    def __init__(self, scheduler: SchedulerPort, lease_seconds: float, wake: Callable[[], None]) -> None:
        self.by_name: dict[str, Lease] = {}
        self._scheduler = scheduler
        self._lease_seconds = lease_seconds
        self._wake = wake
        self._watchdog: threading.Thread | None = None
        self._closed = threading.Event()

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    def close(self) -> None:
        """Stop the watchdog, and unblock the threads that wait for a lease to be released."""
        self._closed.set()
        if watchdog := self._watchdog:
            watchdog.join(_STOP_SECONDS)
        for lease in list(self.by_name.values()):
            lease.released.set()

    # The methods below run under the scheduler's lock. The watchdog takes the lock itself.

    def add(self, lease: Lease) -> None:
        self.by_name[lease.revision.spec.name] = lease
        if self._watchdog is None:
            # A separate thread, because the coordinator's may hang on a dead connection.
            self._watchdog = threading.Thread(
                target=self._cancel_expired_runs, name="scoutdi-leases", daemon=True
            )
            self._watchdog.start()

    def remove(self, lease: Lease) -> None:
        del self.by_name[lease.revision.spec.name]
        lease.released.set()

    def run_ended(
        self, run: Run, record: RunRecord, result: object, error: BaseException | None
    ) -> Lease | None:
        """Put the run's outcome on its lease, for the coordinator to report, and return the lease.

        Returns None for a run that `end_orphaned_runs` has already given up on.
        """
        lease = self.by_name.get(run.job.name)
        if lease is None or lease.run_outcome:
            return None
        is_app_stopped = self.is_closed or not self._scheduler.is_open
        ended_by_stop = is_app_stopped and (run.cancellation is None or run.is_cancelled_by_stop)
        is_interrupted = isinstance(error, JobCancelledError) and (lease.is_lost or ended_by_stop)
        lease.run_outcome = RunOutcome(record, result, is_interrupted=is_interrupted)
        if lease.is_superseded:
            self.remove(lease)
        self._wake()
        return lease

    def end_orphaned_runs(self, is_exiting: bool) -> None:
        """Give up on the runs that will never return, because the process exits or their loop is closed."""
        clock = self._scheduler.clock
        unfinished = [lease.run for lease in self.by_name.values() if lease.run and not lease.run_outcome]
        for run in unfinished:
            if is_exiting or (run.loop and run.loop.is_closed()):
                error = JobCancelledError(run.cancellation or f"job '{run.job.name}' {STOPPING_REASON}")
                duration = None if run.started is None else clock.elapsed() - run.started
                self.run_ended(run, run.to_record(clock.now(), duration, error), None, error)

    def cancel_run(self, lease: Lease, reason: str) -> None:
        """Cancel the run of a lease that has been lost, unless the run has ended or is already cancelled."""
        if not lease.run or lease.run_outcome or lease.is_lost:
            return
        if lease.run.cancellation is not None:
            return  # Already cancelled for another reason, which decides the outcome.
        lease.is_lost = True
        name = lease.run.job.name
        self._scheduler.lock.call_after_release(
            lambda: _log.warning("Job '%s' %s; the run is cancelled", name, reason)
        )
        self._scheduler.abort(lease.run, reason)

    def _cancel_expired_runs(self) -> None:
        """Cancel each run as its lease expires, until the tracker is closed. This is the watchdog's loop."""
        while True:
            with self._scheduler.lock:
                now = time.monotonic()
                expired = [lease for lease in self.by_name.values() if lease.expires_at <= now]
                for lease in expired:
                    self.cancel_run(lease, "lost its lease, which could not be renewed in time")
                seconds_left = [
                    lease.expires_at - now for lease in self.by_name.values() if lease.expires_at > now
                ]
            # A lease that is added during the wait lasts about twice as long, so its expiry is not missed.
            if self._closed.wait(min([self._lease_seconds / 2, *seconds_left])):
                return

"""Tracks the leases on the firings that this process owns, and cancels a run whose lease expires."""

import math
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from scoutdi.cluster.job_row import JobRow
from scoutdi.cluster.priority_queue import NameQueue
from scoutdi.cluster.transitions import JobRevision, RunOutcome
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.managed_job import Run
from scoutdi.jobs.scheduler import STOPPING_REASON
from scoutdi.jobs.scheduler_port import SchedulerPort

_STOP_SECONDS = 1
_EXPIRED = "lost its lease, which could not be renewed in time"
# Fractions of a lease that are left.
_RENEWAL_DUE = 2 / 3  # The coordinator wakes up to renew the lease.
_RENEWAL_ALLOWED = 3 / 4  # A cycle that runs anyway renews the lease.
_MAX_WAITING_FOR_PERMIT = 25  # For each semaphore. Further firings stay in the store, for any process.

_log = get_logger("scoutdi.cluster")


class Needs(NamedTuple):
    """What a job's run takes up in this process."""

    thread: bool
    semaphore: str | None


class Capacity(NamedTuple):
    """What this process has left for further runs."""

    free_threads: int
    crowded_semaphores: set[str | None]

    def allows(self, needs: Needs) -> bool:
        return (self.free_threads > 0 or not needs.thread) and needs.semaphore not in self.crowded_semaphores


@dataclass(slots=True, eq=False)
class Lease:
    """This process's claim on one open firing, and its run's `RunLease`. Changed under the scheduler's lock.

    Attributes:
        tracker: The tracker that holds the lease.
        revision: The job as it was when the firing was claimed.
        claim_number: The row's `claim` at that time. The row has another number once the owner changes.
        expires_at: When the lease expires, on the monotonic clock. Never later than in the store.
        is_manual: Whether the firing is a manual run.
        run: The run, or None if it was never launched.
        run_outcome: How the run ended, or None while it is in progress.
        has_news: Whether the run has changed since the coordinator last looked.
        unconfirmed_row: If the claim's commit got no answer, the row that the commit would have written.
        is_lost: Whether the run has lost this lease, and was cancelled or given up for that.
        is_superseded: Whether the store has given the firing away, so there is nothing to renew or report.
        released: Set when the lease is removed, or the tracker is closed.
    """

    tracker: "LeaseTracker"
    revision: JobRevision
    claim_number: int
    expires_at: float
    is_manual: bool
    run: Run | None = None
    run_outcome: RunOutcome | None = None
    has_news: bool = False
    unconfirmed_row: JobRow | None = None
    is_lost: bool = False
    is_superseded: bool = False
    released: threading.Event = field(default_factory=threading.Event)

    @property
    def name(self) -> str:
        return self.revision.spec.name

    def require_held(self) -> None:
        self.tracker.require_held(self)

    def on_attempt_changed(self) -> None:
        self.tracker.report_soon(self)


class LeaseTracker:
    """Holds this process's leases, at most one for each job, and watches for their expiry.

    `wake` is called when a lease has something to report, and `on_removed` when a job's lease has gone.
    """

    def __init__(
        self,
        scheduler: SchedulerPort,
        lease_seconds: float,
        wake: Callable[[], None],
        on_removed: Callable[[str], None],
    ) -> None:
        self.by_name: dict[str, Lease] = {}
        # These two spare each cycle a pass over thousands of coroutines, or of runs in a backoff.
        self._to_report = NameQueue()  # By expiry, with news first.
        self._contending: set[Lease] = set()  # Their runs may have, or wait for, a thread or a permit.
        self._on_removed = on_removed
        self._pid = os.getpid()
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

    def require_held(self, lease: Lease) -> None:
        """Cancel the run and raise `JobCancelledError`, if it has outlasted its lease."""
        if os.getpid() != self._pid:  # A forked child has a copy of the lease, which no renewal reaches.
            return
        with self._scheduler.lock:
            has_expired = lease.run_outcome is None and lease.expires_at <= time.monotonic()
            if has_expired:
                self.cancel_run(lease, _EXPIRED)
            if has_expired or lease.is_lost or lease.is_superseded:
                raise JobCancelledError(
                    f"job '{lease.name}' has lost its lease, and may be running elsewhere"
                )

    # The methods below run under the scheduler's lock. The watchdog takes the lock itself.

    def add(self, lease: Lease) -> None:
        self.by_name[lease.name] = lease
        self._to_report.put(lease.name, lease.expires_at)
        if lease.run_outcome:
            self.report_soon(lease)
        else:
            self._contending.add(lease)
        if self._watchdog is None:
            # A separate thread, because the coordinator's may hang on a dead connection.
            self._watchdog = threading.Thread(
                target=self._cancel_expired_runs, name="scoutdi-leases", daemon=True
            )
            self._watchdog.start()

    def remove(self, lease: Lease) -> None:
        if self.by_name.get(lease.name) is lease:
            del self.by_name[lease.name]
            self._to_report.discard(lease.name)
            self._on_removed(lease.name)
        self._contending.discard(lease)
        lease.released.set()

    def report_soon(self, lease: Lease) -> None:
        """Have the coordinator write the lease's state in its next cycle."""
        if self.by_name.get(lease.name) is lease and not lease.is_superseded:
            lease.has_news = True
            self._to_report.put(lease.name, -math.inf)
            self._contending.add(lease)
        self._wake()

    def due_for_report(self) -> list[Lease]:
        """Return the leases that have news, or that are worth renewing."""
        limit = time.monotonic() + self._lease_seconds * _RENEWAL_ALLOWED
        return [self.by_name[name] for _, name in self._to_report.up_to(limit)]

    def next_report_at(self) -> float:
        """Return the monotonic time at which the coordinator must next report on a lease."""
        first_expiry, _ = next(self._to_report.up_to(math.inf), (math.inf, ""))
        return first_expiry - self._lease_seconds * _RENEWAL_DUE

    def renewed(self, lease: Lease, began_at: float) -> None:
        """Extend a lease that was renewed in a transaction which began at the monotonic time `began_at`."""
        lease.expires_at = began_at + self._lease_seconds
        if not lease.has_news and self.by_name.get(lease.name) is lease:
            self._to_report.put(lease.name, lease.expires_at)

    def supersede(self, lease: Lease) -> None:
        """Cancel a run whose firing the store has given away. The lease stays until the run has ended."""
        lease.is_superseded = True
        if self.by_name.get(lease.name) is lease:
            self._to_report.discard(lease.name)
        self.cancel_run(lease, "lost its lease to another process")

    def capacity(self, threads: int) -> Capacity:
        """Return what the runs leave of `threads` and the semaphores. Forget those that need neither."""
        waiting: Counter[str | None] = Counter()
        for lease in list(self._contending):
            if (run := lease.run) is None or run.is_over:
                self._contending.remove(lease)
            elif run.semaphore and run.semaphore.is_queued(run):
                waiting[run.spec.semaphore] += 1
            elif run.runnable.is_async or (run.pending_retry and not run.is_admitted):
                self._contending.remove(lease)  # Its next attempt brings it back.
            elif run.is_admitted and not run.blocked:
                threads -= 1
        crowded = {name for name, count in waiting.items() if count >= _MAX_WAITING_FOR_PERMIT}
        return Capacity(max(0, threads), crowded)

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
        lease.run_outcome = RunOutcome(record, result, is_interrupted, run.pending_retry)
        if lease.is_superseded:
            self.remove(lease)
        self.report_soon(lease)
        return lease

    def end_orphaned_runs(self, is_exiting: bool) -> None:
        """Give up on the runs that will never return, because the process exits or their loop is closed."""
        clock = self._scheduler.clock
        unfinished = [lease.run for lease in self.by_name.values() if lease.run and not lease.run_outcome]
        for run in unfinished:
            if is_exiting or (run.loop and run.loop.is_closed()):
                error = JobCancelledError(run.cancellation or f"job '{run.job.name}' {STOPPING_REASON}")
                duration = None if run.started is None else clock.elapsed() - run.started
                if lease := self.run_ended(run, run.to_record(clock.now(), duration, error), None, error):
                    lease.is_lost = True  # Its code may go on for a while, and must not commit.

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
                    self.cancel_run(lease, _EXPIRED)
                seconds_left = [
                    lease.expires_at - now for lease in self.by_name.values() if lease.expires_at > now
                ]
            # A lease that is added during the wait lasts about twice as long, so its expiry is not missed.
            if self._closed.wait(min([self._lease_seconds / 2, *seconds_left])):
                return

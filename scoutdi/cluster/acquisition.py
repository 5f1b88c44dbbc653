"""Claims due firings in the store, and launches their runs or sends them to a queue."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta

from scoutdi.cluster import transitions
from scoutdi.cluster.celery_queues import CelerySender
from scoutdi.cluster.due_index import DueIndex
from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_entries import PersistentJobEntry, UnavailableRunnable
from scoutdi.cluster.job_json import read_context
from scoutdi.cluster.job_row import SECOND, JobRow, from_micros, run_time
from scoutdi.cluster.leases import Capacity, Lease
from scoutdi.cluster.transitions import JobRevision, RunOutcome
from scoutdi.cluster.unit_of_work import BeginUnitOfWork, JobUnitOfWork
from scoutdi.diagnostics.errors import StoreError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.scheduler_port import SchedulerPort
from scoutdi.jobs.spec import JobSpec

POLL_SECONDS = 0.25  # How often the coordinator reads the store's changes.

_MAX_CLAIMS = 25  # In one transaction.
_MAX_CANDIDATES = 100  # In one query. Other processes may be taking the first ones.
# After an outage, owners get this long to report before their runs are taken over.
_TAKEOVER_GRACE = 3 * SECOND // 2

_log = get_logger("scoutdi.cluster")


class FiringAcquirer:
    """Competes with the other processes for firings, and launches the ones that this process wins.

    Each claim has three steps: choose from the cache under the scheduler's lock, claim in a transaction
    without that lock, and launch under the lock again.
    """

    def __init__(
        self,
        job_cache: PersistentJobCache,
        scheduler: SchedulerPort,
        unit_of_work: BeginUnitOfWork,
        sender: CelerySender,
        threads: int,
        lease_seconds: float,
    ) -> None:
        self._job_cache = job_cache
        self._leases = job_cache.leases
        self._scheduler = scheduler
        self._lock = scheduler.lock
        self._unit_of_work = unit_of_work
        self._sender = sender
        self._threads = threads
        self._lease_seconds = lease_seconds
        self._index = DueIndex(job_cache)

    def after_outage(self) -> None:
        """Delay takeovers, and count the firings that came due during the outage as missed."""
        with self._lock:
            self._index.takeovers_allowed_at = self._job_cache.db_now() + _TAKEOVER_GRACE
            for entry in self._job_cache.entries.values():
                entry.ready_at = self._scheduler.clock.monotonic()
                self._job_cache.mark_changed(entry.name)

    def next_due(self, horizon: float) -> int | None:
        """Return when this process can next claim a firing, or None if it cannot by `horizon`.

        The caller holds the scheduler's lock.
        """
        earliest = self._candidates(1, horizon, self._leases.capacity(self._threads))
        return int(earliest[0][0]) if earliest else None

    def claim_due(self) -> None:
        """Claim a batch of due firings, most overdue first, and launch or queue each one."""
        began_at = time.monotonic()
        now = self._job_cache.now()
        with self._lock:
            capacity = self._leases.capacity(self._threads)
            candidates = self._candidates(_MAX_CANDIDATES, now, capacity)
            entries = self._job_cache.entries
            selected = {name: (entries[name], entries[name].revision) for _, name in candidates}
            # With no free thread, the only candidates are async or queued jobs, which need none.
            limit = min(_MAX_CLAIMS, capacity.free_threads or _MAX_CLAIMS)
        if not selected:
            return
        with self._claiming({name: revision for name, (_, revision) in selected.items()}) as uow:
            locked = uow.lock_due(selected, limit)
            claimable = self._claimable(locked, selected, uow.now)
            crashed = [
                (row.name, row.owner, spec) for row, spec, _ in claimable if transitions.has_crashed(uow, row)
            ]
            claimed = transitions.claim_firings(uow, claimable)
        for name, owner, spec in crashed:
            consequence = "starts again" if spec.on_crash == "retry" else "is abandoned"
            _log.warning("%s went silent while it ran job '%s'; the run %s", owner, name, consequence)
        with self._lock:
            if len(locked) < limit:
                # The query left these out although it had room, so another process got to them first.
                for due, name in candidates:
                    if name not in uow.loaded_rows and due <= uow.now:
                        selected[name][0].not_before = self._job_cache.db_now() + int(POLL_SECONDS * SECOND)
                        self._job_cache.mark_changed(name)
            for row in claimed:
                entry, revision = selected[row.name]
                if revision.spec.queue and row.firing is not None:
                    self._sender.send(revision.spec.queue, row.name, row.firing)
                else:
                    self._launch(entry.job, revision, row, began_at, uow.now, is_active=entry.is_active)

    def claim_manual_runs(self) -> None:
        """Launch the oldest waiting manual run of each job that has no run in progress in the cluster."""
        began_at = time.monotonic()
        with self._lock:
            waiting = self._job_cache.manual_requests
            waiting[:] = [request for request in waiting if not request.job.done()]
            # Reversed, so that the oldest request for a name is the one that stays.
            oldest = {request.job.name: request for request in reversed(waiting)}
            requests = {
                name: request
                for name, request in oldest.items()
                if name not in self._leases.by_name and request.not_before <= began_at
            }
        if not requests:
            return
        with self._claiming({name: request.revision for name, request in requests.items()}) as uow:
            rows = uow.lock(requests, create=True).values()
            claimed = [
                row
                for row in rows
                if transitions.claim_manual_run(uow, row, requests[row.name].revision.spec)
            ]
            # An open firing without an owner would block the manual run until some process took it over.
            # So the manual run takes that firing over, unless the firing is waiting for a Celery worker.
            unowned = [
                row
                for row in rows
                if row not in claimed and row.owner is None and not requests[row.name].revision.spec.queue
            ]
            for row in unowned:
                uow.take_ownership(row)
        with self._lock:
            for request in requests.values():
                request.not_before = began_at + POLL_SECONDS / 2
            for row in [*claimed, *unowned]:
                request = requests[row.name]
                lease = self._launch(request.job, request.revision, row, began_at, row.firing or 0)
                if lease.run:
                    waiting.remove(request)

    def fail_manual_runs(self, error: Exception) -> None:
        """Fail all waiting manual runs with `error`, as they do not wait for the store to come back."""
        with self._lock:
            for request in self._job_cache.manual_requests:
                self._scheduler.complete_job(request.job, None, error)
            self._job_cache.manual_requests.clear()

    def run_queued(self, name: str, firing: int) -> None:
        """Claim the firing that a Celery message names, run it, and wait until its lease is released.

        Called on a worker's thread. Does nothing if the firing is closed or already has an owner.
        """
        if name not in self._job_cache.entries:
            with self._unit_of_work() as uow:  # Load the job, which may have just been scheduled.
                uow.lock([name])
        entry = self._job_cache.entries.get(name)
        if entry is None or isinstance(entry.runnable, UnavailableRunnable):
            _log.warning("Job '%s' is left to other workers, as this one cannot run it", name)
            return
        previous_lease = self._leases.by_name.get(name)
        if previous_lease and previous_lease.run_outcome:
            # The previous run has ended here, but the coordinator has yet to release its lease.
            previous_lease.released.wait(self._lease_seconds)
        if not self._scheduler.is_open or name in self._leases.by_name:
            return
        began_at = time.monotonic()
        with self._claiming({name: entry.revision}) as uow:
            row = uow.lock([name]).get(name)
            if row is None or row.firing != firing or row.owner is not None:
                return
            if row.is_in_backoff(uow.now) and row.claimed_at == row.lease_until:
                return  # The message is an old duplicate. A new one is sent when the backoff ends.
            uow.take_ownership(row)
        with self._lock:
            entry = self._job_cache.entries.get(name, entry)
            lease = self._launch(entry.job, entry.revision, row, began_at, uow.now)
            self._job_cache.wake()
        lease.released.wait()

    @contextmanager
    def _claiming(self, revisions: Mapping[str, JobRevision]) -> Iterator[JobUnitOfWork]:
        """Yield a unit of work in which firings of these jobs are claimed.

        A commit that gets no answer may have taken effect. Its claims would count as crashes, so they are
        given back.
        """
        claimed_rows: list[JobRow] = []
        try:
            with self._unit_of_work() as uow:
                claimed_rows = uow.claimed_rows
                yield uow
        except StoreError:
            expires_at = time.monotonic() + self._lease_seconds
            with self._lock:
                for row in claimed_rows:
                    if row.name not in self._leases.by_name:
                        lease = Lease(self._leases, revisions[row.name], row.claim, expires_at, row.is_aside)
                        lease.run_outcome, lease.unconfirmed_row = RunOutcome(), row
                        self._leases.add(lease)
            raise

    def _claimable(
        self, rows: list[JobRow], selected: Mapping[str, tuple[PersistentJobEntry, JobRevision]], now: int
    ) -> list[tuple[JobRow, JobSpec, int]]:
        """Return the input of `transitions.claim_firings` for the rows that match their local revision."""
        claimable = []
        for row in rows:
            entry, revision = selected[row.name]
            if revision.matches(row):
                ready_for = int((self._scheduler.clock.monotonic() - entry.ready_at) * SECOND)
                claimable.append((row, revision.spec, now - ready_for))
        return claimable

    # The methods below are called under the scheduler's lock.

    def _candidates(self, count: int, horizon: float, capacity: Capacity) -> list[tuple[float, str]]:
        return self._index.earliest(count, horizon, capacity) if self._scheduler.may_claim else []

    def _launch(
        self,
        job: ManagedJob,
        revision: JobRevision,
        row: JobRow,
        began_at: float,
        now: int,
        is_active: bool = True,
    ) -> Lease:
        """Track the lease on a claimed firing, and hand its run to the scheduler.

        If the run may no longer start, the lease gets an empty outcome instead, so that the coordinator
        releases the firing. `began_at` is the monotonic time from before the claiming transaction, so the
        lease expires here no later than in the store.
        """
        assert row.firing is not None
        lease = Lease(self._leases, revision, row.claim, began_at + self._lease_seconds, row.is_aside)
        self._leases.add(lease)
        self._job_cache.mark_changed(row.name)
        may_run = is_active and self._scheduler.is_open and not job.done()
        if not may_run or time.monotonic() >= lease.expires_at:
            lease.run_outcome = RunOutcome()
            self._leases.report_soon(lease)
            return lease
        context, headers = read_context(row.context) if row.context else (None, {})
        lease.run = self._scheduler.prepare_run(
            job, from_micros(row.firing), row.attempt, context, headers, lease
        )
        # Only a first attempt can be late for `expires_in`: a retry's firing did start in time.
        late_micros = max(0, now - run_time(row, revision.spec, row.firing)) if row.attempt == 1 else 0
        self._scheduler.launch(lease.run, timedelta(microseconds=late_micros))
        return lease

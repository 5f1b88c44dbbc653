"""The scheduler's persistence backend: stores persistent jobs, and caches their rows in this process."""

import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection

from scoutdi.cluster import transitions
from scoutdi.cluster.job_entries import (
    JobEntryContext,
    ManualRunRequest,
    PersistentJobEntry,
    UnavailableRunnable,
)
from scoutdi.cluster.job_json import current_context_json, definition_of, read_definition, timing_of
from scoutdi.cluster.job_row import SECOND, JobRow, from_micros, to_micros
from scoutdi.cluster.leases import LeaseTracker
from scoutdi.cluster.outage_log import OutageLog
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.transitions import JobRevision
from scoutdi.cluster.unit_of_work import JobUnitOfWork, batches, unit_of_work
from scoutdi.concurrency.clock import ManualClock
from scoutdi.diagnostics.errors import InvalidValueError, StoreError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import JobState
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.options import InvalidJobError, JobOptionProblem
from scoutdi.jobs.scheduler_port import SchedulerPort
from scoutdi.jobs.spec import JobSpec

NO_BROKER = "there is no broker to hand it to; add 'cluster: {broker: ...}' to the manifest"

_log = get_logger("scoutdi.cluster")


@dataclass(slots=True)
class JobRequest:
    """A checked job from Python. `restarts` begins its schedule afresh, and `row` is set by the write."""

    revision: JobRevision
    runnable: Runnable
    context: str | None
    restarts: bool
    began_at: float
    row: JobRow | None = None
    overrides_cancel: bool = False


class PersistentJobCache:
    """Holds an entry for each persistent job that this process knows, and implements `PersistenceBackend`.

    Both callbacks are the coordinator's, and are called under the scheduler's lock. `wake` is called whenever
    there may be new work. `ensure_running` also starts the coordinator, even while the app is still starting.
    It is called when a caller may be about to wait for a run.
    """

    def __init__(
        self,
        store: ClusterStore,
        scheduler: SchedulerPort,
        wake: Callable[[], None],
        ensure_running: Callable[[], None],
    ) -> None:
        self._store = store
        self._scheduler = scheduler
        self.wake = wake
        self._ensure_running = ensure_running
        # True if the app joined after its start, so that nothing else will start the coordinator.
        self.joined_after_start = False
        # Whether one of the app's own transactions would keep a write of this thread waiting.
        self.is_store_held: Callable[[], object] = lambda: False
        self.leases = LeaseTracker(scheduler, store.settings.lease.total_seconds(), wake, self.mark_changed)
        self.entries: dict[str, PersistentJobEntry] = {}
        self.changed_names: set[str] = set()  # The entries that `DueIndex` has to look at again.
        self.unsettled_names: set[str] = set()  # The same for `ScheduleRegistrar`.
        self.manual_requests: list[ManualRunRequest] = []
        self.unsent_cancels: set[str] = set()  # Jobs that are cancelled here, but not yet in the store.
        self._context = JobEntryContext(
            scheduler, self.leases, self.now, wake, self.mark_changed, self._cancel_stored
        )
        self._storing = OutageLog("A job could not be stored", "Jobs can be stored again")
        # The database's clock minus the monotonic clock, in seconds.
        self._db_clock_offset = time.time() - time.monotonic()

    def db_now(self) -> int:
        """Estimate the database's time, without a query."""
        return int((time.monotonic() + self._db_clock_offset) * SECOND)

    def now(self) -> int:
        """Return the time that schedules follow: the `ManualClock`'s if there is one, else the database's."""
        clock = self._scheduler.clock
        return to_micros(clock.now()) if isinstance(clock, ManualClock) else self.db_now()

    def sync_clock(self, uow: JobUnitOfWork) -> None:
        """Update the estimate of the database's time from a unit of work that has just been opened.

        The estimate lags a little, so no firing is tried too early.
        """
        self._db_clock_offset = uow.db_now / SECOND - time.monotonic()

    def mark_changed(self, name: str) -> None:
        """Note that a job's entry or lease has changed. The caller holds the scheduler's lock."""
        self.changed_names.add(name)
        if name in self._scheduler.declared:
            self.unsettled_names.add(name)

    def put_declared(self, spec: JobSpec, runnable: Runnable) -> None:
        """Add a declared job, or update it after a reload. The caller holds the scheduler's lock."""
        if spec.queue and not self._store.settings.broker:
            runnable = UnavailableRunnable(NO_BROKER)
            self._scheduler.lock.call_after_release(
                lambda: _log.error("Job '%s' has a 'queue', but %s", spec.name, NO_BROKER)
            )
        self._put_entry(JobRevision(spec, timing_of(spec)), runnable)
        if self.joined_after_start:
            self._ensure_running()
        else:
            self.wake()

    def remove_declared(self, name: str) -> None:
        """Drop a declared job that a reload has made ordinary. The caller holds the scheduler's lock."""
        if entry := self.entries.pop(name, None):
            entry.withdraw("is no longer persistent")

    def request_manual_run(self, job: ManagedJob) -> None:
        """Queue a manual run for the coordinator to claim. The caller holds the scheduler's lock."""
        spec = self._scheduler.declared[job.name].spec
        request = ManualRunRequest(self.leases, job, JobRevision(spec, timing_of(spec)))
        self.manual_requests.append(request)
        self._scheduler.attach_schedule(job, request, JobState.WAITING_FOR_PERMIT)
        self._ensure_running()

    def prepare(self, target: Callable[..., Any] | str, spec: JobSpec) -> JobRequest:
        """Check a job from Python, and capture all that storing it needs from the caller."""
        scheduler = self._scheduler
        current_run = CURRENT_RUN.get()
        began_at = scheduler.clock.monotonic()
        is_new_run = not spec.persistent and not spec.repeats
        if spec.queue and not self._store.settings.broker:
            raise InvalidJobError(
                [JobOptionProblem("queue", "missing-key", "the job has a 'queue'", NO_BROKER)]
            )
        if not spec.name and not spec.persistent:
            spec = replace(spec, name=f"{getattr(target, '__name__', 'job')}-{uuid.uuid4().hex}")
        if not spec.queue:
            spec = replace(spec, persistent=True)
        definition = definition_of(target, spec, scheduler.declared)
        # Load the job from its JSON, as other processes will. A job that cannot be loaded is refused now.
        revision, runnable = self._load_job(spec.name, definition, self.now())
        # Scheduling the same job again normally changes nothing. In these cases it means a new schedule.
        is_own_run = current_run is not None and current_run.job.name == spec.name
        reschedules_itself = is_own_run and not spec.repeats
        context = current_context_json(scheduler.headers())
        return JobRequest(revision, runnable, context, reschedules_itself or is_new_run, began_at)

    def store(self, request: JobRequest) -> None:
        """Write the job in a transaction of the store's own."""
        scheduler = self._scheduler
        try:
            with self._storing.watching(), self._store.transaction() as connection:
                self.write(connection, [request])
        except BaseException:
            self.on_rollback(request)
            raise
        finally:
            if not scheduler.may_use_store:  # The caller has outlived its app, so nothing else would do this.
                self._store.close()

    def write(self, connection: Connection, requests: Sequence[JobRequest]) -> None:
        """Write the jobs in the connection's transaction, and give each request its row."""
        uow = JobUnitOfWork(self._store, connection, self._scheduler.clock)
        names = {request.revision.spec.name for request in requests}
        # PostgreSQL takes all the locks in one order. SQLite limits the parameters of a statement.
        for batch in [list(names)] if self._store.is_postgres else batches(names):
            uow.lock(batch, create=True)
        for request in requests:
            row = request.row = uow.loaded_rows[request.revision.spec.name]
            # The row is locked, so a cancellation that has yet to be sent must not hit the new job.
            request.overrides_cancel |= row.name in self.unsent_cancels
            self.unsent_cancels.discard(row.name)
            restart = request.restarts or request.overrides_cancel
            transitions.store_definition(uow, row, request.revision, request.context, restart)
        uow.flush()

    def write_new(self, connection: Connection, requests: Sequence[JobRequest]) -> list[JobRequest]:
        """Do what `write` does for the jobs whose names are new, and return the others.

        This reads no row. Under SERIALIZABLE, reads would make the writers of different jobs fail each other.
        """
        uow = JobUnitOfWork(self._store, connection, self._scheduler.clock)
        rows: dict[str, tuple[JobRow, JobRequest]] = {}
        for request in requests:
            name = request.revision.spec.name
            if name not in rows and name not in self.unsent_cancels:
                rows[name] = JobRow(name), request
                transitions.store_definition(uow, rows[name][0], request.revision, request.context, True)
        for name in uow.insert_saved() if rows else ():
            row, request = rows[name]
            request.row = row
        return [request for request in requests if request.row is None]

    def on_rollback(self, request: JobRequest) -> None:
        """Restore the unsent cancellation that the job would have overridden, if any."""
        if request.overrides_cancel:
            self.unsent_cancels.add(request.revision.spec.name)

    def adopt(self, request: JobRequest) -> ManagedJob:
        """Return the handle of a job whose row has been committed, and wake the coordinator."""
        scheduler, revision, runnable, row = self._scheduler, request.revision, request.runnable, request.row
        spec = revision.spec
        assert row
        with scheduler.lock:
            entry = self._put_entry(revision, runnable)
            if scheduler.ignores_initial_pause(spec):
                entry.set_paused(paused=False)
            entry.ready_at = min(entry.ready_at, request.began_at)
            if entry.row is not None and entry.row.changed_at > row.changed_at:
                row = entry.row  # The coordinator has read a newer row in the meantime.
            entry.update_from_row(row)
            if scheduler.is_open:
                self._ensure_running()
            return entry.job

    def merge_rows(self, rows: Iterable[JobRow]) -> None:
        """Update the entries from rows that were just read or written, and add new jobs from Python.

        The caller must not hold the scheduler's lock, as loading a job may import code.
        """
        newer_rows = [row for row in rows if self._is_newer(row)]
        loaded = {
            row.name: self._load_job_or_placeholder(row) for row in newer_rows if self._needs_loading(row)
        }
        with self._scheduler.lock:
            # Check again, as another thread may have merged a newer row in the meantime.
            for row in filter(self._is_newer, newer_rows):
                if row.name in loaded and self._scheduler.schedules_started:
                    self._put_entry(*loaded[row.name])
                if entry := self.entries.get(row.name):
                    entry.update_from_row(row)

    def snapshot_rows(self) -> dict[str, JobRow | None]:
        """Return each entry's cached row, to pass to `reconcile` after a full read."""
        with self._scheduler.lock:
            return {name: entry.row for name, entry in self.entries.items()}

    def reconcile(self, snapshot: Mapping[str, JobRow | None], stored: Mapping[str, JobRow]) -> None:
        """Drop the cached rows that the store has lost, and the jobs from Python that have ended or gone.

        The store loses rows when it is emptied or restored from a backup. `stored` is the result of a full
        read, and `snapshot` is from before that read. An entry whose row has changed since the snapshot is
        left alone.
        """
        with self._scheduler.lock:
            for name, cached_row in snapshot.items():
                entry = self.entries.get(name)
                if cached_row is None or entry is None or entry.row is not cached_row:
                    continue
                if name not in stored or stored[name].changed_at < cached_row.changed_at:
                    entry.row = None
                    self.mark_changed(name)
                has_ended = name not in stored or (stored[name].is_over and entry.job.done())
                if has_ended and not entry.revision.is_declared:
                    self.entries.pop(name).withdraw("is no longer in the store")

    def send_cancels(self) -> None:
        """Write the pending cancellations to the store."""
        for names in batches(set(self.unsent_cancels)):
            with unit_of_work(self._store, self._scheduler.clock) as uow:
                for row in uow.lock(names).values():
                    if row.name in self.unsent_cancels and row.definition is not None and not row.is_over:
                        transitions.cancel(uow, row)
            self.unsent_cancels.difference_update(names)
            self.merge_rows(uow.loaded_rows.values())

    def _cancel_stored(self, name: str) -> None:
        """Cancel a job from Python in the store: at once if possible, and otherwise in a later cycle."""
        self.unsent_cancels.add(name)
        if self.is_store_held():
            return
        with suppress(StoreError):  # The coordinator tries again, and logs the outage.
            self.send_cancels()

    def _put_entry(self, revision: JobRevision, runnable: Runnable) -> PersistentJobEntry:
        """Add or update the job's entry. A job from Python that has ended gets a new entry and handle."""
        name = revision.spec.name
        previous = self.entries.get(name)
        if previous is None or (not revision.is_declared and (previous.is_cancelled or previous.job.done())):
            entry = PersistentJobEntry(self._context, revision, runnable)
            self.entries[name] = entry
            entry.row = previous.row if previous else None
            return entry
        previous.update_revision(revision, runnable)
        return previous

    def _is_newer(self, row: JobRow) -> bool:
        """Return whether `row` is newer than the cached copy, or there is no such copy."""
        entry = self.entries.get(row.name)
        return entry is None or entry.row is None or row.changed_at > entry.row.changed_at

    def _needs_loading(self, row: JobRow) -> bool:
        """Return whether `row` is a job from Python with no live handle here, or with a new definition."""
        if row.definition is None or row.name in self._scheduler.declared or row.name in self.unsent_cancels:
            return False
        entry = self.entries.get(row.name)
        if entry is None or entry.is_cancelled:
            return not row.is_over
        return entry.revision.definition != row.definition

    def _load_job(self, name: str, definition: str, since: int) -> tuple[JobRevision, Runnable]:
        """Rebuild a job from its stored definition, importing its code. `since` is when it was scheduled."""
        target, spec = read_definition(name, definition, self._scheduler.semaphores, from_micros(since))
        if spec.queue and not self._store.settings.broker:
            raise InvalidValueError(NO_BROKER)
        return JobRevision(spec, timing_of(spec), definition), self._scheduler.host.prepare(target, spec)

    def _load_job_or_placeholder(self, row: JobRow) -> tuple[JobRevision, Runnable]:
        """Rebuild a stored job, or log why that fails and return a placeholder that is never run."""
        try:
            return self._load_job(row.name, row.definition or "", row.origin)
        except Exception as error:
            _log.warning(
                "The stored job '%s' is left to other processes, as this one cannot run it: %s",
                row.name,
                error,
            )
            revision = JobRevision(JobSpec(row.name, persistent=True), row.timing, row.definition)
            return revision, UnavailableRunnable(str(error))

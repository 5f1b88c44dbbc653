"""The thread that syncs persistent jobs with the store: it claims firings, renews leases and records runs."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from scoutdi.cluster import transitions
from scoutdi.cluster.acquisition import POLL_SECONDS, FiringAcquirer
from scoutdi.cluster.celery_queues import CelerySender
from scoutdi.cluster.fork_gate import FORK_GATE
from scoutdi.cluster.history import prune
from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_entries import PersistentJobEntry
from scoutdi.cluster.job_row import SECOND, from_micros, to_micros
from scoutdi.cluster.leases import Lease
from scoutdi.cluster.outage_log import OutageLog
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.transitions import JobRevision, RunOutcome
from scoutdi.cluster.unit_of_work import JobUnitOfWork, unit_of_work
from scoutdi.concurrency.clock import ManualClock, Signal
from scoutdi.diagnostics.errors import StoreError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import process_name
from scoutdi.jobs.scheduler_port import SchedulerPort

_RETRY_SECONDS = 0.5
_FULL_READ_SECONDS = 60.0  # How often all rows are read, and not only the changed ones.
_MIN_PRUNE_SECONDS = 0.5
_MAX_PRUNE_SECONDS = 60.0
_STOP_SECONDS = 5.0
_EXIT_GRACE_SECONDS = 1.0  # How long an exiting process waits for a run that has stopped the app itself.
# Reads overlap, because a change is stamped when its transaction begins but is visible only after the commit.
_READ_OVERLAP = SECOND

# Fractions of a lease that are left.
_RENEWAL_DUE = 2 / 3  # The thread wakes up to renew the lease.
_RENEWAL_ALLOWED = 3 / 4  # A cycle that runs anyway renews the lease.

_log = get_logger("scoutdi.cluster")


class Coordinator:
    """Runs the thread that does the periodic work on persistent jobs. `_run_cycle` lists the steps.

    A coordinator serves one start of the app. Its thread goes on after the stop for as long as a run does.
    """

    def __init__(self, store: ClusterStore, scheduler: SchedulerPort, threads: int) -> None:
        self._store = store
        self._scheduler = scheduler
        self._lock = scheduler.lock
        self._clock = scheduler.clock
        self._lease_seconds = store.settings.lease.total_seconds()
        self.job_cache = PersistentJobCache(store, scheduler, self._wake, self._ensure_running)
        self._leases = self.job_cache.leases
        FORK_GATE.add_scheduler(scheduler)
        self._sender = CelerySender(store.app, store.settings.broker)
        self.acquirer = FiringAcquirer(
            self.job_cache, scheduler, self._unit_of_work, self._sender, threads, self._lease_seconds
        )
        self.outage = OutageLog(
            "No persistent job runs until the store is back",
            "The store is back, and persistent jobs run again",
        )
        self._thread: threading.Thread | None = None
        self._signal: Signal | None = None
        self._is_woken = False
        self._is_closed = False
        self._final_report_done = threading.Event()
        self._exit_hooks: set[Callable[[], None]] = set()
        self._exit_deadline = math.inf  # Monotonic.
        # The cache skips stored jobs from Python until the app has started, so those must be read again.
        self._needs_full_read = False
        self._read_up_to = 0  # The database's time at the last read.
        self._read_generation = 0  # The store's generation at the last full read.
        # Monotonic deadlines.
        self._next_read_at = 0.0
        self._next_full_read_at = 0.0
        self._next_prune_at = 0.0

    def start(self) -> None:
        """Register the declared jobs, read the stored ones, and start the thread.

        The first two steps are synchronous, so that job handles reflect the store once the app has started.
        """
        if self._thread is None and not self.outage.is_ongoing:
            try:
                self._register_schedules()
                self._read_changes()
            except StoreError as error:
                self.outage.record_failure(error)
        with self._lock:
            self._needs_full_read = self._thread is not None
            self._ensure_running()

    def stop(self, exit_hooks: set[Callable[[], None]]) -> None:
        """Stop claiming firings, and wait for the thread to record the runs that have ended.

        If any lease is left, add a hook to `exit_hooks` that reports its run when the process exits.
        """
        with self._lock:
            self._is_closed = True
            self._exit_hooks = exit_hooks
            if self._leases.by_name:
                exit_hooks.add(self._on_process_exit)
            self._wake()
        thread = None if self._thread is threading.current_thread() else self._thread
        if thread and self._final_report_done.wait(_STOP_SECONDS) and not self._leases.by_name:
            thread.join(_STOP_SECONDS)
        self._leases.close()
        self._sender.close()

    def _on_process_exit(self) -> None:
        """Set the deadline after which unfinished runs count as interrupted, and wait for the last report."""
        with self._lock:
            runs = [lease.run for lease in self._leases.by_name.values() if lease.run]
            may_return = any(run.cancellation is None for run in runs)
            self._exit_deadline = time.monotonic() + (_EXIT_GRACE_SECONDS if may_return else 0)
            self._wake()
        if self._thread:
            self._thread.join(_STOP_SECONDS)

    def _ensure_running(self) -> None:
        """Start the thread if necessary, and wake it. The caller holds the scheduler's lock."""
        if self._thread is None:
            self._thread = self._clock.spawn(self._run_loop, "scoutdi-cluster")
        self._wake()

    def _wake(self) -> None:
        """End the thread's current sleep, or skip its next one. The caller holds the scheduler's lock."""
        self._is_woken = True
        if self._signal:
            self._signal.set()

    @contextmanager
    def _unit_of_work(self) -> Iterator[JobUnitOfWork]:
        """Open a transaction, and after its commit merge the rows that it read into the cache."""
        with unit_of_work(self._store, self._clock) as uow:
            self.job_cache.sync_clock(uow)
            yield uow
        if not self._is_closed:  # After the stop, a merge could create handles in a restarted app.
            self.job_cache.merge_rows(uow.loaded_rows.values())

    def _run_loop(self) -> None:
        while not self._is_closed:
            self._is_woken = False
            try:
                self._run_cycle()
            except Exception as error:
                self.outage.record_failure(error)
                self._next_read_at = self._next_full_read_at = 0.0
                self.acquirer.fail_manual_runs(error)
                self._sleep(_RETRY_SECONDS, due=None)
            else:
                # Only a whole cycle ends an outage, as a store that can be read may still refuse writes.
                self.outage.record_success()
                self._wait_for_next_cycle()
        try:
            self._leave_cluster()
            self._drain_leases()
        finally:
            self._final_report_done.set()
            self._exit_hooks.discard(self._on_process_exit)

    def _leave_cluster(self) -> None:
        """Write the last outcomes and cancellations, and hand this process's schedules back."""
        try:
            self._record_runs()
            self.job_cache.send_cancels()
        except StoreError as error:
            _log.error(
                "The last runs and cancellations were not recorded, so they may be repeated: %s", error
            )
        else:
            with suppress(StoreError):  # If this fails, the other processes contest the schedules.
                self._hand_back_schedules()
        self._final_report_done.set()

    def _hand_back_schedules(self) -> None:
        """Mark this process's schedules as unused, so that processes with another schedule take over soon."""
        with self._lock:
            revisions = {
                name: entry.revision
                for name, entry in self.job_cache.entries.items()
                if name in self._scheduler.declared and entry.is_active
            }
        if revisions and not self.outage.is_ongoing:
            with self._unit_of_work() as uow:
                for name, row in uow.lock(revisions).items():
                    transitions.hand_back_schedule(uow, row, revisions[name])

    def _drain_leases(self) -> None:
        """Keep renewing the leases of runs that go on after the stop, and record their outcomes.

        Without its lease, such a run would overlap the next attempt.
        """
        if not self._has_open_leases():
            return
        while self._has_open_leases():
            self._sleep(min(POLL_SECONDS, self._lease_seconds / 4), due=None)
            with self._lock:
                self._leases.end_orphaned_runs(is_exiting=time.monotonic() >= self._exit_deadline)
                self._is_woken = False
            try:
                self._record_runs()
            except StoreError as error:
                self.outage.record_failure(error)
                if time.monotonic() >= self._exit_deadline:
                    break
            else:
                self.outage.record_success()
        self._store.close()

    def _has_open_leases(self) -> bool:
        """Return whether any lease is worth renewing or reporting. In an outage, an expired one is not."""
        with self._lock:
            for lease in self._leases.by_name.values():
                if lease.is_superseded:
                    continue
                if not self.outage.is_ongoing or lease.expires_at > time.monotonic():
                    return True
            return False

    def _run_cycle(self) -> None:
        """Make one pass: write what has happened here, read what has happened elsewhere, claim, and prune."""
        self._record_runs()
        self.job_cache.send_cancels()
        if self._needs_full_read:
            self._needs_full_read = False
            self._next_read_at = self._next_full_read_at = 0.0
        if time.monotonic() >= self._next_read_at:
            self._read_changes()
        if self.outage.is_ongoing:
            self.acquirer.after_outage()
        self._register_schedules()
        self.acquirer.claim_manual_runs()
        self.acquirer.claim_due()
        if time.monotonic() >= self._next_prune_at:
            self._prune()

    def _prune(self) -> None:
        """Delete a batch of old rows from the store, and set the time of the next batch."""
        has_more = prune(self._store, self.job_cache.now(), self.job_cache.db_now())
        retention_seconds = self._store.settings.history.total_seconds()
        interval = min(max(retention_seconds / 4, _MIN_PRUNE_SECONDS), _MAX_PRUNE_SECONDS)
        self._next_prune_at = time.monotonic() + (POLL_SECONDS if has_more else interval)

    def _wait_for_next_cycle(self) -> None:
        """Sleep until the next poll, lease renewal or firing, whichever comes first."""
        has_manual_clock = isinstance(self._clock, ManualClock)
        with self._lock:
            renewal_times = [
                lease.expires_at - self._lease_seconds * _RENEWAL_DUE
                for lease in self._leases.by_name.values()
                if not lease.is_superseded
            ]
            horizon = math.inf if has_manual_clock else self.job_cache.now() + SECOND
            due = self.acquirer.next_due(horizon)
        seconds = min([self._next_read_at, *renewal_times]) - time.monotonic()
        if due is not None and not has_manual_clock:
            # On a real clock the timeout covers `due`. A manual clock signals when it gets there.
            seconds = min(seconds, (due - self.job_cache.now()) / SECOND)
            due = None
        self._sleep(seconds, due)

    def _sleep(self, seconds: float, due: int | None) -> None:
        """Sleep for `seconds`, until the scheduler's clock reaches `due`, or until woken.

        `seconds` is real time even under a `ManualClock`, because polls and leases follow real time.
        """
        with self._lock:
            if self._is_woken:
                return
            signal = self._signal = self._clock.signal(at=None if due is None else from_micros(due))
        signal.wait(seconds)

    def _read_changes(self) -> None:
        """Merge the rows that have changed since the last read into the cache.

        Once a minute, and whenever the store may have been replaced, read all rows. Only that finds deleted
        rows.
        """
        now = time.monotonic()
        generation = self._store.generation
        is_full = now >= self._next_full_read_at or generation != self._read_generation
        if is_full:
            self._store.recheck_schema()
        snapshot = self.job_cache.snapshot_rows() if is_full else {}
        with self._store.reading() as connection:
            uow = JobUnitOfWork(self._store, connection, self._clock)
            self.job_cache.sync_clock(uow)
            rows = uow.changed_since(0 if is_full else self._read_up_to - _READ_OVERLAP)
        if is_full:
            self.job_cache.reconcile(snapshot, uow.loaded_rows)
            self._next_full_read_at = now + _FULL_READ_SECONDS
            self._read_generation = generation
        self.job_cache.merge_rows(rows)
        self._read_up_to = uow.db_now
        self._next_read_at = now + POLL_SECONDS

    def _register_schedules(self) -> None:
        """Bring the store's schedules in line with the manifest's. See `transitions.register_declared`."""
        pending = self._schedules_to_register()
        if not pending:
            return
        with self._unit_of_work() as uow:
            for name, row in uow.lock(pending, create=True).items():
                entry, revision, must_write_schedule = pending[name]
                if entry.is_active or not row.timing:
                    transitions.register_declared(uow, row, revision, must_write=must_write_schedule)
        with self._lock:
            for name, (entry, revision, must_write_schedule) in pending.items():
                timeout_seconds = transitions.contest_timeout(uow.lease_micros) / SECOND
                entry.next_contest_at = time.monotonic() + timeout_seconds
                if must_write_schedule and entry.revision is revision:
                    entry.must_write_schedule = False
                if entry.row and entry.row.changed_at <= uow.loaded_rows[name].changed_at:
                    entry.update_from_row(uow.loaded_rows[name])

    def _schedules_to_register(self) -> dict[str, tuple[PersistentJobEntry, JobRevision, bool]]:
        """Return `(entry, revision, must_write)` for each declared job whose row may need a write."""
        now = time.monotonic()
        db_now = self.job_cache.db_now()
        lease_micros = to_micros(self._store.settings.lease)
        pending = {}
        with self._lock:
            if not self._scheduler.is_open:
                return {}
            for name in self._scheduler.declared:
                if (entry := self.job_cache.entries.get(name)) is None:
                    continue
                row, revision = entry.row, entry.revision
                if row is None or not row.timing:
                    pending[name] = entry, revision, entry.must_write_schedule and entry.is_active
                    continue
                if revision.matches(row):
                    may_write_schedule = row.contested_at is not None  # To clear the mark.
                else:
                    may_contest = now >= entry.next_contest_at
                    may_write_schedule = may_contest or transitions.is_schedule_unused(
                        row, db_now, lease_micros
                    )
                if entry.is_active and (entry.must_write_schedule or may_write_schedule):
                    pending[name] = entry, revision, entry.must_write_schedule
        return pending

    def _record_runs(self) -> None:
        """Record the outcomes of the runs that have ended, and renew the leases of the others."""
        began_at = time.monotonic()
        renew_below = self._lease_seconds * _RENEWAL_ALLOWED
        with self._lock:
            leases = {
                name: (lease, lease.run_outcome)
                for name, lease in self._leases.by_name.items()
                if not lease.is_superseded
                and (lease.run_outcome or lease.expires_at - began_at < renew_below)
            }
        if not leases:
            return
        still_owned = self._write_runs(leases)
        with self._lock:
            for name, (lease, run_outcome) in leases.items():
                if name in still_owned and not run_outcome:
                    lease.expires_at = began_at + self._lease_seconds
                elif lease.run_outcome:
                    self._leases.remove(lease)
                else:  # The run is still going, but the store has given its firing away.
                    lease.is_superseded = True
                    self._leases.cancel_run(lease, "lost its lease to another process")
        for name in leases.keys() - still_owned:
            _log.warning(
                "The store no longer has job '%s' as running here, and takes no outcome from this run", name
            )

    def _write_runs(self, leases: Mapping[str, tuple[Lease, RunOutcome | None]]) -> set[str]:
        """Write each outcome or renewal, and return the names of the jobs that this process still owned."""
        still_owned = set()
        with self._unit_of_work() as uow:
            clock_skew = uow.now - to_micros(self._clock.now())
            for name, row in uow.lock(leases).items():
                lease, run_outcome = leases[name]
                # The claim number alone is not enough, as a replaced store counts from zero again.
                if row.claim != lease.claim_number or row.owner != process_name():
                    continue
                still_owned.add(name)
                if run_outcome:
                    transitions.record_outcome(
                        uow, row, lease.revision, run_outcome, clock_skew, is_manual=lease.is_manual
                    )
                else:
                    if lease.run:
                        row.attempt = lease.run.attempt
                    uow.renew_lease(row)
        return still_owned

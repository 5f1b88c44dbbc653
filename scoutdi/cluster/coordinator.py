"""The thread that syncs persistent jobs with the store: it claims firings, renews leases and records runs."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from scoutdi.cluster.acquisition import POLL_SECONDS, FiringAcquirer
from scoutdi.cluster.celery_queues import CelerySender
from scoutdi.cluster.change_feed import ChangeFeed
from scoutdi.cluster.fork_gate import FORK_GATE
from scoutdi.cluster.history import prune
from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_row import SECOND, from_micros, to_micros
from scoutdi.cluster.outage_log import OutageLog
from scoutdi.cluster.registration import ScheduleRegistrar
from scoutdi.cluster.run_recorder import RunRecorder
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.unit_of_work import JobUnitOfWork, unit_of_work
from scoutdi.concurrency.clock import ManualClock, Signal
from scoutdi.diagnostics.errors import StoreError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.scheduler_port import SchedulerPort

_RETRY_SECONDS = 0.5
_FULL_READ_SECONDS = 60.0  # How often all rows are read, and not only the changed ones.
_MIN_PRUNE_SECONDS = 0.5
_MAX_PRUNE_SECONDS = 60.0
_STOP_SECONDS = 5.0
_EXIT_GRACE_SECONDS = 1.0  # How long an exiting process waits for a run that has stopped the app itself.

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
        self._feed = ChangeFeed(store, self.job_cache, self._clock)
        self._recorder = RunRecorder(self._leases, scheduler, self._unit_of_work)
        self._registrar = ScheduleRegistrar(
            self.job_cache, scheduler, self._unit_of_work, to_micros(store.settings.lease)
        )
        self.outage = OutageLog(
            "No persistent job runs until the store is back",
            "The store is back, and persistent jobs run again",
        )
        self._pruning = OutageLog("Old runs could not be deleted", "Old runs are deleted again")
        self._thread: threading.Thread | None = None
        self._signal: Signal | None = None
        self._is_woken = False
        self._is_closed = False
        self._final_report_done = threading.Event()
        self._exit_hooks: set[Callable[[], None]] = set()
        self._exit_deadline = math.inf  # Monotonic.
        # The cache skips stored jobs from Python until the app has started, so those must be read again.
        self._needs_full_read = False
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
                self._registrar.register()
                self._read_changes()
            except StoreError as error:
                self.outage.record_failure(error)
        with self._lock:
            self._needs_full_read = self._thread is not None
            self._ensure_running()

    def start_late(self) -> None:
        """Start the thread for an app that has come upon the store while running, unless it is stopping."""
        if self._thread is None:
            with self._lock:
                if self._scheduler.is_open:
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
                with self._store.own_calls(is_retry=self.outage.is_ongoing):
                    self._run_cycle()
            except Exception as error:
                is_first_failure = not self.outage.is_ongoing
                self.outage.record_failure(error)
                self._next_read_at = self._next_full_read_at = 0.0
                if not is_first_failure:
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
            with suppress(StoreError), self._store.own_calls():
                self._write_news()
            self._write_news()  # What is left, if the first try met a dead connection.
        except StoreError as error:
            _log.error(
                "The last runs and cancellations were not recorded, so they may be repeated: %s", error
            )
        else:
            if not self.outage.is_ongoing:
                # If this fails, the other processes contest the schedules.
                with suppress(StoreError), self._store.own_calls():
                    self._registrar.hand_back()
        self._final_report_done.set()

    def _write_news(self) -> None:
        self._recorder.record()
        self.job_cache.send_cancels()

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
                with self._store.own_calls(is_retry=self.outage.is_ongoing):
                    self._recorder.record()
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
        self._write_news()
        if self._needs_full_read:
            self._needs_full_read = False
            self._next_read_at = self._next_full_read_at = 0.0
        if time.monotonic() >= self._next_read_at:
            self._read_changes()
        if self.outage.is_ongoing:
            self.acquirer.after_outage()
        self._registrar.register()
        self.acquirer.claim_manual_runs()
        self.acquirer.claim_due()
        if time.monotonic() >= self._next_prune_at:
            self._prune()

    def _prune(self) -> None:
        """Delete a batch of old rows from the store, and set the time of the next batch."""
        has_more = False
        with suppress(StoreError), self._pruning.watching():  # Jobs go on without it.
            has_more = prune(self._store, self.job_cache.now(), self.job_cache.db_now())
        retention_seconds = self._store.settings.history.total_seconds()
        interval = min(max(retention_seconds / 4, _MIN_PRUNE_SECONDS), _MAX_PRUNE_SECONDS)
        self._next_prune_at = time.monotonic() + (POLL_SECONDS if has_more else interval)

    def _wait_for_next_cycle(self) -> None:
        """Sleep until the next poll, lease renewal or firing, whichever comes first."""
        has_manual_clock = isinstance(self._clock, ManualClock)
        with self._lock:
            report_at = self._leases.next_report_at()
            horizon = math.inf if has_manual_clock else self.job_cache.now() + SECOND
            due = self.acquirer.next_due(horizon)
        seconds = min(self._next_read_at, report_at) - time.monotonic()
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
        if now >= self._next_full_read_at or generation != self._read_generation:
            self._store.recheck_schema()
            snapshot = self.job_cache.snapshot_rows()
            stored = self._feed.read_all(snapshot)
            self.job_cache.reconcile(snapshot, stored)
            self.job_cache.merge_rows(stored.values())
            self._next_full_read_at = now + _FULL_READ_SECONDS
            self._read_generation = generation
        else:
            self.job_cache.merge_rows(self._feed.read_changes())
        self._next_read_at = now + POLL_SECONDS

"""The thread that keeps this process in step with the store: it reports, renews, reads and claims."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from scoutdi.cluster import transitions
from scoutdi.cluster.acquisition import POLL_SECONDS, Claiming
from scoutdi.cluster.celery_queues import Sender
from scoutdi.cluster.errors import Outage, StoreError
from scoutdi.cluster.history import prune
from scoutdi.cluster.job_cache import Roster
from scoutdi.cluster.job_row import SECOND, micros, moment
from scoutdi.cluster.store import Store
from scoutdi.cluster.unit_of_work import Books, open_books
from scoutdi.concurrency.clock import ManualClock, Signal
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import node_name
from scoutdi.jobs.persistence import Handles

_RETRY_SECONDS = 0.5
_FULL_READ_SECONDS = 60.0
_STOP_SECONDS = 5.0
_RETURN_SECONDS = 1.0  # At exit, for a run that has stopped the app itself.
_OVERLAP = SECOND  # A change is stamped when its transaction begins, and shows only once that has ended.

_log = get_logger("scoutdi.cluster")


class Coordinator:
    """Lives from one start of the app to its stop, and on for as long as a run outlives that."""

    def __init__(self, store: Store, handles: Handles, threads: int) -> None:
        self._store, self._handles, self._guard, self._clock = store, handles, handles.guard, handles.clock
        self._lease = store.settings.lease.total_seconds()
        self.roster = Roster(store, handles, self._wake, self._hurry)
        self._claims = self.roster.claims
        self._sender = Sender(store.app, store.settings.broker)
        self.claiming = Claiming(self.roster, handles, self._books, self._sender, threads, self._lease)
        self.outage = Outage(
            "No persistent job runs until the store is back",
            "The store is back, and persistent jobs run again",
        )
        self._thread: threading.Thread | None = None
        self._signal: Signal | None = None
        self._is_woken = self._is_closed = False
        self._has_left = threading.Event()
        self._at_exit: set[Callable[[], None]] = set()
        self._exit_at = math.inf  # Monotonic.
        self._has_missed_jobs = False  # Stored jobs are passed over until the app has started.
        self._read_up_to = self._read_era = 0
        self._read_at = self._full_read_at = self._prune_at = 0.0  # When each is next due. Monotonic.

    def start(self) -> None:
        """The handles show what the store has by the time that this returns."""
        if self._thread is None and not self.outage.is_on:
            try:
                self._register()
                self._read()
            except StoreError as error:
                self.outage.failed(error)
        with self._guard:
            self._has_missed_jobs = self._thread is not None
            self._hurry()

    def stop(self, at_exit: set[Callable[[], None]]) -> None:
        """Reports the runs that have ended. For any other, it leaves a call in `at_exit`."""
        with self._guard:
            self._is_closed, self._at_exit = True, at_exit
            if self._claims.by_name:
                at_exit.add(self._exit)
            self._wake()
        thread = None if self._thread is threading.current_thread() else self._thread
        if thread and self._has_left.wait(_STOP_SECONDS) and not self._claims.by_name:
            thread.join(_STOP_SECONDS)
        self._claims.close()
        self._sender.close()

    def _exit(self) -> None:
        with self._guard:
            runs = [claim.run for claim in self._claims.by_name.values() if claim.run]
            may_return = any(run.cancellation is None for run in runs)
            self._exit_at = time.monotonic() + (_RETURN_SECONDS if may_return else 0)
            self._wake()
        if self._thread:
            self._thread.join(_STOP_SECONDS)

    def _hurry(self) -> None:
        if self._thread is None:
            self._thread = self._clock.spawn(self._serve, "scoutdi-cluster")
        self._wake()

    def _wake(self) -> None:
        self._is_woken = True
        if self._signal:
            self._signal.set()

    @contextmanager
    def _books(self) -> Iterator[Books]:
        with open_books(self._store, self._clock) as books:
            self.roster.set_time(books)
            yield books
        if not self._is_closed:  # Or it would make handles in an app that has started again.
            self.roster.absorb(books.seen.values())

    def _serve(self) -> None:
        while not self._is_closed:
            self._is_woken = False
            try:
                self._turn()
            except Exception as error:
                self.outage.failed(error)
                self._read_at = self._full_read_at = 0.0
                self.claiming.refuse_by_hand(error)
                self._sleep(_RETRY_SECONDS, None)
            else:
                self.outage.end()  # Only now, as a store that can be read may still refuse to be written.
                self._rest()
        try:
            self._leave()
            self._linger()
        finally:
            self._has_left.set()
            self._at_exit.discard(self._exit)

    def _leave(self) -> None:
        try:
            self._report()
            self.roster.send_cancels()
        except StoreError as error:
            _log.error(
                "The last runs and cancellations were not recorded, so they may be repeated: %s", error
            )
        else:
            with suppress(StoreError):  # Then the others find out by asking.
                self._hand_back()
        self._has_left.set()

    def _hand_back(self) -> None:
        with self._guard:
            served = {
                name: entry.version
                for name, entry in self.roster.entries.items()
                if name in self._handles.declared and entry.is_active
            }
        if served and not self.outage.is_on:
            with self._books() as books:
                for name, row in books.lock(served).items():
                    transitions.leave(books, row, served[name])

    def _linger(self) -> None:
        """A run that goes on after the stop keeps its claim, or the next attempt would overlap it."""
        if not self._has_open_claims():
            return
        while self._has_open_claims():
            self._sleep(min(POLL_SECONDS, self._lease / 4), None)
            with self._guard:
                self._claims.write_off(is_exiting=time.monotonic() >= self._exit_at)
                self._is_woken = False
            try:
                self._report()
            except StoreError as error:
                self.outage.failed(error)
                if time.monotonic() >= self._exit_at:
                    break
            else:
                self.outage.end()
        self._store.close()

    def _has_open_claims(self) -> bool:
        """Those that are worth renewing or reporting. With the store down, that ends with their lease."""
        with self._guard:
            return any(
                not claim.is_superseded and not (self.outage.is_on and claim.safe_until <= time.monotonic())
                for claim in self._claims.by_name.values()
            )

    def _turn(self) -> None:
        self._report()
        self.roster.send_cancels()
        if self._has_missed_jobs:
            self._has_missed_jobs, self._read_at, self._full_read_at = False, 0.0, 0.0
        if time.monotonic() >= self._read_at:
            self._read()
        if self.outage.is_on:
            self.claiming.after_outage()
        self._register()
        self.claiming.claim_by_hand()
        self.claiming.claim_due()
        if time.monotonic() >= self._prune_at:
            has_more = prune(self._store, self.roster.now(), self.roster.real_now())
            pause = min(max(self._store.settings.history.total_seconds() / 4, 0.5), _FULL_READ_SECONDS)
            self._prune_at = time.monotonic() + (POLL_SECONDS if has_more else pause)

    def _rest(self) -> None:
        is_manual = isinstance(self._clock, ManualClock)
        with self._guard:
            renewals = [
                claim.safe_until - self._lease * 2 / 3
                for claim in self._claims.by_name.values()
                if not claim.is_superseded
            ]
            due = self.claiming.next_due(math.inf if is_manual else self.roster.now() + SECOND)
        seconds = min([self._read_at, *renewals]) - time.monotonic()
        if due is not None and not is_manual:
            seconds, due = min(seconds, (due - self.roster.now()) / SECOND), None
        self._sleep(seconds, due)

    def _sleep(self, seconds: float, due: int | None) -> None:
        """Polls and leases keep to real time, even where a test's clock decides what is `due`."""
        with self._guard:
            if self._is_woken:
                return
            signal = self._signal = self._clock.signal(at=None if due is None else moment(due))
        signal.wait(seconds)

    def _read(self) -> None:
        now, era = time.monotonic(), self._store.era
        if is_full := now >= self._full_read_at or era != self._read_era:
            self._store.check_again()
        before = self.roster.copies() if is_full else {}
        with self._store.reading() as connection:
            books = Books(self._store, connection, self._clock)
            self.roster.set_time(books)
            rows = books.changed_since(0 if is_full else self._read_up_to - _OVERLAP)
        if is_full:
            self.roster.reconcile(before, books.seen)
            self._full_read_at, self._read_era = now + _FULL_READ_SECONDS, era
        self.roster.absorb(rows)
        self._read_up_to, self._read_at = books.real_now, now + POLL_SECONDS

    def _register(self) -> None:
        """Brings the store's schedules in line with the manifest's."""
        now, real_now, wanted = time.monotonic(), self.roster.real_now(), {}
        lease = micros(self._store.settings.lease)
        with self._guard:
            for name in self._handles.declared if self._handles.is_open else ():
                if (entry := self.roster.entries.get(name)) is None:
                    continue
                row, version = entry.row, entry.version
                if row is None or not row.timing:
                    wanted[name] = entry, version, entry.insists and entry.is_active
                    continue
                if version.matches(row):
                    has_say = row.contested_at is not None
                else:
                    has_say = now >= entry.asks_at or transitions.is_deserted(row, real_now, lease)
                if entry.is_active and (entry.insists or has_say):
                    wanted[name] = entry, version, entry.insists
        if not wanted:
            return
        with self._books() as books:
            for name, row in books.lock(wanted, create=True).items():
                entry, version, insists = wanted[name]
                if entry.is_active or not row.timing:
                    transitions.register(books, row, version, insists)
        with self._guard:
            for name, (entry, version, insists) in wanted.items():
                entry.asks_at = time.monotonic() + transitions.patience(books.lease) / SECOND
                entry.insists &= not (insists and entry.version is version)
                if entry.row and entry.row.changed_at <= books.seen[name].changed_at:
                    entry.see(books.seen[name])

    def _report(self) -> None:
        """Writes down the runs that have ended, and renews the leases of the others."""
        began = time.monotonic()
        with self._guard:
            claims = {
                name: (claim, claim.ending)
                for name, claim in self._claims.by_name.items()
                if not claim.is_superseded
                and (claim.ending or claim.safe_until - began < self._lease * 3 / 4)
            }
        if not claims:
            return
        held = set()
        with self._books() as books:
            skew = books.now - micros(self._clock.now())
            for name, row in books.lock(claims).items():
                claim, ending = claims[name]
                # A store that was replaced counts its claims anew.
                if row.claim == claim.number and row.owner == node_name():
                    held.add(name)
                    if ending:
                        transitions.settle(books, row, claim.version, ending, skew, claim.by_hand)
                    else:
                        row.attempt = claim.run.attempt if claim.run else row.attempt
                        books.renew(row)
        with self._guard:
            for name, (claim, ending) in claims.items():
                if name in held and not ending:
                    claim.safe_until = began + self._lease
                elif claim.ending:
                    self._claims.drop(claim)
                else:
                    claim.is_superseded = True
                    self._claims.lose(claim, "lost its lease to another process")
        for name in claims.keys() - held:
            _log.warning(
                "The store no longer has job '%s' as running here, and takes no outcome from this run", name
            )

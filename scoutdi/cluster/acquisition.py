"""Decides which firings to try for, claims them, and starts their runs."""

import heapq
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from datetime import timedelta

from scoutdi.cluster import transitions
from scoutdi.cluster.celery_queues import Sender
from scoutdi.cluster.job_cache import Roster
from scoutdi.cluster.job_entries import Entry, Unrunnable
from scoutdi.cluster.job_json import read_context
from scoutdi.cluster.job_row import SECOND, JobRow, moment
from scoutdi.cluster.leases import Claim
from scoutdi.cluster.transitions import Ending, Version
from scoutdi.cluster.unit_of_work import Books
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.job import Job
from scoutdi.jobs.persistence import Handles

POLL_SECONDS = 0.25

_BATCH = 25
_MOST_NAMES = 500
_REUNION_SECONDS = 1.5  # After an outage, owners get this long to report before their runs are taken over.

_log = get_logger("scoutdi.cluster")


class Claiming:
    def __init__(
        self,
        roster: Roster,
        handles: Handles,
        books: Callable[[], AbstractContextManager[Books]],
        sender: Sender,
        threads: int,
        lease: float,
    ) -> None:
        self._roster, self._claims, self._handles, self._guard = roster, roster.claims, handles, handles.guard
        self._books, self._sender, self._threads, self._lease = books, sender, threads, lease
        self._takeovers_from = 0.0

    def after_outage(self) -> None:
        self._takeovers_from = time.monotonic() + _REUNION_SECONDS
        with self._guard:
            for entry in self._roster.entries.values():
                entry.ready_at = self._handles.clock.monotonic()

    def next_due(self, horizon: float) -> int | None:
        """Called under the guard."""
        return min((due for due, _ in self._candidates(horizon)), default=None)

    def claim_due(self) -> None:
        began, now = time.monotonic(), self._roster.now()
        with self._guard:
            due = [(when, entry.name, entry) for when, entry in self._candidates(now)]
            wanted = {name: (entry, entry.version) for _, name, entry in heapq.nsmallest(_MOST_NAMES, due)}
            most = min(_BATCH, self._free_threads() or _BATCH)
        if not wanted:
            return
        with self._books() as books:
            locked, mine, crashed = books.lock_due(wanted, most), [], {}
            for row in locked:
                entry, version = wanted[row.name]
                if version.matches(row):
                    ready_for = int((self._handles.clock.monotonic() - entry.ready_at) * SECOND)
                    mine.append((row, version.spec, books.now - ready_for))
                    crashed[row.name] = row.owner
            claimed = transitions.claim(books, mine)
        for name, owner in crashed.items():
            if owner:
                then = "starts again" if wanted[name][1].spec.on_crash == "retry" else "is abandoned"
                _log.warning("%s went silent while it ran job '%s'; the run %s", owner, name, then)
        with self._guard:
            for when, name, entry in due if len(locked) < most else ():
                if name not in books.seen and when <= books.now:
                    entry.not_before = time.monotonic() + POLL_SECONDS
            for row in claimed:
                entry, version = wanted[row.name]
                if version.spec.queue and row.firing is not None:
                    self._sender.send(version.spec.queue, row.name, row.firing)
                else:
                    self._launch(entry.job, version, row, began, books.now, entry.is_active)

    def claim_by_hand(self) -> None:
        began = time.monotonic()
        with self._guard:
            waiting = self._roster.by_hand
            waiting[:] = [request for request in waiting if not request.job.done()]
            first = {request.job.name: request for request in reversed(waiting)}
            wanted = {
                name: request
                for name, request in first.items()
                if name not in self._claims.by_name and request.not_before <= began
            }
        if not wanted:
            return
        with self._books() as books:
            rows = books.lock(wanted, create=True).values()
            claimed = [
                row for row in rows if transitions.claim_by_hand(books, row, wanted[row.name].version.spec)
            ]
            # A firing that nobody has taken up would keep the run waiting for as long as nobody does.
            stranded = [row for row in rows if row not in claimed and row.owner is None]
            stranded = [row for row in stranded if not wanted[row.name].version.spec.queue]
            for row in stranded:
                books.own(row)
        with self._guard:
            for request in wanted.values():
                request.not_before = began + POLL_SECONDS / 2
            for row in [*claimed, *stranded]:
                request = wanted[row.name]
                if self._launch(request.job, request.version, row, began, row.firing or 0).run:
                    waiting.remove(request)

    def refuse_by_hand(self, error: Exception) -> None:
        with self._guard:
            for request in self._roster.by_hand:
                self._handles.conclude(request.job, None, error)
            self._roster.by_hand.clear()

    def run_queued(self, name: str, firing: int) -> None:
        """For a worker: runs the firing to its end, unless another has taken it."""
        if name not in self._roster.entries:
            with self._books() as books:  # It may have been scheduled a moment ago.
                books.lock([name])
        entry = self._roster.entries.get(name)
        if entry is None or isinstance(entry.work, Unrunnable):
            _log.warning("Job '%s' is left to other workers, as this one cannot run it", name)
            return
        if (earlier := self._claims.by_name.get(name)) and earlier.ending:
            earlier.over.wait(self._lease)
        if not self._handles.is_open or name in self._claims.by_name:
            return
        began = time.monotonic()
        with self._books() as books:
            row = books.lock([name]).get(name)
            if row is None or row.firing != firing or row.owner is not None:
                return
            books.own(row)
        with self._guard:
            entry = self._roster.entries.get(name, entry)
            claim = self._launch(entry.job, entry.version, row, began, books.now)
            self._roster.wake()
        claim.over.wait()

    # Called under the guard.

    def _free_threads(self) -> int:
        claims = self._claims.by_name.values()
        busy = sum(
            1
            for claim in claims
            if claim.run and claim.run.is_admitted and not claim.run.work.is_async and not claim.run.blocked
        )
        return max(0, self._threads - busy)

    def _candidates(self, horizon: float) -> Iterator[tuple[int, Entry]]:
        """The jobs that this process could claim by `horizon`, each with the time from which it could."""
        if not self._handles.is_open:
            return
        clock, now, real_now = time.monotonic(), self._roster.now(), self._roster.real_now()
        has_room, owned = self._free_threads() > 0, self._claims.by_name
        for entry in self._roster.entries.values():
            row = entry.row
            if row is None or (row.firing is None and (row.due is None or row.due > horizon)):
                continue
            version = entry.version
            if not entry.is_active:
                continue
            if entry.name in owned or entry.not_before > clock or not version.matches(row):
                continue
            if not (has_room or entry.work.is_async or version.spec.queue):
                continue  # Another process may have a thread for it.
            if row.lease_until is None:
                if not row.is_held(real_now):
                    yield row.due or now, entry
            elif row.lease_until <= real_now and (row.owner is None or clock >= self._takeovers_from):
                yield min(row.firing or now, now), entry

    def _launch(
        self, job: Job, version: Version, row: JobRow, began: float, now: int, is_wanted: bool = True
    ) -> Claim:
        assert row.firing is not None
        claim = Claim(version, row.claim, began + self._lease, by_hand=row.is_aside)
        self._claims.add(claim)
        if not (is_wanted and self._handles.is_open) or job.done() or time.monotonic() >= claim.safe_until:
            claim.ending = Ending()
            self._roster.wake()
            return claim
        context = read_context(row.context) if row.context else None
        claim.run = self._handles.prepare_run(job, moment(row.firing), row.attempt, context)
        # A run that is made again did begin in time.
        late = timedelta(microseconds=max(0, now - row.firing) if row.attempt == 1 else 0)
        self._handles.launch(claim.run, late)
        return claim

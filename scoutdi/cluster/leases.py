"""The firings that this process owns, and the thread that cancels those whose lease it cannot renew."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from scoutdi.cluster.transitions import Ending, Version
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import RunRecord, record_of
from scoutdi.jobs.persistence import STOPPING, Handles
from scoutdi.jobs.run import Run

_log = get_logger("scoutdi.cluster")


@dataclass(slots=True, eq=False)
class Claim:
    """Changed under the guard."""

    version: Version
    number: int
    safe_until: float  # On the monotonic clock, and never later than the lease in the store.
    by_hand: bool
    run: Run | None = None
    ending: Ending | None = None
    is_lost: bool = False
    is_superseded: bool = False  # The store has another owner, so there is nothing left to renew or report.
    over: threading.Event = field(default_factory=threading.Event)


class Claims:
    """At most one for each job. `wake` is told when one has something to report."""

    def __init__(self, handles: Handles, lease: float, wake: Callable[[], None]) -> None:
        self.by_name: dict[str, Claim] = {}
        self._handles, self._lease, self._wake = handles, lease, wake
        self._watchdog: threading.Thread | None = None
        self._closed = threading.Event()

    @property
    def is_closed(self) -> bool:
        return self._closed.is_set()

    def close(self) -> None:
        self._closed.set()
        if watchdog := self._watchdog:
            watchdog.join(1)
        for claim in list(self.by_name.values()):
            claim.over.set()

    # Called under the guard.

    def add(self, claim: Claim) -> None:
        self.by_name[claim.version.spec.name] = claim
        if self._watchdog is None:
            # Not on the thread that renews, which may hang on a dead connection.
            self._watchdog = threading.Thread(target=self._watch, name="scoutdi-leases", daemon=True)
            self._watchdog.start()

    def drop(self, claim: Claim) -> None:
        del self.by_name[claim.version.spec.name]
        claim.over.set()

    def run_ended(
        self, run: Run, record: RunRecord, result: object, error: BaseException | None
    ) -> Claim | None:
        """None for a run that was written off before."""
        if (claim := self.by_name.get(run.job.name)) is None or claim.ending:
            return None
        has_stopped = self.is_closed or not self._handles.is_open
        is_stopped = has_stopped and (run.cancellation or STOPPING).endswith(STOPPING)
        is_interrupted = isinstance(error, JobCancelledError) and (claim.is_lost or is_stopped)
        claim.ending = Ending(record, result, is_interrupted)
        if claim.is_superseded:
            self.drop(claim)
        self._wake()
        return claim

    def write_off(self, is_exiting: bool) -> None:
        """Ends the claims of runs that will never return, as their process or their event loop ends."""
        clock = self._handles.clock
        for run in [claim.run for claim in self.by_name.values() if claim.run and not claim.ending]:
            if is_exiting or (run.loop and run.loop.is_closed()):
                error = JobCancelledError(run.cancellation or f"job '{run.job.name}' {STOPPING}")
                took = None if run.started is None else clock.elapsed() - run.started
                self.run_ended(run, record_of(run, clock.now(), took, error), None, error)

    def lose(self, claim: Claim, reason: str) -> None:
        if claim.run and not claim.ending and not claim.is_lost:
            name, claim.is_lost = claim.run.job.name, claim.run.cancellation is None
            if claim.is_lost:
                self._handles.guard.later(
                    lambda: _log.warning("Job '%s' %s; the run is cancelled", name, reason)
                )
                self._handles.abort(claim.run, reason)

    def _watch(self) -> None:
        while True:
            with self._handles.guard:
                now = time.monotonic()
                for claim in [claim for claim in self.by_name.values() if claim.safe_until <= now]:
                    self.lose(claim, "lost its lease, which could not be renewed in time")
                ends = [claim.safe_until - now for claim in self.by_name.values() if claim.safe_until > now]
            # A claim that is made meanwhile has about a whole lease before it.
            if self._closed.wait(min([self._lease / 2, *ends])):
                return

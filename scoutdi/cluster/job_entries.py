"""What stands behind the handle of a persistent job in this process. All of it is used under the guard."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from scoutdi.cluster.job_row import SECOND, JobRow, moment
from scoutdi.cluster.leases import Claims
from scoutdi.cluster.transitions import Version
from scoutdi.diagnostics.errors import JobCancelledError, ScoutError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.host import Work
from scoutdi.jobs.job import Job
from scoutdi.jobs.persistence import Handles
from scoutdi.jobs.run import Run
from scoutdi.jobs.triggers import Trigger

_MOST_DRIFT = 60 * SECOND  # A clock may be set back by this much without a warning.

_log = get_logger("scoutdi.cluster")


@dataclass(frozen=True, slots=True)
class Surroundings:
    handles: Handles
    claims: Claims
    now: Callable[[], int]
    wake: Callable[[], None]
    cancel_stored: Callable[[str], None]


class Unrunnable:
    """The work of a stored job whose code this process lacks. It can still be found and cancelled here."""

    is_async = False

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def run(self) -> object:
        raise ScoutError(self.reason)

    async def arun(self) -> object:
        return self.run()


class Entry:
    """One job's schedule, with the last that this process saw of its row."""

    def __init__(self, around: Surroundings, version: Version, work: Work) -> None:
        self._around, self._handles = around, around.handles
        self.name, self.version, self.work = version.spec.name, version, work
        self.row: JobRow | None = None
        self.is_paused, self.is_cancelled = self._handles.all_paused, False
        self.insists = version.definition is None  # Its keys are new, and have yet to reach the store.
        self.ready_at = self._handles.clock.monotonic()  # Firings from before were missed, for all it knows.
        self.not_before = 0.0  # Another process was quicker, so wait for news of it. Monotonic.
        self.asks_at = 0.0  # When to contest other keys in the store again. Monotonic.
        self._has_warned_of_future = False
        self._last: tuple[int, object, BaseException | None] | None = None
        self.job = self._handles.make(version.spec, work, self)

    @property
    def is_active(self) -> bool:
        """Whether this process takes part in the schedule."""
        is_idle = self.is_paused or self.is_cancelled or isinstance(self.work, Unrunnable)
        return not is_idle and self._handles.serves(self.version.spec)

    def change(self, version: Version, work: Work) -> None:
        self.insists |= version.definition is None and version.timing != self.version.timing
        self.version, self.work = version, work
        self._handles.change(self.job, version.spec, work)

    def see(self, row: JobRow) -> None:
        self.row, self.not_before = row, 0.0
        if self.is_cancelled or not self._handles.is_open:
            return
        self._warn_of_future(row)
        if row.halt == "cancelled" and self.version.definition is not None:
            self.withdraw("was cancelled")
        elif not self.version.matches(row):
            return
        elif not row.is_over:
            if self.job.done() and self.job._run is None:
                self.job = self._handles.make(self.version.spec, self.work, self)
        elif not self.job.done() and self.job._run is None:
            if row.halt == "stopped":
                message = (
                    "Job '%s' is stopped by its 'on_error', until its schedule changes or it succeeds by hand"
                )
                self._handles.guard.later(partial(_log.warning, message, self.name))
            self._handles.conclude(self.job, *self._outcome(row))

    def withdraw(self, reason: str) -> None:
        self.is_cancelled = True
        self._handles.withdraw(self.job, reason)

    def next_run(self) -> datetime | None:
        row, spec = self.row, self.version.spec
        if row is None or (self.insists and not self.version.matches(row)):
            return Trigger(spec, moment(self._around.now())).first()
        if row.due is None or (row.firing is not None and not row.is_aside and spec.delay is not None):
            return None
        return moment(row.due)

    def set_paused(self, paused: bool) -> bool:
        if paused == self.is_paused:
            return False
        self.is_paused, self.ready_at = paused, self._handles.clock.monotonic()
        self._around.wake()
        return True

    def cancelled(self) -> None:
        """The manifest decides which declared jobs there are, so one of those ends only in this process."""
        self.is_cancelled = True
        if self.version.definition is not None:
            self._handles.guard.later(partial(self._around.cancel_stored, self.name))

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        if claim := self._around.claims.run_ended(run, record, result, error):
            self._last = claim.number, result, error
        return not self._around.claims.is_closed

    def _warn_of_future(self, row: JobRow) -> None:
        latest = row.origin if row.last_due is None else row.last_due
        if latest > self._around.now() + _MOST_DRIFT and not self._has_warned_of_future:
            self._has_warned_of_future = True
            message = (
                "The store says that job '%s' %s at %s, which is in the future, so it will not run before "
                "then. A test's clock or a wrong one wrote that; rename the job, or use a new store"
            )
            what = "was first scheduled" if row.last_due is None else "last ran"
            when = moment(latest).isoformat(timespec="seconds")
            self._handles.guard.later(partial(_log.warning, message, self.name, what, when))

    def _outcome(self, row: JobRow) -> tuple[object, BaseException | None]:
        if self._last and self._last[0] == row.claim and row.outcome:
            return self._last[1:]
        if row.outcome in (None, "succeeded"):
            return json.loads(row.result) if row.result else None, None
        if row.outcome == "failed":
            return None, ScoutError(f"job '{self.name}' failed: {row.result}")
        return None, JobCancelledError(f"job '{self.name}' was {row.outcome}: {row.result}")


class ByHand:
    """A run of a declared job that was asked for, and waits for its claim."""

    def __init__(self, claims: Claims, job: Job, version: Version) -> None:
        self._claims, self.job, self.version = claims, job, version
        self.not_before = 0.0

    def next_run(self) -> datetime | None:
        return None

    def set_paused(self, paused: bool) -> bool:
        return False

    def cancelled(self) -> None:
        """The job is done, which is all that whoever would claim it looks at."""

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        self._claims.run_ended(run, record, result, error)
        return False

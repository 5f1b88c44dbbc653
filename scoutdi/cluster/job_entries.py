"""What stands behind the handle of a persistent job in this process. All of it is used under the guard."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from scoutdi.cluster.job_row import SECOND, JobRow, from_micros
from scoutdi.cluster.leases import LeaseTracker
from scoutdi.cluster.transitions import JobRevision
from scoutdi.diagnostics.errors import JobCancelledError, ScoutError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.managed_job import ManagedJob, Run
from scoutdi.jobs.scheduler_port import SchedulerPort
from scoutdi.jobs.triggers import Trigger

_MAX_CLOCK_DRIFT = 60 * SECOND  # A clock may be set back by this much without a warning.

_log = get_logger("scoutdi.cluster")


@dataclass(frozen=True, slots=True)
class JobEntryContext:
    scheduler: SchedulerPort
    leases: LeaseTracker
    now: Callable[[], int]
    wake: Callable[[], None]
    cancel_stored: Callable[[str], None]


class UnavailableRunnable:
    """The work of a stored job whose code this process lacks. It can still be found and cancelled here."""

    is_async = False

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def run(self) -> object:
        raise ScoutError(self.reason)

    async def arun(self) -> object:
        return self.run()


class PersistentJobEntry:
    """One job's schedule, with the last that this process saw of its row."""

    def __init__(self, context: JobEntryContext, revision: JobRevision, runnable: Runnable) -> None:
        self._context = context
        self._scheduler = context.scheduler
        self.name = revision.spec.name
        self.revision = revision
        self.runnable = runnable
        self.row: JobRow | None = None
        self.is_paused = self._scheduler.all_paused
        self.is_cancelled = False
        # Its keys are new, and have yet to reach the store.
        self.must_write_schedule = revision.is_declared
        # Firings from before were missed, for all it knows.
        self.ready_at = self._scheduler.clock.monotonic()
        self.not_before = 0.0  # Another process was quicker, so wait for news of it. Monotonic.
        self.next_contest_at = 0.0  # When to contest other keys in the store again. Monotonic.
        self._has_warned_of_future = False
        self._last_local_outcome: tuple[int, object, BaseException | None] | None = None
        self.job = self._scheduler.make(revision.spec, runnable, self)

    @property
    def is_active(self) -> bool:
        """Whether this process takes part in the schedule."""
        is_idle = self.is_paused or self.is_cancelled or isinstance(self.runnable, UnavailableRunnable)
        return not is_idle and self._scheduler.serves(self.revision.spec)

    def update_revision(self, revision: JobRevision, runnable: Runnable) -> None:
        if revision.is_declared and revision.timing != self.revision.timing:
            self.must_write_schedule = True
        self.revision = revision
        self.runnable = runnable
        self._scheduler.change(self.job, revision.spec, runnable)

    def update_from_row(self, row: JobRow) -> None:
        self.row = row
        self.not_before = 0.0
        if self.is_cancelled or not self._scheduler.is_open:
            return
        self._warn_of_future(row)
        if row.halt == "cancelled" and not self.revision.is_declared:
            self.withdraw("was cancelled")
        elif not self.revision.matches(row):
            return
        elif not row.is_over:
            if self.job.done() and self.job.run is None:
                self.job = self._scheduler.make(self.revision.spec, self.runnable, self)
        elif not self.job.done() and self.job.run is None:
            if row.halt == "stopped":
                message = (
                    "Job '%s' is stopped by its 'on_error', until its schedule changes or it succeeds by hand"
                )
                self._scheduler.lock.call_after_release(partial(_log.warning, message, self.name))
            self._scheduler.conclude(self.job, *self._final_outcome(row))

    def withdraw(self, reason: str) -> None:
        self.is_cancelled = True
        self._scheduler.withdraw(self.job, reason)

    def next_run(self) -> datetime | None:
        row, spec = self.row, self.revision.spec
        if row is None or (self.must_write_schedule and not self.revision.matches(row)):
            return Trigger(spec, from_micros(self._context.now())).first()
        if row.due is None:
            return None
        has_scheduled_run = row.firing is not None and not row.is_aside
        if has_scheduled_run and spec.delay is not None:
            return None
        return from_micros(row.due)

    def set_paused(self, paused: bool) -> bool:
        if paused == self.is_paused:
            return False
        self.is_paused = paused
        self.ready_at = self._scheduler.clock.monotonic()
        self._context.wake()
        return True

    def cancelled(self) -> None:
        """The manifest decides which declared jobs there are, so one of those ends only in this process."""
        self.is_cancelled = True
        if not self.revision.is_declared:
            self._scheduler.lock.call_after_release(partial(self._context.cancel_stored, self.name))

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        if lease := self._context.leases.run_ended(run, record, result, error):
            self._last_local_outcome = lease.claim_number, result, error
        return not self._context.leases.is_closed

    def _warn_of_future(self, row: JobRow) -> None:
        latest = row.origin if row.last_due is None else row.last_due
        if latest > self._context.now() + _MAX_CLOCK_DRIFT and not self._has_warned_of_future:
            self._has_warned_of_future = True
            message = (
                "The store says that job '%s' %s at %s, which is in the future, so it will not run before "
                "then. A test's clock or a wrong one wrote that; rename the job, or use a new store"
            )
            what = "was first scheduled" if row.last_due is None else "last ran"
            when = from_micros(latest).isoformat(timespec="seconds")
            self._scheduler.lock.call_after_release(partial(_log.warning, message, self.name, what, when))

    def _final_outcome(self, row: JobRow) -> tuple[object, BaseException | None]:
        if self._last_local_outcome:
            claim_number, result, error = self._last_local_outcome
            if claim_number == row.claim and row.outcome:
                return result, error
        if row.outcome in (None, "succeeded"):
            result = json.loads(row.result) if row.result else None
            return result, None
        if row.outcome == "failed":
            return None, ScoutError(f"job '{self.name}' failed: {row.result}")
        return None, JobCancelledError(f"job '{self.name}' was {row.outcome}: {row.result}")


class ManualRunRequest:
    """A run of a declared job that was asked for, and waits for its claim."""

    is_paused = None

    def __init__(self, leases: LeaseTracker, job: ManagedJob, revision: JobRevision) -> None:
        self._leases = leases
        self.job = job
        self.revision = revision
        self.not_before = 0.0

    def next_run(self) -> datetime | None:
        return None

    def set_paused(self, paused: bool) -> bool:
        return False

    def cancelled(self) -> None:
        """The job is done, which is all that whoever would claim it looks at."""

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        self._leases.run_ended(run, record, result, error)
        return False

"""This process's view of one persistent job: its local definition, its cached row and its `Job` handle.

`PersistentJobEntry` and `ManualRunRequest` implement the scheduler's `PersistentSchedule`. They are used
under the scheduler's lock.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from scoutdi.cluster.job_row import SECOND, JobRow, from_micros, run_time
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
    """The services of `PersistentJobCache` that all of its entries share."""

    scheduler: SchedulerPort
    leases: LeaseTracker
    now: Callable[[], int]
    wake: Callable[[], None]
    on_changed: Callable[[str], None]
    cancel_stored: Callable[[str], None]


class UnavailableRunnable:
    """A placeholder for the code of a job that this process cannot run.

    The job still has a handle here, so it can be found and cancelled.
    """

    is_async = False
    code = "unavailable"

    def __init__(self, reason: str) -> None:
        self.reason = reason

    def run(self) -> object:
        raise ScoutError(self.reason)

    async def arun(self) -> object:
        return self.run()


class PersistentJobEntry:
    """One persistent job in this process: its revision, its handle (`job`) and a copy of its row."""

    def __init__(self, context: JobEntryContext, revision: JobRevision, runnable: Runnable) -> None:
        self._context = context
        self._scheduler = context.scheduler
        self.name = revision.spec.name
        self.revision = revision
        self.runnable = runnable
        self.row: JobRow | None = None
        self.is_paused = self._scheduler.starts_paused(self.name)
        self.is_cancelled = False
        # A declared job overwrites the stored schedule once, after a start or a reload that changes it.
        self.must_write_schedule = revision.is_declared
        # Since when this process could run the job, by the scheduler's clock. Earlier firings were missed.
        self.ready_at = self._scheduler.clock.monotonic()
        # After losing a race for a firing, wait until this time of the database's, or for a newer row.
        self.not_before = 0
        self.next_contest_at = 0.0  # When to contest a different schedule in the store again. Monotonic.
        self._has_warned_of_future = False
        # The claim number, result and error of the last run in this process.
        self._last_local_outcome: tuple[int, object, BaseException | None] | None = None
        self.job = self._scheduler.create_job(revision.spec, runnable, self)
        context.on_changed(self.name)

    @property
    def is_active(self) -> bool:
        """Whether this process competes for the job's firings."""
        is_idle = self.is_paused or self.is_cancelled or isinstance(self.runnable, UnavailableRunnable)
        return not is_idle and self._scheduler.runs_here(self.revision.spec)

    def update_revision(self, revision: JobRevision, runnable: Runnable) -> None:
        """Switch to new keys and code, after a reload or a new definition. The handle stays."""
        if revision.is_declared and revision.timing != self.revision.timing:
            self.must_write_schedule = True
        self.revision = revision
        self.runnable = runnable
        self._scheduler.update_job(self.job, revision.spec, runnable)
        self._context.on_changed(self.name)

    def update_from_row(self, row: JobRow) -> None:
        """Cache the row, and make the handle follow it: cancel, replace or finish the handle as needed."""
        self.row = row
        self.not_before = 0
        self._context.on_changed(self.name)
        if self.is_cancelled or not self._scheduler.is_open:
            return
        self._warn_of_future(row)
        if row.halt == "cancelled" and not self.revision.is_declared:
            self.withdraw("was cancelled")
        elif not self.revision.matches(row):
            return
        elif not row.is_over:
            if self.job.done() and self.job.run is None:  # The schedule has resumed, so make a new handle.
                self.job = self._scheduler.create_job(self.revision.spec, self.runnable, self)
        elif not self.job.done() and self.job.run is None:
            if row.halt == "stopped":
                message = (
                    "Job '%s' is stopped by its 'on_error', until its schedule changes or it succeeds by hand"
                )
                self._scheduler.lock.call_after_release(partial(_log.warning, message, self.name))
            self._scheduler.complete_job(self.job, *self._final_outcome(row))

    def withdraw(self, reason: str) -> None:
        """Cancel the job in this process, without writing to the store."""
        self.is_cancelled = True
        self._context.on_changed(self.name)
        self._scheduler.cancel_locally(self.job, reason)

    def next_run(self) -> datetime | None:
        """Return the job's next firing in the whole cluster, if there is one and its time is known."""
        row, spec = self.row, self.revision.spec
        if row is None or (self.must_write_schedule and not self.revision.matches(row)):
            # The store does not have this schedule yet.
            return Trigger(spec, from_micros(self._context.now())).first()
        if row.due is None:
            return None
        has_scheduled_run = row.firing is not None and not row.is_aside
        if has_scheduled_run and spec.delay is not None:
            return None  # The next firing depends on when this run ends.
        return from_micros(run_time(row, spec, row.due))

    def set_paused(self, paused: bool) -> bool:
        """Pause or resume the job in this process, and return whether that changed anything."""
        if paused == self.is_paused:
            return False
        self.is_paused = paused
        self.ready_at = self._scheduler.clock.monotonic()
        self._context.on_changed(self.name)
        self._context.wake()
        return True

    def on_cancelled(self) -> None:
        """React to a `cancel()` of the handle, by cancelling a job from Python in the store as well.

        The manifest decides which declared jobs exist, so a declared job ends only in this process.
        """
        self.is_cancelled = True
        self._context.on_changed(self.name)
        if not self.revision.is_declared:
            self._scheduler.lock.call_after_release(partial(self._context.cancel_stored, self.name))

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        """Put the run's outcome on its lease, and return whether the handle stays open.

        The handle normally does, until `update_from_row` sees that the schedule is over.
        """
        if lease := self._context.leases.run_ended(run, record, result, error):
            self._last_local_outcome = lease.claim_number, result, error
        return not (self._context.leases.is_closed or self.is_cancelled)

    def _warn_of_future(self, row: JobRow) -> None:
        """Warn once if the row was written by a clock that is well ahead of this one."""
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
        """Return the result and the error with which the handle finishes.

        These are the original objects if the last run was in this process. Otherwise they are rebuilt from
        the row.
        """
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
    """A manual run of a declared job, from the request until the run ends. It has no schedule."""

    is_paused = None

    def __init__(self, leases: LeaseTracker, job: ManagedJob, revision: JobRevision) -> None:
        self._leases = leases
        self.job = job
        self.revision = revision
        self.not_before = 0.0  # When to try for the claim again. Monotonic.

    def next_run(self) -> datetime | None:
        return None

    def set_paused(self, paused: bool) -> bool:
        return False

    def on_cancelled(self) -> None:
        """Do nothing: the acquirer drops a request whose job is done."""

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        self._leases.run_ended(run, record, result, error)
        return False

"""The scheduler's implementation of `Job`, and the state of a job's run in progress."""

import asyncio
import os
import random
from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextvars import ContextVar
from datetime import datetime, timedelta
from functools import partial
from typing import Any, Protocol

from scoutdi.concurrency.clock import Clock, Duration, Signal, timeout_seconds
from scoutdi.concurrency.loop import AppLoop
from scoutdi.context.run_context import RunContext
from scoutdi.diagnostics.errors import JobCancelledError, WaitTimeoutError
from scoutdi.jobs.history import RunRecord, error_text, outcome_name
from scoutdi.jobs.host import JobHost, Runnable
from scoutdi.jobs.job import Job, JobState, JobStateChanged
from scoutdi.jobs.lock import SchedulerLock, call_and_log_errors, is_in_callback
from scoutdi.jobs.pool import ThreadPool
from scoutdi.jobs.run_lease import PendingRetry, RunLease
from scoutdi.jobs.schedule_state import ScheduleState
from scoutdi.jobs.semaphore import PermitQueue
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.timer import TimerHandle

# The stages of a job. A done job has its outcome. A finished job also has no code running.
_NOT_DONE, _DONE, _FINISHED = range(3)

# For run ids. Not the shared generator, which an application may seed.
_id_generator = random.Random()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_id_generator.seed)


class Run:
    """The execution of one firing, from when it is due until its last attempt has returned.

    A run keeps the spec and the runnable that it began with, whatever a reload does to its job. It is
    changed only under the scheduler's lock.
    """

    __slots__ = (
        "attempt",
        "blocked",
        "cancellation",
        "context",
        "hook_variables",
        "id",
        "is_admitted",
        "is_cancelled_by_stop",
        "is_committing",
        "is_executing",
        "is_over",
        "job",
        "key",
        "lease",
        "loop",
        "overlap_permit",
        "pending_retry",
        "runnable",
        "scheduled_at",
        "semaphore",
        "spec",
        "started",
        "timer_handle",
    )

    def __init__(
        self, job: "ManagedJob", scheduled_at: datetime, overlap_permit: PermitQueue | None = None
    ) -> None:
        self.job = job
        self.spec = job.spec
        self.runnable = job.runnable
        self.scheduled_at = scheduled_at
        self.id = _id_generator.randbytes(8).hex()
        self.key: str | None = None  # Set for a firing of a declared or persistent job; see `firing_key`.
        self.attempt = 1
        self.pending_retry: PendingRetry | None = None  # Set from a failure until the next attempt begins.
        self.lease: RunLease | None = None
        self.overlap_permit = overlap_permit  # The one permit that all runs of a declared job share.
        self.loop: asyncio.AbstractEventLoop | None = None  # Set only for an async job.
        self.semaphore: PermitQueue | None = None
        self.timer_handle: TimerHandle | None = None  # For the expiry, the timeout or the next attempt.
        self.context: RunContext | None = None
        self.hook_variables: Sequence[tuple[ContextVar[Any], object]] = ()  # What the job hooks have set.
        self.started: timedelta | None = None  # `Clock.elapsed()` at the start, for a named or timed job.
        self.blocked = 0  # The number of waits on blocking conditions. An async job can have several.
        self.cancellation: str | None = None  # Once the run is cancelled, the message that says why.
        self.is_cancelled_by_stop = False
        self.is_admitted = False  # The run has its permits, and is executing or about to.
        self.is_executing = False
        self.is_committing = False  # The attempt's own transaction has begun to commit, or has committed.
        self.is_over = False

    @property
    def is_cancelled(self) -> bool:
        return self.cancellation is not None or (self.context is not None and self.context.monitor.cancelled)

    def set_timer_handle(self, timer_handle: TimerHandle | None) -> None:
        """Replace the run's pending timer, and cancel the previous one."""
        if self.timer_handle:
            self.timer_handle.cancel()
        self.timer_handle = timer_handle

    def begin_commit(self) -> bool:
        """Return whether the attempt's own transaction may commit. If so, no cancellation stops it."""
        with self.job.owner.lock:
            self.is_committing = not self.is_cancelled
            return self.is_committing

    def to_record(self, now: datetime, duration: timedelta | None, error: BaseException | None) -> RunRecord:
        """Return the history's record of this run. `duration` is None if the run never began."""
        return RunRecord(
            name=self.spec.name,
            scheduled_at=self.scheduled_at,
            started_at=None if duration is None else now - duration,
            ended_at=now,
            attempts=self.attempt,
            outcome=outcome_name(error),
            error=error_text(error),
            correlation_id=self.context.correlation_id if self.context else None,
        )


class PersistentSchedule(Protocol):
    """The schedule of a persistent job, which the backend provides in place of a `ScheduleState`.

    The methods are called under the scheduler's lock.
    """

    @property
    def is_paused(self) -> bool | None:
        """Whether the schedule is paused. None for a manual run, which has no schedule to pause."""

    def next_run(self) -> datetime | None: ...

    def set_paused(self, paused: bool) -> bool:
        """Pause or resume the schedule in this process, and return whether that changed anything."""

    def on_cancelled(self) -> None:
        """Take note that the job was cancelled on purpose, and not because the app is stopping."""

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        """Record the end of a run, and return whether the job stays pending until the backend ends it."""


class JobOwner(Protocol):
    """What a job needs of the scheduler that it belongs to."""

    lock: SchedulerLock
    clock: Clock
    loop: AppLoop
    host: JobHost
    pool: ThreadPool[Run]

    def cancel(self, jobs: Iterable["ManagedJob"]) -> int: ...


class ManagedJob(Job):
    """The `Job` that users get, plus the state that the scheduler changes under its lock.

    State events, done callbacks and the waking of waiters are notifications. They are queued under the
    lock, and delivered in order once it is released.
    """

    __slots__ = (
        "_callbacks",
        "_notifications",
        "_notified_stage",
        "_stage",
        "_state",
        "_waiters",
        "context",
        "fires_state_events",
        "headers",
        "last_error",
        "last_result",
        "owner",
        "persistent_schedule",
        "run",
        "runnable",
        "schedule",
        "spec",
    )

    def __init__(self, owner: JobOwner, name: str, spec: JobSpec, runnable: Runnable) -> None:
        self.name = name
        self.owner = owner
        self.spec = spec
        self.runnable = runnable
        self.context: RunContext | None = None
        self.headers: Mapping[str, str] | None = None  # From the job hooks, where it was scheduled.
        self.schedule: ScheduleState | None = None
        self.persistent_schedule: PersistentSchedule | None = None
        self.run: Run | None = None
        self._state = JobState.SCHEDULED
        self._stage = self._notified_stage = _NOT_DONE
        self.fires_state_events = True
        self.last_result: Any = None
        self.last_error: BaseException | None = None
        self._waiters: dict[Signal, int] | None = None
        self._callbacks: list[Callable[[Job], object]] | None = None
        self._notifications: deque[Callable[[], object]] | None = None

    @property
    def state(self) -> JobState:
        return self._state

    @property
    def hints(self) -> frozenset[str]:
        return self.spec.hints

    @property
    def next_run(self) -> datetime | None:
        with self.owner.lock:
            if self._stage:
                return None
            if self.schedule:
                due = self.schedule.next_run(running=self.run is not None)
            elif self.persistent_schedule:
                due = self.persistent_schedule.next_run()
            else:
                return None
        return due.astimezone(self.spec.timezone) if due else None

    @property
    def is_paused(self) -> bool | None:
        """Whether the schedule is paused. None for a job that is done, or has no schedule."""
        if self.done():
            return None
        if self.schedule:
            return self.schedule.paused
        return self.persistent_schedule.is_paused if self.persistent_schedule else None

    @property
    def has_schedule(self) -> bool:
        """Whether a schedule, paused or not, may still fire the job."""
        return self.is_paused is not None

    @property
    def repeats(self) -> bool:
        """Whether the job may outlast its current run. A manual run of a repeating job does not."""
        return self.has_schedule and self.spec.repeats

    def done(self) -> bool:
        return self._stage >= _DONE

    def running(self) -> bool:
        return self._state is JobState.RUNNING

    def cancelled(self) -> bool:
        return self._stage >= _DONE and isinstance(self.last_error, JobCancelledError)

    def cancel(self) -> bool:
        self.owner.cancel([self])
        return self.cancelled()

    def result(self, timeout: Duration | None = None) -> Any:
        if (error := self.exception(timeout)) is not None:
            raise error
        return self.last_result

    def exception(self, timeout: Duration | None = None) -> BaseException | None:
        seconds = timeout_seconds(timeout)
        if not self._wait(_DONE, seconds):
            raise WaitTimeoutError(f"job '{self.name}' is not done after {seconds} seconds")
        if isinstance(self.last_error, JobCancelledError):
            raise JobCancelledError(*self.last_error.args)
        return self.last_error

    def wait_finished(self, timeout: Duration | None = None) -> bool:
        return self._wait(_FINISHED, timeout_seconds(timeout))

    def add_done_callback(self, fn: Callable[[Job], object]) -> None:
        with self.owner.lock:
            if not self._has_reached(_DONE):
                self._callbacks = [*(self._callbacks or ()), fn]
                return
        call_and_log_errors(fn, self)

    def __await__(self) -> Generator[Any, None, Any]:
        if signal := self._add_waiter(_DONE):
            try:
                yield from signal.wait_async().__await__()
            finally:
                self._remove_waiter(signal)
        return self.result(0)

    def __repr__(self) -> str:
        return f"<Job '{self.name}' {self._state.name}>"

    def _has_reached(self, stage: int) -> bool:
        """Return whether a waiter for `stage` may go on.

        Waiters go on only once the observers have been notified. A waiter that is itself an observer or a
        callback does not wait for that, since the notification may be queued behind it.
        """
        return self._notified_stage >= stage or (self._stage >= stage and is_in_callback())

    def _wait(self, stage: int, timeout: float | None) -> bool:
        """Block until the job reaches `stage` or the timeout passes, and return whether it has reached it."""
        if signal := self._add_waiter(stage):
            try:
                if self.runnable.is_async and self._stage < stage and timeout != 0:
                    self.owner.loop.require_not_current(f"Job '{self.name}'")
                signal.wait(timeout)
            finally:
                self._remove_waiter(signal)
        return self._stage >= stage

    def _add_waiter(self, stage: int) -> Signal | None:
        """Return a signal that is set when the job reaches `stage`, or None if there is no need to wait."""
        if self._notified_stage >= stage:
            return None
        with self.owner.lock:
            if self._has_reached(stage):
                return None
            if self._waiters is None:
                self._waiters = {}
            signal = self.owner.clock.signal()
            self._waiters[signal] = stage
            return signal

    def _remove_waiter(self, signal: Signal) -> None:
        with self.owner.lock:
            if self._waiters:
                del self._waiters[signal]

    # The methods below are called under the scheduler's lock.

    def enter(self, state: JobState) -> None:
        """Change to `state` and fire its event, unless the job is in that state already or is done."""
        if state is not self._state and not self._stage:
            self._state = state
            self.fire_state_event()

    def fire_state_event(self) -> None:
        """Queue a `JobStateChanged` for the current state, if anything observes that event."""
        host = self.owner.host
        if self.fires_state_events and host.observes(JobStateChanged):
            self._queue_notification(partial(host.fire, JobStateChanged(self, self._state)))

    def mark_done(self, result: object, error: BaseException | None, state: JobState = JobState.DONE) -> None:
        """Make the job done with this outcome. Only the first outcome counts."""
        if not self._stage:
            self.last_result, self.last_error, self._state = result, error, state
            self.fire_state_event()
            self._set_stage(_DONE)

    def mark_finished(self) -> None:
        """Mark the job as finished: it is done, and none of its code is running."""
        self.context = None
        self._set_stage(_FINISHED)

    def _set_stage(self, stage: int) -> None:
        self._stage = stage
        if self._notifications is None and not self._waiters and not self._callbacks:
            self._notified_stage = stage
        else:
            self._queue_notification(partial(self._notify_waiters, stage))

    def _queue_notification(self, notification: Callable[[], object]) -> None:
        """Queue a call to user code. One thread at a time delivers the calls, which keeps them in order."""
        if self._notifications is None:
            self._notifications = deque()
            self.owner.lock.call_after_release(self._deliver_notifications)
        self._notifications.append(notification)

    # The methods below are called without the lock.

    def _deliver_notifications(self) -> None:
        while True:
            with self.owner.lock:
                if not self._notifications:
                    self._notifications = None
                    return
                notification = self._notifications.popleft()
            call_and_log_errors(notification)

    def _notify_waiters(self, stage: int) -> None:
        """Wake the waiters for `stage` or an earlier one, and call the done callbacks."""
        with self.owner.lock:
            self._notified_stage = stage
            callbacks, self._callbacks = self._callbacks, None
            for signal, awaited_stage in (self._waiters or {}).items():
                if awaited_stage <= stage:
                    signal.set()
        for callback in callbacks or ():
            call_and_log_errors(callback, self)

"""The handle of a scheduled job."""

import enum
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from scoutdi.concurrency.clock import Signal
from scoutdi.context.run_context import RunContext
from scoutdi.diagnostics.errors import JobCancelledError, WaitTimeoutError
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.lock import call_logged, is_calling_out
from scoutdi.jobs.spec import JobSpec

if TYPE_CHECKING:
    from scoutdi.jobs.persistence import PersistentSchedule
    from scoutdi.jobs.run import Run
    from scoutdi.jobs.schedule_state import ScheduleState
    from scoutdi.jobs.scheduler import Scheduler


class JobState(enum.Enum):
    SCHEDULED = "SCHEDULED"  # accepted, and about to run
    PENDING = "PENDING"  # waiting for its next firing, or its next attempt
    WAITING_FOR_PERMIT = "WAITING_FOR_PERMIT"
    RUNNING = "RUNNING"
    BLOCKED = "BLOCKED"  # waiting on a BlockingCondition
    DONE = "DONE"
    REJECTED = "REJECTED"  # scheduled while the app was not running


@dataclass(frozen=True, slots=True)
class JobStateChanged:
    """Fired for each state that a job enters, in order. The job itself may have moved on since."""

    job: "Job"
    state: JobState


# How far a job has come: done has an outcome, and finished also has no code running.
_OPEN, _DONE, _FINISHED = range(3)


class Job:
    """Like a `concurrent.futures.Future`, but awaitable, and cancellable while it runs.

    Members with an underscore are shared with the rest of the engine, which changes them under its guard.
    """

    __slots__ = (
        "__weakref__",
        "_announced",
        "_announces",
        "_callbacks",
        "_context",
        "_error",
        "_outbox",
        "_persistent_schedule",
        "_result",
        "_run",
        "_runnable",
        "_schedule",
        "_scheduler",
        "_spec",
        "_stage",
        "_state",
        "_waiters",
        "name",
    )

    def __init__(self, scheduler: "Scheduler", name: str, spec: JobSpec, runnable: Runnable) -> None:
        self.name = name
        self._scheduler = scheduler
        self._spec = spec
        self._runnable = runnable
        self._context: RunContext | None = None
        self._schedule: ScheduleState | None = None
        self._persistent_schedule: PersistentSchedule | None = None
        self._run: Run | None = None
        self._state = JobState.SCHEDULED
        self._stage = self._announced = _OPEN
        self._announces = True
        self._result: Any = None
        self._error: BaseException | None = None
        self._waiters: dict[Signal, int] | None = None
        self._callbacks: list[Callable[[Job], object]] | None = None
        self._outbox: deque[Callable[[], object]] | None = None

    @property
    def state(self) -> JobState:
        return self._state

    @property
    def hints(self) -> frozenset[str]:
        return self._spec.hints

    @property
    def next_run(self) -> datetime | None:
        """The next firing, in the job's zone. None if there is none, or a `delay` has yet to begin."""
        with self._scheduler.lock:
            if self._stage:
                return None
            if self._schedule:
                due = self._schedule.next_run(running=self._run is not None)
            else:
                due = self._persistent_schedule.next_run() if self._persistent_schedule else None
        return due and due.astimezone(self._spec.timezone)

    def done(self) -> bool:
        return self._stage >= _DONE

    def running(self) -> bool:
        return self._state is JobState.RUNNING

    def cancelled(self) -> bool:
        return self._stage >= _DONE and isinstance(self._error, JobCancelledError)

    def cancel(self) -> bool:
        """End the schedule and cancel the run in flight. False if the job had ended in another way."""
        self._scheduler.cancel([self])
        return self.cancelled()

    def result(self, timeout: float | None = None) -> Any:
        """The result of the last run, or its error, once the job is done. `timeout` is in real seconds."""
        if (error := self.exception(timeout)) is not None:
            raise error
        return self._result

    def exception(self, timeout: float | None = None) -> BaseException | None:
        if not self._wait(_DONE, timeout):
            raise WaitTimeoutError(f"job '{self.name}' is not done after {timeout} seconds")
        if isinstance(self._error, JobCancelledError):
            raise JobCancelledError(*self._error.args)
        return self._error

    def wait_finished(self, timeout: float | None = None) -> bool:
        """Wait until the job is done and its code has returned. False if `timeout` passes first."""
        return self._wait(_FINISHED, timeout)

    def add_done_callback(self, fn: "Callable[[Job], object]") -> None:
        """Call `fn(job)` when the job is done, or now if it is."""
        with self._scheduler.lock:
            if not self._has_reached(_DONE):
                self._callbacks = [*(self._callbacks or ()), fn]
                return
        call_logged(fn, self)

    def __await__(self) -> Generator[Any, None, Any]:
        if signal := self._watch(_DONE):
            try:
                yield from signal.wait_async().__await__()
            finally:
                self._unwatch(signal)
        return self.result(0)

    def __repr__(self) -> str:
        return f"<Job '{self.name}' {self._state.name}>"

    def _has_reached(self, stage: int) -> bool:
        # Waiters go on only once observers have heard, except for those that observers are waiting behind.
        return self._announced >= stage or (self._stage >= stage and is_calling_out())

    def _wait(self, stage: int, timeout: float | None) -> bool:
        if signal := self._watch(stage):
            try:
                if self._runnable.is_async and self._stage < stage and timeout != 0:
                    self._scheduler.loop.refuse_blocking(f"Job '{self.name}'")
                signal.wait(timeout)
            finally:
                self._unwatch(signal)
        return self._stage >= stage

    def _watch(self, stage: int) -> Signal | None:
        if self._announced >= stage:
            return None
        with self._scheduler.lock:
            if self._has_reached(stage):
                return None
            if self._waiters is None:
                self._waiters = {}
            signal = self._scheduler.clock.signal()
            self._waiters[signal] = stage
            return signal

    def _unwatch(self, signal: Signal) -> None:
        with self._scheduler.lock:
            if self._waiters:
                del self._waiters[signal]

    # The rest is called under the guard.

    def _enter(self, state: JobState) -> None:
        if state is not self._state and not self._stage:
            self._state = state
            self._tell_state()

    def _tell_state(self) -> None:
        host = self._scheduler.host
        if self._announces and host.observes(JobStateChanged):
            self._post(partial(host.fire, JobStateChanged(self, self._state)))

    def _complete(self, result: object, error: BaseException | None, state: JobState = JobState.DONE) -> None:
        if not self._stage:
            self._result, self._error, self._state = result, error, state
            self._tell_state()
            self._reach(_DONE)

    def _finish(self) -> None:
        self._context = None
        self._reach(_FINISHED)

    def _reach(self, stage: int) -> None:
        self._stage = stage
        if self._outbox is None and not self._waiters and not self._callbacks:
            self._announced = stage
        else:
            self._post(partial(self._release, stage))

    def _post(self, notice: Callable[[], object]) -> None:
        """Queue a call to users' code. One thread at a time delivers them, which keeps them in order."""
        if self._outbox is None:
            self._outbox = deque()
            self._scheduler.lock.call_after_release(self._deliver)
        self._outbox.append(notice)

    # And these outside it.

    def _deliver(self) -> None:
        while True:
            with self._scheduler.lock:
                if not self._outbox:
                    self._outbox = None
                    return
                notice = self._outbox.popleft()
            call_logged(notice)

    def _release(self, stage: int) -> None:
        with self._scheduler.lock:
            self._announced = stage
            callbacks, self._callbacks = self._callbacks, None
            for signal, wanted in (self._waiters or {}).items():
                if wanted <= stage:
                    signal.set()
        for callback in callbacks or ():
            call_logged(callback, self)

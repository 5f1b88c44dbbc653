"""The public handle of a scheduled job, and its states."""

import enum
from abc import abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from scoutdi.concurrency.clock import Duration


class JobState(enum.Enum):
    """What a job is doing. See `Job.state`.

    There is no state for waiting for a thread: a job that is due keeps its state until a thread is free.
    """

    SCHEDULED = "SCHEDULED"
    """Accepted, and about to run."""
    PENDING = "PENDING"
    """Waiting for its next firing or its next attempt, or paused."""
    WAITING_FOR_PERMIT = "WAITING_FOR_PERMIT"
    """Due, and waiting for its semaphore or for another run of the same job to end."""
    RUNNING = "RUNNING"
    """Its code is executing."""
    BLOCKED = "BLOCKED"
    """Its code is waiting on a `BlockingCondition`."""
    DONE = "DONE"
    """It has a result or an error, or was cancelled. It will not run again."""
    REJECTED = "REJECTED"
    """It was scheduled while the app was not running, and never ran."""


class Job:
    """The handle of a scheduled job, from `JobManager.schedule`, `run` or `find`.

    It is like a `concurrent.futures.Future`, but it can be cancelled while it runs, and `await job` gives
    its result. A repeating job has one handle for its whole schedule, and is done when the schedule ends.

    Attributes:
        name: The name from the manifest or from `schedule`. By default, the function's name.
    """

    # Not an ABC, so that a test can subclass it and fake only the methods that it needs.
    __slots__ = ("__weakref__", "name")
    name: str

    @property
    @abstractmethod
    def state(self) -> JobState:
        """What the job is doing now."""

    @property
    @abstractmethod
    def hints(self) -> frozenset[str]:
        """The labels from the job's `hints` key, by which `JobManager.find` selects jobs."""

    @property
    @abstractmethod
    def next_run(self) -> datetime | None:
        """The time of the next firing, with its `jitter`, in the job's time zone.

        None if no firing is left, if the job has no schedule, and during a run of a `delay` job, whose
        delay has yet to begin. For a paused job, the time may be in the past.
        """

    @abstractmethod
    def done(self) -> bool:
        """Return whether the job has its outcome.

        A cancelled job is done at once, though its code may still be running. See `wait_finished`.
        """

    @abstractmethod
    def running(self) -> bool:
        """Return whether `state` is `RUNNING`."""

    @abstractmethod
    def cancelled(self) -> bool:
        """Return whether the job was cancelled or rejected.

        It is also true of a done job whose last run was cancelled, for example by `timeout` or `expires_in`.
        """

    @abstractmethod
    def cancel(self) -> bool:
        """End the schedule, and cancel the run in progress.

        A coroutine is cancelled as a task is. A function goes on until it checks its `RunMonitor`.

        Returns:
            What `cancelled` returns afterwards: False if the job had already succeeded or failed, or if it is
            a one-off whose transaction has begun to commit.
        """

    @abstractmethod
    def result(self, timeout: Duration | None = None) -> Any:
        """Wait until the job is done, and return the result of its last run or raise that run's error.

        Args:
            timeout: The longest wait in real time, whatever the app's clock. None waits without limit.

        Raises:
            JobCancelledError: The job was cancelled or rejected.
            WaitTimeoutError: The job is not done after `timeout`.
            EventLoopError: The job is async and this is the app's event loop. Use `await job` there.
        """

    @abstractmethod
    def exception(self, timeout: Duration | None = None) -> BaseException | None:
        """Wait like `result`, and return the error of the last run, or None if it succeeded.

        Raises:
            JobCancelledError: The job was cancelled or rejected.
            WaitTimeoutError: The job is not done after `timeout`.
            EventLoopError: The job is async and this is the app's event loop.
        """

    @abstractmethod
    def wait_finished(self, timeout: Duration | None = None) -> bool:
        """Wait until the job is done and its code has returned. Use it after `cancel`.

        Returns:
            False if `timeout` passes first, in real time.

        Raises:
            EventLoopError: The job is async and this is the app's event loop.
        """

    @abstractmethod
    def add_done_callback(self, fn: "Callable[[Job], object]") -> None:
        """Call `fn(job)` when the job is done, or at once if it is. An error from `fn` is only logged."""

    @abstractmethod
    def __await__(self) -> Generator[Any, None, Any]:
        """Wait like `result`, without blocking the event loop."""


@dataclass(frozen=True, slots=True)
class JobStateChanged:
    """The event for each state that a job enters. The events of one job arrive in order.

    Attributes:
        job: The job, which may have moved on to a later state by now.
        state: The state that it entered.
    """

    job: Job
    state: JobState

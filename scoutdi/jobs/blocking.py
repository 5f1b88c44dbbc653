"""`BlockingCondition`, on which a job can wait without keeping other jobs from running."""

import asyncio
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from scoutdi.concurrency.clock import SYSTEM_CLOCK, Duration, Signal
from scoutdi.concurrency.loop import running_loop
from scoutdi.context.monitor import cancellable_wait
from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import EventLoopError
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.job import JobState
from scoutdi.jobs.managed_job import Run


class BlockingCondition:
    """Lets a job wait for something, such as an approval, without keeping other jobs from running.

    A waiting job gives up its semaphore permit and its place in the thread pool. It queues for the permit
    again before it goes on. Code outside a job can wait on the condition too.

    Args:
        blocking: Whether the condition blocks from the start. If False, it starts out released.
    """

    def __init__(self, blocking: bool = True) -> None:
        self._blocking = blocking
        self._lock = threading.Lock()
        self._waiters: dict[Signal, None] = {}
        self._release_count = 0

    @property
    def blocking(self) -> bool:
        """Whether a call of `wait` would wait now."""
        return self._blocking

    def block(self) -> None:
        """Close a released condition again, so that `wait` waits from now on."""
        with self._lock:
            self._blocking = True

    def release(self) -> None:
        """Let all waiting code go on. `wait` then returns at once, until `block` is called."""
        with self._lock:
            self._blocking = False
            self._release_count += 1
            for signal in self._waiters:
                signal.set()

    def wait(self, timeout: Duration | None = None) -> bool:
        """Wait until the condition is released. In a coroutine, use `wait_async`.

        Args:
            timeout: The longest wait for the release, on the app's clock. None waits without limit.
                Queueing for the permit afterwards can take longer.

        Returns:
            True if the condition was released, and False if `timeout` passed first.

        Raises:
            JobCancelledError: The job or the current run context was cancelled.
            EventLoopError: The call would block the event loop of an async job.
        """
        releases_before = self._release_count
        run = _executing_run()
        if not self._blocking:
            return True
        if run and running_loop() and run.runnable.is_async:
            raise EventLoopError("wait() would block the event loop. Use 'await condition.wait_async()'.")
        # The job that releases the condition, or has the permit, may itself be waiting for a thread.
        compensation: AbstractContextManager[None] = nullcontext()
        if run and not run.runnable.is_async:
            compensation = run.job.owner.pool.compensating()
        with compensation:
            try:
                with _marked_blocked(run), self._registered_waiter(releases_before, timeout) as signal:
                    signal.wait()
                return self._release_count > releases_before
            finally:
                with _queued_for_permit(run) as signal:
                    signal.wait()

    async def wait_async(self, timeout: Duration | None = None) -> bool:
        """Wait like `wait`, without blocking the event loop.

        Args:
            timeout: The longest wait for the release, on the app's clock. None waits without limit.

        Returns:
            True if the condition was released, and False if `timeout` passed first.
        """
        releases_before = self._release_count
        run = _executing_run()
        if not self._blocking:
            return True
        try:
            with _marked_blocked(run), self._registered_waiter(releases_before, timeout) as signal:
                await signal.wait_async()
            return self._release_count > releases_before
        finally:
            with _queued_for_permit(run) as signal:
                await signal.wait_async()

    @contextmanager
    def _registered_waiter(self, releases_before: int, timeout: Duration | None) -> Iterator[Signal]:
        """Yield a signal that is set on a release, on the timeout or on cancellation.

        `releases_before` is the release count when the wait began, so that no release since then is missed.
        """
        with cancellable_wait(current_context().monitor, timeout) as signal:
            with self._lock:
                self._waiters[signal] = None
                if self._release_count > releases_before or not self._blocking:
                    signal.set()
            try:
                yield signal
            finally:
                with self._lock:
                    del self._waiters[signal]


def _executing_run() -> Run | None:
    run = CURRENT_RUN.get()
    return run if run and run.is_executing else None


@contextmanager
def _marked_blocked(run: Run | None) -> Iterator[None]:
    """Put the job into the state `BLOCKED` and give up the run's semaphore permit, for one wait."""
    if run is None:
        yield
        return
    with run.job.owner.lock:
        run.blocked += 1
        run.job.enter(JobState.BLOCKED)
        # If an earlier wait of this run is queued for the permit, the run keeps that place in the queue.
        if run.semaphore and not run.semaphore.is_queued(run):
            run.semaphore.leave(run)
    try:
        yield
    finally:
        with run.job.owner.lock:
            run.blocked -= 1


@contextmanager
def _queued_for_permit(run: Run | None) -> Iterator[Signal]:
    """Ask for the permit again, and yield a signal that is set when the run may go on.

    A cancelled run does not wait: it unwinds without its permit.
    """
    is_unwinding = isinstance(sys.exception(), asyncio.CancelledError)
    if run is None or run.context is None or (is_unwinding and run.context.monitor.cancelled):
        yield _set_signal()
        return
    job, monitor = run.job, run.context.monitor

    def resume() -> None:
        job.enter(JobState.BLOCKED if run.blocked else JobState.RUNNING)
        signal.set()

    with cancellable_wait(monitor, None) as signal:
        with job.owner.lock:
            if not run.is_executing or monitor.cancelled:
                signal.set()
            elif run.semaphore is None or run.semaphore.request(run, resume):
                resume()
            else:
                job.enter(JobState.WAITING_FOR_PERMIT)
        yield signal


def _set_signal() -> Signal:
    """Return a signal that is already set."""
    signal = SYSTEM_CLOCK.signal()
    signal.set()
    return signal

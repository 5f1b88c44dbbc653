"""`RunMonitor`, the cancellation token of a run context."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

from scoutdi.concurrency.clock import SYSTEM_CLOCK, Clock, Duration, Signal
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.scalars import parse_duration

_MAX_WAIT_SECONDS = 1e10

_log = get_logger("scoutdi.jobs")


class RunMonitor:
    """Tells running code that it should stop. Get it from `current_context().monitor`.

    Each run context has its own monitor, a child of the monitor of the run context that was copied.
    Cancellation goes from parent to child, and never from child to parent. It is cooperative: a function
    goes on until it checks `cancelled` or calls `sleep`. Any thread may use a monitor.

    Args:
        clock: The clock that `sleep` and `asleep` follow.
        parent: A monitor whose cancellation also cancels this one.
    """

    # Each monitor is linked to all its living ancestors, weakly in both directions. So a long-lived
    # parent keeps no finished child alive, and a chain of jobs that schedule each other keeps no past job.
    # No lock is needed: each side writes before it reads what the other side wrote.
    __slots__ = ("__weakref__", "_ancestors", "_callbacks", "_cancelled", "_clock", "_descendants", "_fence")

    def __init__(self, clock: Clock = SYSTEM_CLOCK, parent: "RunMonitor | None" = None) -> None:
        self._clock = clock
        self._cancelled = False
        self._callbacks: dict[object, Callable[[], object]] = {}
        self._descendants: dict[weakref.ref[RunMonitor], None] = {}
        self._ancestors: list[weakref.ref[RunMonitor]] = []
        self._fence: Callable[[], None] | None = None
        if parent is not None:
            self._fence = parent._fence
            for reference in (*parent._ancestors, weakref.ref(parent)):
                if (ancestor := reference()) is not None:
                    self._ancestors.append(reference)
                    # The entry removes itself when this monitor is garbage collected.
                    ancestor._descendants[weakref.ref(self, ancestor._descendants.pop)] = None
                    if ancestor._cancelled:
                        self._cancelled = True

    @property
    def cancelled(self) -> bool:
        """Whether this monitor, or one of its ancestors, has been cancelled."""
        return self._cancelled

    def cancel(self) -> None:
        """Cancel this monitor and all monitors below it, including those of jobs started from them.

        Their `on_cancel` callbacks run in this thread, before the call returns.
        """
        self._cancelled = True
        monitors = [self]
        for reference in self._descendants.copy():
            if descendant := reference():
                monitors.append(descendant)
        for monitor in monitors:
            monitor._cancelled = True
        for monitor in monitors:
            for key in monitor._callbacks.copy():
                monitor._call_once(key)

    def on_cancel(self, callback: Callable[[], object]) -> Callable[[], object]:
        """Call `callback()` once when the monitor is cancelled, or at once if it already is.

        An exception from the callback is only logged.

        Returns:
            A function that removes the callback.
        """
        key = object()
        self._callbacks[key] = callback
        if self._cancelled:
            self._call_once(key)
        return partial(self._callbacks.pop, key, None)

    def sleep(self, seconds: Duration) -> None:
        """Sleep on the app's clock, and stop early if the monitor is cancelled.

        Args:
            seconds: A number of seconds, a `timedelta`, or text such as `"5m"`. A negative number is
                taken as 0.

        Raises:
            JobCancelledError: The monitor is cancelled, before or during the sleep.
        """
        with cancellable_wait(self, seconds) as signal:
            signal.wait()

    async def asleep(self, seconds: Duration) -> None:
        """Do what `sleep` does, in a coroutine.

        Raises:
            JobCancelledError: The monitor is cancelled, before or during the sleep.
        """
        with cancellable_wait(self, seconds) as signal:
            await signal.wait_async()

    def _call_once(self, key: object) -> None:
        """Remove a callback and call it, unless another thread has removed it first."""
        if (callback := self._callbacks.pop(key, None)) is not None:
            try:
                callback()
            except Exception:
                _log.exception("An on_cancel callback failed")

    def __repr__(self) -> str:
        return f"<RunMonitor {'cancelled' if self._cancelled else 'active'}>"


def set_fence(monitor: RunMonitor, fence: Callable[[], None]) -> None:
    """Have `fence()` called before each commit under this monitor and its future children.

    A fence raises if the run has lost its right to commit. Cancellation alone would come too late for that:
    after a freeze, the job's thread may wake before the thread that cancels it.
    """
    monitor._fence = fence


def check_fence(monitor: RunMonitor) -> None:
    """Raise what the monitor's fence raises, if it has one."""
    if monitor._fence:
        monitor._fence()


def detached_monitor(monitor: RunMonitor) -> RunMonitor:
    """Return a monitor with the same clock and fence, which the cancellation of `monitor` does not reach."""
    detached = RunMonitor(monitor._clock)
    detached._fence = monitor._fence
    return detached


@contextmanager
def cancellable_wait(monitor: RunMonitor, timeout: Duration | None) -> Iterator[Signal]:
    """Yield a signal to wait on, which is set after `timeout` or when the monitor is cancelled.

    Leaving the block raises `JobCancelledError` if the monitor was cancelled.
    """
    clock = monitor._clock
    deadline = None if timeout is None else clock.elapsed() + _to_timedelta(timeout)
    signal = clock.signal(deadline)
    remove_callback = monitor.on_cancel(signal.set)
    try:
        yield signal
    finally:
        remove_callback()
    if monitor.cancelled:
        raise JobCancelledError("the run was cancelled")


def _to_timedelta(duration: Duration) -> timedelta:
    """Convert a timeout. Negative numbers are allowed, as a computed "time left" is often just below 0."""
    if isinstance(duration, timedelta):
        return duration
    if isinstance(duration, str):
        return parse_duration(duration)
    return parse_duration(min(max(duration, 0), _MAX_WAIT_SECONDS))

"""Cooperative cancellation, from parent to child."""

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
    """Tells the code of one run context that it should stop.

    Each monitor is linked to all its living ancestors, weakly in both directions. So a long-lived
    parent holds no finished child, and a line of jobs that schedule each other holds no past one.
    No lock is needed: each side writes before it reads what the other wrote.
    """

    __slots__ = ("__weakref__", "_ancestors", "_callbacks", "_cancelled", "_clock", "_descendants")

    def __init__(self, clock: Clock = SYSTEM_CLOCK, parent: "RunMonitor | None" = None) -> None:
        self._clock = clock
        self._cancelled = False
        self._callbacks: dict[object, Callable[[], object]] = {}
        self._descendants: dict[weakref.ref[RunMonitor], None] = {}
        self._ancestors: list[weakref.ref[RunMonitor]] = []
        if parent is not None:
            for reference in (*parent._ancestors, weakref.ref(parent)):
                if (ancestor := reference()) is not None:
                    self._ancestors.append(reference)
                    ancestor._descendants[weakref.ref(self, ancestor._descendants.pop)] = None
                    if ancestor._cancelled:
                        self._cancelled = True

    @property
    def cancelled(self) -> bool:
        return self._cancelled

    def cancel(self) -> None:
        """Cancel this context and those copied from it, with their jobs."""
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
        """Call `callback` on cancellation, or now if that is past. Returns a function that undoes this."""
        key = object()
        self._callbacks[key] = callback
        if self._cancelled:
            self._call_once(key)
        return partial(self._callbacks.pop, key, None)

    def sleep(self, seconds: Duration) -> None:
        """Sleep on the app's clock. Raises `JobCancelledError` as soon as this monitor is cancelled."""
        with cancellable_wait(self, seconds) as signal:
            signal.wait()

    async def asleep(self, seconds: Duration) -> None:
        """`sleep` for coroutines."""
        with cancellable_wait(self, seconds) as signal:
            await signal.wait_async()

    def _call_once(self, key: object) -> None:
        if (callback := self._callbacks.pop(key, None)) is not None:
            try:
                callback()
            except Exception:
                _log.exception("An on_cancel callback failed")

    def __repr__(self) -> str:
        return f"<RunMonitor {'cancelled' if self._cancelled else 'active'}>"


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
    # A computed "time left" is often just below zero.
    if isinstance(duration, timedelta):
        return duration
    if isinstance(duration, str):
        return parse_duration(duration)
    return parse_duration(min(max(duration, 0), _MAX_WAIT_SECONDS))

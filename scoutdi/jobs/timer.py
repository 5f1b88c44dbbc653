"""The scheduler's timer: one thread that calls actions at times on the monotonic clock or the wall clock."""

import heapq
import itertools
import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Generic, TypeVar

from scoutdi.concurrency.clock import Clock, Signal
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.lock import SchedulerLock

When = TypeVar("When", datetime, timedelta)

_MIN_PURGE_SIZE = 256

_log = get_logger("scoutdi.jobs")


class TimerHandle:
    """An action that the timer will call, unless it is cancelled first."""

    __slots__ = ("action",)

    def __init__(self, action: Callable[[], None]) -> None:
        self.action: Callable[[], None] | None = action

    def cancel(self) -> None:
        self.action = None


class _TimerQueue(Generic[When]):
    """A heap of the timers on one clock, ordered by time and then by insertion.

    A cancelled timer stays in the heap until it reaches the top, or until the heap has grown enough to be
    purged.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[When, int, TimerHandle]] = []
        self._order = itertools.count()
        self._purge_size = _MIN_PURGE_SIZE

    def add(self, when: When, handle: TimerHandle) -> bool:
        """Add a timer, and return whether it is now the earliest."""
        if len(self._heap) >= self._purge_size:
            self._heap = [entry for entry in self._heap if entry[2].action]
            heapq.heapify(self._heap)
            self._purge_size = max(_MIN_PURGE_SIZE, 2 * len(self._heap))
        heapq.heappush(self._heap, (when, next(self._order), handle))
        return self._heap[0][2] is handle

    def earliest(self) -> When | None:
        while self._heap and not self._heap[0][2].action:
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else None

    def run_due(self, now: When) -> None:
        """Call the action of each timer that is due at `now`."""
        due = []
        while self._heap and self._heap[0][0] <= now:
            due.append(heapq.heappop(self._heap)[2])
        for handle in due:
            action, handle.action = handle.action, None
            try:
                if action:
                    action()
            except Exception:  # Every other schedule depends on this thread.
                _log.exception("The job timer could not start what was due")


class Timer:
    """Calls actions when they are due, on a thread that starts with the first timer.

    Timers are set and cancelled under the scheduler's lock, and their actions run under it too.
    """

    def __init__(self, clock: Clock, lock: SchedulerLock) -> None:
        self._clock = clock
        self._lock = lock
        self._monotonic_queue: _TimerQueue[timedelta] = _TimerQueue()
        self._wall_queue: _TimerQueue[datetime] = _TimerQueue()
        self._thread: threading.Thread | None = None
        self._signal: Signal | None = None

    def after(self, duration: timedelta, action: Callable[[], None]) -> TimerHandle:
        """Call `action` after `duration` on the monotonic clock."""
        return self.at(self._clock.elapsed() + duration, action)

    def at(self, when: datetime | timedelta, action: Callable[[], None]) -> TimerHandle:
        """Call `action` at `when`: a time on the wall clock, or a value of `Clock.elapsed`."""
        handle = TimerHandle(action)
        if isinstance(when, datetime):
            is_earliest = self._wall_queue.add(when, handle)
        else:
            is_earliest = self._monotonic_queue.add(when, handle)
        if self._thread is None:
            self._thread = self._clock.spawn(self._thread_loop, "scoutdi-timer")
        elif is_earliest and self._signal:
            self._signal.set()
        return handle

    def close(self) -> list[threading.Thread]:
        """Drop all timers, end the thread, and return it for joining. A new timer starts another thread."""
        thread, self._thread = self._thread, None
        self._monotonic_queue = _TimerQueue()
        self._wall_queue = _TimerQueue()
        if self._signal:
            self._signal.set()
        return [thread] if thread else []

    def _thread_loop(self) -> None:
        while True:
            with self._lock:
                if self._thread is not threading.current_thread():
                    return
                self._signal = None
                self._monotonic_queue.run_due(self._clock.elapsed())
                self._wall_queue.run_due(self._clock.now())
                signal = self._signal = self._clock.signal(
                    self._monotonic_queue.earliest(), self._wall_queue.earliest()
                )
            signal.wait()

"""The one thread that waits for whatever is due next, on the monotonic clock or on the wall clock."""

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
    __slots__ = ("action",)

    def __init__(self, action: Callable[[], None]) -> None:
        self.action: Callable[[], None] | None = action

    def cancel(self) -> None:
        self.action = None


class _TimerQueue(Generic[When]):
    """Alarms by time, then by order of entry."""

    def __init__(self) -> None:
        self._heap: list[tuple[When, int, TimerHandle]] = []
        self._order = itertools.count()
        self._purge_size = _MIN_PURGE_SIZE

    def add(self, when: When, handle: TimerHandle) -> bool:
        """Returns whether it is now the earliest."""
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
        due = []
        while self._heap and self._heap[0][0] <= now:
            due.append(heapq.heappop(self._heap)[2])
        for handle in due:
            action, handle.action = handle.action, None
            try:
                if action:
                    action()
            except Exception:  # every other schedule depends on this thread
                _log.exception("The job timer could not start what was due")


class Timer:
    """Alarms are set, cancelled and rung under the guard."""

    def __init__(self, clock: Clock, lock: SchedulerLock) -> None:
        self._clock = clock
        self._lock = lock
        self._monotonic_queue: _TimerQueue[timedelta] = _TimerQueue()
        self._wall_queue: _TimerQueue[datetime] = _TimerQueue()
        self._thread: threading.Thread | None = None
        self._signal: Signal | None = None

    def after(self, duration: timedelta, action: Callable[[], None]) -> TimerHandle:
        return self.at(self._clock.elapsed() + duration, action)

    def at(self, when: datetime | timedelta, action: Callable[[], None]) -> TimerHandle:
        """`when` is a time on the wall clock, or a reading of `Clock.elapsed`."""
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
        """Drop all alarms and end the thread, which is returned for joining. A new alarm starts another."""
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

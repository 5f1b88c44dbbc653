"""A thread pool whose threads start on demand, end when idle, and never keep the process alive."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from scoutdi.concurrency.clock import Clock, Signal
from scoutdi.diagnostics.secrets import get_logger

T = TypeVar("T")

_IDLE_SECONDS = 60.0

_log = get_logger("scoutdi.jobs")


class ThreadPool(Generic[T]):
    """Calls `handler` for each submitted item, in order of submission, on up to `size` threads.

    Only one worker is woken at a time, and it wakes the next if items are still queued. So a burst
    of short jobs costs few thread switches, while slow ones soon have a thread each.
    """

    def __init__(self, handler: Callable[[T], None], size: int, clock: Clock, name: str) -> None:
        self._handler = handler
        self._size = size
        self._clock = clock
        self._thread_names = (f"{name}-{number}" for number in itertools.count(1))
        self._queue: deque[T] = deque()
        self._lock = threading.Lock()
        self._threads: set[threading.Thread] = set()
        self._retired: list[threading.Thread] = []  # Out of the pool, but perhaps still alive.
        self._idle: dict[Signal, None] = {}
        self._wake_pending = False  # A worker has been woken or started, and is not running yet.
        self._closed = False

    @property
    def size(self) -> int:
        return self._size

    def count_busy(self) -> int:
        with self._lock:
            return len(self._threads) - len(self._idle)

    def queued(self) -> deque[T]:
        """Return a copy of the items that no worker has taken yet."""
        return self._queue.copy()

    def submit(self, item: T) -> None:
        self._queue.append(item)
        if not self._wake_pending:
            self._wake_one()

    @contextmanager
    def compensating(self) -> Iterator[None]:
        """Grow the pool by one thread while the calling worker waits, perhaps for a queued item."""
        with self._lock:
            self._size += 1
        self._wake_one()
        try:
            yield
        finally:
            with self._lock:
                self._size -= 1

    def open(self) -> None:
        self._closed = False

    def close(self) -> list[threading.Thread]:
        """Make each thread end once the queue is empty, and return the threads for joining."""
        with self._lock:
            self._closed = True
            for signal in self._idle:
                signal.set()
            return [*self._threads, *self._retired]

    def _wake_one(self) -> None:
        """Wake an idle worker or start a new one, if there is queued work and room in the pool."""
        with self._lock:
            if self._wake_pending or not self._queue or len(self._threads) - len(self._idle) >= self._size:
                return
            self._wake_pending = True
            if self._idle:
                self._idle.popitem()[0].set()  # The newest, so that spare threads reach their idle timeout.
                return
            try:
                self._threads.add(self._clock.spawn(self._worker_loop, next(self._thread_names)))
            except RuntimeError as error:
                self._wake_pending = False
                _log.error("Jobs have to wait, as no further thread can be started: %s", error)

    def _worker_loop(self) -> None:
        with self._lock:
            self._wake_pending = False
        while True:
            self._drain()
            if not self._wait_for_work():
                return

    def _drain(self) -> None:
        """Handle items until the queue is empty, or more workers are busy than the pool's size allows."""
        queue, threads, idle = self._queue, self._threads, self._idle
        while len(threads) - len(idle) <= self._size:
            try:
                item = queue.popleft()
            except IndexError:
                return
            if queue and not self._wake_pending and len(threads) - len(idle) < self._size:
                self._wake_one()
            try:
                self._handler(item)
            except BaseException:
                _log.exception("A job's worker met an error outside the job")

    def _wait_for_work(self) -> bool:
        """Wait for more work. Return False if this thread is to end instead."""
        signal = self._clock.signal()
        with self._lock:
            if self._queue and len(self._threads) - len(self._idle) <= self._size:
                return True
            if self._closed or len(self._threads) > self._size:
                return self._retire()
            self._idle[signal] = None
        signal.wait(_IDLE_SECONDS)
        with self._lock:
            if signal not in self._idle:
                self._wake_pending = False
                return True
            del self._idle[signal]
            return self._retire()

    def _retire(self) -> bool:
        """Take the calling thread out of the pool, and return False. Called under the pool's lock."""
        thread = threading.current_thread()
        self._threads.remove(thread)
        self._retired = [*filter(threading.Thread.is_alive, self._retired), thread]
        return False

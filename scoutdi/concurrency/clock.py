"""Time, and waiting for it: the real clock, and one that tests move by hand."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta

from scoutdi.concurrency.loop import running_loop
from scoutdi.diagnostics.errors import EventLoopError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.scalars import parse_duration

Duration = timedelta | float | str

# Stands for the running coroutine job in a `ActivityTracker`, as a thread stands for itself.
ACTIVITY: ContextVar[object | None] = ContextVar("scoutdi.activity", default=None)

# Nothing announces that the wall clock was set or that the machine slept, so waits for it look again.
_WALL_CLOCK_POLL_SECONDS = 1.0

_log = get_logger("scoutdi.jobs")


class Signal:
    """Lets one thread or task wait until another wakes it or its time is up. It is used once.

    A wait for a wall-clock time may end early, so its caller has to check the time.
    """

    __slots__ = ("_at", "_clock", "_deadline", "_latch", "_wake_task", "is_set")

    def __init__(self, clock: "Clock", deadline: timedelta | None, at: datetime | None) -> None:
        self.is_set = False
        self._clock = clock
        self._deadline = deadline
        self._at = at
        self._wake_task: Callable[[], object] | None = None
        self._latch = threading.Lock()
        self._latch.acquire()

    def set(self) -> None:
        self.is_set = True
        with suppress(RuntimeError):  # set twice
            self._latch.release()
        if self._wake_task:
            with suppress(RuntimeError):  # the waiter's loop is closed
                self._wake_task()

    def wait(self, limit: float | None = None) -> None:
        """`limit` is in real seconds, whatever the clock."""
        seconds = self._real_timeout(limit)
        if not self.is_set:
            self._latch.acquire(timeout=-1 if seconds is None else seconds)

    async def wait_async(self) -> None:
        loop = asyncio.get_running_loop()
        woken = asyncio.Event()
        self._wake_task = lambda: loop.call_soon_threadsafe(woken.set)
        if self.is_set:
            return
        seconds = self._real_timeout(None)
        timer = None if seconds is None else loop.call_later(seconds, woken.set)
        try:
            await woken.wait()
        finally:
            if timer:
                timer.cancel()

    def time_left(self) -> timedelta | None:
        remaining = []
        if self._deadline is not None:
            remaining.append(self._deadline - self._clock.elapsed())
        if self._at is not None:
            remaining.append(self._at - self._clock.now())
        return min(remaining, default=None)

    def _real_timeout(self, limit: float | None) -> float | None:
        if (remaining := self.time_left()) is not None:
            max_seconds = _WALL_CLOCK_POLL_SECONDS if self._at else threading.TIMEOUT_MAX
            seconds = min(remaining.total_seconds(), max_seconds)
            limit = seconds if limit is None else min(seconds, limit)
        return _clamp_timeout(limit)


def _clamp_timeout(seconds: float | None) -> float | None:
    return None if seconds is None else min(max(seconds, 0), threading.TIMEOUT_MAX)


class ActivityTracker:
    """Hears which threads and coroutine jobs have work to do. Real time passes regardless."""

    def begin(self, activity: object, loop: asyncio.AbstractEventLoop | None = None) -> None:
        """The activity is about to start."""

    def rouse(self, activity: object) -> None:
        """The activity is being woken by something other than a `Signal`."""

    def end(self, activity: object) -> None:
        """The activity is over."""

    def is_stalled(self) -> bool:
        """Whether waiting is of no use, as nothing works and time stands still."""
        return False


class Clock:
    """The system's clocks."""

    tracker = ActivityTracker()

    def now(self) -> datetime:
        """The wall clock, in UTC."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Seconds on a clock that is never set."""
        return time.monotonic()

    def elapsed(self) -> timedelta:
        """The monotonic clock in a form whose sums are exact."""
        return timedelta(0, time.monotonic())

    def signal(self, deadline: timedelta | None = None, at: datetime | None = None) -> Signal:
        """A signal whose wait ends when `elapsed()` reaches `deadline` or `now()` reaches `at`."""
        return Signal(self, deadline, at)

    def spawn(self, target: Callable[[], None], name: str) -> threading.Thread:
        """Start a thread that does not keep the process alive."""

        def run() -> None:
            try:
                target()
            finally:
                self.tracker.end(thread)

        thread = threading.Thread(target=run, name=name, daemon=True)
        self.tracker.begin(thread)
        try:
            thread.start()
        except RuntimeError:
            self.tracker.end(thread)
            raise
        return thread


SYSTEM_CLOCK = Clock()


class ManualClock(Clock):
    """A clock for tests, which stands still until it is advanced.

    `patience` is the real time that it grants a run which neither ends nor waits on anything that
    scoutdi knows of. After that, time moves on without the run.
    """

    tracker: "_ManualTracker"

    def __init__(self, start: datetime | None = None, *, patience: Duration = 5) -> None:
        start = start or datetime.now(UTC).replace(microsecond=0)
        self._epoch = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
        self._elapsed = timedelta(0)
        self._patience = parse_duration(patience).total_seconds()
        self.tracker = _ManualTracker()

    def now(self) -> datetime:
        return self._epoch + self._elapsed

    def monotonic(self) -> float:
        return self._elapsed.total_seconds()

    def elapsed(self) -> timedelta:
        return self._elapsed

    def signal(self, deadline: timedelta | None = None, at: datetime | None = None) -> Signal:
        return _ManualSignal(self, deadline, at)

    def advance(self, duration: Duration = 0) -> None:
        """Move time forward, stopping at each instant when something is due until its runs rest."""
        target = self._elapsed + parse_duration(duration)
        with self.tracker.changed:
            while True:
                self.tracker.wait_until_idle(self._patience)
                remaining, signal = self._next_wakeup()
                if signal is None or self._elapsed + remaining > target:
                    break
                self._elapsed += max(remaining, timedelta(0))
                signal.set()
            self._elapsed = max(self._elapsed, target)

    async def aadvance(self, duration: Duration = 0) -> None:
        """`advance`, leaving the event loop free to run coroutine jobs."""
        await asyncio.to_thread(self.advance, duration)

    def jump(self, to: datetime | Duration) -> None:
        """Set only the wall clock, to a time or by a duration, as when a machine wakes from sleep."""
        self.advance()
        with self.tracker.changed:
            if isinstance(to, datetime):
                target = to if to.tzinfo else to.replace(tzinfo=UTC)
                self._epoch += target - self.now()
            else:
                self._epoch += to if isinstance(to, timedelta) else parse_duration(to)
        self.advance()

    async def ajump(self, to: datetime | Duration) -> None:
        await asyncio.to_thread(self.jump, to)

    def _next_wakeup(self) -> tuple[timedelta, Signal | None]:
        waits = []
        for signal in self.tracker.sleepers:
            remaining = signal.time_left()
            if remaining is not None:
                waits.append((remaining, signal))
        return min(waits, key=lambda wait: wait[0], default=(timedelta(0), None))


def _current_activity() -> object:
    return ACTIVITY.get() or threading.current_thread()


class _ManualTracker(ActivityTracker):
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.sleepers: dict[Signal, object] = {}
        self._loops: dict[object, asyncio.AbstractEventLoop | None] = {}
        self._busy: set[object] = set()
        self._timed_out: set[object] = set()

    def begin(self, activity: object, loop: asyncio.AbstractEventLoop | None = None) -> None:
        with self.changed:
            self._loops[activity] = loop
            self._busy.add(activity)

    def rouse(self, activity: object) -> None:
        with self.changed:
            if activity in self._loops:
                self._busy.add(activity)

    def end(self, activity: object) -> None:
        with self.changed:
            self._loops.pop(activity, None)
            self._mark_idle(activity)

    def is_stalled(self) -> bool:
        with self.changed:
            return (self._busy | self._timed_out) <= {_current_activity()}

    def wait_until_idle(self, patience: float) -> None:
        caller = {_current_activity()}
        loop = running_loop()

        def is_idle() -> bool:
            if loop and any(self._loops[activity] is loop for activity in self._busy - caller):
                raise EventLoopError(
                    "advance() would block the event loop that a due job needs. "
                    "Use 'await clock.aadvance(...)'."
                )
            return self._busy <= caller

        if not self.changed.wait_for(is_idle, patience):
            _log.warning("A job is still running after %g real seconds; the manual clock moves on", patience)
            self._timed_out |= self._busy
            self._busy.clear()

    @contextmanager
    def sleeping(self, signal: Signal) -> Iterator[None]:
        with self.changed:
            remaining = signal.time_left()
            if remaining is not None and remaining <= timedelta(0):
                signal.set()
            if not signal.is_set:
                activity = _current_activity()
                self.sleepers[signal] = activity
                self._mark_idle(activity)
        try:
            yield
        finally:
            self.wake(signal)

    def wake(self, signal: Signal) -> None:
        with self.changed:
            self.rouse(self.sleepers.pop(signal, None))

    def _mark_idle(self, activity: object) -> None:
        self._busy.discard(activity)
        self._timed_out.discard(activity)
        self.changed.notify_all()


class _ManualSignal(Signal):
    __slots__ = ("_tracker",)

    def __init__(self, clock: ManualClock, deadline: timedelta | None, at: datetime | None) -> None:
        super().__init__(clock, deadline, at)
        self._tracker = clock.tracker

    def set(self) -> None:
        # The waiter counts as busy from here, so that time cannot move on before it gets to run.
        with self._tracker.changed:
            self._tracker.wake(self)
            super().set()

    def wait(self, limit: float | None = None) -> None:
        with self._tracker.sleeping(self):
            super().wait(limit)

    async def wait_async(self) -> None:
        with self._tracker.sleeping(self):
            await super().wait_async()

    def _real_timeout(self, limit: float | None) -> float | None:
        return _clamp_timeout(limit)

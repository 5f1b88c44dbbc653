"""The app's source of time and timed waits: the system clock, and a manual clock for tests."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta

from scoutdi.concurrency.loop import running_loop
from scoutdi.diagnostics.errors import EventLoopError, wrong_type_error
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.scalars import parse_duration

Duration = timedelta | float | str

# Identifies the running coroutine job to an `ActivityTracker`. Other code is identified by its thread.
CURRENT_ACTIVITY: ContextVar[object | None] = ContextVar("scoutdi.activity", default=None)

# Nothing announces that the wall clock was set or that the machine slept, so wall-clock waits poll.
_WALL_CLOCK_POLL_SECONDS = 1.0

_log = get_logger("scoutdi.jobs")


def timeout_seconds(timeout: Duration | None) -> float | None:
    """Return a timeout in seconds. A number stays as it is, so it may be infinite or negative."""
    if isinstance(timeout, str):
        return parse_duration(timeout).total_seconds()
    if isinstance(timeout, timedelta):
        return timeout.total_seconds()
    return timeout


class Signal:
    """A single-use event on which one thread or task waits until it is set or its time limit passes.

    A wait for a wall-clock time may end early, so the caller has to check the time afterwards.
    """

    __slots__ = ("_at", "_clock", "_deadline", "_latch", "_wake_task", "is_set")

    def __init__(self, clock: "Clock", deadline: timedelta | None, at: datetime | None) -> None:
        self.is_set = False
        self._clock = clock
        self._deadline = deadline
        self._at = at
        self._wake_task: Callable[[], object] | None = None
        self._latch = threading.Lock()  # Held until the signal is set.
        self._latch.acquire()

    def set(self) -> None:
        """Wake the waiter. Any thread may call this, any number of times."""
        self.is_set = True
        with suppress(RuntimeError):  # The signal was already set.
            self._latch.release()
        if self._wake_task:
            with suppress(RuntimeError):  # The waiter's loop is closed.
                self._wake_task()

    def wait(self, limit: float | None = None) -> None:
        """Block until the signal is set or due, but for at most `limit` real seconds, whatever the clock."""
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
        """Return the time on the signal's clock until it is due, or None if it has no time limit."""
        remaining = []
        if self._deadline is not None:
            remaining.append(self._deadline - self._clock.elapsed())
        if self._at is not None:
            remaining.append(self._at - self._clock.now())
        return min(remaining, default=None)

    def _real_timeout(self, limit: float | None) -> float | None:
        """Return the real seconds for which to block, or None to block until the signal is set."""
        if (remaining := self.time_left()) is not None:
            max_seconds = _WALL_CLOCK_POLL_SECONDS if self._at else threading.TIMEOUT_MAX
            seconds = min(remaining.total_seconds(), max_seconds)
            limit = seconds if limit is None else min(seconds, limit)
        return _clamp_timeout(limit)


def _clamp_timeout(seconds: float | None) -> float | None:
    """Limit a timeout to the range that `threading` accepts."""
    return None if seconds is None else min(max(seconds, 0), threading.TIMEOUT_MAX)


class ActivityTracker:
    """Is told when activities (threads and coroutine jobs) start, wake and end.

    This base class ignores the calls, because real time passes regardless. A `ManualClock` uses them to
    move time only while every activity is idle.
    """

    def begin(self, activity: object, loop: asyncio.AbstractEventLoop | None = None) -> None:
        """Record that an activity is about to start. A coroutine job gives its event loop."""

    def mark_busy(self, activity: object) -> None:
        """Record that an activity is being woken by something other than a `Signal`."""

    def end(self, activity: object) -> None:
        """Record that an activity has ended."""

    def is_stalled(self) -> bool:
        """Return whether waiting is pointless, because time stands still and no other activity is busy."""
        return False


class Clock:
    """The app's source of time, for schedules, timeouts and `RunMonitor.sleep`.

    This class reads the system's clocks, and is the default. In a test, pass a `ManualClock` to `load`.

    Attributes:
        tracker: For scoutdi's own use. It is told which threads and coroutine jobs are busy.
    """

    tracker = ActivityTracker()

    def now(self) -> datetime:
        """Return the wall-clock time, as an aware `datetime` in UTC."""
        return datetime.now(UTC)

    def monotonic(self) -> float:
        """Return the seconds on a clock that never goes back. Only the difference of two values counts."""
        return time.monotonic()

    def elapsed(self) -> timedelta:
        """Return `monotonic()` as a `timedelta`, whose sums have no rounding errors."""
        return timedelta(0, time.monotonic())

    def signal(self, deadline: timedelta | None = None, at: datetime | None = None) -> Signal:
        """For scoutdi's own use: return a single-use signal on which to wait by this clock.

        Args:
            deadline: The wait ends when `elapsed()` reaches this value.
            at: The wait ends when `now()` reaches this time.
        """
        return Signal(self, deadline, at)

    def spawn(self, target: Callable[[], None], name: str) -> threading.Thread:
        """For scoutdi's own use: start a daemon thread that `tracker` knows about, and return it.

        Args:
            target: The function that the thread runs.
            name: The thread's name.
        """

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
    """A clock for tests, which stands still until you move it with `advance` or `jump`.

    Pass it to `load` as `clock`, or use the `scout_clock` fixture. It drives schedules, retries, timeouts
    and `RunMonitor.sleep`. It does not patch `datetime.now`, `time.sleep` or `asyncio.sleep`.

    A duration is a `timedelta`, a number of seconds, or text such as `"1h30m"`.

    Args:
        start: The wall-clock time at which the clock starts. A naive time is taken as UTC. By default,
            the current time in whole seconds.
        patience: The real time for which `advance` waits on a run that neither ends nor waits on
            anything that scoutdi knows of. After that, it logs a warning and moves on.

    Attributes:
        tracker: For scoutdi's own use. It knows which threads and coroutine jobs are busy.
    """

    tracker: "_ManualTracker"

    def __init__(self, start: datetime | None = None, *, patience: Duration = 5) -> None:
        start = start or datetime.now(UTC).replace(microsecond=0)
        if not isinstance(start, datetime):
            raise wrong_type_error("ManualClock()", "a datetime", start, "write datetime(2030, 1, 7, 9, 30)")
        self._epoch = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
        self._elapsed = timedelta(0)
        self._patience = parse_duration(patience).total_seconds()
        self.tracker = _ManualTracker()

    def now(self) -> datetime:
        """Return the wall-clock time in UTC, which only `advance` and `jump` change."""
        return self._epoch + self._elapsed

    def monotonic(self) -> float:
        """Return the seconds by which the clock has been advanced. `jump` does not change them."""
        return self._elapsed.total_seconds()

    def elapsed(self) -> timedelta:
        """Return `monotonic()` as a `timedelta`."""
        return self._elapsed

    def signal(self, deadline: timedelta | None = None, at: datetime | None = None) -> Signal:
        """For scoutdi's own use: return a signal that falls due only as this clock is moved."""
        return _ManualSignal(self, deadline, at)

    def advance(self, duration: Duration = 0) -> None:
        """Move time forward, stopping at each instant at which something is due to let it run.

        Returns when every run has ended, or is waiting on the clock, a blocking condition, a permit or
        another job. On the app's event loop, use `aadvance`.

        Args:
            duration: How far to move. By default, time stays still and the call only waits for the runs.

        Raises:
            EventLoopError: A due job needs the event loop that this call would block.
            InvalidValueError: `duration` is negative or is not a duration.
        """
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
        """Do what `advance` does, while the event loop stays free to run coroutine jobs."""
        await asyncio.to_thread(self.advance, duration)

    def jump(self, to: datetime | Duration) -> None:
        """Set only the wall clock, as when a machine wakes from sleep. `monotonic()` does not change.

        Like `advance`, it then waits for the runs that are due. On the app's event loop, use `ajump`.

        Args:
            to: The new time, or a duration to move by. A naive time is taken as UTC. A negative
                `timedelta` sets the clock back.

        Raises:
            EventLoopError: A due job needs the event loop that this call would block.
            InvalidValueError: `to` is a negative number, or text that is not a duration.
        """
        self.advance()
        with self.tracker.changed:
            if isinstance(to, datetime):
                target = to if to.tzinfo else to.replace(tzinfo=UTC)
                self._epoch += target - self.now()
            else:
                self._epoch += to if isinstance(to, timedelta) else parse_duration(to)
        self.advance()

    async def ajump(self, to: datetime | Duration) -> None:
        """Do what `jump` does, while the event loop stays free to run coroutine jobs."""
        await asyncio.to_thread(self.jump, to)

    def _next_wakeup(self) -> tuple[timedelta, Signal | None]:
        """Return the time until the next signal is due, and that signal or None. Hold `tracker.changed`."""
        waits = []
        for signal in self.tracker.sleepers:
            remaining = signal.time_left()
            if remaining is not None:
                waits.append((remaining, signal))
        return min(waits, key=lambda wait: wait[0], default=(timedelta(0), None))


def _current_activity() -> object:
    """Return the running coroutine job's activity, or else the current thread."""
    return CURRENT_ACTIVITY.get() or threading.current_thread()


class _ManualTracker(ActivityTracker):
    """Tracks which activities are busy and which sleep on a signal, so a `ManualClock` knows when to move."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.sleepers: dict[Signal, object] = {}  # The activity that waits on each signal.
        self._loops: dict[object, asyncio.AbstractEventLoop | None] = {}
        self._busy: set[object] = set()
        self._timed_out: set[object] = set()  # Still busy after `patience`, and no longer waited for.

    def begin(self, activity: object, loop: asyncio.AbstractEventLoop | None = None) -> None:
        with self.changed:
            self._loops[activity] = loop
            self._busy.add(activity)

    def mark_busy(self, activity: object) -> None:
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
        """Wait until no activity but the caller is busy, for at most `patience` seconds. Hold `changed`."""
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
        """Count the current activity as idle during the block, unless the signal is already set or due."""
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
        """Count the activity that sleeps on `signal`, if there is one, as busy again."""
        with self.changed:
            self.mark_busy(self.sleepers.pop(signal, None))

    def _mark_idle(self, activity: object) -> None:
        self._busy.discard(activity)
        self._timed_out.discard(activity)
        self.changed.notify_all()


class _ManualSignal(Signal):
    """The signal of a `ManualClock`. Real time does not make it due: the clock sets it while advancing."""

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

"""Runs an app's event loop on the main thread, where a coroutine may handle signals.

That thread also starts and stops the app, in sync code. So it runs the loop whenever it waits for something:
an async bean, the end of the jobs, or an async `main`. Sync code may wait for the loop in ways that scoutdi
cannot see, so a stand-in thread runs the loop if the main thread stays away. It does not do so at once, as a
task may be tied to its thread, by a greenlet of SQLAlchemy's for one.
"""

import asyncio
import contextvars
import inspect
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from scoutdi.concurrency import process_exit
from scoutdi.concurrency.loop_thread import LoopExecutor, log_exit, run_until_stopped
from scoutdi.concurrency.signals import Interrupted, SignalExit

T = TypeVar("T")

_CANCEL_SECONDS = 1.0  # For the tasks that are left at the end. The stand-in then waits for them.
_BLOCKED_SECONDS = 2.0


class MainThreadLoop:
    """An event loop that the thread which has created it runs while it waits.

    `on_blocked` is called on another thread if a task keeps the main thread from leaving a wait that is over.
    It gets a function that tells whether this is still so.

    Attributes:
        on_exit: Takes a `SystemExit` from a signal handler. Without it, the wait raises that.
        on_runner: Is told the id of each thread that begins to run the loop, and None when it stops.
    """

    def __init__(self, stand_in_after: float, on_blocked: Callable[[Callable[[], bool]], None]) -> None:
        self.loop = asyncio.new_event_loop()
        self.loop.set_default_executor(LoopExecutor(thread_name_prefix="asyncio"))
        self.on_exit: Callable[[SystemExit], None] | None = None
        self.on_runner: Callable[[int | None], None] = lambda _: None
        self.stand_in = threading.Thread(target=self._stand_in, name="scoutdi-loop", daemon=True)
        self._stand_in_after = stand_in_after
        self._on_blocked = on_blocked
        self._owner = threading.get_ident(), process_exit.fork_depth
        self._changed = threading.Condition()
        self._awaited: Future[Any] | None = None
        self._is_wanted = False  # The main thread runs the loop, or waits to.
        self._turns = 0
        self._is_standing_in = False
        self._is_closing = False
        self._is_given_up = False  # The main thread has run the loop for the last time.

    def can_run_here(self) -> bool:
        """Return whether the caller is the main thread, and outside any event loop."""
        is_owner = self._owner == (threading.get_ident(), process_exit.fork_depth)
        return is_owner and not self._is_given_up and asyncio._get_running_loop() is None

    def run(self, submit: Callable[[], Future[T]]) -> T:
        """Run the loop until the coroutine that `submit` schedules is done, and return its result."""
        with self._turn():
            future = submit()  # Not before, or the stand-in might begin it.
            self._run_until_done(future)
        return future.result()

    def call(self, function: Callable[[], T]) -> T:
        """Call a blocking function on another thread, and run the loop meanwhile."""
        future: Future[T] = Future()

        def call() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
            with self._changed:
                self._changed.notify_all()

        run = contextvars.copy_context().run
        threading.Thread(target=run, args=(call,), name="scoutdi-blocking", daemon=True).start()
        with self._turn(unless=future.done) as has_turn:
            if has_turn:
                self._run_until_done(future)
        return future.result()

    def close(self) -> None:
        """Cancel the tasks, and have the stand-in close the loop. Any thread may call this."""
        self._is_closing = True
        if self.can_run_here():
            with self._turn(timeout=_CANCEL_SECONDS):
                pass  # The end of a turn does the work.
        else:
            self._stop_loop()

    @contextmanager
    def _turn(
        self, unless: Callable[[], bool] = lambda: False, timeout: float | None = None
    ) -> Iterator[bool]:
        """Take the loop back from the stand-in, which a task may be blocking. Give whether that worked."""
        has_turn = False
        try:
            with self._changed:
                self._is_wanted = True
                self._turns += 1
                if self._is_standing_in:
                    self._stop_loop()
                self._changed.wait_for(lambda: not self._is_standing_in or unless(), timeout)
                has_turn = not self._is_standing_in
            if has_turn:
                self.on_runner(threading.get_ident())
            yield has_turn
            if has_turn and self._is_closing:  # A job, or the awaited code itself, may have stopped the app.
                self._run_until_done(asyncio.run_coroutine_threadsafe(_wind_down(), self.loop), to_end=True)
        finally:
            if has_turn:
                self.on_runner(None)
            with self._changed:
                self._is_wanted = False
                self._awaited = None
                self._is_given_up = self._is_closing
                self._changed.notify_all()

    def _run_until_done(self, future: Future[Any], to_end: bool = False) -> None:
        self._awaited = future
        future.add_done_callback(lambda _: self._stop_loop())
        while not future.done() and (to_end or not self._is_closing):
            self._run_once(future)

    def _run_once(self, future: Future[Any]) -> None:
        try:
            self.loop.run_forever()
        except Interrupted:
            if not future.done():
                raise
        except SystemExit as system_exit:
            process_exit.end_if_forked(self._owner[1], system_exit)
            if not _is_from_signal(system_exit):
                log_exit(system_exit)
            elif self.on_exit:
                self.on_exit(system_exit)
            else:
                raise

    def _stop_loop(self) -> None:
        with suppress(RuntimeError):  # It is closed.
            self.loop.call_soon_threadsafe(self.loop.stop)

    # The methods below run on the stand-in thread.

    def _stand_in(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop):
            while self._wait_for_turn():
                self.on_runner(threading.get_ident())
                while not self._is_wanted and not self._is_given_up:
                    run_until_stopped(self.loop)
                with self._changed:
                    self.on_runner(None)
                    self._is_standing_in = False
                    self._changed.notify_all()

    def _wait_for_turn(self) -> bool:
        """Wait until the main thread has stayed away from the loop. Return False once it has given it up."""
        while not self._is_given_up:
            with self._changed:
                turns, is_wanted, awaited = self._turns, self._is_wanted, self._awaited
                was_done = awaited is not None and awaited.done()
                seconds = _BLOCKED_SECONDS if is_wanted else self._stand_in_after
                if self._changed.wait_for(partial(self._has_moved_on, turns, is_wanted), seconds):
                    continue
                if not is_wanted:
                    self._is_standing_in = True
                    return True
            if awaited and was_done and self._is_awaiting(awaited):
                self._on_blocked(partial(self._is_awaiting, awaited))
        return False

    def _has_moved_on(self, turns: int, was_wanted: bool) -> bool:
        return (self._turns, self._is_wanted) != (turns, was_wanted)

    def _is_awaiting(self, future: Future[Any]) -> bool:
        return self._awaited is future


def _is_from_signal(system_exit: SystemExit) -> bool:
    """Return whether a signal handler has exited, and not a task or another callback of the loop."""
    files = {frame.f_code.co_filename for frame, _ in traceback.walk_tb(system_exit.__traceback__)}
    return isinstance(system_exit, SignalExit) or inspect.getfile(asyncio.Handle) not in files


async def _wind_down() -> None:
    """Cancel the other tasks, and remove the loop's signal handlers, which only the main thread can do."""
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=_CANCEL_SECONDS)
    with suppress(NotImplementedError):  # On Windows.
        for number in signal.valid_signals():
            asyncio.get_running_loop().remove_signal_handler(number)

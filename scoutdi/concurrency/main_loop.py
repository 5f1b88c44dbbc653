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
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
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
        self._awaited: Future[Any] | None = None  # Set while the main thread runs the loop, or wants to.
        self._waits = 0
        self._is_standing_in = False
        self._is_closing = False
        self._is_given_up = False  # The main thread has run the loop for the last time.

    def can_run_here(self) -> bool:
        """Return whether the caller is the main thread, and outside any event loop."""
        is_owner = self._owner == (threading.get_ident(), process_exit.fork_depth)
        return is_owner and not self._is_given_up and asyncio._get_running_loop() is None

    def wait_for(self, future: Future[T]) -> T:
        """Run the loop until `future` is done, and return its result."""
        try:
            self._run_until(future, lambda: future.done() or self._is_closing)
        finally:
            if self._is_closing:  # A job, or the awaited code itself, has stopped the app.
                self._give_up()
        return future.result()

    def call(self, function: Callable[[], T]) -> T:
        """Call a blocking function on another thread, and run the loop meanwhile."""
        future: Future[T] = Future()

        def call() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)

        run = contextvars.copy_context().run
        threading.Thread(target=run, args=(call,), name="scoutdi-blocking", daemon=True).start()
        return self.wait_for(future)

    def close(self) -> None:
        """Cancel the tasks, and have the stand-in close the loop. Any thread may call this."""
        self._is_closing = True
        if self.can_run_here():
            self._give_up()
        else:
            self._stop_loop()

    def _give_up(self) -> None:
        try:
            cancelling = asyncio.run_coroutine_threadsafe(_cancel_other_tasks(), self.loop)
            self._run_until(cancelling, cancelling.done)
            with suppress(NotImplementedError):  # On Windows.
                for number in signal.valid_signals():  # Only the main thread can remove them.
                    self.loop.remove_signal_handler(number)
        finally:
            with self._changed:
                self._is_given_up = True
                self._changed.notify_all()

    def _run_until(self, future: Future[Any], is_over: Callable[[], bool]) -> None:
        future.add_done_callback(lambda _: self._stop_loop())
        try:
            with self._changed:
                self._awaited = future
                self._waits += 1
                if self._is_standing_in:
                    self._stop_loop()
                self._changed.wait_for(lambda: not self._is_standing_in)
            self.on_runner(threading.get_ident())
            while not is_over():
                self._run_once(future)
        finally:
            with self._changed:
                if not self._is_standing_in:
                    self.on_runner(None)
                self._awaited = None
                self._changed.notify_all()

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
                while self._awaited is None and not self._is_given_up:
                    run_until_stopped(self.loop)
                with self._changed:
                    self.on_runner(None)
                    self._is_standing_in = False
                    self._changed.notify_all()

    def _wait_for_turn(self) -> bool:
        """Wait until the main thread has stayed away from the loop. Return False once it has given it up."""
        while not self._is_given_up:
            if awaited := self._awaited:
                self._watch(awaited)
                continue
            with self._changed:
                waits = self._waits
                self._changed.wait_for(lambda: self._has_moved_on(waits), self._stand_in_after)  # noqa: B023
                if not self._has_moved_on(waits):
                    self._is_standing_in = True
                    return True
        return False

    def _has_moved_on(self, waits: int) -> bool:
        return self._waits != waits or self._awaited is not None or self._is_given_up

    def _watch(self, awaited: Future[Any]) -> None:
        """Wait a while for the main thread to leave its wait, and report it if it should have."""
        was_done = awaited.done()
        with self._changed:
            has_left = self._changed.wait_for(lambda: self._awaited is not awaited, _BLOCKED_SECONDS)
        if was_done and not has_left:
            self._on_blocked(lambda: self._awaited is awaited)


def _is_from_signal(system_exit: SystemExit) -> bool:
    """Return whether a signal handler has exited, and not a task or another callback of the loop."""
    files = {frame.f_code.co_filename for frame, _ in traceback.walk_tb(system_exit.__traceback__)}
    return isinstance(system_exit, SignalExit) or inspect.getfile(asyncio.Handle) not in files


async def _cancel_other_tasks() -> None:
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=_CANCEL_SECONDS)

"""Manages the event loop on which an app runs its coroutines."""

import asyncio
import concurrent.futures
import threading
from asyncio import current_task
from collections.abc import Awaitable, Callable
from threading import get_ident
from typing import TYPE_CHECKING, Any, TypeVar

from scoutdi.concurrency.task_guard import TaskExit, guard_tasks, guarded, release_loop
from scoutdi.diagnostics.errors import EventLoopError

if TYPE_CHECKING:
    from scoutdi.concurrency.main_loop import MainThreadLoop

T = TypeVar("T")

_CLOSE_TIMEOUT = 2.0

# Returns this thread's running loop, or None. asyncio exports it, and it is much faster than catching
# the error of `get_running_loop`.
running_loop = asyncio._get_running_loop


class AppLoop:
    """The app's event loop: the one that started the app, or else one started on demand in a thread.

    Attributes:
        loop: That loop, or None if there is none yet.
        main: What runs the loop, if the command line has put it on the main thread.
    """

    def __init__(self) -> None:
        self.loop: asyncio.AbstractEventLoop | None = None
        self.main: MainThreadLoop | None = None
        self._thread: threading.Thread | None = None
        self._thread_id: int | None = None  # The thread that runs the loop.
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self.was_left_behind = False  # Whether a task or a `to_thread` call has outlasted the last `close`.

    def adopt(self) -> None:
        """Make the running loop the app's loop, and close the background loop if there is one."""
        if not self.is_current():
            self.close()
            self.loop, self._thread_id = asyncio.get_running_loop(), get_ident()

    def use_main_thread(self, main: "MainThreadLoop") -> None:
        """Make `main` the app's loop until the next `close`. Call this before the start."""

        def note_runner(thread_id: int | None) -> None:
            if self.main is main:
                self._thread_id = thread_id

        self.close()
        self.main, self.loop, self._thread = main, main.loop, main.stand_in
        main.on_runner = note_runner
        main.stand_in.start()

    @property
    def is_adopted(self) -> bool:
        """Whether the app uses a loop that it was given, and not a background loop."""
        with self._lock:
            return self.loop is not None and self._thread is None

    def get(self) -> asyncio.AbstractEventLoop:
        """Return the app's loop, starting a background loop if there is none."""
        with self._lock:
            # In a forked child the thread is gone, so a wait for its loop would never end.
            if self.loop is None or (self._thread and not self._thread.is_alive()):
                from scoutdi.concurrency.loop_thread import run_until_closed

                self.main = None
                self.loop, self._closing = asyncio.new_event_loop(), threading.Event()
                self._thread = threading.Thread(
                    target=run_until_closed,
                    args=(self.loop, self._closing),
                    name="scoutdi-loop",
                    daemon=True,
                )
                self._thread.start()
                self._thread_id = self._thread.ident
            return self.loop

    def is_current(self) -> bool:
        """Return whether the caller is running on the app's loop."""
        return self.loop is not None and running_loop() is self.loop

    def current_task(self) -> asyncio.Task[Any] | None:
        """Return the caller's task if it is on the app's loop. This spares `is_current` a system call."""
        if self.loop is not None and (get_ident() == self._thread_id or running_loop() is self.loop):
            return current_task(self.loop)
        return None

    def runs_here(self, loop: asyncio.AbstractEventLoop) -> bool:
        """Return whether `loop` is the app's loop, and belongs to the caller's thread."""
        return loop is self.loop and get_ident() == self._thread_id

    def require_current(self, call: str) -> None:
        """Raise `EventLoopError` unless the caller is on the app's loop. The message names `call`."""
        if not self.is_current():
            raise EventLoopError(
                f"{call} was awaited on an event loop that is not the app's. Start the app on this loop "
                "with 'async with app', or use the sync call from a thread."
            )

    def require_not_current(self, what: str) -> None:
        """Raise `EventLoopError` if the caller is on the app's loop, which waiting for `what` would block."""
        if self.is_current():
            raise EventLoopError(
                f"{what} has to be awaited, and waiting here would block the app's event loop. "
                "Use the async form ('await app.aget(...)', 'async with', 'afire', 'astop'), "
                "or else a thread: 'await asyncio.to_thread(...)'."
            )

    def run(self, start: Callable[[], Awaitable[T]], what: str) -> T:
        """Run `start()` on the loop with this thread's context variables, and block until it has a result."""
        self.require_not_current(what)

        def start_guarded() -> Awaitable[T]:
            guard_tasks(self)
            return guarded(start())

        try:
            if (main := self.main) and main.can_run_here():
                return main.run(lambda: self.submit(start_guarded))
            return self.submit(start_guarded).result()
        except TaskExit as task_exit:
            original = task_exit.original
        raise original

    def call_blocking(self, function: Callable[[], T]) -> T:
        """Call a function that may wait for the loop, and keep a main thread's loop running meanwhile."""
        main = self.main
        return main.call(function) if main and main.can_run_here() else function()

    def submit(self, start: Callable[[], Awaitable[T]]) -> concurrent.futures.Future[T]:
        """Schedule `start()` on the loop from any thread, and return a future for its result."""

        async def run() -> T:
            return await start()

        return asyncio.run_coroutine_threadsafe(run(), self.get())

    def close(self) -> None:
        """Stop a background loop, or release an adopted loop and leave it running."""
        with self._lock:
            loop = self.loop
            thread = self._thread
            closing = self._closing
            main = self.main
            self.loop = self.main = self._thread = self._thread_id = None
        if loop and not thread:
            release_loop(loop, self)
        elif loop and thread and thread.is_alive():

            def finish() -> None:
                closing.set()
                loop.stop()

            if main:
                main.close()
            else:
                loop.call_soon_threadsafe(finish)
            if running_loop() is not loop and thread is not threading.current_thread():
                thread.join(_CLOSE_TIMEOUT)
                self.was_left_behind = thread.is_alive()

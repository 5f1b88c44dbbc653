"""The one event loop of an app."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Awaitable, Callable
from typing import TypeVar

from scoutdi.diagnostics.errors import EventLoopError

T = TypeVar("T")

_CLOSE_TIMEOUT = 2.0

# This thread's running loop, or None. asyncio exports it, and it is much faster than catching an error.
running_loop = asyncio._get_running_loop


class AppLoop:
    """Adopts the loop that starts the app, or runs one in the background once something needs it."""

    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread: threading.Thread | None = None
        self._closing = asyncio.Event()
        self._lock = threading.Lock()

    def adopt(self) -> None:
        if not self.is_current():
            self.close()
            self._loop = asyncio.get_running_loop()

    @property
    def is_adopted(self) -> bool:
        with self._lock:
            return self._loop is not None and self._thread is None

    def get(self) -> asyncio.AbstractEventLoop:
        with self._lock:
            # In a forked child the thread is gone, and whoever waited for its loop would wait for ever.
            if self._loop is None or (self._thread and not self._thread.is_alive()):
                self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
                self._thread = threading.Thread(
                    target=_run_until_closed,
                    args=(self._loop, self._closing),
                    name="scoutdi-loop",
                    daemon=True,
                )
                self._thread.start()
            return self._loop

    def is_current(self) -> bool:
        return self._loop is not None and running_loop() is self._loop

    def require_current(self, call: str) -> None:
        if not self.is_current():
            raise EventLoopError(
                f"{call} was awaited on an event loop that is not the app's. Start the app on this loop "
                "with 'async with app', or use the sync call from a thread."
            )

    def refuse_blocking(self, what: str) -> None:
        if self.is_current():
            raise EventLoopError(
                f"{what} has to be awaited, and waiting here would block the app's event loop. "
                "Use the async form ('await app.aget(...)', 'async with', 'afire', 'astop'), "
                "or else a thread: 'await asyncio.to_thread(...)'."
            )

    def run(self, start: Callable[[], Awaitable[T]], what: str) -> T:
        """Await `start()` on the loop, from another thread, with this thread's context variables."""
        self.refuse_blocking(what)
        return self.submit(start).result()

    def submit(self, start: Callable[[], Awaitable[T]]) -> concurrent.futures.Future[T]:
        async def run() -> T:
            return await start()

        return asyncio.run_coroutine_threadsafe(run(), self.get())

    def close(self) -> None:
        """End a background loop, or let go of an adopted one."""
        with self._lock:
            loop = self._loop
            thread = self._thread
            closing = self._closing
            self._loop = self._thread = None
        if loop and thread and thread.is_alive():
            loop.call_soon_threadsafe(closing.set)
            if thread is not threading.current_thread():
                thread.join(_CLOSE_TIMEOUT)


def _run_until_closed(loop: asyncio.AbstractEventLoop, closing: asyncio.Event) -> None:
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        runner.run(closing.wait())

"""Holds back the exception of a signal handler, such as `KeyboardInterrupt`, while sync code finishes."""

# `signal` wraps these functions, and tries to make an enum of each handler. That takes the handler's `repr`
# and an exception, and so more time than all the rest of a transaction.
import _signal as signal  # type: ignore[import-not-found]
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

from scoutdi.concurrency import process_exit

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class PostponedSignals:
    """Lets the handlers of SIGINT and SIGTERM run between `begin` and `end`, but keeps their first exception.

    A second exception is raised at once, so that a second Ctrl-C ends code that hangs. Python runs handlers
    only in the main thread, so in any other thread this does nothing.

    Replacing a handler and restoring it takes two system calls. Ours cannot stay in place to save them:
    asyncio, for one, handles Ctrl-C only if it finds Python's default handler.

    Attributes:
        exception: What a handler has raised. The caller has to raise it after `end`.
    """

    exception: BaseException | None = None
    _handlers: dict[int, Callable[[int, FrameType | None], Any]] | None = None
    _fork_depth: int | None = None  # Of the process that has begun. A forked child never gets to `end`.

    def begin(self) -> None:
        if threading.get_ident() != threading.main_thread().ident:
            return
        self._fork_depth = process_exit.fork_depth
        self._handlers = handlers = {}
        for number in _SIGNALS:
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler
                try:
                    signal.signal(number, self)
                except ValueError:  # Not the main interpreter.
                    return

    def end(self) -> None:
        """Restore the handlers. Call it even if `begin` has raised."""
        if handlers := self._handlers:
            try:
                for number in handlers:
                    if signal.getsignal(number) is self:  # The code may have set a handler of its own.
                        signal.signal(number, handlers[number])
            finally:
                self._fork_depth = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        assert self._handlers
        try:
            self._handlers[number](number, frame)
        except BaseException as raised:
            if self.exception is not None or self._fork_depth != process_exit.fork_depth:
                raise
            self.exception = raised

"""Holds back the exception of a signal handler, such as `KeyboardInterrupt`, while sync code finishes."""

import threading

# The module `signal` wraps these functions, and tries to make an enum of each handler. That takes the
# handler's `repr` and an exception, and so more time than all the rest of a transaction.
from _signal import SIGINT, SIGTERM, getsignal, signal  # type: ignore[import-not-found]
from types import FrameType
from typing import Any

from scoutdi.concurrency import process_exit


class PostponedSignals:
    """Lets the handlers of SIGINT and SIGTERM run between `begin` and `end`, but keeps their first exception.

    A second exception is raised at once, so that a second Ctrl-C ends code that hangs. Python runs handlers
    only in the main thread, so in any other thread this does nothing.

    Replacing a handler and restoring it takes two system calls. Ours cannot stay in place to save them:
    asyncio, for one, handles Ctrl-C only if it finds Python's default handler.

    Attributes:
        exception: What a handler has raised. The caller has to raise it after `end`.
    """

    # The two signals are written out, because a loop and a dict would add half a microsecond to each commit.
    __slots__ = ("_fork_depth", "_on_sigint", "_on_sigterm", "exception")

    def __init__(self) -> None:
        self.exception: BaseException | None = None
        self._on_sigint: Any = None
        self._on_sigterm: Any = None
        self._fork_depth: int | None = process_exit.fork_depth  # A forked child never gets to `end`.

    def begin(self) -> None:
        if threading.get_ident() != threading.main_thread().ident:
            return
        try:
            if callable(handler := getsignal(SIGINT)):
                self._on_sigint = handler
                signal(SIGINT, self)
            if callable(handler := getsignal(SIGTERM)):
                self._on_sigterm = handler
                signal(SIGTERM, self)
        except ValueError:  # Not the main interpreter.
            pass

    def end(self) -> None:
        """Restore the handlers, unless the code has set its own. Call it even if `begin` has raised."""
        try:
            if self._on_sigint is not None and getsignal(SIGINT) is self:
                signal(SIGINT, self._on_sigint)
            if self._on_sigterm is not None and getsignal(SIGTERM) is self:
                signal(SIGTERM, self._on_sigterm)
        finally:
            self._fork_depth = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            (self._on_sigint if number == SIGINT else self._on_sigterm)(number, frame)
        except BaseException as raised:
            if self.exception is not None or self._fork_depth != process_exit.fork_depth:
                raise
            self.exception = raised

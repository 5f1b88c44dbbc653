"""Holds back the exception of a signal handler, such as `KeyboardInterrupt`, while sync code finishes."""

import os
import threading

# The module `signal` wraps these functions, and tries to make an enum of each handler. That takes the
# handler's `repr` and an exception, and so more time than all the rest of a transaction.
from _signal import SIGINT, SIGTERM, getsignal, signal  # type: ignore[import-not-found]
from types import FrameType
from typing import Any

from scoutdi.concurrency import process_exit

_main_thread_id = threading.main_thread().ident


class PostponedSignals:
    """Stands in for the handlers of SIGINT and SIGTERM: it calls them, but keeps their first exception.

    A second exception is raised at once, so that a second Ctrl-C ends code that hangs.

    Replacing a handler and restoring it takes two system calls. This one cannot stay in place to save them:
    asyncio, for one, handles Ctrl-C only if it finds Python's default handler.

    Attributes:
        exception: What a handler has raised. The caller has to raise it after `end`.
    """

    # Every sync commit makes one, so there is no `__init__`, and no loop over the two signals.
    __slots__ = ("_fork_depth", "_on_sigint", "_on_sigterm", "exception")
    exception: BaseException | None
    _fork_depth: int | None  # Of the process that has yet to call `end`. A forked child never does.
    _on_sigint: Any
    _on_sigterm: Any

    def end(self) -> None:
        """Restore the handlers, unless the code has set its own."""
        try:
            if getsignal(SIGINT) is self:
                signal(SIGINT, self._on_sigint)
            if callable(self._on_sigterm) and getsignal(SIGTERM) is self:
                signal(SIGTERM, self._on_sigterm)
        finally:
            self._fork_depth = None

    def handler_for(self, number: int) -> Any:
        """Return the handler that this one stands in for."""
        return self._on_sigint if number == SIGINT else self._on_sigterm

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler_for(number)(number, frame)
        except BaseException as raised:
            if self.exception is not None or self._fork_depth != process_exit.fork_depth:
                raise
            self.exception = raised


def postpone_signals() -> PostponedSignals | None:
    """Begin to postpone signals. Python runs handlers only in the main thread, so any other gets None."""
    if threading.get_ident() != _main_thread_id:
        return None
    signals = PostponedSignals()
    signals.exception = None
    signals._fork_depth = process_exit.fork_depth
    signals._on_sigint = on_sigint = getsignal(SIGINT)
    signals._on_sigterm = on_sigterm = getsignal(SIGTERM)
    try:
        if callable(on_sigint):
            signal(SIGINT, signals)
        if callable(on_sigterm):
            signal(SIGTERM, signals)
    except ValueError:  # Not the main interpreter.
        pass
    except BaseException:  # From the handler that had yet to be replaced.
        signals.end()
        raise
    return signals


def _adopt_forking_thread() -> None:
    global _main_thread_id
    _main_thread_id = threading.get_ident()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_adopt_forking_thread)

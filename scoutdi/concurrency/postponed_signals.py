"""Holds back the exception of a signal handler, such as `KeyboardInterrupt`, while sync code finishes."""

# `signal` wraps these functions, and tries to make an enum of each handler. That takes the handler's `repr`
# and an exception, and so more time than all the rest of a transaction.
import _signal as signal  # type: ignore[import-not-found]
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any


class PostponedSignals:
    """A block in which the handlers of SIGINT and SIGTERM run as usual, but their first exception is kept.

    A second exception is raised at once, so that a second Ctrl-C ends a block that hangs. Python runs
    handlers only in the main thread, so in any other thread this does nothing.

    Attributes:
        exception: What a handler has raised. The caller has to raise it after the block.
    """

    def __init__(self) -> None:
        self.exception: BaseException | None = None
        self._handlers: dict[int, Callable[[int, FrameType | None], Any]] = {}
        self._pid: int | None = None  # The process that is in the block. A forked child never leaves it.

    def __enter__(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        self._pid = os.getpid()
        with suppress(ValueError):  # Not the main interpreter.
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    self._handlers[number] = handler
                    signal.signal(number, self)

    def __exit__(self, *error: object) -> None:
        try:
            for number, handler in self._handlers.items():
                if signal.getsignal(number) is self:  # The block may have set a handler of its own.
                    signal.signal(number, handler)
        finally:
            self._pid = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self._handlers[number](number, frame)
        except BaseException as raised:
            if self.exception is not None or self._pid != os.getpid():
                raise
            self.exception = raised

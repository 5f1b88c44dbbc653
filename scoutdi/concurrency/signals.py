"""Signal handlers that apply to this process only: a forked child gets the default action."""

import os
import signal
from collections.abc import Callable
from types import FrameType


class Interrupted(KeyboardInterrupt):
    """Raised in the loading, the start, a reload or `main`, when the process has been told to stop."""


class SignalExit(SystemExit):
    """The `sys.exit` of a callback that an event loop has called for a signal."""


class ProcessSignalHandler:
    """Wraps a handler for `signal.signal`, so that `Process.terminate()` still ends a forked child."""

    def __init__(self, handle: Callable[[int], object]) -> None:
        self._handle = handle
        self._pid = os.getpid()

    def __call__(self, signal_number: int, frame: FrameType | None) -> None:
        if os.getpid() == self._pid:
            self._handle(signal_number)
        else:  # A child that was signalled before `_reset_in_child` ran.
            signal.signal(signal_number, signal.SIG_DFL)
            signal.raise_signal(signal_number)


def _reset_in_child() -> None:
    # Python 3.13.0 may never run a handler in a child that was forked from a thread.
    for number in signal.Signals:
        if isinstance(signal.getsignal(number), ProcessSignalHandler):
            signal.signal(number, signal.SIG_DFL)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)

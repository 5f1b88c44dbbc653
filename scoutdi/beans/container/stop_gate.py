"""Keeps the app's stop and the changes that other threads make, such as a reload, out of each other's way."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from scoutdi.concurrency.steps import Blocking, Steps
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.secrets import get_logger

_WAIT_SECONDS = 5.0

_log = get_logger("scoutdi.beans")


class StoppedMeanwhileError(ScopeError):
    """The app stopped while a reload or a registration was creating beans."""


class StopGate:
    """Tells changes that the app is stopping, and lets the stop wait a limited time for those under way.

    Attributes:
        is_closed: True from when the app begins to destroy its beans until it starts again.
        stops: How often the gate has closed. It shows a stop even if the app has started again since.
    """

    def __init__(self) -> None:
        self.is_closed = False
        self.stops = 0
        self._changed = threading.Condition()
        self._under_way: list[tuple[threading.Thread, str]] = []

    @contextmanager
    def passing(self, what: str) -> Iterator[None]:
        """Make a stop wait for the block. `what` names the block in the log if the stop gives up."""
        entry = threading.current_thread(), what
        with self._changed:
            self._under_way.append(entry)
        try:
            yield
        finally:
            with self._changed:
                self._under_way.remove(entry)
                self._changed.notify_all()

    def close(self) -> Steps[None]:
        """Close the gate, and wait for the changes that other threads have begun."""
        caller = threading.current_thread()

        def others() -> list[str]:
            # In a forked child, the parent's threads are gone.
            return [what for thread, what in self._under_way if thread is not caller and thread.is_alive()]

        def wait() -> None:
            with self._changed:
                self._changed.wait_for(lambda: not others(), _WAIT_SECONDS)
                unfinished = sorted(set(others()))
            for what in unfinished:
                _log.warning("%s has not ended after %g seconds; stopping without it", what, _WAIT_SECONDS)

        with self._changed:
            self.is_closed = True
            self.stops += 1
            must_wait = bool(others())
        if must_wait:
            yield Blocking(wait)

"""Shuts a provider down on a thread of its own, because the SDK's timeouts do not bound that."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

FLUSH_SECONDS = 2.0


class FinalFlush:
    """One call of `shut_down`, which the caller may give up waiting for.

    The thread waits from the start: an app may stop at the interpreter's exit, when none can be started.
    """

    def __init__(self, shut_down: Callable[[], object]) -> None:
        self._shut_down = shut_down
        self._start_thread()

    def begin(self) -> None:
        if not self._thread.is_alive():  # This is a forked child.
            with suppress(RuntimeError):
                self._start_thread()
        self._is_due.set()

    def wait_until(self, deadline: float) -> bool:
        """Return whether the call has ended by this monotonic time."""
        if self._thread.is_alive():
            self._thread.join(max(deadline - time.monotonic(), 0))
        return not self._thread.is_alive()

    def _start_thread(self) -> None:
        self._is_due = threading.Event()
        self._thread = threading.Thread(target=self._run, name="scoutdi-telemetry", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        self._is_due.wait()
        self._shut_down()

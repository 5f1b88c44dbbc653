"""Ends the calls to PostgreSQL that get no answer in time, by shutting down their sockets.

Neither the server's timeouts nor TCP's help when a proxy keeps a connection open and passes nothing on.
"""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

CALL_SECONDS = 15.0  # The longest that one call to the store may take, with its connecting and waiting.

_PATROL_SECONDS = 0.2


class Deadline:
    """The time limits of one call: `CALL_SECONDS` for all of it, and `patience` for each statement.

    Attributes:
        waited: How many seconds the call had waited when it was ended, or None if it was not.
    """

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.waited: float | None = None
        self._began_at = self._waiting_since = time.monotonic()
        self._socket: socket.socket | None = None
        self._lock = threading.Lock()

    def seconds_left(self) -> float:
        return max(0.0, self._began_at + CALL_SECONDS - time.monotonic())

    def begin_statement(self) -> None:
        self._waiting_since = time.monotonic()

    def watch(self, fileno: int | None) -> None:
        """Set the socket to shut down at the deadline, in place of any earlier one."""
        with self._lock:
            if self._socket:
                self._socket.close()
            # A duplicate, since the driver may close its descriptor and another thread reuse the number.
            self._socket = (
                None if fileno is None else socket.fromfd(fileno, socket.AF_INET, socket.SOCK_STREAM)
            )
            self.begin_statement()

    def enforce(self) -> None:
        """Shut down the socket if a limit has passed, which makes the driver raise its usual error."""
        with self._lock:
            waited = time.monotonic() - self._waiting_since
            if self._socket and self.waited is None and (waited > self.patience or not self.seconds_left()):
                self.waited = waited if self.seconds_left() else CALL_SECONDS
                with suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)


class DeadlineWatchdog:
    """Enforces the deadlines of the calls in progress, on a thread that starts with the first call."""

    def __init__(self) -> None:
        self._deadlines: set[Deadline] = set()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._is_closed = False

    @contextmanager
    def deadline(self, patience: float) -> Iterator[Deadline]:
        """Yield a new deadline, which is enforced until the block ends."""
        deadline = Deadline(patience)
        with self._changed:
            self._deadlines.add(deadline)
            if self._thread is None:
                thread = threading.Thread(target=self._patrol, name="scoutdi-store-deadlines", daemon=True)
                with suppress(RuntimeError):  # Python is exiting, and starts no more threads.
                    thread.start()
                    self._thread = thread
        try:
            yield deadline
        finally:
            deadline.watch(None)
            with self._changed:
                self._deadlines.remove(deadline)

    def close(self) -> None:
        """Let the thread end whenever no call is in progress. Later calls still have their deadlines."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
            idle_thread = None if self._deadlines else self._thread
        if idle_thread:
            idle_thread.join(_PATROL_SECONDS)

    def _patrol(self) -> None:
        with self._changed:
            while self._deadlines or not self._is_closed:
                self._changed.wait(_PATROL_SECONDS)
                for deadline in self._deadlines:
                    deadline.enforce()
            self._thread = None

"""Ends the calls that a silent PostgreSQL would leave waiting for ever, by shutting down their sockets.

A statement may rightly take any time. So while one runs long, the server is asked on a new socket whether it
still answers at all. TCP's keepalive finds a connection that the network has dropped.
"""

import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from scoutdi.plugins.databases.guard import CallingTask

CANCEL_SECONDS = 2.0  # How long a cancelled statement may go on.

_PATROL_SECONDS = 0.25
_GREETING = struct.pack("!II", 8, 80877104)  # Asks for GSS encryption, which needs no login to be answered.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


class AwaitedAnswer(CallingTask):
    """One call that waits for the server.

    Attributes:
        is_brief: A working server answers it at once.
        heard_at: When the call began, or the server last showed that it is alive.
        silence: The seconds after which the call was ended, if it was.
    """

    cancelled_at: float | None = None
    task_cancelled_at: float | None = None
    silence: float | None = None
    is_being_probed = False

    def __init__(self, fileno: Callable[[], int], is_brief: bool, is_async: bool) -> None:
        super().__init__(is_async)
        self.fileno = fileno
        self.is_brief = is_brief
        self.heard_at = time.monotonic()


class SilenceWatchdog:
    """Watches the calls to one server, on a thread that runs while there are any.

    Attributes:
        patience: The seconds that a brief call may take, and after which the server of another is probed.
    """

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self._answers: set[AwaitedAnswer] = set()
        self._lock = threading.RLock()
        self._thread: threading.Thread | None = None
        self._closed = threading.Event()

    def watch(self, answer: AwaitedAnswer) -> None:
        with self._lock:
            self._answers.add(answer)
            if self._thread is None:
                self._thread = _start(self._patrol)

    def forget(self, answer: AwaitedAnswer) -> None:
        with self._lock:
            self._answers.discard(answer)

    def close(self) -> None:
        """End the thread now if it has nothing to watch. A later call starts another."""
        with self._lock:
            thread = None if self._answers else self._thread
        if thread:
            self._closed.set()
            thread.join(_PATROL_SECONDS)
            self._closed.clear()

    def _patrol(self) -> None:
        while True:
            self._closed.wait(_PATROL_SECONDS)
            with self._lock:
                if not self._answers:
                    self._thread = None
                    return
                for answer in self._answers.copy():
                    self._inspect(answer, time.monotonic())

    def _inspect(self, answer: AwaitedAnswer, now: float) -> None:
        # A commit holds a task's cancellation back, so it may show for only a moment.
        answer.task_cancelled_at = (answer.task_cancelled_at or now) if answer.is_task_cancelled() else None
        cancelled_at = answer.cancelled_at or answer.task_cancelled_at or now
        is_late = now - answer.heard_at > self.patience
        if (is_late and answer.is_brief) or now - cancelled_at > CANCEL_SECONDS:
            self._end(answer)
        elif is_late and not answer.is_being_probed:
            answer.is_being_probed = True
            with suppress(Exception), _duplicate(answer.fileno()) as connection:  # It may be closed.
                _start(self._probe, answer, connection.family, connection.getpeername())

    def _probe(self, answer: AwaitedAnswer, family: int, address: Any) -> None:
        try:
            with socket.socket(family) as probe:
                probe.settimeout(2 * self.patience)
                probe.connect(address)
                probe.sendall(_GREETING)
                probe.recv(1)
        except TimeoutError:
            self._end(answer)
        except OSError:  # A server that takes no new connections may still finish its statements.
            pass
        answer.heard_at, answer.is_being_probed = time.monotonic(), False

    def _end(self, answer: AwaitedAnswer) -> None:
        with self._lock:
            if answer in self._answers and answer.silence is None:
                answer.silence = time.monotonic() - answer.heard_at
                hang_up(answer.fileno)


def hang_up(fileno: Callable[[], int]) -> None:
    """Shut down a connection's socket, which makes its driver raise the usual error."""
    with suppress(Exception), _duplicate(fileno()) as connection:  # It may be closed already.
        connection.shutdown(socket.SHUT_RDWR)


def keep_alive(fileno: int) -> None:
    """Have the system notice within half a minute that the peer is gone, unless it notices sooner already."""
    with suppress(OSError), _duplicate(fileno) as connection:  # A Unix socket has no such options.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if option := getattr(socket, name, None):
                current = connection.getsockopt(socket.IPPROTO_TCP, option)
                connection.setsockopt(socket.IPPROTO_TCP, option, min(value, current))


def _duplicate(fileno: int) -> socket.socket:
    return socket.socket(fileno=socket.dup(fileno))


def _start(target: Callable[..., None], *args: object) -> threading.Thread | None:
    thread = threading.Thread(target=target, args=args, name="scoutdi-database-watchdog", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # Python is exiting, and starts no more threads.
        return None
    return thread

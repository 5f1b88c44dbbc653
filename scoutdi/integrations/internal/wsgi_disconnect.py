"""Detects that a WSGI client has disconnected while its request is still being handled.

WSGI cannot report a disconnect, but gunicorn and Werkzeug expose the socket, which can be polled.
"""

import os
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from functools import partial
from wsgiref.types import WSGIEnvironment

from scoutdi.context.monitor import RunMonitor

# Under `scoutdi run`, the key in the ASGI scope of a monitor that is cancelled when the client disconnects.
DISCONNECT_MONITOR_KEY = "scoutdi.client"

_POLL_SECONDS = 0.1
_MAX_IDLE_POLLS = 50
_HANG_UP = getattr(select, "POLLRDHUP", 0)


class _SocketPoller:
    """Polls the sockets of all requests from one thread, which ends after being idle for a while."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all sockets and the thread, as a forked child must."""
        self._lock = threading.Lock()
        self._watched: dict[Callable[[], None], socket.socket] = {}
        self._is_running = False

    def watch(self, connection: socket.socket, on_disconnect: Callable[[], None]) -> Callable[[], object]:
        """Call `on_disconnect` when the peer closes `connection`. Return a function that ends the watch."""
        with self._lock:
            self._watched[on_disconnect] = connection
            if not self._is_running:
                threading.Thread(target=self._run, name="scoutdi-clients", daemon=True).start()
                self._is_running = True
        return partial(self._unwatch, on_disconnect)

    def _unwatch(self, on_disconnect: Callable[[], None]) -> bool:
        """End a watch, and return whether it was still active."""
        return self._watched.pop(on_disconnect, None) is not None

    def _run(self) -> None:
        idle_polls = 0
        while True:
            time.sleep(_POLL_SECONDS)
            with self._lock:
                watched = self._watched.copy()
                idle_polls = 0 if watched else idle_polls + 1
                if idle_polls > _MAX_IDLE_POLLS:
                    self._is_running = False
                    return
            for on_disconnect, connection in watched.items():
                if _is_disconnected(connection) and self._unwatch(on_disconnect):
                    on_disconnect()


def _is_disconnected(connection: socket.socket) -> bool:
    try:
        if _HANG_UP:  # Linux reports a hang-up even behind unread data.
            poll = select.poll()
            poll.register(connection, _HANG_UP)
            return bool(poll.poll(0))
        if isinstance(connection, ssl.SSLSocket):
            return False
        readable, _, _ = select.select([connection], [], [], 0)
        if not readable:
            return False
        return not connection.recv(1, socket.MSG_PEEK | getattr(socket, "MSG_DONTWAIT", 0))
    except ConnectionError:
        return True
    except (OSError, ValueError):
        return False


_POLLER = _SocketPoller()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_POLLER.reset)


def watch_for_disconnect(environ: WSGIEnvironment, on_disconnect: Callable[[], None]) -> Callable[[], object]:
    """Call `on_disconnect` if the request's client disconnects. Return a function that ends the watch."""
    monitor: RunMonitor | None = environ.get("asgi.scope", {}).get(DISCONNECT_MONITOR_KEY)
    if monitor is not None:
        return monitor.on_cancel(on_disconnect)
    connection = environ.get("gunicorn.socket") or environ.get("werkzeug.socket")
    if connection is None:
        return lambda: None
    return _POLLER.watch(connection, on_disconnect)

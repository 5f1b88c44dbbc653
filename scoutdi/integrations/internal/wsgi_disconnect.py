"""Detects that a WSGI client has disconnected while its request is still being handled.

WSGI cannot report a disconnect, but gunicorn and Werkzeug expose the socket. One thread polls the sockets of
the requests in progress, so a request that ends between two polls pays only for an entry in a dict.
"""

import inspect
import os
import select
import socket
import threading
import time
from wsgiref.types import WSGIEnvironment

from scoutdi.integrations.internal.request_state import RequestState

# Under `scoutdi run`, the key in the ASGI scope of a monitor that is cancelled when the client disconnects.
DISCONNECT_MONITOR_KEY = "scoutdi.client"

_POLL_SECONDS = 0.1

watched: dict[RequestState, socket.socket] = {}  # Remove a request from this to end its watch.
_polling = threading.Lock()  # Held while the thread runs. Nobody waits for it.


def watch_for_disconnect(environ: WSGIEnvironment, state: RequestState) -> None:
    """Abandon the request if its client disconnects."""
    if connection := environ.get("gunicorn.socket") or environ.get("werkzeug.socket"):
        watched[state] = connection
        if _polling.acquire(blocking=False):
            try:
                threading.Thread(target=_poll, name="scoutdi-clients", daemon=True).start()
            except RuntimeError:  # The system has no thread left. The next request tries again.
                _polling.release()
    elif "asgi.scope" in environ and (monitor := environ["asgi.scope"].get(DISCONNECT_MONITOR_KEY)):
        monitor.on_cancel(state.abandon)


def _poll() -> None:
    """Poll until no request is in progress."""
    while True:
        time.sleep(_POLL_SECONDS)
        for state, connection in watched.copy().items():
            if _is_disconnected(connection) and watched.pop(state, None) is not None:
                state.abandon()
        if not watched:
            _polling.release()
            # A request may have arrived since the check, and found the lock still held.
            if not (watched and _polling.acquire(blocking=False)):
                return


def _is_disconnected(connection: socket.socket) -> bool:
    try:
        # Linux reports a hang-up even behind unread data, but not through gevent's stand-in for `poll`.
        if hasattr(select, "POLLRDHUP") and inspect.isbuiltin(getattr(select, "poll", None)):
            poll = select.poll()
            poll.register(connection, select.POLLRDHUP)
            return bool(poll.poll(0))
        readable, _, _ = select.select([connection], [], [], 0)
        flags = socket.MSG_PEEK | getattr(socket, "MSG_DONTWAIT", 0)
        return bool(readable) and not connection.recv(1, flags)
    except ConnectionError:
        return True
    except (OSError, ValueError):  # The socket is closed, or uses TLS and so allows no peek.
        return False


def _forget_parents_requests() -> None:
    global _polling
    watched.clear()
    _polling = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents_requests)

"""The small HTTP server of `health.port`. It needs neither the app's event loop nor any of its pools."""

import os
import selectors
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from scoutdi.plugins import Request, Response, get_logger
from scoutdi.plugins.health.http_format import format_response, parse_request, refusal

_REQUEST_SECONDS = 5.0  # For a client to send its whole request.
_RESPONSE_SECONDS = 10.0  # For a client to take the whole response.
_LINGER_SECONDS = 1.0  # For a refused client to read why. Closing on unread data would reset it.
_MAX_WAITING = 128  # Connections whose request is incomplete. The oldest makes way for another.
_MAX_PER_PATH = 64  # Requests in progress, so that an endpoint that hangs leaves room for the others.
_LAST_REQUEST_SECONDS = 0.2  # For a client that has connected before the stop to send its request.
_POLL_SECONDS = 0.05
_STOP_SECONDS = 1.0

_log = get_logger("scoutdi")


@dataclass
class _Client:
    deadline: float
    data: bytearray = field(default_factory=bytearray)
    is_refused: bool = False


class ProbeServer:
    """Reads all requests on one thread, so that slow clients cost none, and answers each on another.

    It takes clients only while `may_accept()` holds, as other processes may serve the same socket.
    """

    def __init__(
        self, listener: socket.socket, respond: Callable[[Request], Response], may_accept: Callable[[], bool]
    ) -> None:
        self._listener = listener
        self._respond = respond
        self._may_accept = may_accept
        self._selector = selectors.DefaultSelector()
        self._clients: dict[socket.socket, _Client] = {}
        self._in_progress: Counter[str] = Counter()
        self._changed = threading.Condition()
        self._stop_reader, self._stop_writer = socket.socketpair()
        self._pid = os.getpid()
        self._thread = threading.Thread(target=self._serve, name="scoutdi-health", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Close the port, and give the requests in progress a moment to be answered."""
        if os.getpid() != self._pid:  # A fork would stop its parent's server.
            return
        with self._stop_writer:
            with suppress(OSError):
                self._stop_writer.send(b"x")
            self._thread.join(_STOP_SECONDS)
        with self._changed:
            self._changed.wait_for(lambda: not self._in_progress, _STOP_SECONDS)

    def _serve(self) -> None:
        with self._listener, self._selector, self._stop_reader:
            self._listener.setblocking(False)
            self._selector.register(self._stop_reader, selectors.EVENT_READ)
            while not self._may_accept():
                if self._selector.select(_POLL_SECONDS):
                    return
            self._selector.register(self._listener, selectors.EVENT_READ)
            try:
                while self._take_events():
                    pass
                self._answer_last_clients()
            finally:
                for connection in list(self._clients):
                    self._forget(connection).close()

    def _answer_last_clients(self) -> None:
        """Close the port, but not on the clients that have connected."""
        self._selector.unregister(self._stop_reader)
        self._selector.unregister(self._listener)
        while len(self._clients) < _MAX_WAITING and self._accept():
            pass
        self._listener.close()
        deadline = time.monotonic() + _LAST_REQUEST_SECONDS
        while self._clients and time.monotonic() < deadline:
            self._take_events()

    def _take_events(self) -> bool:
        """Handle what is ready or overdue, and return whether to go on."""
        ready = {key.fileobj for key, _ in self._selector.select(_POLL_SECONDS if self._clients else None)}
        if self._listener in ready:
            self._accept()
        for connection, client in list(self._clients.items()):
            if connection in ready:
                self._read(connection, client)
            if connection in self._clients and time.monotonic() >= client.deadline:
                if client.is_refused or not client.data:
                    self._forget(connection).close()
                else:
                    self._refuse(connection, client, refusal(408))
        return self._stop_reader not in ready

    def _accept(self) -> bool:
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):  # Another worker was quicker, or the client has gone.
            return False
        except OSError:  # Such as too many open files.
            time.sleep(_POLL_SECONDS)
            return False
        if len(self._clients) >= _MAX_WAITING:
            self._forget(next(iter(self._clients))).close()
        connection.setblocking(False)
        self._clients[connection] = _Client(time.monotonic() + _REQUEST_SECONDS)
        self._selector.register(connection, selectors.EVENT_READ)
        return True

    def _forget(self, connection: socket.socket) -> socket.socket:
        self._selector.unregister(connection)
        del self._clients[connection]
        return connection

    def _read(self, connection: socket.socket, client: _Client) -> None:
        try:
            chunk = connection.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            chunk = b""
        if not chunk:
            self._forget(connection).close()
        elif not client.is_refused:
            client.data += chunk
            parsed = parse_request(client.data)
            if isinstance(parsed, Response):
                self._refuse(connection, client, parsed)
            elif parsed and not self._hand_over(connection, parsed):
                self._refuse(connection, client, refusal(503))

    def _refuse(self, connection: socket.socket, client: _Client, response: Response) -> None:
        client.is_refused, client.deadline = True, time.monotonic() + _LINGER_SECONDS
        with suppress(OSError):
            connection.send(format_response(response))
            connection.shutdown(socket.SHUT_WR)

    def _hand_over(self, connection: socket.socket, request: Request) -> bool:
        """Answer the request on a thread, and return False if there is no room for that."""
        with self._changed:
            if self._in_progress[request.path] >= _MAX_PER_PATH:
                return False
            thread = threading.Thread(
                target=self._answer, args=(connection, request), name="scoutdi-health-request", daemon=True
            )
            try:
                thread.start()
            except RuntimeError:  # The process may have no more threads.
                return False
            self._forget(connection)
            self._in_progress[request.path] += 1
        return True

    def _answer(self, connection: socket.socket, request: Request) -> None:
        with self._changed:  # Wait until `_hand_over` has let go of the connection.
            path, has_body = request.path, request.method != "HEAD"
        try:
            with connection:
                try:
                    data = format_response(self._respond(request), has_body=has_body)
                except Exception:
                    _log.exception("The endpoint %s failed", path)
                    data = format_response(refusal(500), has_body=has_body)
                with suppress(OSError):
                    connection.settimeout(_RESPONSE_SECONDS)
                    connection.sendall(data)
                    connection.shutdown(socket.SHUT_WR)  # A fork may have a copy.
        finally:
            with self._changed:
                self._in_progress -= Counter([path])
                self._changed.notify_all()

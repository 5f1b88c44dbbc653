"""A TCP proxy on loopback that swallows connections, as a firewall does when it forgets them."""

import socket
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlencode, urlsplit


class Proxy:
    """Passes connections on to `upstream`, which is the path of a Unix socket or a port on loopback.

    The bytes of a swallowed connection are read and dropped. Neither side hears that the other has closed
    its end. Such a connection never recovers: it lasts until `close_swallowed`, or the end of the block.
    """

    def __init__(self, upstream):
        self._upstream = upstream
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._lock = threading.Lock()
        self._connections, self._traps = [], []
        self._swallows_new = False
        self._acceptor = threading.Thread(target=self._accept, name="proxy", daemon=True)

    @classmethod
    def to_postgres(cls, server):
        return cls(server.folder / ".s.PGSQL.5432")

    def __enter__(self):
        self._acceptor.start()
        return self

    def __exit__(self, *error):
        self._listener.shutdown(socket.SHUT_RDWR)  # Unlike close, this wakes a thread that waits in accept.
        self._acceptor.join()
        self._listener.close()
        for connection in self._connections:
            connection.close()

    def reroute(self, url):
        """Returns the URL with this proxy as its host."""
        parts = urlsplit(url)
        user, at, _ = parts.netloc.rpartition("@")
        query = urlencode([pair for pair in parse_qsl(parts.query) if pair[0] not in ("host", "port")])
        return parts._replace(netloc=f"{user}{at}127.0.0.1:{self.port}", query=query).geturl()

    @property
    def accepted(self):
        """The number of connections so far."""
        return len(self._connections)

    def swallow_open(self, replies_only=False):
        """Swallows the connections that work now, and returns their number. New ones still work."""
        with self._lock:
            working = [each for each in self._connections if not (each.is_swallowed or each.is_closed)]
            for connection in working:
                connection.swallow(replies_only)
        return len(working)

    def swallow_at(self, marker, pass_on=False):
        """Swallows, both ways, the next connection whose client sends `marker`.

        With `pass_on`, the server still gets the bytes that hold the marker, so only the reply is lost.
        Returns a `threading.Event` that is set when it has happened.
        """
        trap = _Trap(marker, pass_on)
        with self._lock:
            self._traps.append(trap)
        return trap.is_sprung

    def swallow_new(self):
        """Until `restore`, accepts new connections and swallows them. They never reach the server."""
        with self._lock:
            self._swallows_new = True

    def restore(self):
        """Ends `swallow_new`, and any `swallow_at` that still waits. What was swallowed stays so."""
        with self._lock:
            self._swallows_new = False
            self._traps.clear()

    def close_swallowed(self):
        """Closes both sides of each swallowed connection, which frees its place on the server."""
        with self._lock:
            swallowed = [each for each in self._connections if each.is_swallowed]
        for connection in swallowed:
            connection.close()

    def _accept(self):
        while True:
            try:
                client, _ = self._listener.accept()
            except ConnectionAbortedError:
                continue
            except OSError:
                return
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._lock:
                try:
                    server = None if self._swallows_new else self._connect()
                except OSError:  # The server is down.
                    client.close()
                    continue
                self._connections.append(_Connection(client, server, self._spring_trap))

    def _connect(self):
        if isinstance(self._upstream, int):
            server = socket.create_connection(("127.0.0.1", self._upstream))
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return server
        server = socket.socket(socket.AF_UNIX)
        try:
            server.connect(str(self._upstream))
        except OSError:
            server.close()
            raise
        return server

    def _spring_trap(self, earlier, data):
        """Removes and returns the first trap whose marker ends in `data`. It may begin in `earlier`."""
        with self._lock:
            for trap in self._traps:
                if trap.marker in (earlier + data)[max(0, len(earlier) - len(trap.marker) + 1) :]:
                    self._traps.remove(trap)
                    return trap
        return None


@dataclass
class _Trap:
    marker: bytes
    pass_on: bool
    is_sprung: threading.Event = field(default_factory=threading.Event)


class _Connection:
    """A client's socket and the server's, with a thread for each direction."""

    def __init__(self, client, server, spring_trap):
        self._client, self._server, self._spring_trap = client, server, spring_trap
        self._drops_requests = self.is_swallowed = server is None
        self.is_closed = False
        threading.Thread(target=self._pump, args=[client, self._on_request], daemon=True).start()
        if server:
            threading.Thread(target=self._pump, args=[server, self._on_reply], daemon=True).start()

    def swallow(self, replies_only):
        self.is_swallowed, self._drops_requests = True, not replies_only

    def close(self):
        self.is_closed = True
        for side in filter(None, (self._client, self._server)):
            with suppress(OSError):
                side.shutdown(socket.SHUT_RDWR)
            side.close()

    def _pump(self, source, on_data):
        earlier = b""
        with suppress(OSError):
            while data := source.recv(65536):
                on_data(earlier, data)
                earlier = (earlier + data)[-1024:]
        if not self.is_swallowed:
            self.close()

    def _on_request(self, earlier, data):
        if not self.is_swallowed and (trap := self._spring_trap(earlier, data)):
            self.swallow(replies_only=False)
            try:
                if trap.pass_on:
                    self._server.sendall(data)
            finally:
                trap.is_sprung.set()
        elif not self._drops_requests:
            with suppress(OSError):  # The other thread sees that the server has gone.
                self._server.sendall(data)

    def _on_reply(self, earlier, data):
        if not self.is_swallowed:
            self._client.sendall(data)

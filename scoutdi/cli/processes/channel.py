"""Carries messages, and the sockets in them, between the launcher and one of its children."""

import io
import os
import pickle
import socket
import struct
import threading
from contextlib import suppress
from typing import Any

_HEADER = struct.Struct("!Q")
_MAX_SOCKETS = 8


class Channel:
    """One end of a socket pair. Any thread may send, and one thread receives."""

    def __init__(self, end: socket.socket) -> None:
        end.set_inheritable(False)
        end.settimeout(None)  # The app may have set a default.
        self._end = end
        self._pid = os.getpid()
        self._send_lock = threading.RLock()

    def send(self, message: object) -> None:
        """Send the message, unless the other process has gone, or this is a fork of the channel's owner."""
        if os.getpid() != self._pid:
            return
        body = io.BytesIO()
        pickler = _SocketPickler(body)
        pickler.dump(message)
        with self._send_lock, suppress(OSError):
            socket.send_fds(self._end, [_HEADER.pack(body.tell())], pickler.descriptors)
            self._end.sendall(body.getvalue())

    def receive(self) -> object | None:
        """Wait for the next message. Return None once the other process has gone."""
        try:
            header, descriptors, _, _ = socket.recv_fds(self._end, _HEADER.size, _MAX_SOCKETS)
            (size,) = _HEADER.unpack(header)
            body = bytearray()
            while len(body) < size:
                if not (chunk := self._end.recv(size - len(body))):
                    return None
                body += chunk
        except (OSError, struct.error):
            return None
        message: object = _SocketUnpickler(io.BytesIO(body), descriptors).load()
        return message

    def end_receiving(self) -> None:
        """Make `receive` return None, though a fork of the other process may still have its end open."""
        with suppress(OSError):
            self._end.shutdown(socket.SHUT_RD)

    def close(self) -> None:
        with self._send_lock:
            self._end.close()


class _SocketPickler(pickle.Pickler):
    """Writes a number in place of each socket, and collects the sockets' descriptors."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.descriptors: list[int] = []

    def persistent_id(self, obj: Any) -> tuple[int, int] | None:
        if not isinstance(obj, socket.SocketType):
            return None
        self.descriptors.append(obj.fileno())
        return len(self.descriptors) - 1, obj.proto


class _SocketUnpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, descriptors: list[int]) -> None:
        super().__init__(file)
        self._descriptors = descriptors

    def persistent_load(self, pid: Any) -> socket.socket:
        index, protocol = pid
        received = socket.socket(proto=protocol, fileno=self._descriptors[index])
        received.set_inheritable(False)
        return received

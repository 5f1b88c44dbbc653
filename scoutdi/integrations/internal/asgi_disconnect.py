"""Detects that an ASGI client has disconnected while its request is still being handled."""

import asyncio
from collections import deque
from collections.abc import Callable

from scoutdi.integrations.internal.asgi_types import Connection, Message, Receive, get_header

_DISCONNECT_TYPES = ("http.disconnect", "websocket.disconnect")
# Beyond this limit the client has to wait for the handler, as it would without the read-ahead.
_MAX_UNREAD_BYTES = 256 * 1024
_BYTES_PER_MESSAGE = 256  # Overhead, so that empty messages count too.


class DisconnectWatcher:
    """Wraps `receive`, and calls `on_disconnect` as soon as the client disconnects.

    ASGI reports a disconnect as one more message, so a task reads ahead of the handler and buffers messages.
    """

    def __init__(self, connection: Connection, receive: Receive, on_disconnect: Callable[[], None]) -> None:
        self._receive = receive
        self._on_disconnect = on_disconnect
        self._unread: deque[Message] = deque()
        self._unread_bytes = 0
        self._changed = asyncio.Event()
        self._reader: asyncio.Task[None] | None = None
        self._failure: Exception | None = None
        self._disconnect: Message | None = None
        # Reading would send "100 Continue", which invites a body that the handler may be about to refuse.
        if "100-continue" not in get_header(connection, b"expect").lower():
            self._reader = asyncio.create_task(self._read_ahead())

    async def receive(self) -> Message:
        """Return the next message, as the server's `receive` would."""
        if self._reader is None:
            self._reader = asyncio.create_task(self._read_ahead())
        while not self._unread:
            if self._failure:
                raise self._failure
            if self._reader.done():
                await asyncio.sleep(0)
                return self._disconnect or await self._receive()
            await self._changed.wait()
        message = self._unread.popleft()
        self._unread_bytes -= _size(message)
        self._notify()
        return message

    def close(self) -> None:
        if self._reader:
            self._reader.cancel()

    async def _read_ahead(self) -> None:
        is_body_complete = False
        try:
            while True:
                message = await self._receive()
                self._unread.append(message)
                self._unread_bytes += _size(message)
                if message["type"] in _DISCONNECT_TYPES:
                    self._disconnect = message
                    self._on_disconnect()
                    return
                if is_body_complete:
                    return
                self._notify()
                is_body_complete = message["type"] == "http.request" and not message.get("more_body")
                while self._unread_bytes > _MAX_UNREAD_BYTES and not is_body_complete:
                    await self._changed.wait()
        except Exception as failure:
            self._failure = failure
        finally:
            self._notify()

    def _notify(self) -> None:
        """Wake whichever of the reader and the handler is waiting for the buffer to change."""
        self._changed.set()
        self._changed.clear()


def _size(message: Message) -> int:
    """Estimate the memory that a buffered message takes, in bytes."""
    payload = message.get("body") or message.get("bytes") or message.get("text") or ""
    return _BYTES_PER_MESSAGE + len(payload)

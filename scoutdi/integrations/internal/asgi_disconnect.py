"""Detects that an ASGI client has disconnected while its request is still being handled."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context, copy_context

from scoutdi.integrations.internal.asgi_types import Connection, Message, Receive, get_header

_DISCONNECT_TYPES = ("http.disconnect", "websocket.disconnect")
# Beyond this limit the client has to wait for the handler, as it would without the read-ahead.
_MAX_UNREAD_BYTES = 256 * 1024
_BYTES_PER_MESSAGE = 256  # Overhead, so that empty messages count too.
_WATCH_AFTER_SECONDS = 0.002  # A request is watched after once to twice this time.

# The requests that are too young to be watched, and whether the timer has seen each. A loop has one timer.
_young: dict[asyncio.AbstractEventLoop, dict["DisconnectWatcher", bool]] = {}


class DisconnectWatcher:
    """Wraps `receive`, and calls `on_disconnect` when the client disconnects.

    ASGI reports a disconnect as one more message, so a task has to read ahead of the handler. That costs more
    than a short request does. So the task starts only after a few milliseconds, or on `watch_soon`.
    """

    _reader: asyncio.Task[None] | None = None
    _failure: Exception | None = None
    _disconnect: Message | None = None
    _is_due = _is_closed = _has_received = _is_body_complete = False
    _direct_reads = _unread_bytes = 0

    def __init__(
        self,
        connection: Connection,
        receive: Receive,
        on_disconnect: Callable[[], None],
        loop: asyncio.AbstractEventLoop | None = None,
    ) -> None:
        self._connection = connection
        self._receive = receive
        self._on_disconnect = on_disconnect
        self._context = copy_context()
        self.loop = loop = loop or asyncio.get_running_loop()
        if (young := _young.get(loop)) is None:
            for other in list(_young):
                if other.is_closed():  # Before its timer could fire.
                    _young.pop(other, None)
            young = _young[loop] = {}
            loop.call_later(_WATCH_AFTER_SECONDS, _watch_those_due, loop, context=Context())
        young[self] = False
        self._young = young

    def watch_soon(self) -> None:
        """Start to watch, however young the request is. Any thread may call this."""
        with suppress(RuntimeError):  # The loop has closed.
            self.loop.call_soon_threadsafe(self._watch)

    async def receive(self) -> Message:
        """Return the next message, as the server's `receive` would."""
        self._has_received = True
        while self._reader:
            if self._unread:
                message = self._unread.popleft()
                self._unread_bytes -= _size(message)
                self._notify()
                return message
            if self._failure:
                raise self._failure
            if self._reader.done():
                await asyncio.sleep(0)
                break
            await self._changed.wait()
        self._direct_reads += 1
        try:
            return self._disconnect or await self._read()
        finally:
            self._direct_reads -= 1
            if self._is_due:
                self._watch()

    def close(self) -> None:
        self._is_closed = True
        self._young.pop(self, None)
        if self._reader:
            self._reader.cancel()

    def _watch(self) -> None:
        """Start to read ahead. If the handler is reading, that waits until it has its message."""
        self._is_due = True
        if self._reader or self._direct_reads or self._disconnect or self._is_closed:
            return
        # Reading would send "100 Continue", which invites a body that the handler may be about to refuse.
        if self._has_received or "100-continue" not in get_header(self._connection, b"expect").lower():
            self._unread: deque[Message] = deque()
            self._changed = asyncio.Event()
            self._reader = self.loop.create_task(self._read_ahead(), context=self._context)

    async def _read(self) -> Message:
        message = await self._receive()
        if message["type"] in _DISCONNECT_TYPES:
            self._disconnect = message
            self._on_disconnect()
        elif message["type"] == "http.request" and not message.get("more_body"):
            self._is_body_complete = True
        return message

    async def _read_ahead(self) -> None:
        try:
            is_last = False
            while not (is_last or self._disconnect):
                is_last = self._is_body_complete  # Only a disconnect can follow the body.
                message = await self._read()
                self._unread.append(message)
                self._unread_bytes += _size(message)
                self._notify()
                while self._unread_bytes > _MAX_UNREAD_BYTES and not self._is_body_complete:
                    await self._changed.wait()
        except Exception as failure:
            self._failure = failure
        finally:
            self._notify()

    def _notify(self) -> None:
        """Wake whichever of the reader and the handler is waiting for the buffer to change."""
        self._changed.set()
        self._changed.clear()


def _watch_those_due(loop: asyncio.AbstractEventLoop) -> None:
    young = _young[loop]
    for watcher, was_seen in list(young.items()):
        young[watcher] = True
        if was_seen:
            del young[watcher]
            watcher._watch()
    if young:
        loop.call_later(_WATCH_AFTER_SECONDS, _watch_those_due, loop)
    else:
        del _young[loop]


def _size(message: Message) -> int:
    """Estimate the memory that a buffered message takes, in bytes."""
    payload = message.get("body") or message.get("bytes") or message.get("text") or ""
    return _BYTES_PER_MESSAGE + len(payload)

"""Describes an ASGI or WSGI request as a `Request`, and reads its body for an endpoint."""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

from scoutdi.concurrency.loop import running_loop
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.endpoints.messages import BODY_LIMIT, RefusedRequestError, Request, check_length
from scoutdi.integrations.internal.asgi_types import Connection, Receive

_CHUNK_BYTES = 64 * 1024


class IncomingRequest(Request):
    """A request whose body is still with the server. Whoever calls an endpoint says how to read it."""

    _read_chunk: Callable[[int], bytes] | None = None
    _receive: tuple[Receive, asyncio.AbstractEventLoop] | None = None
    _has_more = True

    def read_from(self, read_chunk: Callable[[int], bytes]) -> None:
        """Take the body from a function that returns up to so many bytes, and none at the end."""
        self._read_chunk, self._received = read_chunk, bytearray()

    def receive_from(self, receive: Receive) -> None:
        self._receive, self._received = (receive, asyncio.get_running_loop()), bytearray()

    def read(self, limit: int = BODY_LIMIT) -> bytes:
        if self._receive:
            if running_loop():
                raise ScoutError("read() would block the event loop; write 'await request.aread()'")
            return asyncio.run_coroutine_threadsafe(self.aread(limit), self._receive[1]).result()
        if self._read_chunk is None:
            raise ScoutError("only an endpoint can read the body of its request")
        while self._wants_more(limit):
            chunk = self._read_chunk(_CHUNK_BYTES)
            self._received += chunk
            self._has_more = bool(chunk)
        return self._whole_body()

    async def aread(self, limit: int = BODY_LIMIT) -> bytes:
        if self._receive is None:
            return await asyncio.to_thread(self.read, limit)
        while self._wants_more(limit):
            message = await self._receive[0]()
            if message["type"] != "http.request":
                raise _incomplete_body()
            self._received += message.get("body", b"")
            self._has_more = message.get("more_body", False)
        return self._whole_body()

    def _wants_more(self, limit: int) -> bool:
        check_length(max(len(self._received), announced_length(self)), limit)
        return self._has_more

    def _whole_body(self) -> bytes:
        if len(self._received) < announced_length(self):
            raise _incomplete_body()
        return bytes(self._received)


def announced_length(request: Request) -> int:
    """Return the Content-Length, or 0 if there is none."""
    text = request.headers.get("content-length", "").strip().lstrip("0")
    return int(text[:20]) if text.isdecimal() else 0


def asgi_request(connection: Connection, path: str) -> IncomingRequest:
    is_websocket = connection["type"] == "websocket"
    pairs = connection.get("headers") or ()
    return IncomingRequest(
        connection.get("method", "GET"),
        path,
        connection.get("query_string", b"").decode("latin-1"),
        [(name.decode("latin-1"), value.decode("latin-1")) for name, value in pairs],
        scheme=connection.get("scheme") or ("ws" if is_websocket else "http"),
        is_websocket=is_websocket,
    )


def wsgi_request(environ: Mapping[str, Any], path: str, scheme: str | None = None) -> IncomingRequest:
    headers = {
        key.removeprefix("HTTP_").replace("_", "-"): str(value)
        for key, value in environ.items()
        if key.startswith("HTTP_") or (key in ("CONTENT_TYPE", "CONTENT_LENGTH") and value)
    }
    method, query = environ.get("REQUEST_METHOD", "GET"), environ.get("QUERY_STRING", "")
    return IncomingRequest(
        method, path, query, headers, scheme=scheme or environ.get("wsgi.url_scheme", "http")
    )


def _incomplete_body() -> RefusedRequestError:
    return RefusedRequestError(400, "The body is incomplete")

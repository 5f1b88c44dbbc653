"""The inner ASGI middleware: runs the hooks, ends the request scope, and turns errors into responses.

The scope ends before the response is complete, so that a cleanup that fails, such as a database commit, can
still turn the response into an error. The outer middleware is in `asgi_context`.
"""

import asyncio
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from scoutdi.concurrency.steps import arun
from scoutdi.diagnostics.errors import JobCancelledError, ScoutError, VetoError
from scoutdi.integrations.internal.asgi_request import AsgiRequest
from scoutdi.integrations.internal.asgi_types import (
    Application,
    Connection,
    Message,
    Receive,
    Send,
    get_header,
)
from scoutdi.integrations.internal.request_state import CLIENT_HAS_GONE, REQUEST_STATE_KEY, Hooks

_BODY_MESSAGES = ("http.response.body", "http.response.zerocopysend")
_POLICY_VIOLATION = 1008
_MAX_CLOSE_REASON_BYTES = 123


@dataclass
class CommitMiddleware:
    """Runs the hooks, ends the request scope before the response is complete, and responds to errors.

    Attributes:
        app: The ASGI application that it wraps.
        hooks: The hooks that identify the sender of a request.
        request_of: Turns the ASGI scope into the request object that the hooks receive.
        has_handler: Inside a framework, says whether the web app has its own handler for an error. Error
            responses are then JSON, and unexpected errors are left to the framework.
    """

    app: Application
    hooks: Hooks
    request_of: Callable[[Connection], object] = lambda connection: connection
    has_handler: Callable[[Exception], bool] | None = None

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        request: AsgiRequest | None = connection.get(REQUEST_STATE_KEY)
        if request is None:
            await self.app(connection, receive, send)
            return
        response = _AsgiResponse(request, send, self.has_handler is not None)
        try:
            try:
                if blocks := request.blocks:
                    await self._serve_in_blocks(request, response, connection, receive)
                else:
                    if self.hooks:
                        await arun(request.apply_hooks(self.hooks, self.request_of(connection)))
                    await self.app(connection, receive, response.send)
            except BaseException as error:
                if response.failure is None:
                    if not isinstance(error, Exception):
                        request.abandon()
                    await request.aend_scope(error)
                    raise
            if response.failure is not None:
                await request.aend_scope(response.failure)
                # Raise the original, whatever the framework has turned it into on the way here.
                raise response.failure
            if blocks or not request.has_scope_ended:  # Filters outlast a scope that Django has ended.
                is_http = connection["type"] == "http"
                await request.aend_scope(
                    JobCancelledError("the response was left incomplete") if is_http else None
                )
                if is_http and request.was_abandoned and not response.has_begun:
                    # The headers were held back, and a middleware further out expects a response.
                    with suppress(OSError):
                        await self._send_text(send, *CLIENT_HAS_GONE)
        except Exception as error:
            default = request.default_response_for(error)
            if response.has_begun and not (response.is_open_websocket and isinstance(error, VetoError)):
                if not (isinstance(error, JobCancelledError) and request.was_abandoned):
                    raise
            elif self.has_handler and (default is None or self.has_handler(error)):
                raise
            else:
                status, text = default or (500, "Internal Server Error")
                if connection["type"] == "http":
                    await self._send_text(send, status, text)
                elif isinstance(error, VetoError):
                    reason = text.encode(errors="replace")[:_MAX_CLOSE_REASON_BYTES].decode(errors="ignore")
                    await send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": reason})
                if default is None:
                    raise

    async def _serve_in_blocks(
        self, request: AsgiRequest, response: "_AsgiResponse", connection: Connection, receive: Receive
    ) -> None:
        if not request.blocks.has_entered:
            request.blocks.has_begun = lambda: response.has_begun
        hooks = request.apply_hooks(self.hooks, self.request_of(connection))
        await request.blocks.serve(
            self.app, hooks, self.has_handler is not None, connection, receive, response.send
        )

    async def _send_text(self, send: Send, status: int, text: str) -> None:
        if self.has_handler:
            content_type = b"application/json"
            text = json.dumps({"detail": text}, ensure_ascii=False, separators=(",", ":"))
        else:
            content_type = b"text/plain; charset=utf-8"
        body = text.encode(errors="replace")
        headers = [
            (b"content-type", content_type),
            (b"content-length", b"%d" % len(body)),
            (b"x-content-type-options", b"nosniff"),
        ]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})


class _AsgiResponse:
    """Wraps `send` for one request, to delay the response until the request scope has ended.

    The headers are held back until the body begins, and the end of the body until the scope has ended.
    """

    has_begun = False
    is_open_websocket = False
    failure: Exception | None = None  # The error for which the web app's response was dropped.
    _start: Message | None = None
    _bytes_sent = 0

    def __init__(self, request: AsgiRequest, send: Send, is_in_framework: bool) -> None:
        self._request = request
        self._send = send
        self._is_in_framework = is_in_framework
        self._buffered: list[Message] = []
        self._outer_error = sys.exception()

    async def send(self, message: Message) -> None:
        """Pass on or buffer one message of the web app. Before the last one, end the request scope."""
        message_type = message["type"]
        if self.failure is not None:
            raise self.failure
        if message_type == "http.response.debug":
            return await self._send(message)
        buffered = self._buffered
        buffered.append(message)
        if message_type == "http.response.start":
            if sys.exception() is not None or message["status"] == 500:
                self._record_handled_error(message["status"])
            self._start = message
            for name, value in message.get("headers") or ():
                if value[:17] == b"text/event-stream" and name.lower() == b"content-type":
                    break
            else:
                return None
        elif message_type == "http.response.pathsend" or (
            message_type in _BODY_MESSAGES and not message.get("more_body")
        ):
            try:
                if rest := self._request.begin_to_end_scope():
                    await rest
            except Exception as failure:
                self.failure = failure
                raise
            except asyncio.CancelledError:
                # It came during the cleanup. If that has committed, a client that is still there has to know.
                if not self._request.has_cleanup_failed:
                    self.has_begun = True
                    with suppress(Exception):  # The client has gone, and the cancellation has to go on.
                        while buffered:
                            await self._send(buffered.pop(0))
                raise
        elif message_type == "http.response.body":
            self._bytes_sent += len(message.get("body", b""))
            length = get_header(self._start or {}, b"content-length")
            if length.isdecimal() and self._bytes_sent >= int(length):
                return None  # With this chunk, the client would consider the response complete.
        else:
            self.is_open_websocket = message_type in ("websocket.accept", "websocket.send")
            if message_type in ("websocket.close", "websocket.http.response.start"):
                self._record_closing_error(message)
        self.has_begun = True
        while buffered:
            await self._send(buffered.pop(0))
        return None

    def _record_handled_error(self, status: int) -> None:
        """Record the exception, if any, that the web app is turning into this response.

        A framework responds to an exception from inside its `except` block, where `sys.exception` sees it.
        """
        request, error = self._request, sys.exception()
        if error is not self._outer_error and (self._is_in_framework or status >= 300):
            request.record_error(error)
        if status == 500 and not self._is_in_framework:
            request.record_error(ScoutError("the web app has answered with status 500"))
            if isinstance(request.error, VetoError):
                self.failure = request.error
                raise self.failure

    def _record_closing_error(self, message: Message) -> None:
        """Record the exception, if any, whose code or status the web app closes its WebSocket with.

        A route may also close it because of an error that it has dealt with, and that is no failure.
        """
        error = sys.exception()
        if "status" in message:
            if error is not self._outer_error and getattr(error, "status_code", None) == message["status"]:
                self._request.record_error(error)
        elif not self._is_in_framework and getattr(error, "code", 0) == message.get("code"):
            self._request.record_error(error)
        self._request.is_closing = True

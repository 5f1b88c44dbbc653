"""The inner ASGI middleware: runs the hooks, ends the request scope, and turns errors into responses.

The scope ends before the response is complete, so that a cleanup that fails, such as a database commit, can
still turn the response into an error. The outer middleware is in `asgi_context`.
"""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

from scoutdi.concurrency.steps import arun
from scoutdi.diagnostics.errors import JobCancelledError, ScoutError, VetoError
from scoutdi.integrations.internal.asgi_types import (
    Application,
    Connection,
    Message,
    Receive,
    Send,
    ends_response,
    get_header,
)
from scoutdi.integrations.internal.request_state import REQUEST_STATE_KEY, Hooks, RequestState

# Sends the response that the framework's exception handlers give for the error, or raises the error again.
ErrorHandlers: TypeAlias = Callable[[Exception, Connection, Receive, Send], Awaitable[None]]

_POLICY_VIOLATION = 1008
_MAX_CLOSE_REASON_BYTES = 123


@dataclass
class CommitMiddleware:
    """Runs the hooks, ends the request scope before the response is complete, and responds to errors.

    Attributes:
        app: The ASGI application that it wraps.
        hooks: The hooks that identify the sender of a request.
        request_of: Turns the ASGI scope into the request object that the hooks receive.
        handlers: The framework's exception handlers, if the middleware is inside a framework. Error
            responses are then JSON, and unhandled errors are left to the framework to answer with 500.
    """

    app: Application
    hooks: Hooks
    request_of: Callable[[Connection], object] = lambda connection: connection
    handlers: ErrorHandlers | None = None

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        request_state: RequestState | None = connection.get(REQUEST_STATE_KEY)
        if request_state is None:
            await self.app(connection, receive, send)
            return
        response = _AsgiResponse(request_state, connection, send, sees_errors=self.handlers is not None)
        try:
            try:
                if self.hooks:
                    await arun(request_state.apply_hooks(self.hooks, self.request_of(connection)))
                await self.app(connection, receive, response.send)
            except BaseException as error:
                if response.failure is None:
                    if not isinstance(error, Exception):
                        request_state.abandon()
                    await request_state.aend_scope(error)
                    raise
            if response.failure is not None:
                await request_state.aend_scope(response.failure)
                # Raise the original, whatever the framework has turned it into on the way here.
                raise response.failure
            await response.end()
        except Exception as error:
            if not response.has_begun:
                await self._respond_to_error(error, request_state, connection, receive, send)
            elif response.is_open_websocket and isinstance(error, VetoError):
                await send(_websocket_close_message(request_state.default_response_for(error)))
            elif not (isinstance(error, JobCancelledError) and request_state.was_abandoned):
                raise

    async def _respond_to_error(
        self,
        error: Exception,
        request_state: RequestState,
        connection: Connection,
        receive: Receive,
        send: Send,
    ) -> None:
        """Send an error response, by the framework's handlers if one matches. Re-raise unexpected errors."""
        if self.handlers:
            try:
                return await self.handlers(error, connection, receive, send)
            except Exception as unhandled:
                if unhandled is not error or request_state.default_response_for(error) is None:
                    raise
        fallback = request_state.default_response_for(error)
        if connection["type"] == "http":
            status, text = fallback or (500, "Internal Server Error")
            await self._send_text(send, status, text)
        elif isinstance(error, VetoError):
            await send(_websocket_close_message(fallback))
        if fallback is None:
            raise error
        return None

    async def _send_text(self, send: Send, status: int, text: str) -> None:
        if self.handlers:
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
    `sees_errors` is true inside a framework, where a route's exception is visible while its handler responds.
    """

    def __init__(
        self, request_state: RequestState, connection: Connection, send: Send, sees_errors: bool
    ) -> None:
        self.has_begun = False
        self.is_open_websocket = False
        self.failure: Exception | None = None  # The error for which the web app's response was dropped.
        self._request_state = request_state
        self._connection = connection
        self._send = send
        self._sees_errors = sees_errors
        self._buffered: list[Message] = []
        self._bytes_left: int | None = None
        self._outer_error = sys.exception()

    async def send(self, message: Message) -> None:
        """Pass on or buffer one message of the web app. Before the last one, end the request scope."""
        message_type = message["type"]
        if self.failure is not None:
            raise self.failure
        if message_type == "http.response.start":
            self._record_handled_error(message["status"])
            length = get_header(message, b"content-length")
            self._bytes_left = int(length) if length.isdecimal() else None
            if not get_header(message, b"content-type").startswith("text/event-stream"):
                self._buffered.append(message)
                return
        elif ends_response(message):
            try:
                await self._request_state.aend_scope()
            except Exception as failure:
                self.failure = failure
                raise
            except asyncio.CancelledError:
                # It came during the cleanup. If that has committed, a client that is still there has to know.
                if not self._request_state.has_cleanup_failed:
                    self._buffered.append(message)
                    with suppress(Exception):  # The client has gone, and the cancellation has to go on.
                        await self._flush()
                raise
        elif message_type == "http.response.body" and self._bytes_left is not None:
            self._bytes_left -= len(message.get("body", b""))
            if self._bytes_left <= 0:  # With this chunk, the client would consider the response complete.
                self._buffered.append(message)
                return
        elif message_type in ("websocket.close", "websocket.http.response.start"):
            error = sys.exception()
            if _is_caught_by_starlette(error):
                self._request_state.record_error(error)
            self._request_state.is_closing = True
        elif message_type == "http.response.debug":
            await self._send(message)
            return
        self.is_open_websocket = message_type in ("websocket.accept", "websocket.send")
        self._buffered.append(message)
        await self._flush()

    async def end(self) -> None:
        """End the request scope, if it is still open, after the web app has returned."""
        request_state = self._request_state
        error = None
        if self._connection["type"] == "http" and not request_state.has_scope_ended:
            error = JobCancelledError("the response was left incomplete")
        await request_state.aend_scope(error)

    async def _flush(self) -> None:
        self.has_begun = True
        while self._buffered:
            await self._send(self._buffered.pop(0))

    def _record_handled_error(self, status: int) -> None:
        """Record the exception, if any, that the web app is turning into this response.

        A framework responds to an exception from inside its `except` block, where `sys.exception` sees it.
        """
        request_state = self._request_state
        error = sys.exception()
        if error is not self._outer_error and (self._sees_errors or status >= 300):
            request_state.record_error(error)
        if status == 500 and not self._sees_errors:
            request_state.record_error(ScoutError("the web app has answered with status 500"))
            if isinstance(request_state.error, VetoError):
                self.failure = request_state.error
                raise self.failure


def _is_caught_by_starlette(error: BaseException | None) -> bool:
    """Return whether Starlette has caught `error`, and not the route.

    A route may close its WebSocket because of an error that it has dealt with, and that is no failure.
    """
    if error is None or error.__traceback__ is None:
        return False
    module: str = error.__traceback__.tb_frame.f_globals.get("__name__", "")
    return module.startswith("starlette.")


def _websocket_close_message(fallback: tuple[int, str] | None) -> Message:
    text = fallback[1] if fallback else ""
    reason = text.encode(errors="replace")[:_MAX_CLOSE_REASON_BYTES]
    return {"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": reason.decode(errors="ignore")}

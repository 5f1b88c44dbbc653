"""The inner half of the ASGI middleware: no reply is complete until its scope has ended well."""

import json
import sys
from collections.abc import Awaitable, Callable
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
    ends_reply,
    header,
)
from scoutdi.integrations.internal.request_state import EXCHANGE_KEY, Exchange, Hooks

# Answers the error by the framework's handlers, or raises it again.
Handlers: TypeAlias = Callable[[Exception, Connection, Receive, Send], Awaitable[None]]

_POLICY_VIOLATION = 1008
_LONGEST_CLOSE_REASON = 123


@dataclass
class Gate:
    """With `handlers`, it stands inside a framework, which sends JSON and answers what is left with 500."""

    app: Application
    hooks: Hooks
    request_of: Callable[[Connection], object] = lambda connection: connection
    handlers: Handlers | None = None

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        exchange: Exchange | None = connection.get(EXCHANGE_KEY)
        if exchange is None:
            await self.app(connection, receive, send)
            return
        reply = _Reply(exchange, connection, send, sees_errors=self.handlers is not None)
        try:
            try:
                if self.hooks:
                    await arun(exchange.identify(self.hooks, self.request_of(connection)))
                await self.app(connection, receive, reply.send)
            except BaseException as error:
                if reply.failure is None:
                    if not isinstance(error, Exception):
                        exchange.abandon()
                    await exchange.asettle(error)
                    raise
            if reply.failure is not None:
                await exchange.asettle(reply.failure)
                raise reply.failure  # As it was, whatever the framework has made of it on the way here.
            await reply.end()
        except Exception as error:
            if not reply.has_begun:
                await self._answer(error, exchange, connection, receive, send)
            elif reply.is_open_websocket and isinstance(error, VetoError):
                await send(_closing(exchange.own_answer(error)))
            elif not (isinstance(error, JobCancelledError) and exchange.was_abandoned):
                raise

    async def _answer(
        self, error: Exception, exchange: Exchange, connection: Connection, receive: Receive, send: Send
    ) -> None:
        if self.handlers:
            try:
                return await self.handlers(error, connection, receive, send)
            except Exception as unhandled:
                if unhandled is not error or exchange.own_answer(error) is None:
                    raise
        answer = exchange.own_answer(error)
        if connection["type"] == "http":
            await self._send_text(send, *(answer or (500, "Internal Server Error")))
        elif isinstance(error, VetoError):
            await send(_closing(answer))
        if answer is None:
            raise error
        return None

    async def _send_text(self, send: Send, status: int, text: str) -> None:
        kind = b"application/json" if self.handlers else b"text/plain; charset=utf-8"
        text = (
            json.dumps({"detail": text}, ensure_ascii=False, separators=(",", ":")) if self.handlers else text
        )
        body = text.encode(errors="replace")
        headers = [
            (b"content-type", kind),
            (b"content-length", b"%d" % len(body)),
            (b"x-content-type-options", b"nosniff"),
        ]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})


class _Reply:
    """Holds back the headers until the body begins, and the end of the body until the scope has ended."""

    def __init__(self, exchange: Exchange, connection: Connection, send: Send, sees_errors: bool) -> None:
        self.has_begun = self.is_open_websocket = False
        self.failure: Exception | None = None  # Why the web app's reply was dropped.
        self._exchange, self._connection, self._send = exchange, connection, send
        self._sees_errors = sees_errors
        self._held: list[Message] = []
        self._bytes_left: int | None = None
        self._callers_error = sys.exception()

    async def send(self, message: Message) -> None:
        kind = message["type"]
        if self.failure is not None:
            raise self.failure
        if kind == "http.response.start":
            self._note_error(message["status"])
            length = header(message, b"content-length")
            self._bytes_left = int(length) if length.isdecimal() else None
            if not header(message, b"content-type").startswith("text/event-stream"):
                self._held.append(message)
                return
        elif ends_reply(message):
            try:
                await self._exchange.asettle()
            except Exception as failure:
                self.failure = failure
                raise
        elif kind == "http.response.body" and self._bytes_left is not None:
            self._bytes_left -= len(message.get("body", b""))
            if self._bytes_left <= 0:  # The client would take the reply for complete.
                self._held.append(message)
                return
        elif kind in ("websocket.close", "websocket.http.response.start"):
            if _is_in_starlettes_hands(error := sys.exception()):
                self._exchange.record(error)
            self._exchange.is_closing = True
        elif kind == "http.response.debug":
            await self._send(message)
            return
        self.is_open_websocket = kind in ("websocket.accept", "websocket.send")
        self._held.append(message)
        await self._flush()

    async def end(self) -> None:
        """The web app has returned."""
        exchange, error = self._exchange, None
        if self._connection["type"] == "http" and not exchange.is_settled:
            error = JobCancelledError("the reply was left incomplete")
        await exchange.asettle(error)

    async def _flush(self) -> None:
        self.has_begun = True
        while self._held:
            await self._send(self._held.pop(0))

    def _note_error(self, status: int) -> None:
        """A framework answers an exception from inside its `except` block, where it can still be seen."""
        exchange, error = self._exchange, sys.exception()
        if error is not self._callers_error and (self._sees_errors or status >= 300):
            exchange.record(error)
        if status == 500 and not self._sees_errors:
            exchange.record(ScoutError("the web app has answered with status 500"))
            if isinstance(exchange.error, VetoError):
                self.failure = exchange.error
                raise self.failure


def _is_in_starlettes_hands(error: BaseException | None) -> bool:
    """And not in those of the route, which may close its WebSocket over an error that it has dealt with."""
    trace = error.__traceback__ if error is not None else None
    return trace is not None and trace.tb_frame.f_globals.get("__name__", "").startswith("starlette.")


def _closing(answer: tuple[int, str] | None) -> Message:
    reason = (answer[1] if answer else "").encode(errors="replace")[:_LONGEST_CLOSE_REASON]
    return {"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": reason.decode(errors="ignore")}

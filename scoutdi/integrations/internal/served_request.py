"""A request that a server drives in several calls, and its streamed body. WSGI and Django build on both."""

import errno
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar, Token
from typing import TYPE_CHECKING, Any, TypeVar
from wsgiref.types import WSGIEnvironment

from scoutdi.app import App
from scoutdi.concurrency.steps import run
from scoutdi.context.run_context import CURRENT_CONTEXT, add_context_note
from scoutdi.diagnostics.errors import JobCancelledError, ScoutError
from scoutdi.integrations.internal.request_state import (
    CURRENT_REQUEST,
    REQUEST_STATE_KEY,
    RequestState,
    restore,
)
from scoutdi.integrations.internal.wsgi_disconnect import watch_for_disconnect, watched

if TYPE_CHECKING:
    from scoutdi.integrations.internal.request_blocks import RequestBlocks

T = TypeVar("T")

TEXT_HEADERS = {"Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff"}


def outer_request(source: Mapping[str, Any], app: App | None) -> RequestState | None:
    """Return the request of `app` that a middleware further out has opened, if there is one."""
    outer: RequestState | None = source.get(REQUEST_STATE_KEY)
    return outer if outer and not outer.has_scope_ended and app in (None, outer.app) else None


class _ClientGoneError(BrokenPipeError, ScoutError):
    """Breaks off a response whose client has disconnected."""


class ServedRequest:
    """Makes a request current for each of the server's calls, and ends it.

    The calls run in the server's own `contextvars` context, where libraries such as Django's cache keep
    their connections. Only scoutdi's variables are set, and their values are kept from one call to the next.
    """

    close_body: Callable[[], object] | None = None  # Set by those who take over the closing of the body.

    def __init__(self, app: App, environ: WSGIEnvironment, outer: RequestState | None = None) -> None:
        """Open a request, or join the `outer` one."""
        self.environ = environ
        self.has_ended = False
        self._variables: tuple[ContextVar[Any], ...] = ()  # Those to keep, if a filter may have set some.
        self._is_nested = outer is not None
        self._values: list[tuple[ContextVar[Any], object]] = []
        if outer:
            self.state = outer
            self.save()
        else:
            self.state = environ[REQUEST_STATE_KEY] = RequestState(
                app, environ.get("HTTP_ACCEPT_LANGUAGE", ""), environ.get("HTTP_X_CORRELATION_ID", "")
            )
            watch_for_disconnect(environ, self.state)

    def save(self) -> None:
        """Keep the current values of the variables, since a stream may yield inside a transaction."""
        components = self.state.components
        scopes = components.container.scopes
        variables: tuple[ContextVar[Any], ...] = self._variables or (
            CURRENT_REQUEST,
            CURRENT_CONTEXT,
            scopes.request,
            scopes.current_keyed_caches,
            components.transactions.context_var,
        )
        self._values = [(variable, variable.get()) for variable in variables]

    def enter_blocks(self, blocks: "RequestBlocks") -> None:
        """Enter the filters and the transaction, and keep the variables that they set with the others."""
        self.state.blocks = blocks
        self.run(run, blocks.enter(is_async=False), self.state.components.loop)
        values = {**dict(self._values), **blocks.variables}
        self._variables, self._values = tuple(values), list(values.items())

    def resume(self) -> list[Token[Any]]:
        """Make the request current, and return the tokens for `suspend`."""
        if self._values:
            return [variable.set(value) for variable, value in self._values]
        return self.state.make_current()

    def suspend(self, tokens: list[Token[Any]]) -> None:
        """Undo `resume`, and keep the variables for the next one unless the request is over."""
        if self._values or not self.state.has_scope_ended:
            self.save()
            # `make_current` has no tokens for these two if they were empty.
            components = self.state.components
            components.container.scopes.current_keyed_caches.set({})
            components.transactions.context_var.set(None)
        restore(tokens)

    def run(self, function: Callable[..., T], *args: object) -> T:
        """Call `function` with the request current."""
        tokens = self.resume()
        try:
            return function(*args)
        finally:
            self.suspend(tokens)

    def end(self, error: BaseException | None = None) -> None:
        """End the request's scopes with `error`, once. Raise what a cleanup raises."""
        if self.has_ended:
            return
        self.has_ended = True
        state = self.state
        watched.pop(state, None)
        if isinstance(error, Exception) and state.default_response_for(error) is None:
            add_context_note(error, state.context)
        try:
            try:
                if error and (close := self.close_body):  # First, so that its `finally` blocks have beans.
                    self.close_body = None
                    close()
            finally:
                if not state.has_scope_ended:
                    state.end_scope(error)
        except Exception as failure:
            add_context_note(failure, state.context)
            raise
        finally:
            if not self._is_nested:
                (state.blocks or state).finish(error)

    def close(self) -> None:
        """End the request if its body is incomplete. Otherwise close the body, in a new request scope."""
        if not self.has_ended:
            self.run(self.end, self.give_up())
        elif close := self.close_body:
            self.close_body = None
            tokens = self.state.make_current()
            try:
                with self.state.scope:
                    close()
            finally:
                restore(tokens)

    def give_up(self) -> JobCancelledError:
        """Cancel the monitor, as the stream will not be read to its end. Return the error to end with."""
        self.state.abandon()
        return JobCancelledError("the response was left incomplete")

    def check_client(self) -> None:
        """Raise `JobCancelledError` to break off the stream, if its client has gone."""
        # HTTP/1.0 cannot mark a body as broken off, so that stream goes on until the server fails to send it.
        goes_on = self.environ.get("SERVER_PROTOCOL") == "HTTP/1.0" and "asgi.scope" not in self.environ
        if self.state.was_abandoned and not goes_on:
            raise JobCancelledError("the client has disconnected")

    def raise_if_disconnect(self, error: BaseException) -> None:
        """Raise a disconnect in the form for which servers drop the connection, and log no failure."""
        if isinstance(error, JobCancelledError) and self.state.was_abandoned:
            raise _ClientGoneError(errno.EPIPE, "the client has disconnected") from error


class ScopedStream:
    """A streamed body, which ends its request before the client can take the body for complete.

    `length` is the value of the header Content-Length, or "".
    """

    def __init__(self, request: ServedRequest, chunks: Iterator[bytes], length: str) -> None:
        self._request = request
        self._chunks = chunks
        self._bytes_left = int(length) if length.strip().isdecimal() else float("inf")
        self._ready: deque[bytes] = deque()

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        if not self._ready and not self._request.has_ended:
            try:
                self._request.run(self.read)
            except JobCancelledError as error:
                self._request.raise_if_disconnect(error)
                raise
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def read(self) -> None:
        """Make the next chunk ready. One that reaches the Content-Length waits for the request to end."""
        request, held = self._request, []
        try:
            for chunk in self._chunks:
                request.check_client()
                held.append(chunk)
                self._bytes_left -= len(chunk)
                if self._bytes_left > 0:
                    break
            else:
                request.check_client()  # The body may have ended early because its monitor was cancelled.
                request.end()
        except BaseException as error:
            request.end(error)
            raise
        self._ready += held

    def close(self) -> None:
        self._request.close()

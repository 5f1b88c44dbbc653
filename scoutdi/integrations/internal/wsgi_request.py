"""A request that sync code serves in several calls, and its streamed body. WSGI and Django use both."""

import errno
from collections import deque
from collections.abc import Callable, Iterator
from contextvars import ContextVar, Token
from typing import Any, TypeVar
from wsgiref.types import WSGIEnvironment

from scoutdi.app import App
from scoutdi.context.run_context import CURRENT_CONTEXT, add_context_note
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.integrations.internal.request_state import (
    CURRENT_REQUEST,
    REQUEST_STATE_KEY,
    RequestState,
    restore,
)
from scoutdi.integrations.internal.wsgi_disconnect import watch_for_disconnect, watched

T = TypeVar("T")

TEXT_HEADERS = {"Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff"}


class ServedRequest:
    """Makes a request current for each of the server's calls, and ends it.

    The calls run in the server's own `contextvars` context, where libraries such as Django's cache keep
    their connections. Only scoutdi's variables are set, and their values are kept from one call to the next.
    """

    __slots__ = ("_has_ended", "_is_nested", "_values", "environ", "state")

    def __init__(self, app: App, environ: WSGIEnvironment, outer: RequestState | None = None) -> None:
        """Open a request, or join the `outer` one that a middleware further out has opened."""
        self.environ = environ
        self._has_ended = False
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
        variables: tuple[ContextVar[Any], ...] = (
            *(CURRENT_REQUEST, CURRENT_CONTEXT, scopes.request),
            *(scopes.current_keyed_caches, components.transactions.context_var),
        )
        self._values = [(variable, variable.get()) for variable in variables]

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
        """End the request's scopes with `error`. Raise what a cleanup raises."""
        if self._has_ended:
            return
        self._has_ended = True
        state = self.state
        watched.pop(state, None)
        if isinstance(error, Exception) and state.default_response_for(error) is None:
            add_context_note(error, state.context)
        try:
            if not state.has_scope_ended:
                state.end_scope(error)
        except Exception as failure:
            add_context_note(failure, state.context)
            raise
        finally:
            if not self._is_nested:
                state.finish(error)

    def check_client(self) -> None:
        """Raise `JobCancelledError` to break off the stream, if its client has gone."""
        # HTTP/1.0 cannot mark a body as broken off, so that stream goes on until the server fails to send it.
        goes_on = self.environ.get("SERVER_PROTOCOL") == "HTTP/1.0" and "asgi.scope" not in self.environ
        if self.state.was_abandoned and not goes_on:
            raise JobCancelledError("the client has disconnected")

    def give_up(self) -> JobCancelledError:
        """Cancel the monitor, as the stream will not be read to its end. Return the error to end with."""
        self.state.abandon()
        return JobCancelledError("the response was left incomplete")

    def run_afterwards(self, function: Callable[[], object]) -> None:
        """Call `function` once the request has ended, in its run context and in a new request scope."""
        tokens = self.state.make_current()
        try:
            with self.state.scope:
                function()
        finally:
            restore(tokens)


class ScopedStream:
    """A streamed body, which ends its request before the client can take the body for complete.

    Args:
        request: The request, which is current while a chunk is made.
        chunks: The body.
        length: The value of the header Content-Length, or "".
        close: Closes the body.
    """

    def __init__(
        self,
        request: ServedRequest,
        chunks: Iterator[bytes],
        length: str,
        close: Callable[[], object] | None = None,
    ) -> None:
        self._request = request
        self._chunks = chunks
        self._close = close
        self._bytes_left = int(length) if length.strip().isdecimal() else float("inf")
        self._ready: deque[bytes] = deque()
        self._has_ended = False

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        if not self._ready and not self._has_ended:
            try:
                self._request.run(self.read)
            except JobCancelledError as error:
                if not self._request.state.was_abandoned:
                    raise
                # The client may still be reading. Servers drop the connection for this, and log no failure.
                raise BrokenPipeError(errno.EPIPE, "the client has disconnected") from error
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def read(self) -> None:
        """Make the next chunk ready. One that reaches the Content-Length waits for the request to end."""
        try:
            for chunk in self._chunks:
                self._request.check_client()
                self._ready.append(chunk)
                self._bytes_left -= len(chunk)
                if self._bytes_left > 0:
                    return
            self._request.check_client()  # The body may have ended early because its monitor was cancelled.
        except BaseException as error:
            self._end(error)
            raise
        self._end(None)

    def close(self) -> None:
        """Close the body. If it is incomplete, end the request with a `JobCancelledError`."""
        if not self._has_ended:
            self._request.run(self._end, self._request.give_up())
        elif close := self._close:
            self._close = None
            self._request.run_afterwards(close)

    def _end(self, error: BaseException | None) -> None:
        self._has_ended = True
        try:
            if error and (close := self._close):  # First, so that its `finally` blocks still have the beans.
                self._close = None
                close()
        finally:
            held, self._ready = self._ready, deque()
            self._request.end(error)
        if not error:
            self._ready = held

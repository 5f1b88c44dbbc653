"""Serves one WSGI request, and ends its request scope before the response is complete.

A cleanup that fails, such as a database commit, can then still turn the response into an error.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from scoutdi.concurrency.steps import run
from scoutdi.context.run_context import add_context_note
from scoutdi.diagnostics.errors import JobCancelledError, ScoutError, VetoError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.headers import CORRELATION_HEADER
from scoutdi.integrations.internal.request_state import (
    CLIENT_CLOSED_REQUEST,
    REQUEST_STATE_KEY,
    Hooks,
    RequestState,
)
from scoutdi.integrations.internal.wsgi_disconnect import watch_for_disconnect
from scoutdi.integrations.internal.wsgi_files import is_file

_log = get_logger("scoutdi.web")


def serve_request(
    web_app: WSGIApplication,
    starter: AppStarter,
    hooks: Hooks,
    environ: WSGIEnvironment,
    start_response: StartResponse,
    sees_errors: bool = False,
) -> Iterable[bytes]:
    """Call `web_app` in a request scope and a run context, and return the body of the response.

    `sees_errors` is for a framework that records the errors of its views, and raises only on purpose.
    """
    outer_state: RequestState | None = environ.get(REQUEST_STATE_KEY)
    if outer_state and not outer_state.has_scope_ended and starter.app in (None, outer_state.app):
        run(outer_state.apply_hooks(hooks, environ), outer_state.components.loop)
        return web_app(environ, start_response)
    app = starter.ready_app() or starter.start()
    request_state = RequestState(
        app, environ.get("HTTP_ACCEPT_LANGUAGE", ""), environ.get("HTTP_X_CORRELATION_ID", "")
    )
    environ[REQUEST_STATE_KEY] = request_state
    unwatch = watch_for_disconnect(environ, request_state.abandon)
    response = _WsgiResponse(request_state, start_response, unwatch, sees_errors)
    response.context_vars.run(response.begin, web_app, hooks, environ)
    return response


class _WsgiResponse:
    """The iterable that the server gets. It delays the response until the request scope has ended.

    The headers are held back until the body begins, and the end of the body until the scope has ended.
    """

    def __init__(
        self,
        request_state: RequestState,
        start_response: StartResponse,
        unwatch: Callable[[], object],
        sees_errors: bool,
    ) -> None:
        # A server may iterate in another thread, and reuses its threads, so each response has its own.
        self.context_vars = copy_context()
        self._request_state = request_state
        self._start_response = start_response
        self._unwatch = unwatch
        self._sees_errors = sees_errors
        self._outer_error = sys.exception()
        self._head: tuple[str, list[tuple[str, str]]] | None = None
        # The server's `write`, once the headers are sent.
        self._write: Callable[[bytes], object] | None = None
        self._body: Iterable[bytes] = ()
        self._chunks: Iterator[bytes] = iter(())
        self._buffered: deque[bytes] = deque()
        self._bytes_read = 0
        self._has_begun = False
        self._is_finished = False

    def begin(self, web_app: WSGIApplication, hooks: Hooks, environ: WSGIEnvironment) -> None:
        """Run the hooks and the web app, read the start of the body, and send the headers."""
        request_state = self._request_state
        request_state.make_current()
        try:
            if hooks:
                run(request_state.apply_hooks(hooks, environ), request_state.components.loop)
            self._body = web_app(environ, self._capture_head)
            is_generic_500 = self._status() == "500" and not self._sees_errors
            if is_generic_500 and isinstance(request_state.error, VetoError):
                raise request_state.error
            if is_file(self._body, environ):
                request_state.end_scope()
            self._chunks = iter(self._body)
            is_sequence = isinstance(self._body, (list, tuple))
            # Django marks a response that is not streamed, and sets no Content-Length by itself.
            read_all = is_sequence or getattr(self._body, "streaming", None) is False
            self._read_body(read_all)
        except BaseException as error:
            self._respond_to_error(self._finish_with_error(error))
        try:
            self._send_head()
        except BaseException as error:  # The server has refused a header, and will not close the response.
            self._finish_with_error(error)
            raise

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        if not self._buffered and not self._is_finished:
            self.context_vars.run(self._continue_stream)
        if not self._buffered:
            raise StopIteration
        return self._buffered.popleft()

    def close(self) -> None:
        self.context_vars.run(self._close)

    def _continue_stream(self) -> None:
        try:
            if self._request_state.was_abandoned:
                raise JobCancelledError("the client has disconnected")
            self._read_body(read_all=False)
            self._send_head()
        except BaseException as error:
            failure = self._finish_with_error(error)
            if not (isinstance(failure, JobCancelledError) and self._request_state.was_abandoned):
                raise failure from failure.__cause__

    def _read_body(self, read_all: bool) -> None:
        """Buffer the next chunk, or all that remain. At the end of the body, finish the request.

        Once the Content-Length is reached, read on to the end: the client would consider the body complete.
        """
        for chunk in self._chunks:
            self._buffered.append(chunk)
            self._bytes_read += len(chunk)
            if not read_all and not self._has_reached_content_length():
                return
        self._finish(None)

    def _has_reached_content_length(self) -> bool:
        headers = self._head[1] if self._head else []
        lengths = [value for name, value in headers if name.lower() == "content-length"]
        if not lengths or not lengths[0].strip().isdecimal():
            return False
        return self._bytes_read >= int(lengths[0])

    def _finish(self, error: BaseException | None) -> None:
        if self._is_finished:
            return
        self._is_finished = True
        self._unwatch()
        try:
            self._request_state.end_scope(error)
        finally:
            self._request_state.finish(error)

    def _finish_with_error(self, error: BaseException) -> BaseException:
        """Finish the request with `error`. Return `error`, or the error of a cleanup that has failed."""
        self._buffered.clear()
        try:
            try:
                self._close_body()
            finally:
                self._finish(error)
        except Exception as failure:
            error = failure
        if isinstance(error, Exception) and self._request_state.default_response_for(error) is None:
            add_context_note(error, self._request_state.context)
        return error

    def _respond_to_error(self, error: BaseException) -> None:
        """Replace the response with an error response, or raise `error` if the server should see it."""
        fallback = self._request_state.default_response_for(error)
        if self._has_begun or not isinstance(error, Exception) or (fallback is None and self._sees_errors):
            raise error
        if fallback is None:
            _log.error("The request failed", exc_info=error)
        status, text = fallback or (500, "Internal Server Error")
        body = text.encode(errors="replace")
        self._buffered.append(body)
        phrase = "Client Closed Request" if status == CLIENT_CLOSED_REQUEST else HTTPStatus(status).phrase
        headers = [
            ("Content-Type", "text/plain; charset=utf-8"),
            ("Content-Length", str(len(body))),
            ("X-Content-Type-Options", "nosniff"),
        ]
        self._head = f"{status} {phrase}", headers

    def _close(self) -> None:
        if self._is_finished:
            self._close_body()
            return
        self._request_state.abandon()
        error = JobCancelledError("the response was left incomplete")
        failure = self._finish_with_error(error)
        if failure is not error:
            raise failure

    def _close_body(self) -> None:
        close = getattr(self._body, "close", None)
        self._body = ()
        if close and self._is_finished:
            with self._request_state.app.scope():  # `close` is how WSGI runs code after the response.
                close()
        elif close:
            close()

    def _capture_head(
        self, status: str, headers: list[tuple[str, str]], exc_info: Any = None
    ) -> Callable[[bytes], object]:
        """Store the status and the headers, to send later. The web app gets this as `start_response`."""
        if exc_info and exc_info[1] is not None and self._has_begun:
            raise exc_info[1]
        self._head = status, headers
        # A framework may respond to an exception from inside its `except` block, where it is still visible.
        error = exc_info[1] if exc_info else sys.exception()
        if error is not self._outer_error and (exc_info or self._status() >= "300"):
            self._request_state.record_error(error)
        if self._status() == "500" and not self._sees_errors:
            self._request_state.record_error(ScoutError("the web app has answered with status 500"))
        return self._write_now

    def _status(self) -> str:
        """Return the three digits of the status, or "" if there is none yet."""
        return self._head[0][:3] if self._head else ""

    def _write_now(self, chunk: bytes) -> object:
        """Send a chunk at once. The web app gets this as WSGI's legacy `write` function."""
        self._send_head()
        assert self._write
        return self._write(chunk)

    def _send_head(self) -> None:
        """Pass the status and the headers to the server, once, with the correlation id added."""
        if not self._has_begun and self._head is not None:
            self._has_begun = True
            status, headers = self._head
            other_headers = [header for header in headers if header[0].lower() != CORRELATION_HEADER.lower()]
            self._write = self._start_response(
                status, [*other_headers, (CORRELATION_HEADER, self._request_state.correlation_id)]
            )

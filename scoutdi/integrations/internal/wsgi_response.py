"""One WSGI request: no reply is complete until its scope has ended well."""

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
from scoutdi.integrations.internal.request_state import CLIENT_LEFT, REQUEST_STATE_KEY, Hooks, RequestState
from scoutdi.integrations.internal.wsgi_disconnect import watch_client
from scoutdi.integrations.internal.wsgi_files import is_file

_log = get_logger("scoutdi.web")


def serve(
    web_app: WSGIApplication,
    starter: AppStarter,
    hooks: Hooks,
    environ: WSGIEnvironment,
    start_response: StartResponse,
    sees_errors: bool = False,
) -> Iterable[bytes]:
    """`sees_errors` is for a framework that records its handlers' errors, and raises only on purpose."""
    outer: RequestState | None = environ.get(REQUEST_STATE_KEY)
    if outer and not outer.is_settled and starter.app in (None, outer.app):
        run(outer.identify(hooks, environ), outer.components.loop)
        return web_app(environ, start_response)
    app = starter.ready() or starter.start()
    request_state = RequestState(
        app, environ.get("HTTP_ACCEPT_LANGUAGE", ""), environ.get("HTTP_X_CORRELATION_ID", "")
    )
    environ[REQUEST_STATE_KEY] = request_state
    response = _WsgiResponse(
        request_state, start_response, watch_client(environ, request_state.abandon), sees_errors
    )
    response.variables.run(response.begin, web_app, hooks, environ)
    return response


class _WsgiResponse:
    """Holds back the headers until the body begins, and the end of the body until the scope has ended."""

    def __init__(
        self,
        request_state: RequestState,
        start_response: StartResponse,
        unwatch: Callable[[], object],
        sees_errors: bool,
    ) -> None:
        # Its own, as a server may iterate in another thread, and reuses each for other requests.
        self.variables = copy_context()
        self._request_state, self._start_response, self._unwatch = request_state, start_response, unwatch
        self._sees_errors = sees_errors
        self._callers_error = sys.exception()
        self._head: tuple[str, list[tuple[str, str]]] | None = None
        self._write: Callable[[bytes], object] | None = None  # The server's, once the headers are with it.
        self._body: Iterable[bytes] = ()
        self._rest: Iterator[bytes] = iter(())
        self._ready: deque[bytes] = deque()
        self._bytes_made = 0
        self._has_begun = self._is_finished = False

    def begin(self, web_app: WSGIApplication, hooks: Hooks, environ: WSGIEnvironment) -> None:
        request_state = self._request_state
        request_state.make_current()
        try:
            if hooks:
                run(request_state.identify(hooks, environ), request_state.components.loop)
            self._body = web_app(environ, self._note_head)
            if (
                self._status() == "500"
                and not self._sees_errors
                and isinstance(request_state.error, VetoError)
            ):
                raise request_state.error
            if is_file(self._body, environ):
                request_state.settle()
            self._rest = iter(self._body)
            # Django says so, and sends no length by itself.
            is_whole = (
                isinstance(self._body, (list, tuple)) or getattr(self._body, "streaming", None) is False
            )
            self._make_more(is_whole)
        except BaseException as error:
            self._answer(self._fail(error))
        try:
            self._send_head()
        except BaseException as error:  # The server has refused a header, and will not close the reply.
            self._fail(error)
            raise

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        if not self._ready and not self._is_finished:
            self.variables.run(self._go_on)
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def close(self) -> None:
        self.variables.run(self._close)

    def _go_on(self) -> None:
        try:
            if self._request_state.was_abandoned:
                raise JobCancelledError("the client has disconnected")
            self._make_more(False)
            self._send_head()
        except BaseException as error:
            failure = self._fail(error)
            if not (isinstance(failure, JobCancelledError) and self._request_state.was_abandoned):
                raise failure from failure.__cause__

    def _make_more(self, is_whole: bool) -> None:
        for chunk in self._rest:
            self._ready.append(chunk)
            self._bytes_made += len(chunk)
            if not is_whole and not self._seems_complete():
                return
        self._finish(None)

    def _seems_complete(self) -> bool:
        lengths = [value for name, value in (self._head or ("", []))[1] if name.lower() == "content-length"]
        return bool(lengths) and lengths[0].strip().isdecimal() and self._bytes_made >= int(lengths[0])

    def _finish(self, error: BaseException | None) -> None:
        if self._is_finished:
            return
        self._is_finished = True
        self._unwatch()
        try:
            self._request_state.settle(error)
        finally:
            self._request_state.finish(error)

    def _fail(self, error: BaseException) -> BaseException:
        """Ends the request, and returns the error that stands in the end."""
        self._ready.clear()
        try:
            try:
                self._close_body()
            finally:
                self._finish(error)
        except Exception as failure:
            error = failure
        if isinstance(error, Exception) and self._request_state.own_answer(error) is None:
            add_context_note(error, self._request_state.context)
        return error

    def _answer(self, error: BaseException) -> None:
        answer = self._request_state.own_answer(error)
        if self._has_begun or not isinstance(error, Exception) or (answer is None and self._sees_errors):
            raise error
        if answer is None:
            _log.error("The request failed", exc_info=error)
        status, text = answer or (500, "Internal Server Error")
        body = text.encode(errors="replace")
        self._ready.append(body)
        self._head = (
            f"{status} {'Client Closed Request' if status == CLIENT_LEFT else HTTPStatus(status).phrase}",
            [
                ("Content-Type", "text/plain; charset=utf-8"),
                ("Content-Length", str(len(body))),
                ("X-Content-Type-Options", "nosniff"),
            ],
        )

    def _close(self) -> None:
        if self._is_finished:
            self._close_body()
            return
        self._request_state.abandon()
        error = JobCancelledError("the reply was left incomplete")
        if (failure := self._fail(error)) is not error:
            raise failure

    def _close_body(self) -> None:
        close, self._body = getattr(self._body, "close", None), ()
        if close and self._is_finished:
            with self._request_state.app.scope():  # Closing is how WSGI runs work after the reply.
                close()
        elif close:
            close()

    def _note_head(
        self, status: str, headers: list[tuple[str, str]], exc_info: Any = None
    ) -> Callable[[bytes], object]:
        if exc_info and exc_info[1] is not None and self._has_begun:
            raise exc_info[1]
        self._head = status, headers
        # A framework may answer an exception from inside its `except` block, where it can still be seen.
        error = exc_info[1] if exc_info else sys.exception()
        if error is not self._callers_error and (exc_info or self._status() >= "300"):
            self._request_state.record(error)
        if self._status() == "500" and not self._sees_errors:
            self._request_state.record(ScoutError("the web app has answered with status 500"))
        return self._write_now

    def _status(self) -> str:
        return self._head[0][:3] if self._head else ""

    def _write_now(self, chunk: bytes) -> object:
        self._send_head()
        assert self._write
        return self._write(chunk)

    def _send_head(self) -> None:
        if not self._has_begun and self._head is not None:
            self._has_begun = True
            status, headers = self._head
            others = [each for each in headers if each[0].lower() != CORRELATION_HEADER.lower()]
            self._write = self._start_response(
                status, [*others, (CORRELATION_HEADER, self._request_state.correlation_id)]
            )

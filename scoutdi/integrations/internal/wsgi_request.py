"""Serves one WSGI request, and ends its request scope before the response is complete.

A cleanup that fails, such as a database commit, can then still turn the response into an error.
"""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from http import HTTPStatus
from itertools import chain, islice
from typing import TYPE_CHECKING, Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from scoutdi.concurrency.steps import run
from scoutdi.diagnostics.errors import ScoutError, VetoError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.headers import CORRELATION_HEADER
from scoutdi.integrations.internal.middleware_chain import has_inner_integration
from scoutdi.integrations.internal.request_state import CLIENT_CLOSED_REQUEST, Hooks
from scoutdi.integrations.internal.served_request import (
    TEXT_HEADERS,
    ScopedStream,
    ServedRequest,
    outer_request,
)

if TYPE_CHECKING:
    from scoutdi.integrations.internal.request_blocks import RequestBlocks

_CORRELATION_HEADER = CORRELATION_HEADER.lower()

_log = get_logger("scoutdi.web")


def serve_request(
    web_app: WSGIApplication,
    starter: AppStarter,
    hooks: Hooks,
    is_flask: bool,
    environ: WSGIEnvironment,
    start_response: StartResponse,
) -> Iterable[bytes]:
    """Call `web_app` in a request scope and a run context, and return the body of the response.

    Flask records its errors and ends the scope before it sends the headers, so they are not held back.
    Tracing middleware expects them while Flask's request is still current.
    """
    if outer := outer_request(environ, starter.app):
        run(outer.apply_hooks(hooks, environ), outer.components.loop)
        if outer.blocks and outer.blocks.mount:
            web_app = _endpoint_or(web_app, is_flask)
        return web_app(environ, start_response)
    if (app := starter.plain_app()) is None:
        path = environ.get("PATH_INFO", "").encode("latin-1", "replace").decode(errors="replace") or "/"
        app, plan, mount = starter.admit(path)
        if plan:
            from scoutdi.integrations.internal.incoming_request import wsgi_request
            from scoutdi.integrations.internal.request_blocks import RequestBlocks
            from scoutdi.integrations.internal.wsgi_endpoints import serve_operational

            if mount and mount.endpoint.operational:
                return serve_operational(app, mount, environ, start_response)
            wrapped = _WsgiRequestInBlocks(app, environ)
            blocks = RequestBlocks(plan, wrapped.state, wsgi_request(environ, path), mount)
            blocks.request.native, blocks.request.web_app = environ, web_app
            web_app = _endpoint_or(web_app, is_flask) if mount else web_app
            return wrapped.serve_in(blocks, web_app, hooks, is_flask, start_response)
    request = _WsgiRequest(app, environ)
    tokens = request.state.make_current()
    try:
        return request.serve(web_app, hooks, is_flask, start_response)
    finally:
        request.suspend(tokens)


def _endpoint_or(web_app: WSGIApplication, is_flask: bool) -> WSGIApplication:
    """Return what answers a request for an endpoint. A framework does so itself, after its own hooks."""
    from scoutdi.integrations.internal.wsgi_endpoints import serve_endpoint

    return web_app if is_flask or has_inner_integration(web_app) else serve_endpoint


class _WsgiRequest(ServedRequest):
    """Holds back the headers of the response until the scope has ended, or the first chunk is ready.

    It also stands in for a body that is not streamed, to give the body's `close` a request scope.
    """

    _status = ""
    _headers: Iterable[tuple[str, str]] = ()
    _has_begun = False

    def serve(
        self, web_app: WSGIApplication, hooks: Hooks, is_flask: bool, start_response: StartResponse
    ) -> Iterable[bytes]:
        """Run the hooks and the web app, send the headers, and return the body for the server."""
        self._start_response = start_response
        self._is_flask = is_flask
        self._outer_error = sys.exception()
        try:
            if hooks:
                run(self.state.apply_hooks(hooks, self.environ), self.state.components.loop)
            body = self._take_over(web_app(self.environ, self._capture_head))
        except BaseException as error:
            return self._respond_to_error(self._fail(error))
        try:
            self._send_head()
        except BaseException as error:  # The server has refused a header, and will not close the body.
            self._fail(error)
            raise
        return body

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._body)

    def _take_over(self, body: Iterable[bytes]) -> Iterable[bytes]:
        """End the request, or begin the stream that will. Return what the server gets in place of `body`."""
        self._body = body
        self.close_body = getattr(body, "close", None)
        state = self.state
        if isinstance(state.error, VetoError) and self._status[:3] == "500" and not self._is_flask:
            raise state.error
        if not (self._status and (state.has_scope_ended or _is_complete(body, self.environ))):
            chunks = iter(body)
            first = list(islice(chunks, 1))  # A generator calls `start_response` only now.
            length = next((value for name, value in self._headers if name.lower() == "content-length"), "")
            stream = ScopedStream(self, chain(first, chunks), length)
            stream.read()
            return stream
        self.end()
        if type(body) is self.environ.get("wsgi.file_wrapper") or hasattr(body, "fileno"):
            with suppress(AttributeError):  # The server needs its own object back, to use `sendfile`.
                body.close = self.close  # type: ignore[attr-defined]
            return body
        return self if self.close_body else body

    def _fail(self, error: BaseException) -> BaseException:
        """End the request with `error`. Return `error`, or the error of a cleanup that has failed."""
        try:
            self.end(error)
            self.close()
        except Exception as failure:
            return failure
        return error

    def _respond_to_error(self, error: BaseException) -> list[bytes]:
        """Replace the response with an error response, or raise `error` if the server should see it."""
        if self._has_begun:
            self.raise_if_disconnect(error)
        fallback = self.state.default_response_for(error)
        if self._has_begun or not isinstance(error, Exception) or (fallback is None and self._is_flask):
            raise error
        if fallback is None:
            _log.error("The request failed", exc_info=error)
        status, text = fallback or (500, "Internal Server Error")
        body = text.encode(errors="replace")
        phrase = "Client Closed Request" if status == CLIENT_CLOSED_REQUEST else HTTPStatus(status).phrase
        self._status = f"{status} {phrase}"
        self._headers = [*TEXT_HEADERS.items(), ("Content-Length", str(len(body)))]
        self._send_head()
        return [body]

    def _capture_head(
        self, status: str, headers: list[tuple[str, str]], exc_info: Any = None
    ) -> Callable[[bytes], object]:
        """Store the status and the headers, to send later. The web app gets this as `start_response`."""
        if exc_info and exc_info[1] is not None and self._has_begun:
            raise exc_info[1]
        self._status, self._headers = status, headers
        if self._is_flask:
            self._send_head()
            return self._write_now
        # A framework may respond to an exception from inside its `except` block, where it is still visible.
        error = exc_info[1] if exc_info else sys.exception()
        if error is not self._outer_error and (exc_info or status >= "300"):
            self.state.record_error(error)
        if status[:3] == "500":
            self.state.record_error(ScoutError("the web app has answered with status 500"))
        return self._write_now

    def _write_now(self, chunk: bytes) -> object:
        """Send a chunk at once. The web app gets this as WSGI's legacy `write` function."""
        self._send_head()
        return self._write(chunk)

    def _send_head(self) -> None:
        """Pass the status and the headers to the server, once, with the correlation id added."""
        if self._status and not self._has_begun:
            self._has_begun = True
            headers = [header for header in self._headers if header[0].lower() != _CORRELATION_HEADER]
            headers.append((CORRELATION_HEADER, self.state.correlation_id))
            self._write = self._start_response(self._status, headers)


class _WsgiRequestInBlocks(_WsgiRequest):
    """A request that has filters or a transaction, or that is for an endpoint."""

    def serve_in(
        self,
        blocks: "RequestBlocks",
        web_app: WSGIApplication,
        hooks: Hooks,
        is_flask: bool,
        start_response: StartResponse,
    ) -> Iterable[bytes]:
        self._blocks = blocks
        blocks.has_begun = lambda: self._has_begun
        try:
            self.enter_blocks(blocks)
        except BaseException as error:
            self._start_response, self._is_flask = start_response, False  # Flask has not seen the request.
            return self._respond_to_error(self.run(self._fail, error))
        return self.run(self.serve, web_app, hooks, is_flask, start_response)

    def _capture_head(
        self, status: str, headers: list[tuple[str, str]], exc_info: Any = None
    ) -> Callable[[bytes], object]:
        if not self._has_begun and status[:3].isdecimal():
            self._blocks.request.status = int(status[:3])
        return super()._capture_head(status, headers, exc_info)


def is_file(body: object, environ: WSGIEnvironment) -> bool:
    """Return whether `body` only sends a file. Unlike a stream, a file does not need the request's beans."""
    body = getattr(body, "iterable", body)  # Werkzeug adds another wrapper to send a range.
    return (
        type(body) is environ.get("wsgi.file_wrapper")
        or type(body).__name__ == "FileWrapper"  # Werkzeug's or wsgiref's, if the server has none.
        or isinstance(body, io.IOBase)
        or is_django_file(body)
    )


def is_django_file(body: Any) -> bool:
    """Return whether `body` is a `FileResponse` of a known size. One that wraps a generator has none."""
    file_response = getattr(sys.modules.get("django.http"), "FileResponse", ())
    return isinstance(body, file_response) and body.has_header("Content-Length")


def _is_complete(body: object, environ: WSGIEnvironment) -> bool:
    # Django marks a response that is not streamed, and sets no Content-Length by itself.
    return (
        isinstance(body, (list, tuple)) or getattr(body, "streaming", None) is False or is_file(body, environ)
    )

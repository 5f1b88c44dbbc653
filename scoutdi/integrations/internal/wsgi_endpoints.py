"""Answers the requests for endpoints under WSGI."""

from collections.abc import Callable
from http.client import responses
from wsgiref.types import StartResponse, WSGIEnvironment

from scoutdi.app import App
from scoutdi.endpoints.replies import Reply
from scoutdi.integrations.internal.endpoint_calls import answer, answer_operational
from scoutdi.integrations.internal.endpoint_table import Mount
from scoutdi.integrations.internal.incoming_request import IncomingRequest, announced_length, wsgi_request
from scoutdi.integrations.internal.request_state import REQUEST_STATE_KEY, RequestState


def serve_operational(
    app: App, mount: Mount, environ: WSGIEnvironment, start_response: StartResponse
) -> list[bytes]:
    request = wsgi_request(environ, mount.path)
    request.read_from(_body_reader(environ, request))
    return _send_reply(answer_operational(app, mount, request), start_response)


def serve_endpoint(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
    """The WSGI application that stands in for the web app if the request is for an endpoint."""
    state: RequestState = environ[REQUEST_STATE_KEY]
    assert state.blocks and state.blocks.mount
    request = state.blocks.request
    request.read_from(_body_reader(environ, request))
    return _send_reply(answer(state, state.blocks.mount, request), start_response)


def _body_reader(environ: WSGIEnvironment, request: IncomingRequest) -> Callable[[int], bytes]:
    """Reading past the Content-Length may block, unless the server says that its stream ends."""
    stream, left = environ["wsgi.input"], announced_length(request)

    def read(size: int) -> bytes:
        nonlocal left
        chunk: bytes = stream.read(min(size, left)) if left > 0 else b""
        left -= len(chunk)
        return chunk

    return stream.read if environ.get("wsgi.input_terminated") else read


def _send_reply(reply: Reply, start_response: StartResponse) -> list[bytes]:
    start_response(f"{reply.status} {responses.get(reply.status, 'Unknown')}", reply.headers)
    return [reply.body]

"""Calls an endpoint if it takes the request's method, and makes its response ready to send."""

from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple

from scoutdi.concurrency.loop import AppLoop
from scoutdi.diagnostics.errors import InvalidTypeError, InvalidValueError
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.endpoints.endpoint import Endpoint
from scoutdi.endpoints.messages import RefusedRequestError, Request, Response

_log = get_logger("scoutdi.web")


class Reply(NamedTuple):
    """A response with all its headers, and with the body that is really sent."""

    status: int
    headers: list[tuple[str, str]]
    body: bytes


def overrides(bean: object, base: type, method: str) -> bool:
    """Return whether the bean has a method of its own by this name, and not that of `base`."""
    own = getattr(bean.__class__, method, None)  # A proxy gives the class of its bean.
    return own is not getattr(base, method)


def call_endpoint(loop: AppLoop, endpoint: Endpoint, request: Request) -> Reply:
    if refusal := _refuse_method(endpoint, request):
        return refusal
    if overrides(endpoint, Endpoint, "arespond") and not overrides(endpoint, Endpoint, "respond"):
        response = loop.run(partial(endpoint.arespond, request), "An async endpoint")
        return _reply(response, request)
    return _reply(endpoint.respond(request), request)


async def acall_endpoint(endpoint: Endpoint, request: Request) -> Reply:
    return _refuse_method(endpoint, request) or _reply(await endpoint.arespond(request), request)


def _refuse_method(endpoint: Endpoint, request: Request) -> Reply | None:
    written = [endpoint.methods] if isinstance(endpoint.methods, str) else endpoint.methods
    methods = [method.upper() for method in written]
    if "GET" in methods and "HEAD" not in methods:
        methods.append("HEAD")
    if request.method in methods:
        return None
    return _reply(Response(405, b"Method Not Allowed", {"Allow": ", ".join(methods)}), request)


def refuse(refusal: RefusedRequestError, request: Request) -> Reply:
    return _reply(Response(refusal.status, str(refusal).encode()), request)


def report_failure(error: Exception, request: Request, is_started: bool) -> Reply:
    """Return the reply of an operational endpoint that has raised, as it may during a start or a stop."""
    if isinstance(error, RefusedRequestError):
        return refuse(error, request)
    if not is_started:
        return unavailable(request)
    _log.error("The endpoint %s failed", request.path, exc_info=error)
    return _reply(Response(500, b"Internal Server Error"), request)


def unavailable(request: Request) -> Reply:
    return _reply(Response(503, b"Service Unavailable"), request)


def _reply(response: Any, request: Request) -> Reply:
    if not isinstance(response, Response):
        given = with_article(type(response).__name__)
        raise InvalidTypeError(f"the endpoint {request.path} must return a Response, not {given}")
    status, written = int(response.status), response.body
    body = written.encode() if isinstance(written, str) else bytes(written)
    headers = {"content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff"}
    for name, value in response.headers.items():
        if not f"{name}{value}".isprintable():  # A line break would begin another header.
            raise InvalidValueError(
                f"the header {name!r} of the endpoint {request.path} has a control character"
            )
        headers[name.lower()] = str(value)
    if status in (HTTPStatus.NO_CONTENT, HTTPStatus.NOT_MODIFIED):
        del headers["content-type"]
        body = b""
    else:
        headers["content-length"] = str(len(body))
    named = [(name.title(), value) for name, value in headers.items()]
    return Reply(status, named, b"" if request.method == "HEAD" else body)

"""Calls an endpoint: checks the permission and the method, and makes its response ready to send."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple

from scoutdi.app import App, components_of
from scoutdi.diagnostics.errors import AccessDeniedError, InvalidTypeError, InvalidValueError
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.endpoints.endpoint import Endpoint
from scoutdi.endpoints.messages import RefusedRequestError, Request, Response
from scoutdi.events.builtin import State
from scoutdi.integrations.internal.endpoint_table import Mount
from scoutdi.integrations.internal.request_state import RequestState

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


def answer(state: RequestState, mount: Mount, request: Request) -> Reply:
    """Call an endpoint that is not operational, once the hooks have run."""
    try:
        _check_access(state, mount.endpoint)
        endpoint = state.components.container.lookup(mount.bean_id)
        _check_access(state, endpoint)  # Its constructor may have set another permission.
        return _respond(state.app, endpoint, request)
    except RefusedRequestError as refusal:
        state.record_error(refusal)
        return _refuse(refusal, request)


async def aanswer(
    state: RequestState, mount: Mount, request: Request, in_thread: Callable[[Any], Awaitable[Any]]
) -> Reply:
    """Do as `answer` does. A sync endpoint is created and called through `in_thread`."""
    cls = mount.endpoint if isinstance(mount.endpoint, type) else mount.endpoint.__class__
    if getattr(cls, "arespond", None) is Endpoint.arespond:
        return await in_thread(partial(answer, state, mount, request))  # type: ignore[no-any-return]
    try:
        _check_access(state, mount.endpoint)
        endpoint = await state.app.aget(mount.bean_id)
        _check_access(state, endpoint)
        return await _arespond(endpoint, request)
    except RefusedRequestError as refusal:
        state.record_error(refusal)
        return _refuse(refusal, request)


def answer_operational(app: App, mount: Mount, request: Request) -> Reply:
    """Call an operational endpoint, whatever the app's state. This raises nothing."""
    if _is_down(app):
        return _unavailable(request)
    try:
        return _respond(app, mount.endpoint, request)
    except Exception as error:
        return _report_failure(app, error, request)


async def aanswer_operational(app: App, mount: Mount, request: Request) -> Reply:
    if _is_down(app):
        return _unavailable(request)
    if not components_of(app).loop.is_current():  # Async beans are bound to the app's loop.
        return await asyncio.to_thread(answer_operational, app, mount, request)
    try:
        return await _arespond(mount.endpoint, request)
    except Exception as error:
        return _report_failure(app, error, request)


def _is_down(app: App) -> bool:
    return components_of(app).container.scopes.application.closed


def _unavailable(request: Request) -> Reply:
    return _reply(Response(503, b"Service Unavailable"), request)


def _report_failure(app: App, error: Exception, request: Request) -> Reply:
    if isinstance(error, RefusedRequestError):
        return _refuse(error, request)
    if app.state is not State.STARTED:
        return _unavailable(request)
    _log.error("The endpoint %s failed", request.path, exc_info=error)
    return _reply(Response(500, b"Internal Server Error"), request)


def _check_access(state: RequestState, endpoint: Endpoint) -> None:
    if endpoint.permission:
        try:
            state.components.container.plan.roles.checker(endpoint.permission)()
        except AccessDeniedError as error:
            is_anonymous = state.context.subject is None or state.context.subject == ""
            raise RefusedRequestError(401 if is_anonymous else 403, str(error)) from error
    elif not endpoint.public:
        raise RefusedRequestError(404, "Not Found")


def _respond(app: App, endpoint: Endpoint, request: Request) -> Reply:
    if refusal := _refuse_method(endpoint, request):
        return refusal
    if overrides(endpoint, Endpoint, "arespond") and not overrides(endpoint, Endpoint, "respond"):
        response = components_of(app).loop.run(partial(endpoint.arespond, request), "An async endpoint")
        return _reply(response, request)
    return _reply(endpoint.respond(request), request)


async def _arespond(endpoint: Endpoint, request: Request) -> Reply:
    return _refuse_method(endpoint, request) or _reply(await endpoint.arespond(request), request)


def _refuse_method(endpoint: Endpoint, request: Request) -> Reply | None:
    written = [endpoint.methods] if isinstance(endpoint.methods, str) else endpoint.methods
    methods = [method.upper() for method in written]
    if "GET" in methods and "HEAD" not in methods:
        methods.append("HEAD")
    if request.method in methods:
        return None
    return _reply(Response(405, b"Method Not Allowed", {"Allow": ", ".join(methods)}), request)


def _refuse(refusal: RefusedRequestError, request: Request) -> Reply:
    return _reply(Response(refusal.status, str(refusal).encode()), request)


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

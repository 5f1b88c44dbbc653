"""Answers a web app's request for an endpoint, if the caller's permissions and the app's state allow that."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from scoutdi.app import App, components_of
from scoutdi.diagnostics.errors import AccessDeniedError
from scoutdi.endpoints.endpoint import Endpoint
from scoutdi.endpoints.messages import RefusedRequestError, Request
from scoutdi.endpoints.replies import (
    Reply,
    acall_endpoint,
    call_endpoint,
    refuse,
    report_failure,
    unavailable,
)
from scoutdi.events.builtin import State
from scoutdi.integrations.internal.endpoint_table import Mount
from scoutdi.integrations.internal.request_state import RequestState


def answer(state: RequestState, mount: Mount, request: Request) -> Reply:
    """Call an endpoint that is not operational, once the hooks have run."""
    try:
        _check_access(state, mount.endpoint)
        endpoint = state.components.container.lookup(mount.bean_id)
        _check_access(state, endpoint)  # Its constructor may have set another permission.
        return call_endpoint(state.components.loop, endpoint, request)
    except RefusedRequestError as refusal:
        state.record_error(refusal)
        return refuse(refusal, request)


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
        return await acall_endpoint(endpoint, request)
    except RefusedRequestError as refusal:
        state.record_error(refusal)
        return refuse(refusal, request)


def answer_operational(app: App, mount: Mount, request: Request) -> Reply:
    """Call an operational endpoint, whatever the app's state. This raises nothing."""
    if _is_down(app):
        return unavailable(request)
    try:
        return call_endpoint(components_of(app).loop, mount.endpoint, request)
    except Exception as error:
        return report_failure(error, request, app.state is State.STARTED)


async def aanswer_operational(app: App, mount: Mount, request: Request) -> Reply:
    if _is_down(app):
        return unavailable(request)
    if not components_of(app).loop.is_current():  # Async beans are bound to the app's loop.
        return await asyncio.to_thread(answer_operational, app, mount, request)
    try:
        return await acall_endpoint(mount.endpoint, request)
    except Exception as error:
        return report_failure(error, request, app.state is State.STARTED)


def _is_down(app: App) -> bool:
    return components_of(app).container.scopes.application.closed


def _check_access(state: RequestState, endpoint: Endpoint) -> None:
    if endpoint.permission:
        try:
            state.components.container.plan.roles.checker(endpoint.permission)()
        except AccessDeniedError as error:
            is_anonymous = state.context.subject is None or state.context.subject == ""
            raise RefusedRequestError(401 if is_anonymous else 403, str(error)) from error
    elif not endpoint.public:
        raise RefusedRequestError(404, "Not Found")

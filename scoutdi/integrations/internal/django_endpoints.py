"""Answers the requests for endpoints in Django."""

from typing import Any

from django.http import HttpResponse

from scoutdi.app import App
from scoutdi.endpoints.replies import Reply
from scoutdi.integrations.internal.endpoint_calls import answer, answer_operational
from scoutdi.integrations.internal.endpoint_table import Mount
from scoutdi.integrations.internal.incoming_request import IncomingRequest, wsgi_request
from scoutdi.integrations.internal.request_state import RequestState


def describe(request: Any) -> IncomingRequest:
    return wsgi_request(request.META, request.path_info, request.scheme)


def operational_response(app: App, mount: Mount, request: Any) -> Any:
    incoming = describe(request)
    incoming.read_from(request.read)
    response = _as_response(answer_operational(app, mount, incoming))
    vars(response)["_has_been_logged"] = True  # Or Django would mail each failed probe to the admins.
    return response


def endpoint_response(state: RequestState, request: Any) -> Any:
    assert state.blocks and state.blocks.mount
    state.blocks.request.read_from(request.read)
    return _as_response(answer(state, state.blocks.mount, state.blocks.request))


def _as_response(reply: Reply) -> Any:
    return HttpResponse(reply.body, status=reply.status, headers=dict(reply.headers))

"""Serves the probes and the other operational endpoints on `health.port`."""

import logging
from collections.abc import Iterator
from functools import partial

from scoutdi import App, ScopeError, ScoutError, State
from scoutdi.plugins import AppRuntime, Endpoint, Port, Request, Response
from scoutdi.plugins.health.http_format import refusal
from scoutdi.plugins.health.probes import Probe
from scoutdi.plugins.health.server import ProbeServer

_log = logging.getLogger("scoutdi")


def serving(app: App, port: Port, live: Probe, ready: Probe) -> Iterator[ProbeServer | None]:
    """Serve from before the app's own beans are created until they are destroyed."""
    runtime = AppRuntime(app)
    if (listener := runtime.listen(port)) is None:
        yield None
        return
    host = f"[{port.address[0]}]" if ":" in port.address[0] else port.address[0]
    _log.info("Health probes on http://%s:%d", host, listener.getsockname()[1])
    server = ProbeServer(
        listener,
        partial(_respond, app, {probe.path: probe for probe in (live, ready)}),
        # A worker that is still starting would make the others look unready.
        lambda: app.state is State.STARTED or not runtime.joins_other_workers,
    )
    try:
        yield server
    finally:
        server.close()


def _respond(app: App, probes: dict[str, Probe], request: Request) -> Response:
    try:
        # The probes must not wait for the creation of another endpoint.
        found = [probes[request.path]] if request.path in probes else _find(app, request.path)
    except ScopeError:
        if app.state is State.STARTED:
            raise
        return refusal(503)
    if not found:
        return refusal(404)
    for endpoint in found:
        if request.method in map(str.upper, endpoint.methods):
            return _call(app, endpoint, request)
    return refusal(405, {"Allow": ", ".join(method for endpoint in found for method in endpoint.methods)})


def _find(app: App, path: str) -> list[Endpoint]:
    if app.state is not State.STARTED:
        raise ScopeError("the app is not running")
    endpoints = (
        app.get(bean.id)
        for bean in AppRuntime(app).plan.beans(Endpoint)
        if bean.scope == "application"
        or getattr(bean.type, "operational", False)  # Others may need a request.
    )
    return [endpoint for endpoint in endpoints if endpoint.operational and endpoint.path == path]


def _call(app: App, endpoint: Endpoint, request: Request) -> Response:
    request.route = endpoint.path
    try:
        if type(endpoint).respond is not Endpoint.respond:
            return endpoint.respond(request)
        with app.context():
            response: Response = AppRuntime(app).wait_for(endpoint.arespond(request))
        return response
    except ScoutError as error:
        if getattr(error, "status", None) == 413:  # The body is longer than the endpoint reads.
            return refusal(413)
        raise

"""Serves the probes and the other operational endpoints on `health.port`."""

from collections.abc import Iterator
from functools import partial

from scoutdi import App, ScopeError, State
from scoutdi.plugins import AppRuntime, Endpoint, Port, Request, Response, get_logger
from scoutdi.plugins.health.http_format import refusal
from scoutdi.plugins.health.probes import Probe
from scoutdi.plugins.health.server import ProbeServer

_log = get_logger("scoutdi")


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
        endpoint = probes.get(request.path) or _find(app, request.path)
    except ScopeError:
        if app.state is State.STARTED:
            raise
        return refusal(503)
    return refusal(404) if endpoint is None else AppRuntime(app).answer(endpoint, request)


def _find(app: App, path: str) -> Endpoint | None:
    if app.state is not State.STARTED:
        raise ScopeError("the app is not running")
    endpoints = (
        app.get(bean.id)
        for bean in AppRuntime(app).plan.beans(Endpoint)
        # Any other may need a request.
        if bean.scope == "application" or getattr(bean.type, "operational", False)
    )
    return next((endpoint for endpoint in endpoints if endpoint.operational and endpoint.path == path), None)

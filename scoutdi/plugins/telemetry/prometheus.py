"""The endpoint `/metrics`, in Prometheus's text format."""

import threading

from prometheus_client import generate_latest

from scoutdi.plugins import Endpoint, Request, Response
from scoutdi.plugins.telemetry.meter_provider import AppMeterProvider
from scoutdi.plugins.telemetry.providers import Providers

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PATIENCE_SECONDS = 3.0


class MetricsEndpoint(Endpoint):
    """Serves a registry that only this start of the app has."""

    path = "/metrics"
    operational = True

    def __init__(self, providers: Providers, on_web_port: bool) -> None:
        self.on_web_port = on_web_port
        assert isinstance(providers.meters, AppMeterProvider)
        self._registry = providers.meters.registry
        # Of two scrapes at once, the exporter would give one nothing and the other everything twice.
        self._lock = threading.Lock()

    def respond(self, request: Request) -> Response:
        if not self._lock.acquire(timeout=_PATIENCE_SECONDS):
            return Response(
                503, b"An earlier scrape has not ended; an instrument's callback may be blocked\n"
            )
        try:
            return Response(200, generate_latest(self._registry), {"Content-Type": _CONTENT_TYPE})
        finally:
            self._lock.release()

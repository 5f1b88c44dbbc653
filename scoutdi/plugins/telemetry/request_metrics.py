"""The duration of web requests, unless the web framework or its instrumentation records that already."""

import os
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, asynccontextmanager, contextmanager

from scoutdi.plugins import Filter, Request, scrub
from scoutdi.plugins.telemetry.app_meter import AppMeter

# The buckets and the methods are those of OpenTelemetry's conventions for HTTP.
_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10)
_METHODS = "CONNECT,DELETE,GET,HEAD,OPTIONS,PATCH,POST,PUT,QUERY,TRACE"

# The names of the meters that record the duration of requests.
_CONTRIB = "opentelemetry.instrumentation."
_WSGI_METERS = frozenset(_CONTRIB + name for name in ("wsgi", "flask", "django", "falcon", "pyramid"))
_ASGI_METERS = frozenset(_CONTRIB + name for name in ("asgi", "fastapi", "starlette", "django")) | {"fastapi"}


class RequestMetrics(Filter):
    """Labels by the route's template and by known methods, so that a client cannot add series."""

    def __init__(self, app_meter: AppMeter) -> None:
        self._app_meter = app_meter
        methods = os.environ.get("OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS", "").strip() or _METHODS
        self._methods = frozenset(method.strip() for method in methods.split(","))
        self._duration = app_meter.meter.create_histogram(
            "http.server.request.duration",
            "s",
            "Duration of HTTP server requests.",
            explicit_bucket_boundaries_advisory=_BUCKETS,
        )

    def around(self, request: Request) -> AbstractContextManager[None]:
        return self._measuring(request, _WSGI_METERS)

    @asynccontextmanager
    async def aaround(self, request: Request) -> AsyncIterator[None]:
        with self._measuring(request, _ASGI_METERS):
            yield

    @contextmanager
    def _measuring(self, request: Request, other_meters: frozenset[str]) -> Iterator[None]:
        began = time.perf_counter()
        error_type = None
        try:
            yield
        except BaseException as error:
            error_type = type(error)
            raise
        finally:
            if not (request.is_websocket or self._app_meter.shares_provider_with(other_meters)):
                self._duration.record(time.perf_counter() - began, self._labels(request, error_type))

    def _labels(self, request: Request, error_type: type[BaseException] | None) -> dict[str, str | int]:
        labels: dict[str, str | int] = {
            **self._app_meter.labels,
            "http.request.method": request.method if request.method in self._methods else "_OTHER",
            # A proxy's header may have set the scheme, to any text.
            "url.scheme": "https" if request.scheme == "https" else "http",
        }
        if request.route is not None:
            labels["http.route"] = scrub(request.route)
        status = request.status
        if status is None and error_type and issubclass(error_type, Exception):
            status = 500  # The server answers that, outside the filters.
        if status is not None:
            labels["http.response.status_code"] = status
        if status is None or status >= 500:
            labels["error.type"] = error_type.__qualname__ if error_type else str(status or "_OTHER")
        return labels

"""Settles whether scoutdi, the web framework or an instrumentation makes the span of a request."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from opentelemetry import trace
from opentelemetry.context import create_key, get_value
from opentelemetry.trace import Span, SpanKind

from scoutdi.plugins import Request

OWN_SPAN = create_key("scoutdi.request_span")

_CONTRIB = "opentelemetry.instrumentation."
_MAX_LAYERS = 32
# By these keys of the ASGI scope, FastAPI and Starlette tell a mounted app that the request is being traced.
_TRACED_MARKS = {"fastapi.telemetry": None, "starlette.opentelemetry": True}


def outer_server_span() -> Span | None:
    """Return the span that a layer around scoutdi's has begun for this request, if one has.

    A layer without a provider makes only the client's span current. A test's own span is no server span.
    A server may also pass on the variables of the connection's last request, with that request's span.
    """
    span = trace.get_current_span()
    context = span.get_span_context()
    if (
        not context.is_valid
        or context.is_remote
        or span is get_value(OWN_SPAN)
        or getattr(span, "end_time", None)
    ):
        return None
    return span if getattr(span, "kind", SpanKind.SERVER) is SpanKind.SERVER else None


def is_traced_further_in(request: Request) -> bool:
    """Return whether one of OpenTelemetry's instrumentations is about to begin a span for the request."""
    if isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider | trace.NoOpTracerProvider):
        return False
    layer = request.web_app
    for _ in range(_MAX_LAYERS):
        module = getattr(layer, "__module__", None) or ""
        if module.startswith(_CONTRIB):
            return True
        if module.startswith("django.") and (contrib := sys.modules.get(f"{_CONTRIB}django")):
            return bool(contrib.DjangoInstrumentor().is_instrumented_by_opentelemetry)
        if (layer := getattr(layer, "app", None) or getattr(layer, "wsgi_app", None)) is None:
            break
    return False


@contextmanager
def marked_as_traced(request: Request) -> Iterator[None]:
    """Keep a FastAPI or Starlette app further in from beginning a second trace for the request."""
    scope = request.native
    marks = _TRACED_MARKS.keys() - scope.keys() if scope.get("type") in ("http", "websocket") else ()
    scope.update({key: _TRACED_MARKS[key] for key in marks})
    try:
        yield
    finally:
        for key in marks:
            scope.pop(key, None)

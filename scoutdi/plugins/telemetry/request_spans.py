"""Gives each web request a server span, unless it has one already."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from http import HTTPMethod, HTTPStatus

from opentelemetry import propagate
from opentelemetry.context import Context, attach, detach, set_value
from opentelemetry.trace import Span, SpanKind, StatusCode, TracerProvider, set_span_in_context

from scoutdi.plugins import Filter, Request, scrub
from scoutdi.plugins.telemetry.job_spans import correlation_attributes
from scoutdi.plugins.telemetry.masking import mark_failed, record_exception
from scoutdi.plugins.telemetry.other_tracers import (
    OWN_SPAN,
    is_traced_further_in,
    marked_as_traced,
    outer_server_span,
)


class RequestSpans(Filter):
    """Follows OpenTelemetry's conventions for HTTP, but leaves out the query, which may hold a key."""

    def __init__(self, provider: TracerProvider) -> None:
        self._tracer = provider.get_tracer("scoutdi")

    def around(self, request: Request) -> AbstractContextManager[object]:
        if span := outer_server_span():
            return _adding_to(span, request)
        return nullcontext() if is_traced_further_in(request) else self._in_own_span(request)

    @contextmanager
    def _in_own_span(self, request: Request) -> Iterator[None]:
        is_known = request.method in HTTPMethod.__members__  # A client can make up any number of others.
        name = "WS" if request.is_websocket else request.method if is_known else "HTTP"
        attributes = {
            "http.request.method": request.method if is_known else "_OTHER",
            "url.path": scrub(request.path),
            "url.scheme": request.scheme,
            **correlation_attributes(),
        }
        parent = propagate.extract(request.headers, Context())
        span = self._tracer.start_span(name, parent, SpanKind.SERVER, attributes)
        token = attach(set_value(OWN_SPAN, span, set_span_in_context(span, parent)))
        failure = None
        try:
            with marked_as_traced(request):
                yield
        except BaseException as error:
            failure = error
            raise
        finally:
            if span.is_recording():
                if route := scrub(request.route or ""):
                    span.update_name(f"{name} {route}")
                    span.set_attribute("http.route", route)
                _record_outcome(span, request.status, failure)
            span.end()
            detach(token)


@contextmanager
def _adding_to(span: Span, request: Request) -> Iterator[None]:
    """Give another's span the correlation id. FastAPI's also gets the exception, which it only logs."""
    span.set_attributes(correlation_attributes())
    try:
        yield
    except Exception as error:
        scope_name = getattr(getattr(span, "instrumentation_scope", None), "name", None)
        if scope_name == "fastapi" and _is_server_error(request.status):
            record_exception(span, error)
        raise


def _record_outcome(span: Span, status: int | None, error: BaseException | None) -> None:
    if status is not None:
        span.set_attribute("http.response.status_code", status)
    if error is not None and _is_server_error(status):
        mark_failed(span, error)
    elif status is not None and _is_server_error(status):
        span.set_attribute("error.type", str(status))
        span.set_status(StatusCode.ERROR)
    elif isinstance(error, Exception) and status and status < HTTPStatus.MULTIPLE_CHOICES:
        record_exception(span, error)  # A stream has broken off, or a handler has made up for it.


def _is_server_error(status: int | None) -> bool:
    return status is None or status >= HTTPStatus.INTERNAL_SERVER_ERROR

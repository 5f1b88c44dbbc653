"""Gives each attempt of a job and each received event a span, and sends the trace along with both."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from opentelemetry.context import Context, attach, create_key, detach, set_value
from opentelemetry.trace import (
    Link,
    SpanKind,
    StatusCode,
    TracerProvider,
    get_current_span,
    set_span_in_context,
)
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from scoutdi import current_context
from scoutdi.plugins import JobAttempt, JobHook, scrub
from scoutdi.plugins.telemetry.masking import mark_failed

# Not the global propagator, whose baggage may hold personal data that must not lie in the store.
_TRACE_CONTEXT = TraceContextTextMapPropagator()

# Gives the app's own sampler the context whose decision a new trace is to follow.
SAMPLE_LIKE = create_key("scoutdi.sample_like")


class JobSpans(JobHook):
    def __init__(self, provider: TracerProvider) -> None:
        self._tracer = provider.get_tracer("scoutdi")

    def headers(self) -> Mapping[str, str]:
        headers: dict[str, str] = {}
        _TRACE_CONTEXT.inject(headers)
        return headers

    @contextmanager
    def around_attempt(self, attempt: JobAttempt) -> Iterator[None]:
        parent, links = _place_of(attempt)
        span = self._tracer.start_span(
            f"job {attempt.name if attempt.is_declared else attempt.code}",
            parent,
            SpanKind.CONSUMER if attempt.kind == "stored" else SpanKind.INTERNAL,
            {
                "code.function.name": attempt.code,
                "scoutdi.job.name": scrub(attempt.name),
                "scoutdi.job.kind": attempt.kind,
                "scoutdi.job.attempt": attempt.number,
                "scoutdi.job.scheduled_at": attempt.scheduled_at.isoformat(),
                **correlation_attributes(),
            },
            links,
        )
        token = attach(set_span_in_context(span, Context()))
        try:
            yield
        except BaseException as error:
            if attempt.outcome == "failed":
                mark_failed(span, error)
            raise
        finally:
            span.set_attribute("scoutdi.job.outcome", attempt.outcome or "")
            if attempt.outcome == "cancelled":
                span.set_status(StatusCode.ERROR, "cancelled")
            span.end()
            detach(token)

    @contextmanager
    def around_event(self, event: object, headers: Mapping[str, str]) -> Iterator[None]:
        parent = _TRACE_CONTEXT.extract(headers, Context())
        name = f"event {type(event).__name__}"
        span = self._tracer.start_span(name, parent, SpanKind.CONSUMER, correlation_attributes())
        token = attach(set_span_in_context(span, parent))
        try:
            yield
        finally:
            span.end()
            detach(token)


def _place_of(attempt: JobAttempt) -> tuple[Context, list[Link]]:
    """Return the context in which the attempt's span begins, and its links."""
    if not attempt.headers:
        return Context(), []
    carried = _TRACE_CONTEXT.extract(attempt.headers, Context())
    if attempt.kind == "immediate":
        return carried, []
    # As a child, it would keep its origin's trace open for hours, or for ever.
    origin = get_current_span(carried).get_span_context()
    if not origin.is_valid:
        return Context(), []
    if attempt.repeats:  # One decision must not keep or drop all of its runs.
        return Context(), [Link(origin)]
    return set_value(SAMPLE_LIKE, carried, Context()), [Link(origin)]


def correlation_attributes() -> dict[str, str]:
    correlation_id = current_context().correlation_id
    return {"scoutdi.correlation_id": str(correlation_id)} if correlation_id else {}

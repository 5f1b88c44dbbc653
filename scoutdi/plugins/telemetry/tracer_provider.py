"""Builds the app's own `TracerProvider`."""

from typing import TYPE_CHECKING, Any

from opentelemetry import trace
from opentelemetry.context import Context, get_value
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.sampling import ParentBasedTraceIdRatio, Sampler, SamplingResult

from scoutdi.plugins.telemetry.job_spans import SAMPLE_LIKE
from scoutdi.plugins.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from scoutdi.plugins.telemetry.collector import Collector


class _Relay(Sampler, SpanProcessor):
    """Passes a provider's calls on to the sampler and the processor of the app that is running.

    A process can set its global provider only once, but dev mode runs one app after another in it.
    """

    sampler: Sampler
    processor: SpanProcessor | None = None

    def should_sample(self, parent_context: Context | None, *args: Any, **kwargs: Any) -> SamplingResult:
        origin = get_value(SAMPLE_LIKE, parent_context)
        if not isinstance(origin, Context):
            return self.sampler.should_sample(parent_context, *args, **kwargs)
        as_child = self.sampler.should_sample(origin, *args, **kwargs)
        return SamplingResult(as_child.decision, as_child.attributes)  # The tracestate is the other trace's.

    def get_description(self) -> str:
        return self.sampler.get_description()

    def on_end(self, span: ReadableSpan) -> None:
        if processor := self.processor:
            processor.on_end(span)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        processor = self.processor
        return processor.force_flush(timeout_millis) if processor else True

    def shutdown(self) -> None:
        processor, self.processor = self.processor, None
        if processor:
            processor.shutdown()


def users_tracer_provider() -> trace.TracerProvider | None:
    """Return the global provider if other code than scoutdi has set it."""
    provider = trace.get_tracer_provider()
    return None if isinstance(provider, trace.ProxyTracerProvider) or _relay_of(provider) else provider


def _relay_of(provider: trace.TracerProvider) -> _Relay | None:
    sampler = getattr(provider, "sampler", None)
    return sampler if isinstance(sampler, _Relay) else None


def build_tracer_provider(
    settings: TelemetrySettings, resource: Resource, collector: "Collector | None", is_global: bool
) -> TracerProvider:
    """Return a new provider. With `is_global`, take over that of an earlier app if there is one."""
    provider = trace.get_tracer_provider()
    relay = _relay_of(provider) if is_global else None
    if relay is None or not isinstance(provider, TracerProvider):
        relay = _Relay()
        provider = TracerProvider(relay, resource, shutdown_on_exit=False)
        provider.add_span_processor(relay)
    if settings.sample is None:  # The SDK's default, which follows OTEL_TRACES_SAMPLER.
        relay.sampler = TracerProvider(resource=resource, shutdown_on_exit=False).sampler
    else:
        relay.sampler = ParentBasedTraceIdRatio(settings.sample)
    if collector and settings.sends("traces"):
        from scoutdi.plugins.telemetry.span_export import MaskingSpanExporter

        relay.processor = BatchSpanProcessor(MaskingSpanExporter(**collector.exporter_options("traces")))
    return provider

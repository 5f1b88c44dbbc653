"""Builds the app's own `TracerProvider`."""

from typing import TYPE_CHECKING

from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.sampling import ParentBasedTraceIdRatio

from scoutdi.plugins.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from scoutdi.plugins.telemetry.collector import Collector


def build_tracer_provider(
    settings: TelemetrySettings, resource: Resource, collector: "Collector | None"
) -> TracerProvider:
    sampler = None if settings.sample is None else ParentBasedTraceIdRatio(settings.sample)
    provider = TracerProvider(sampler, resource, shutdown_on_exit=False)
    if collector:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

        provider.add_span_processor(
            BatchSpanProcessor(OTLPSpanExporter(**collector.exporter_options("traces")))
        )
    return provider

"""Builds the app's own `MeterProvider`."""

from typing import TYPE_CHECKING

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from scoutdi.plugins.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from scoutdi.plugins.telemetry.collector import Collector


def build_meter_provider(
    settings: TelemetrySettings, resource: Resource, collector: "Collector | None"
) -> MeterProvider:
    readers: list[MetricReader] = []
    if collector:
        from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter

        readers.append(
            PeriodicExportingMetricReader(OTLPMetricExporter(**collector.exporter_options("metrics")))
        )
    return MeterProvider(readers, resource, shutdown_on_exit=False)

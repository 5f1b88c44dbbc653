"""Builds the app's own `MeterProvider`."""

import os
from typing import TYPE_CHECKING, Any

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import MetricExporter, MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from scoutdi.plugins.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from scoutdi.plugins.telemetry.collector import Collector


class _OwnProcessReader(PeriodicExportingMetricReader):
    """Sends nothing from a forked child, where the SDK would send the parent's counts a second time."""

    def __init__(self, exporter: MetricExporter) -> None:
        self._owner_pid = os.getpid()
        super().__init__(exporter)

    def _receive_metrics(self, *args: Any, **options: Any) -> None:
        if os.getpid() == self._owner_pid:
            super()._receive_metrics(*args, **options)


class AppMeterProvider(MeterProvider):
    """Sends to the collector, if there is one. With `prometheus`, it has its own `registry` to scrape."""

    def __init__(
        self, settings: TelemetrySettings, resource: Resource, collector: "Collector | None"
    ) -> None:
        readers: list[MetricReader] = []
        if settings.prometheus:
            from opentelemetry.exporter.prometheus import PrometheusMetricReader
            from prometheus_client import CollectorRegistry

            self.registry = CollectorRegistry()
            readers.append(PrometheusMetricReader(registry=self.registry))
        if collector and settings.sends("metrics"):  # Last, as it may use up the time for the shutdown.
            from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter

            readers.append(_OwnProcessReader(OTLPMetricExporter(**collector.exporter_options("metrics"))))
        super().__init__(readers, resource, shutdown_on_exit=False)

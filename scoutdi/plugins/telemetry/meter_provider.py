"""Builds the app's own `MeterProvider`."""

from typing import TYPE_CHECKING, Any

from opentelemetry.metrics import Meter
from opentelemetry.sdk.metrics import AlwaysOffExemplarFilter, MeterProvider
from opentelemetry.sdk.metrics.export import MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource

from scoutdi.plugins.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from scoutdi.plugins.telemetry.collector import Collector


class AppMeterProvider(MeterProvider):
    """Sends to the collector, if there is one. With `prometheus`, it has its own `registry` to scrape.

    Attributes:
        meter_names: The names of the meters that anyone has asked for.
    """

    def __init__(
        self, settings: TelemetrySettings, resource: Resource, collector: "Collector | None"
    ) -> None:
        self.meter_names: set[str] = set()
        readers: list[MetricReader] = []
        if settings.prometheus:
            from opentelemetry.exporter.prometheus import PrometheusMetricReader
            from prometheus_client import CollectorRegistry

            self.registry = CollectorRegistry()
            readers.append(PrometheusMetricReader(registry=self.registry))
        if collector and settings.sends("metrics"):  # Last, as it may use up the time for the shutdown.
            from scoutdi.plugins.telemetry.metric_export import OwnProcessExporter

            exporter = OwnProcessExporter(**collector.exporter_options("metrics"))
            readers.append(PeriodicExportingMetricReader(exporter))
        # Exemplars cost time at each measurement, and Prometheus's text format has no place for them.
        exemplars = None if settings.sends("metrics") else AlwaysOffExemplarFilter()
        super().__init__(readers, resource, exemplar_filter=exemplars, shutdown_on_exit=False)

    def get_meter(self, name: str, *args: Any, **options: Any) -> Meter:
        self.meter_names.add(name)
        return super().get_meter(name, *args, **options)

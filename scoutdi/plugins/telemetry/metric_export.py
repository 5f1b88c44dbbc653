"""Sends metrics to the collector, but only from the process that has counted them."""

import os
from typing import Any

from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics.export import MetricExportResult


class OwnProcessExporter(OTLPMetricExporter):
    """Sends nothing from a forked child, where the SDK would send the parent's counts a second time."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._owner_pid = os.getpid()

    def export(self, *args: Any, **options: Any) -> MetricExportResult:
        if os.getpid() != self._owner_pid:
            return MetricExportResult.SUCCESS
        return super().export(*args, **options)

"""The app's tracer and meter providers: its own, or else the process's global ones."""

import time
from typing import TYPE_CHECKING

from opentelemetry import metrics, trace
from opentelemetry.metrics import Meter, MeterProvider
from opentelemetry.trace import Tracer, TracerProvider

from scoutdi import App
from scoutdi.plugins import AppRuntime, add_log_fields, get_logger
from scoutdi.plugins.telemetry.final_flush import FLUSH_SECONDS, FinalFlush
from scoutdi.plugins.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from scoutdi.plugins.telemetry.collector import Collector

_log = get_logger("scoutdi.telemetry")


class Providers:
    """Holds the providers from the app's start, which comes after any fork of a server, to its stop."""

    def __init__(self, settings: TelemetrySettings, app: App) -> None:
        self.collector: Collector | None = None
        self._flushes: dict[str, FinalFlush] = {}
        self.tracers = trace.get_tracer_provider()
        self.meters = metrics.get_meter_provider()
        add_log_fields(_trace_fields)
        if settings.has_own_providers:
            self._build(settings, app)

    def _build(self, settings: TelemetrySettings, app: App) -> None:
        from scoutdi.plugins.telemetry.meter_provider import AppMeterProvider
        from scoutdi.plugins.telemetry.resource import build_resource
        from scoutdi.plugins.telemetry.tracer_provider import build_tracer_provider, users_tracer_provider

        if settings.otlp:
            from scoutdi.plugins.telemetry.collector import Collector

            self.collector = Collector(settings)
        resource = build_resource(settings, app)
        is_global = AppRuntime(app).owns_process
        # Without a collector, a provider of the app's own would take the user's traces and send them nowhere.
        if settings.sends("traces") or users_tracer_provider() is None:
            self.tracers = tracers = build_tracer_provider(settings, resource, self.collector, is_global)
            self._flushes["traces"] = FinalFlush(tracers.shutdown)
        self.meters = meters = AppMeterProvider(settings, resource, self.collector)
        self._flushes["metrics"] = FinalFlush(meters.shutdown)
        if is_global:
            self._make_global()

    def _make_global(self) -> None:
        """Give libraries the app's providers. OpenTelemetry ignores a second global provider."""
        if isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
            trace.set_tracer_provider(self.tracers)
        if trace.get_tracer_provider() is not self.tracers:
            _log.warning(
                "Other code has set OpenTelemetry's global tracer provider, so libraries' spans go there; "
                "remove that call, or else 'otlp' to use it for all spans"
            )
        if isinstance(metrics.get_meter_provider(), type(self.meters)):  # Dev mode has restarted the app.
            return
        metrics.set_meter_provider(self.meters)
        if metrics.get_meter_provider() is not self.meters:
            _log.warning(
                "Other code has set OpenTelemetry's global meter provider, so libraries' metrics go there; "
                "remove that call, or else 'otlp' and 'prometheus' to use it for all metrics"
            )

    def close(self) -> None:
        """Send what is left and shut the app's own providers down, within `FLUSH_SECONDS`."""
        deadline = time.monotonic() + FLUSH_SECONDS
        if self.collector:
            self.collector.stop_retrying()
        for flush in self._flushes.values():
            flush.begin()
        unfinished = [signal for signal, flush in self._flushes.items() if not flush.wait_until(deadline)]
        if self.collector:
            self.collector.close(unfinished)


def _trace_fields() -> dict[str, str]:
    context = trace.get_current_span().get_span_context()
    if not context.is_valid:
        return {}
    return {"trace_id": f"{context.trace_id:032x}", "span_id": f"{context.span_id:016x}"}


def tracer_provider(providers: Providers) -> TracerProvider:
    return providers.tracers


def meter_provider(providers: Providers) -> MeterProvider:
    return providers.meters


def tracer(provider: TracerProvider, app: App) -> Tracer:
    return provider.get_tracer(app.name, app.version)


def meter(provider: MeterProvider, app: App) -> Meter:
    return provider.get_meter(app.name, app.version)

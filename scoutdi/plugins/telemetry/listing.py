"""The table of `scoutdi telemetry` and of the console's panel."""

import os

from scoutdi import App, State
from scoutdi.plugins import Listing
from scoutdi.plugins.telemetry.settings import TelemetrySettings

_GLOBAL = "the global provider"


def telemetry_listing(settings: TelemetrySettings, app: App) -> Listing:
    """Show where each signal goes and, while the app runs, how the last export went."""
    collector = app.get("telemetry.providers").collector if app.state is State.STARTED else None
    service = _service_of(settings, app)
    rows = []
    for signal in ("traces", "metrics"):
        for target in _destinations(settings, signal):
            is_sent = settings.sends(signal) and target != "/metrics"
            sample = _sample_of(settings) if signal == "traces" and target != _GLOBAL else None
            state = collector.state(signal) if collector and is_sent else None
            rows.append((signal, service, target, sample, state))
    return Listing("Telemetry", ("signal", "service", "destination", "sample", "last export"), rows)


def _sample_of(settings: TelemetrySettings) -> float | str:
    if settings.sample is not None:
        return settings.sample
    return os.environ.get("OTEL_TRACES_SAMPLER") or 1


def _service_of(settings: TelemetrySettings, app: App) -> str:
    parts: list[object] = [app.name, app.version]
    if settings.has_own_providers:
        from scoutdi.plugins.telemetry.resource import build_resource

        attributes = build_resource(settings, app).attributes
        parts = [attributes["service.name"], attributes.get("service.version")]
    return " ".join(str(part) for part in parts if part)


def _destinations(settings: TelemetrySettings, signal: str) -> list[str]:
    if not settings.has_own_providers:
        return [_GLOBAL]
    from scoutdi.plugins.telemetry.tracer_provider import users_tracer_provider

    targets = [settings.shown_endpoint(signal)] if settings.sends(signal) else []
    if signal == "metrics" and settings.prometheus:
        targets.append("/metrics")
    if signal == "traces" and not targets and users_tracer_provider():
        targets.append(_GLOBAL)
    return targets or ["nowhere"]

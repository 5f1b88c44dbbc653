"""The table of `scoutdi telemetry` and of the console's panel."""

from scoutdi import App, State
from scoutdi.plugins import Listing
from scoutdi.plugins.telemetry.settings import TelemetrySettings


def telemetry_listing(settings: TelemetrySettings, app: App) -> Listing:
    """Show where each signal goes and, while the app runs, how the last export went."""
    collector = app.get("telemetry.providers").collector if app.state is State.STARTED else None
    service = " ".join(filter(None, (app.name, app.version)))
    rows = []
    for signal in ("traces", "metrics"):
        targets = [settings.shown_endpoint(signal)] if settings.otlp else []
        if signal == "metrics" and settings.prometheus:
            targets.append("/metrics")
        has_sample = signal == "traces" and settings.has_own_providers
        for target in targets or ["nowhere" if settings.has_own_providers else "the global provider"]:
            state = collector.state(signal) if collector and target != "/metrics" else None
            rows.append((signal, service, target, settings.sample if has_sample else None, state))
    return Listing("Telemetry", ("signal", "service", "destination", "sample", "last export"), rows)

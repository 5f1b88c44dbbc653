"""Turns the section `telemetry` into beans."""

from scoutdi import App
from scoutdi.plugins import Listing, Plugin, Section
from scoutdi.plugins.telemetry.listing import telemetry_listing
from scoutdi.plugins.telemetry.metric_beans import add_metric_beans
from scoutdi.plugins.telemetry.schema import SCHEMA
from scoutdi.plugins.telemetry.settings import TelemetrySettings, read_settings

_PACKAGE = "scoutdi.plugins.telemetry"
# The providers are created first and so destroyed last, and a span encloses the other hooks and filters.
_FIRST = -1_000_000


class TelemetryPlugin(Plugin):
    """Traces and metrics through OpenTelemetry."""

    schema = SCHEMA
    settings: TelemetrySettings

    def configure(self, section: Section) -> None:
        self.settings = settings = read_settings(section)
        if not section.require_extra("telemetry", *_needed_modules(settings)):
            return
        section.add_bean(
            "telemetry.providers",
            class_=f"{_PACKAGE}.providers:Providers",
            args={"settings": settings},
            scope="application",
            eager=True,
            order=_FIRST,
            destroy="close",
        )
        for name in ("tracer_provider", "meter_provider", "tracer", "meter"):
            section.add_bean(f"telemetry_{name}", factory=f"{_PACKAGE}.providers:{name}", scope="application")
        add_metric_beans(section, settings, order=_FIRST + 1)
        for module, cls in (("job_spans", "JobSpans"), ("request_spans", "RequestSpans")):
            section.add_bean(
                f"telemetry.{module}", class_=f"{_PACKAGE}.{module}:{cls}", scope="application", order=_FIRST
            )

    def listing(self, app: App) -> Listing:
        return telemetry_listing(self.settings, app)


def _needed_modules(settings: TelemetrySettings) -> list[str]:
    modules = ["opentelemetry.sdk.trace" if settings.has_own_providers else "opentelemetry.trace"]
    if settings.otlp:
        modules.append("opentelemetry.exporter.otlp.proto.http")
    if settings.prometheus:
        modules.append("opentelemetry.exporter.prometheus")
    return modules

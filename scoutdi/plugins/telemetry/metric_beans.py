"""Adds the beans that record and serve metrics, and checks that `/metrics` can be of use."""

from typing import Any

from scoutdi import StateChanged
from scoutdi.plugins import Section
from scoutdi.plugins.telemetry.settings import TelemetrySettings

_PACKAGE = "scoutdi.plugins.telemetry"


def add_metric_beans(section: Section, settings: TelemetrySettings, order: int) -> None:
    """Add them. The `order` is such that a measurement is made inside its span, and can refer to it."""

    def add(module: str, class_name: str, **keys: Any) -> None:
        class_ = f"{_PACKAGE}.{module}:{class_name}"
        section.add_bean(
            f"telemetry.{module}", class_=class_, scope="application", eager=True, order=order, **keys
        )

    args = {"provider": {"ref": "telemetry_meter_provider"}, "settings": settings}
    add("app_meter", "AppMeter", args=args, destroy="close")
    add("job_metrics", "JobMetrics")
    add("request_metrics", "RequestMetrics")
    if (databases := section.other("databases")) and (names := databases.keys()):
        observes = {"on_state_changed": StateChanged}
        add("database_metrics", "DatabaseMetrics", args={"names": names}, observes=observes)
    if settings.prometheus:
        add("prometheus", "MetricsEndpoint", args={"on_web_port": not _has_health_port(section)})
        _check_prometheus(section)


def _has_health_port(section: Section) -> bool:
    health = section.other("health")
    return health is not None and health.get("port") is not None


def _names_health_port(section: Section) -> bool:
    """Unlike `_has_health_port`, this holds for a mistaken value too, which has its own problem."""
    health = section.other("health")
    return health is not None and ("port" in health or health.has_errors)


def _check_prometheus(section: Section) -> None:
    web = section.other("web")
    if web is None and not _names_health_port(section):
        # Only a warning, since the app may be set up with a web framework in Python.
        message = "nothing serves /metrics, as the manifest has neither 'health.port' nor 'web'"
        hint = "add 'health: {port: 9000}'; or add 'web: {}' if the app's own code sets up a web app"
        section.warning("prometheus", "unserved-metrics", message, hint)
    elif web and (workers := web.get("workers", int, 1)) > 1:
        message = f"each scrape of /metrics shows the numbers of only one of the {workers} web workers"
        hint = "use 'otlp' instead, so that each worker sends its own to a collector"
        section.warning("prometheus", "metrics-of-one-worker", message, hint)

"""The `health` section: liveness and readiness probes, and a drain before the stop."""

from scoutdi.plugins.health.health_check import HealthCheck

__all__ = ["HealthCheck"]

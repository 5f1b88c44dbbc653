"""Describes the process that the app's own providers speak for."""

import uuid

from opentelemetry.sdk.resources import OTELResourceDetector, Resource

from scoutdi import App
from scoutdi.plugins.telemetry.settings import TelemetrySettings


def build_resource(settings: TelemetrySettings, app: App) -> Resource:
    """The section's `attributes` win over the SDK's variables, and those over the app's name and version."""
    service = {"service.name": app.name}
    if app.version:
        service["service.version"] = app.version
    from_variables = OTELResourceDetector().detect().attributes
    # All workers have the same variables, and their counts would overwrite each other under one id.
    instance = {"service.instance.id": str(uuid.uuid4())}
    return Resource.create({**service, **from_variables, **instance, **settings.attributes})

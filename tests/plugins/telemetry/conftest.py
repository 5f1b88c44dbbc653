import os

import pytest

from tests.plugins.telemetry.otlp_receiver import Receiver


@pytest.fixture(autouse=True)
def _no_exporter_settings(monkeypatch):
    """The machine's own settings must not send a test's telemetry elsewhere."""
    for name in list(os.environ):
        if name.startswith("OTEL_") or name.lower() in ("http_proxy", "https_proxy", "all_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def collector(project):
    """A stub OTLP collector. It outlives the project's apps."""
    receiver = Receiver()
    yield receiver
    project.close()
    receiver.close()

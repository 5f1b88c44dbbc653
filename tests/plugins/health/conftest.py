import threading

import pytest

from tests.cluster.conftest import postgres, redis  # noqa: F401  (Fixtures.)
from tests.plugins.health.probing import free_port


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def start(project, port):
    """Starts an app whose probes are on `port`, with these `ready` entries and further sections."""

    def start(ready="{}", *objects, more="", **options):
        return project.start(f"health: {{port: {port}, ready: {ready}}}\n{more}", *objects, **options)

    return start


@pytest.fixture
def release():
    """What hanging code waits for. It is set after the test."""
    event = threading.Event()
    yield event
    event.set()

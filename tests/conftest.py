import signal
import sys
import types

import pytest
from hypothesis import HealthCheck, settings

from tests.support import Project

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and the servers that tests stop with it would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:  # Likewise under `nohup`.
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An app's folder, which is also the working directory. Its `define` fills the module `m`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "m", types.ModuleType("m"))
    project = Project(tmp_path)
    yield project
    project.close()

import importlib
import sys
from pathlib import Path

import pytest

from tests.integrations.shop import MANIFEST


@pytest.fixture
def files(project):
    """The shop's folder."""
    project.write("shop.py", Path(__file__).with_name("shop.py").read_bytes())
    project.write("app.yaml", MANIFEST)
    project.write("app.properties", "motto=first\n")
    for ending, text in {"": "Hello", "_de": "Hallo", "_fr_CH": "Salut"}.items():
        project.write(f"Texts{ending}.properties", f"hello={text}\n")
    return project


@pytest.fixture
def serve(files):
    """Spawns a server. It is asked to stop afterwards, as killing it would orphan its workers."""
    processes = []

    def spawn(module, *arguments):
        processes.append(files.spawn(*arguments, module=module, env={"PYTHONDONTWRITEBYTECODE": "1"}))
        return processes[-1]

    yield spawn
    for process in processes:
        if process.popen.poll() is None:
            process.stop()


@pytest.fixture
def app(files):
    return files.load()


@pytest.fixture
def shop(app):
    """The module, as the app has imported it."""
    yield importlib.import_module("shop")
    sys.modules.pop("shop", None)

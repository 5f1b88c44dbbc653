"""The package as a user gets it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, unavailable

TYPED = """
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, Protocol, assert_type

import scoutdi

class Mailer(ABC):
    @abstractmethod
    def send(self) -> None: ...

class Clock(Protocol):
    def now(self) -> float: ...

async def use(app: scoutdi.App, lazy: scoutdi.Lazy[Clock], port: scoutdi.Property[int]) -> None:
    assert_type(app.get(Mailer), Mailer)
    assert_type(app.opt(Clock), Clock | None)
    assert_type(app.all(Mailer), Sequence[Mailer])
    assert_type(await app.aget(Clock), Clock)
    assert_type((lazy.get(), port.value, app.texts.get("key", 1)), tuple[Clock, int, str])
    assert_type(app.get("mailer"), Any)
    assert_type(app.get(Annotated[Mailer, scoutdi.Qualifier("bulk")]), Any)
    assert_type(app.all(Annotated[Mailer, scoutdi.Qualifier("bulk")]), Sequence[Any])
    app.override(Annotated[Mailer, scoutdi.Qualifier("bulk")], None)
    with app.scope() as scope, app.transaction() as transaction:
        assert_type((scope.get(Mailer), transaction), tuple[Mailer, scoutdi.Transaction])
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Built by way of the source distribution, and installed in a folder that comes before the checkout."""
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder / "dist", ROOT)
    wheel = next((folder / "dist").glob("*.whl"))
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", folder / "site", wheel)
    return folder / "site"


@pytest.fixture
def installed_from_git(tmp_path_factory):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        unavailable("this is no git checkout")
    site = tmp_path_factory.mktemp("from-git")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    run(sys.executable, "-m", "pip", "install", *options, f"git+{ROOT.as_uri()}")
    return site


@pytest.mark.parametrize("way", ["installed", "installed_from_git"])
def test_init_check_and_run_outside_the_checkout(request, way, tmp_path):
    installed = request.getfixturevalue(way)
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(installed)}}
    assert run(sys.executable, "-c", "import scoutdi; print(scoutdi.__file__)", **options).startswith(
        str(installed)
    )
    command = installed / "bin" / "scoutdi"
    run(command, "init", "hello", **options)
    assert "is fine" in run(command, "check", "hello/app.yaml", **options)
    assert run(command, "run", "hello/app.yaml", "--for", "300ms", **options).startswith("Hello, world!")


def test_users_code_type_checks(installed, tmp_path):
    (tmp_path / "typed.py").write_text(TYPED)
    env = {**os.environ, "PYTHONPATH": str(installed)}
    assert "Success" in run(sys.executable, "-m", "mypy", "--strict", "typed.py", cwd=tmp_path, env=env)

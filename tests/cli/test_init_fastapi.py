"""`scoutdi init --template fastapi` writes a service that runs, passes its tests and ships."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import pytest
from click.testing import CliRunner

import scoutdi
from scoutdi import cli
from tests.support import ROOT


@pytest.fixture(autouse=True)
def no_other_shop(monkeypatch):
    """Other tests leave a module of this name behind, and `init` would keep clear of it."""
    monkeypatch.delitem(sys.modules, "shop", raising=False)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if not Path(entry, "shop.py").exists()])


def init(*arguments):
    return CliRunner().invoke(cli.scoutdi, ["init", "--template", "fastapi", *arguments])


def run(module, *arguments, cwd):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "MYPYPATH": str(ROOT)}
    command = [sys.executable, "-m", module, *arguments]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def url_of(process):
    process.expect("Serving on")
    return re.search(r"Serving on (http://[\d.:]+)", process.output)[1]


def test_the_service_checks_and_serves_in_dev_mode(project):
    assert "cd 'My Shop'" in init("My Shop").output
    checked = project.cli("check", "My Shop", "--strict", "--all-profiles")
    assert checked.status == 0 and checked.stderr == ""
    env = {"MY_SHOP_NOTES_TITLE": "Ideas"}
    server = project.spawn("run", "My Shop", "--dev", "--set", "web.port=0", env=env)
    with httpx.Client(base_url=url_of(server), trust_env=False) as client:
        assert client.get("/").json()["title"] == "Ideas"
        assert client.post("/notes", json={"text": "a"}).json() == {"id": 1, "text": "a"}
        assert client.get("/notes").json() == [{"id": 1, "text": "a"}]
    server.expect("To team@example.com: Note 1 was added.")
    assert server.stop() == 0


@pytest.mark.parametrize("inside", [True, False])
def test_its_own_tests_pass(project, inside):
    init("shop")
    arguments, cwd = ([], project.folder / "shop") if inside else (["shop"], project.folder)
    assert "3 passed" in run("pytest", *arguments, cwd=cwd)


@pytest.mark.parametrize("name", ["shop", "9 " + "long " * 20])
def test_it_is_lint_clean(project, name):
    init(name)
    assert "All checks passed" in run("ruff", "check", cwd=project.folder / name)
    assert "already formatted" in run("ruff", "format", "--check", cwd=project.folder / name)


def test_it_type_checks(project):
    init("shop")
    assert "Success" in run("mypy", "--strict", "shop", "tests", cwd=project.folder / "shop")


def test_its_wheel_holds_the_manifest_and_serves_without_the_sources(project):
    init("source/my-shop")
    run("build", "--no-isolation", "--outdir", "dist", "source/my-shop", cwd=project.folder)
    with zipfile.ZipFile(next(project.folder.glob("dist/my_shop-*.whl"))) as wheel:
        wheel.extractall(project.folder / "site")
    env = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(project.folder / "site")])}
    server = project.spawn("run", "my_shop:app.yaml", "--set", "web.port=0", env=env)
    assert httpx.get(url_of(server), trust_env=False).json()["title"] == "Notes"
    server.expect("Started my-shop")


@pytest.mark.parametrize(
    ("folder", "package"),
    [
        ("Café & 'Co' ${x}", "cafe_co_x"),
        ("2nd.try", "service_2nd_try"),
        ("商店", "service"),
        ("class", "class_service"),
        ("email", "email_service"),
        ("fastapi", "fastapi_service"),
        ("yaml", "yaml_service"),
        ("tests", "tests_service"),
        ("null", "null"),
    ],
)
def test_any_folder_gives_a_package_that_hides_no_module(project, folder, package):
    assert init(folder).exit_code == 0
    assert (project.folder / folder / package / "api.py").is_file()
    with scoutdi.load(project.folder / folder, env={}) as app:
        assert type(app.get("notes")).__module__ == f"{package}.notes"


def test_the_working_directory_names_the_package(project, monkeypatch):
    (project.folder / "kiosk").mkdir()
    monkeypatch.chdir("kiosk")
    assert "cd " not in init().output
    assert (project.folder / "kiosk/kiosk/api.py").is_file()


@pytest.mark.parametrize("name", ["README.md", "shop/api.py", "tests"])
def test_nothing_is_written_if_a_file_is_in_the_way(project, name):
    mine = project.write(f"shop/{name}", "mine")
    result = init("shop")
    assert result.exit_code == 1 and "nothing was written" in result.output
    assert [path for path in project.folder.rglob("*") if path.is_file()] == [mine]
    assert mine.read_text() == "mine"


def test_it_says_what_to_install(project, monkeypatch):
    assert "pip install" not in init("one").output
    monkeypatch.setitem(sys.modules, "fastapi", None)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    result = init("two")
    assert result.exit_code == 0 and "pip install fastapi 'scoutdi[web]'\n" in result.output

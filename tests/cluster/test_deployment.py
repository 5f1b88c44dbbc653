"""The app of docs/deployment.md, built into a wheel and run where its sources are not."""

import configparser
import json
import re
import shlex
import signal
import sys

import httpx
import pytest
import yaml

from tests.run_page import BLOCK
from tests.support import ROOT, Process

FILES = {
    title: text for _, title, text in BLOCK.findall((ROOT / "docs" / "deployment.md").read_text()) if title
}


def run(*arguments, cwd, env=None):
    process = Process([sys.executable, "-P", "-m", *arguments], cwd, env)
    process.wait()
    return process


def succeed(*arguments, **options):
    process = run(*arguments, **options)
    assert process.status == 0, process.output
    return process.output


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The folder into which the wheel is installed."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("lib") / "site-packages"
    succeed("alembic", "init", "shop/migrations", cwd=source)
    for name, text in FILES.items():
        (source / name).write_text(text)
    succeed("build", "--wheel", "--no-isolation", cwd=source)
    wheel = source / "dist" / "shop-1.0-py3-none-any.whl"
    succeed("pip", "install", "--no-deps", "--no-index", "--target", site, wheel, cwd=source)
    return site


@pytest.fixture
def env(project, site):
    project.write("secrets/db.url", f"sqlite:///{project.folder}/shop.db\n")
    secrets = str(project.folder / "secrets")
    settings = {"SHOP_HTTP_PORT": "0", "SHOP_DRAIN": "100ms"}
    return {"PYTHONPATH": f"{ROOT}:{site}", "CREDENTIALS_DIRECTORY": secrets, **settings}


def test_the_command_of_the_image_and_the_unit_serves_the_probe(project, env):
    command = json.loads(re.search("(?m)^CMD (.*)", FILES["Dockerfile"])[1])
    unit = configparser.ConfigParser()
    unit.read_string(FILES["shop.service"])
    assert shlex.split(unit["Service"]["ExecStart"])[1:] == command[1:]
    deployment, _ = yaml.safe_load_all(FILES["kubernetes.yaml"])
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert container["volumeMounts"][0]["mountPath"] in FILES["shop/app.yaml"]

    server = project.spawn(*command[1:], env={**env, "SCOUTDI_PROFILES": "prod"})
    server.expect("Started shop")
    url = re.search(r"http://[\d.:]+", server.output)[0]
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert httpx.get(url + container[probe]["httpGet"]["path"], trust_env=False).json()["status"] == "up"
    assert server.stop(signal.SIGTERM) == 0
    assert {json.loads(line)["level"] for line in server.stderr.splitlines()} == {"INFO"}


def test_several_workers_run_the_installed_package(project, env):
    project.write("server.yaml", FILES["server.yaml"])
    server = project.spawn("run", "server.yaml", "-p", "prod", env=env)
    server.expect("Started shop", times=4)
    url = re.search(r"http://[\d.:]+", server.output)[0]
    assert httpx.get(f"{url}/openapi.json", trust_env=False).json()["servers"] == [{"url": "/shop"}]
    assert server.stop(signal.SIGTERM) == 0
    assert {json.loads(line)["level"] for line in server.stderr.splitlines()} == {"INFO"}


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_alembic_leaves_the_stores_tables_alone(request, project, env, site, database):
    if database == "postgres":
        postgres = request.getfixturevalue("postgres")
        url = postgres.url_of(postgres.new_database())
        project.write("secrets/db.url", url.replace("postgresql:", "postgresql+psycopg:"))
    project.write("alembic.ini", FILES["alembic.ini"] + "version_locations = versions")
    options = {"cwd": project.folder, "env": env}
    succeed("scoutdi", "run", "shop", "--for", "100ms", **options)
    succeed("alembic", "revision", "--autogenerate", "--rev-id", "1", **options)
    revision = (project.folder / "versions" / "1_.py").read_text()
    assert "create_table('orders'" in revision and "scoutdi" not in revision
    succeed("alembic", "upgrade", "head", **options)
    assert "CREATE TABLE orders" in succeed("alembic", "upgrade", "head", "--sql", **options)

    # Without the filter, the tables are there to be dropped.
    project.write("plain/env.py", FILES["shop/migrations/env.py"].replace(", include_name=include_name", ""))
    project.write("alembic.ini", "[alembic]\nscript_location = plain\nversion_locations = versions")
    assert re.search("remove_table.*scoutdi_jobs", run("alembic", "check", **options).output)

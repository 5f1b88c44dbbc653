"""The plugin, in real pytest processes."""

import pytest

MANIFEST = """
config:
  properties: {motto: plain, colour: red}
beans:
  mailer: {class: "code_:Mailer", scope: application}
  shop: {class: "code_:Shop", scope: application}
  farewell: {class: "code_:Farewell", observes: {say: "scoutdi:StateChanged"}}
  channel: {factory: "code_:channel", scope: request}
jobs:
  tick: {run: "code_:tick", every: 1h}
profiles:
  testing: {config: {values: {motto: tested}}}
  other: {config: {values: {motto: other}}}
"""
CODE = """
import asyncio
from dataclasses import dataclass
import scoutdi

ticks, farewells = [], []

class Mailer: ...

@dataclass
class Shop:
    mailer: Mailer

class Farewell:
    def say(self, event, shop: Shop):
        if event.state is scoutdi.State.STOPPING:
            farewells.append(type(shop.mailer))

async def channel() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()

def tick():
    ticks.append(scoutdi.current_job().scheduled_at.hour)
"""
TESTS = """
import asyncio
from datetime import datetime
import pytest
import scoutdi

apps = []

def test_started_configured_and_paused(scout_app):
    apps.append(scout_app)
    assert scout_app.state is scoutdi.State.STARTED
    assert (scout_app.config["motto"], scout_app.config["colour"]) == ("tested", "a=b")

def test_overrides_left_open(scout_app, scout_override):
    scout_app.override("mailer", "first").__enter__()
    assert scout_override("mailer", "second") is scout_app.get("shop").mailer == "second"

def test_nothing_is_left(scout_app):
    import code_
    assert apps[0].state is scoutdi.State.STOPPED
    assert code_.farewells == [code_.Mailer] * 2
    assert type(scout_app.get("shop").mailer) is code_.Mailer
    assert code_.ticks == []

@pytest.mark.scoutdi(now=datetime(2030, 1, 1, 9))
def test_the_clock(scout_app, scout_clock):
    import code_
    scout_app.jobs.resume()
    scout_clock.advance("2h")
    assert code_.ticks == [9, 10, 11]

@pytest.mark.scoutdi(schedules=True, now=datetime(2030, 1, 1, 15))
def test_with_schedules(scout_app, scout_clock):
    import code_
    scout_clock.advance()
    assert code_.ticks[-1] == 15

@pytest.mark.scoutdi(schedules=False)
def test_without_schedules(scout_app, scout_clock):
    job = scout_app.jobs.schedule(print, start_in="1m")
    scout_clock.advance("1h")
    assert not job.done()

@pytest.mark.scoutdi(profiles=["other"], values={"colour": "blue"})
class TestMarkers:
    @pytest.mark.scoutdi(values={"colour": "green"})
    def test_the_nearest_wins(self, scout_app):
        assert (scout_app.config["motto"], scout_app.config["colour"]) == ("other", "green")

@pytest.fixture
def anyio_backend():
    return "asyncio"

@pytest.mark.anyio
async def test_async(scout_unstarted_app):
    async with scout_unstarted_app as app, app.scope():
        assert await app.aget("channel") is asyncio.get_running_loop()
"""


def run_pytest(project, *arguments):
    unneeded = ["-pno:hypothesispytest", "-pno:xdist", "--assert=plain"]  # They take seconds to load.
    process = project.spawn("-q", "--strict-markers", *unneeded, *arguments, module="pytest")
    process.wait()
    return process


def test_the_fixtures(project):
    project.write("service/app.yaml", MANIFEST)
    project.write("service/code_.py", CODE)
    project.write("checks/test_it.py", TESTS)
    project.write(
        "checks/pyproject.toml",
        """
        [tool.pytest.ini_options]
        scoutdi_manifest = "../service/app.yaml"
        scoutdi_profiles = ["testing"]
        scoutdi_values = ["colour = a=b"]
        """,
    )
    done = run_pytest(project, "checks")
    assert (done.status, "8 passed" in done.stdout) == (0, True), done.output


@pytest.mark.parametrize(
    ("manifest", "words"),
    [("beans: {a: {clas: x}}\n", "--> app.yaml:1:"), (None, "as 'scoutdi_manifest'")],
    ids=["broken", "absent"],
)
def test_a_bad_manifest_shows_as_its_report(project, manifest, words):
    if manifest:
        project.write("app.yaml", manifest)
    project.write("pytest.ini", "[pytest]\n")
    project.write("test_it.py", "def test_it(scout_app): ...\n")
    done = run_pytest(project)
    assert done.status == 1
    assert words in done.stdout
    assert "ManifestError" not in done.stdout
    assert "blueprint" not in done.stdout


def test_a_project_that_does_not_use_it_never_imports_scoutdi(project):
    project.write(
        "test_it.py",
        """
        import sys

        def test_it():
            assert [name for name in sys.modules if "scoutdi" in name] == ["pytest_scoutdi"]
        """,
    )
    done = run_pytest(project)
    assert done.status == 0, done.output


STORE_TESTS = """
import pytest

@pytest.mark.parametrize("again", range(2))
def test_each_starts_afresh(scout_app, scout_clock, again):
    import code_
    code_.ticks.clear()
    assert [job.name for job in scout_app.jobs.find()] == ["tick"]
    scout_app.jobs.resume()
    scout_clock.advance("1h")
    assert len(code_.ticks) == 2
    scout_app.jobs.schedule("code_:tick", name="left", persistent=True, start_in="1d")

@pytest.mark.parametrize("persistent", [False, True])
def test_its_own_one_off_fires(scout_app, scout_clock, persistent):
    def schedule(name, **keys):
        return scout_app.jobs.schedule("code_:tick", name=name, persistent=persistent, **keys)

    import code_
    code_.ticks.clear()
    once, _ = schedule("once", start_in="1h"), schedule("often", every="1m")
    scout_clock.advance("59m")
    assert code_.ticks == []
    scout_clock.advance("1m")
    assert once.wait_finished(20) and len(code_.ticks) == 1
    scout_app.jobs.pause()
    schedule("held", start_in="1m")
    scout_clock.advance("1h")
    assert len(code_.ticks) == 1

@pytest.mark.scoutdi(real_store=True)
def test_real(scout_app): ...
"""


@pytest.mark.parametrize(
    ("cluster", "store"), [("", ".scoutdi/cluster.db"), ("cluster: {url: 'sqlite:///jobs.db'}", "jobs.db")]
)
def test_each_test_has_a_store_of_its_own_unless_it_asks_for_the_real_one(project, cluster, store):
    jobs = "jobs: {tick: {run: 'code_:tick', every: 1h, persistent: true}}"
    project.write("app.yaml", f"name: shop\n{cluster}\n{jobs}")
    project.write("code_.py", CODE)
    project.write("pytest.ini", "[pytest]\n")
    project.write("test_it.py", STORE_TESTS)
    done = run_pytest(project, "-k", "not real")
    assert (done.status, "4 passed" in done.stdout) == (0, True), done.output
    assert not (project.folder / store).exists()
    assert run_pytest(project, "-k", "real").status == 0
    assert (project.folder / store).exists()

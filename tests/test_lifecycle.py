import subprocess
import sys
import threading

import pytest

import scoutdi
from scoutdi import ScopeError, ScoutError, State


@pytest.fixture
def log(project):
    log = []

    class Part:
        def __init__(self, name: str):
            self.name = name
            log.append(f"+{name}")

        def close(self):
            log.append(f"-{self.name}")

        def fail(self):
            raise OSError(self.name)

    class Watcher:
        def on_state(self, event):
            log.append(event.state.name)

    project.define(Part, Watcher)
    return log


def manifest(**beans):
    lines = [
        "stereotypes: {part: {class: m.Part, scope: application, eager: true, destroy: close}}",
        "beans:",
    ]
    lines.append(
        "  watcher: {class: m.Watcher, scope: application, observes: {on_state: 'scoutdi:StateChanged'}}"
    )
    lines += [f"  {name}: {{stereotypes: part, args: [{name}], {keys}}}" for name, keys in beans.items()]
    return "\n".join(lines)


def test_states_eager_order_and_newest_first(project, log):
    app = project.load(manifest(a="order: 2, needs: c", b="order: 1", c="eager: false", d="eager: false"))
    assert (app.state, log) == (State.STOPPED, [])
    for _ in range(2):
        with app:
            assert app.state is State.STARTED
        assert " ".join(log) == "BEANS_PREPARED BEANS_VALID +b +c +a STARTED STOPPING -a -c -b STOPPED"
        log.clear()


def test_a_failed_start_is_undone(project, log):
    app = project.load(manifest(a="", b="destroy: fail", c="init: fail", d=""))
    with pytest.raises(OSError, match="c") as raised:
        app.start()
    assert " ".join(log) == "BEANS_PREPARED BEANS_VALID +a +b +c -b -a INVALID"
    assert app.state is State.INVALID
    assert raised.value.__notes__ == [
        "While creating bean 'c' (app.yaml:6)",
        "Undoing the start failed too: OSError('b')",
    ]


def test_stopping_carries_on_and_raises_all_failures(project, log):
    app = project.start(manifest(a="destroy: fail", b="", c="destroy: fail"))
    with pytest.raises(ExceptionGroup) as raised:
        app.stop()
    assert [str(error) for error in raised.value.exceptions] == ["c", "a"]
    assert isinstance(raised.value, ScoutError) and log[-4:] == ["-c", "-b", "-a", "STOPPED"]


@pytest.mark.parametrize("state", [State.STOPPING, State.STOPPED])
def test_an_interrupted_observer_of_the_stop_blocks_no_later_start(project, log, state):
    interrupts = [KeyboardInterrupt()]

    class Watcher:
        def on_state(self, event):
            if event.state is state and interrupts:
                raise interrupts.pop()

    app = project.start(manifest(a=""), Watcher)
    with pytest.raises(KeyboardInterrupt):
        app.stop()
    with app:
        assert log == ["+a", "-a", "+a"]


def test_jobs_end_first_then_scopes_then_application_beans(project, log):
    app = project.start(
        manifest(a="", s="scope: session, eager: false", r="scope: request, eager: false")
        + "\nexecutor: {stop_timeout: 0}"
    )
    running = threading.Event()

    def job():
        try:
            running.set()
            scoutdi.current_context().monitor.sleep(60)
        finally:
            log.append("job ended")

    with app.scope("session", key=1), app.scope():
        app.get("s"), app.get("r"), app.jobs.schedule(job), running.wait()
        app.stop()
    assert log[-6:] == ["STOPPING", "job ended", "-r", "-s", "-a", "STOPPED"]


def test_an_app_that_is_not_running_gives_no_beans(project, log):
    app = project.load(manifest(a="") + "\n  t: {value: 1}")
    for _ in range(2):
        for key in ("a", "t"):
            with pytest.raises(ScopeError, match="not running"):
                app.get(key)
        with app:
            assert [(app.get("a").name, app.get("t")) for _ in range(5)] == [("a", 1)] * 5
            with pytest.raises(ScoutError, match="running already"):
                app.start()


def test_two_apps_share_nothing_even_with_modules_of_one_name(project):
    apps = []
    for name in ("one", "two"):
        project.write(f"{name}/shop/part.py", f"class Part:\n    name = '{name}'\n")
        path = project.write(f"{name}/app.yaml", "beans: {part: {class: shop.part.Part, scope: request}}")
        apps.append(scoutdi.load(path, env={}))
    with apps[0] as one, apps[1] as two, one.scope():
        assert (one.name, one.get("part").name) == ("one", "one")
        with pytest.raises(ScopeError):
            two.get("part")
        with two.scope():
            assert two.get("part").name == "two"


def test_no_thread_is_left_behind(project):
    async def make():
        return 1

    before = set(threading.enumerate())
    beans = "beans: {a: {factory: 'm:make', scope: session}}\njobs: {j: {run: 'm:make', every: 1h}}"
    with project.load(beans, make, dev=True) as app, app.scope("session", key=1):
        assert app.get("a") == 1
    assert [
        thread for thread in set(threading.enumerate()) - before if thread.join(5) or thread.is_alive()
    ] == []


def test_importing_scoutdi_loads_no_heavy_dependency():
    heavy = (
        "yaml jsonschema pydantic croniter watchdog dependency_injector click rich sqlalchemy "
        "dotenv javaproperties"
    )
    code = f"import sys, scoutdi; print(*set({heavy.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""

"""`load(schedules=False)`, and pauses from before the start."""

import pytest

import scoutdi

MANIFEST = """
config: {files: a.properties, properties: {rate: }}
beans: {eager: {class: 'm:Eager', scope: application, eager: true}}
jobs:
  once: {run: 'm:note'}
  tick: {run: 'm:note', every: '${rate}', hints: [mail]}
"""
ALL = {"once", "tick", "own"}


@pytest.fixture
def ran():
    return set()


@pytest.fixture
def clock():
    return scoutdi.ManualClock()


@pytest.fixture
def load(project, ran, clock):
    def note():
        ran.add(scoutdi.current_job().name)

    class Eager:
        def __init__(self, jobs: scoutdi.JobManager):
            jobs.schedule(note, name="own", every="1m")

    project.write("a.properties", "rate=1m")
    return lambda **options: project.load(MANIFEST, note, Eager, clock=clock, **options)


def test_nothing_fires_even_after_a_reload_but_explicit_work_runs(project, load, ran, clock):
    with load(schedules=False) as app:
        project.write("a.properties", "rate=2m")
        app.reload()
        clock.advance("1h")
        assert not ran
        assert app.jobs.schedule(lambda: 7).result(10) == 7
        app.jobs.run("tick").result(10)
        assert ran == {"tick"}


def test_a_resume_lasts_until_the_stop(load, ran, clock):
    app = load(schedules=False)
    with app:
        assert app.jobs.resume() == 3
        clock.advance()
    assert ran == ALL
    ran.clear()
    with app:
        clock.advance("1h")
    assert not ran


@pytest.mark.parametrize(
    ("selection", "count", "running"),
    [({}, 2, set()), ({"name": "once"}, 1, {"tick", "own"}), ({"hint": "mail"}, 1, {"once", "own"})],
)
def test_a_pause_before_the_start_holds_until_it_is_resumed(load, ran, clock, selection, count, running):
    app = load()
    assert [app.jobs.pause(**selection) for _ in range(2)] == [count, 0]
    for _ in range(2):
        with app:
            clock.advance("1h")
    assert ran == running
    with app:
        app.jobs.resume(**selection)
    ran.clear()
    with app:
        clock.advance()
    assert ran == ALL


@pytest.mark.parametrize(("selection", "running"), [({}, ALL), ({"name": "tick"}, {"tick"})])
def test_a_resume_before_the_start(load, ran, clock, selection, running):
    app = load(schedules=False)
    app.jobs.resume(**selection)
    with app:
        clock.advance()
    assert ran == running


def test_a_pause_of_the_running_app_ends_with_its_stop(load, ran, clock):
    app = load()
    with app:
        app.jobs.pause()
    ran.clear()
    with app:
        clock.advance()
    assert ran == ALL


def test_a_misspelt_name_before_the_start_gets_a_warning(project, caplog):
    app = project.load("jobs: {cleanup: {run: 'os:getcwd', every: 1h}}")
    assert app.jobs.pause("cleanup") == 1 and not caplog.text
    assert app.jobs.pause("claenup") == 0 and "did you mean 'cleanup'?" in caplog.text

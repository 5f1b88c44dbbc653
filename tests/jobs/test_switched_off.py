"""A schedule that is written but has no value."""

import pytest

from scoutdi.app import components_of
from scoutdi.console.jobs import JobBoard

CONFIG = "config: {files: [c.properties], properties: {x: {optional: true}, xs: {type: list, default: []}}}\n"


@pytest.fixture
def work(project, recorder):
    project.define(work=(job := recorder()))
    project.write("c.properties", "")
    return job


def manifest(keys):
    return f"{CONFIG}jobs:\n  purge: {{run: 'm:work', {keys}}}\n"


def set_value(project, app, value):
    project.write("c.properties", value and f"x={value}")
    app.reload()


@pytest.mark.parametrize(
    "keys",
    [
        *(f"{key}: '${{x}}'" for key in ("cron", "every", "delay", "start_at", "start_in")),
        *(
            "cron: ",
            "every: null",
            "cron: ''",
            "cron: '${EMPTY:}'",
            "every: '${x:}'",
            "cron: '${EMPTY:-}'",
            "cron: ' '",
        ),
        *("cron: []", "cron: ['${x}', '']", "cron: '${xs}'", "cron: , every: '${x}'"),
        *(
            "cron: , count: 3, start_in: 1s, jitter: 1s",
            "every: , start_at: 2030-01-08",
            "cron: , persistent: on",
        ),
    ],
)
def test_the_job_runs_only_by_hand(project, clock, work, caplog, keys):
    app = project.start(manifest(keys), clock=clock, env={"EMPTY": ""})
    clock.advance("2d")
    assert (work.starts, app.jobs.find(), caplog.text) == ([], [], "")
    (row,) = JobBoard(components_of(app)).describe()["jobs"]
    assert (row["state"], row["next"]) == ("off", None)
    assert app.jobs.run("purge").result(5) == 1


@pytest.mark.parametrize(
    "keys",
    ["cron: , every: 10s", "every: 10s, start_at: '${x}', end_at: '${x:}', count: '${x:}', jitter: '${x}'"],
)
def test_a_schedule_that_has_a_value_counts(project, clock, work, keys):
    project.start(manifest(keys), clock=clock)
    clock.advance(20)
    assert work.starts == [0, 10, 20]


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    ("key", "value", "starts"),
    [
        ("cron", "*/10 * * * * ?", [30, 40, 50, 80, 90, 100]),
        ("every", "10s", [25, 35, 45, 85, 95]),
        ("delay", "10s", [25, 35, 45, 85, 95]),
        ("start_in", "10s", [35]),
    ],
)
def test_reloads_switch_it_on_and_off(project, clock, work, key, value, starts, persistent):
    app = project.start(manifest(f"{key}: '${{x}}', misfire: run_all, persistent: {persistent}"), clock=clock)
    for each in (value, "", value):
        clock.advance(25)
        set_value(project, app, each)
    clock.advance(25)
    assert work.starts == starts


def test_the_stored_job_is_off_after_a_restart(project, clock, work):
    for value in ("x=*/10 * * * * ?", "", "x=*/10 * * * * ?"):
        project.write("c.properties", value)
        with project.load(manifest("cron: '${x}', misfire: run_all, persistent: true"), clock=clock):
            clock.advance(15)
        clock.advance(30)
    assert work.starts == [10, 100]


def test_a_stored_retry_does_not_outlast_the_schedule(project, clock):
    attempts = []
    project.define(work=lambda: attempts.append(1) or 1 / 0)
    for value in ("x=1h", ""):
        project.write("c.properties", value)
        with project.load(manifest("every: '${x}', retry: {backoff: 1m}, persistent: true"), clock=clock):
            clock.advance(40)
    assert attempts == [1]


@pytest.mark.parametrize("resume", [(), ("purge",), None])
def test_a_pause_outlasts_the_time_off(project, clock, work, resume):
    project.write("c.properties", "x=@hourly")
    app = project.start(manifest("cron: '${x}'"), clock=clock)
    app.jobs.pause("purge")
    set_value(project, app, "")
    if resume is not None:
        app.jobs.resume(*resume)
    set_value(project, app, "@hourly")
    clock.advance("1h")
    assert len(work.starts) == (resume is not None)


def test_the_listing_shows_the_end(project):
    keys = "run: 'gc:collect', every: 1h, timezone: Asia/Tokyo, end_at: 2999-01-03"
    project.write("app.yaml", f"jobs: {{a: {{{keys}}}, b: {{{keys} 09:30}}}}")
    listing = project.cli("jobs").stdout
    assert "every 1h, until 2999-01-03  " in listing and "every 1h, until 2999-01-03 09:30" in listing


def test_the_listing_says_so(project):
    project.write("app.yaml", "jobs: {a: {run: 'gc:collect', cron: }, b: {run: 'gc:collect', every: 1h}}")
    off, on = project.cli("jobs", "--json").json()["jobs"]
    assert (off["off"], off["next"], off["schedule"], on["off"]) == (True, [], "off (cron is not set)", False)


@pytest.mark.parametrize(
    ("jobs", "runs", "warns"),
    [
        ("purge: {cron: null}", 1, True),
        ("purge: {cron: ''}", 0, False),
        ("purge: {cron: []}", 0, False),
        ("purge: null", 0, False),
        ("purge: {cron: null, start_in: 0s}", 1, False),
        ("purge: {cron: null, every: 1h}", 1, False),
        ("purge: {cron: ['1 12 * * *']}", 1, False),
        ("other: {run: 'm:work', cron: }", 0, False),
    ],
)
def test_a_profile_that_removes_the_schedule_is_warned_of(project, clock, work, caplog, jobs, runs, warns):
    text = manifest("cron: ['0 3 * * *', '0 4 * * *']") + f"profiles:\n  p:\n    jobs: {{{jobs}}}"
    project.start(text, clock=clock, profiles="p")
    clock.advance("2m")
    assert len(work.starts) == runs
    assert (
        ("app.yaml:6:" in caplog.text and "[removed-schedule]" in caplog.text) if warns else not caplog.text
    )

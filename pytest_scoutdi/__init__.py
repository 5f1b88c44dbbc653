"""The pytest plugin of scoutdi: fixtures that give each test its own app, overrides and clock.

pytest imports the plugin in every project where it is installed. So the plugin is a package of its own, and
imports scoutdi only inside its fixtures.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from scoutdi import App, ManualClock

__all__: list[str] = []

_MARKER_KEYS = ("manifest", "profiles", "values", "env", "now", "real_store", "schedules")


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the plugin's options to pytest's configuration file."""
    parser.addini(
        "scoutdi_manifest",
        "The manifest of scout_app: a path from this file's folder, or package:file",
        default="app.yaml",
    )
    parser.addini("scoutdi_profiles", "The profiles of scout_app", type="args")
    parser.addini("scoutdi_values", "Properties of scout_app, as key=value", type="linelist")


def pytest_configure(config: pytest.Config) -> None:
    """Register the marker `scoutdi`."""
    arguments = ", ".join(f"{key}=" for key in _MARKER_KEYS)
    config.addinivalue_line("markers", f"scoutdi({arguments}): how to load this test's scout_app")


@pytest.fixture
def scout_clock(request: pytest.FixtureRequest) -> "ManualClock":
    """A `ManualClock`, which stands still until the test advances it.

    The app runs on this clock only in tests that ask for the fixture. To choose the time at which the clock
    starts, mark the test with `@pytest.mark.scoutdi(now=...)`.
    """
    from scoutdi import ManualClock

    return ManualClock(_test_options(request).get("now"))


@pytest.fixture
def scout_unstarted_app(request: pytest.FixtureRequest) -> Iterator["App"]:
    """The app of `scout_app`, loaded but not started.

    Use it in an async test, with `async with`, or to set overrides that eager beans must see. When the test
    ends, overrides that are still active are undone, and the app is stopped.
    """
    import scoutdi
    from scoutdi.app import components_of, lifecycle_of
    from scoutdi.concurrency.steps import run

    options = _test_options(request)
    clock_kwargs = {}
    if "scout_clock" in request.fixturenames:
        clock_kwargs = {"clock": request.getfixturevalue("scout_clock")}
    path = _manifest_path(request.config, options["manifest"])
    app = _fail_on_manifest_error(
        lambda: scoutdi.load(path, options["profiles"], options["values"], options.get("env"), **clock_kwargs)
    )
    components = components_of(app)
    lifecycle_of(app).is_under_test = True
    if "schedules" not in options:
        lifecycle_of(app).start_paused = True
    elif not options["schedules"]:
        components.scheduler.start_pause.make_permanent()
    components.scheduler.initial_pause_skips_one_offs = True
    with ExitStack() as teardown:
        if not options.get("real_store"):
            folder = teardown.enter_context(TemporaryDirectory(prefix="scoutdi-", ignore_cleanup_errors=True))
            components.cluster.use_store_in(Path(folder))
        teardown.callback(app.stop)
        yield app
        # The overrides end before the app stops, so that stopping uses the real beans.
        for override in components.container.state.overrides:
            teardown.callback(run, components.updater.end_override(override), components.loop)


@pytest.fixture
def scout_app(scout_unstarted_app: "App") -> "App":
    """The app, loaded and started for this test alone.

    Its schedules are paused until `scout_app.jobs.resume()`, and it has a temporary store of its own. If the
    manifest has errors, the test fails with their report.

    The options `scoutdi_manifest`, `scoutdi_profiles` and `scoutdi_values` in pytest's configuration say what
    to load. The marker `@pytest.mark.scoutdi(...)` changes that for one test, class or module. It takes
    `manifest`, `profiles`, `values`, `env`, `now`, `real_store` and `schedules`.
    """
    _fail_on_manifest_error(scout_unstarted_app.start)
    return scout_unstarted_app


@pytest.fixture
def scout_override(scout_unstarted_app: "App") -> Callable[[Any, Any], Any]:
    """A function that overrides a bean for the rest of the test.

    `scout_override(type_or_id, fake)` works like `App.override`, and returns the fake.
    """
    return lambda key, fake: scout_unstarted_app.override(key, fake).__enter__()


def _test_options(request: pytest.FixtureRequest) -> dict[str, Any]:
    """Merge pytest's configuration with the markers of the module, the class and the test. The last wins."""
    config = request.config
    values = {}
    for line in config.getini("scoutdi_values"):
        key, equals, value = line.partition("=")
        if not equals:
            pytest.fail(f"scoutdi_values has the line '{key}'; write it as key=value", pytrace=False)
        values[key.strip()] = value.strip()
    profiles = ",".join(config.getini("scoutdi_profiles"))
    options = {"manifest": config.getini("scoutdi_manifest"), "profiles": profiles}
    for marker in reversed(list(request.node.iter_markers("scoutdi"))):
        if marker.args or marker.kwargs.keys() - _MARKER_KEYS:
            pytest.fail(f"the marker 'scoutdi' takes only {', '.join(_MARKER_KEYS)}, by name", pytrace=False)
        options.update(marker.kwargs)
        values.update(marker.kwargs.get("values", {}))
    return {**options, "values": values}


def _manifest_path(config: pytest.Config, name: str | Path) -> Path:
    from scoutdi.manifest.locating import manifest_path

    return manifest_path(name, config.inipath.parent if config.inipath else config.rootpath)


def _fail_on_manifest_error(action: Callable[[], Any]) -> Any:
    """Return `action()`. If it raises `ManifestError`, fail the test with the report and no traceback."""
    from scoutdi import ManifestError

    try:
        return action()
    except ManifestError as error:
        report = str(error)
        if any(problem.code == "missing-file" and not problem.line for problem in error.problems):
            report += "\n\nName the manifest in pytest's configuration, as 'scoutdi_manifest'."
    pytest.fail(report, pytrace=False)  # Inside the `except`, pytest would show the report twice.

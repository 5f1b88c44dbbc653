import json
import threading
from datetime import UTC, datetime

import pytest

from scoutdi import ManualClock, current_context

MONDAY_NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


@pytest.fixture
def clock():
    return ManualClock(MONDAY_NOON)


@pytest.fixture
def make_app(project, clock):
    """Makes an app. `jobs` and `beans` are the manifest's sections, with objects in place of their names."""

    def named(section, key):
        entries = {name: dict(keys) for name, keys in (section or {}).items()}
        for name, keys in entries.items():
            project.define(**{name: keys[key]})
            keys[key] = f"m:{name}"
        return entries

    def make(clock=clock, start=True, jobs=None, beans=None, threads=8, stop_timeout=5, **sections):
        manifest = {
            "executor": {"threads": threads, "stop_timeout": stop_timeout},
            "semaphores": {"one": 1, "none": 0},
            "jobs": named(jobs, "run"),
            "beans": named(beans, "class"),
            **sections,
        }
        return (project.start if start else project.load)(json.dumps(manifest), clock=clock)

    return make


@pytest.fixture
def app(make_app):
    return make_app()


@pytest.fixture
def jobs(app):
    return app.jobs


@pytest.fixture
def recorder(clock):
    """Makes a job that notes the second at which each run starts, and takes the given times to run."""

    def make(*durations):
        left = list(durations)

        def record():
            record.starts.append(clock.monotonic())
            if left:
                current_context().monitor.sleep(left.pop(0))
            return len(record.starts)

        record.starts = []
        return record

    return make


@pytest.fixture
def new_threads():
    before = set(threading.enumerate())
    return lambda: [thread.name for thread in set(threading.enumerate()) - before]

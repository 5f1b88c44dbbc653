"""What `AppRuntime` says of the stored jobs that are due and have not begun."""

import signal

import pytest

from scoutdi.plugins import AppRuntime
from tests.support import eventually

on_sqlite = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)


def test_the_age_is_that_of_the_oldest_due_job_until_any_process_begins_it(cluster, clock):
    cluster.write()
    app = cluster.start(clock=clock)
    runtime = AppRuntime(app)
    app.jobs.pause()
    for name, start_in in (("first", "1m"), ("second", "2m"), ("later", "1h")):
        app.jobs.schedule("sample:tick", name, persistent=True, start_in=start_in)
    assert runtime.backlog_age == 0
    clock.advance("5m")
    assert runtime.backlog_age == 240
    app.jobs.cancel("first")
    assert runtime.backlog_age == 180
    cluster.start(clock=clock)
    eventually(lambda: runtime.backlog_age == 0)


@on_sqlite
def test_a_running_job_is_no_backlog_until_its_process_has_died(cluster):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", lease="1s")
    [owner] = cluster.spawn().values()
    cluster.notes(at_least=1)
    app = cluster.project.load()
    app.jobs.pause()
    app.start()
    assert AppRuntime(app).backlog_age == 0
    owner.stop(signal.SIGKILL)
    eventually(lambda: AppRuntime(app).backlog_age > 0)


@on_sqlite
def test_known_jobs_go_on_ageing_while_the_store_is_down(cluster, clock):
    cluster.write()
    app = cluster.start(clock=clock)
    app.jobs.pause()
    app.jobs.schedule("sample:tick", "first", persistent=True)
    with cluster.down():
        clock.advance("1m")
        assert AppRuntime(app).backlog_age == 60

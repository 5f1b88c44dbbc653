"""What `AppRuntime` says of the thread pool."""

import threading

from scoutdi.plugins import AppRuntime
from tests.support import eventually


def test_it_counts_busy_threads_and_the_runs_that_wait_for_one(project):
    app = project.start("executor: {threads: 2}")
    runtime, release = AppRuntime(app), threading.Event()
    assert (runtime.busy_threads, runtime.max_threads, runtime.queued_runs) == (0, 2, 0)
    jobs = [app.jobs.schedule(lambda: release.wait(30)) for _ in range(5)]
    eventually(lambda: (runtime.busy_threads, runtime.queued_runs) == (2, 3))
    jobs[-1].cancel()
    assert runtime.queued_runs == 2
    release.set()
    eventually(lambda: (runtime.busy_threads, runtime.queued_runs) == (0, 0))


def test_an_app_without_a_store_has_no_backlog(project):
    assert AppRuntime(project.start("name: shop")).backlog_age is None
    assert not (project.folder / ".scoutdi").exists()

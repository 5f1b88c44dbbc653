"""What `Workload` says of the thread pool."""

import threading

from scoutdi.plugins import Workload
from tests.support import eventually


def test_it_counts_busy_threads_and_the_runs_that_wait_for_one(project):
    app = project.start("executor: {threads: 2}")
    workload, release = Workload(app.jobs), threading.Event()
    assert (workload.busy_threads, workload.max_threads, workload.queued_runs) == (0, 2, 0)
    jobs = [app.jobs.schedule(lambda: release.wait(30)) for _ in range(5)]
    eventually(lambda: (workload.busy_threads, workload.queued_runs) == (2, 3))
    jobs[-1].cancel()
    assert workload.queued_runs == 2
    release.set()
    eventually(lambda: (workload.busy_threads, workload.queued_runs) == (0, 0))


def test_an_app_without_a_store_has_no_backlog(project):
    assert Workload(project.start("name: shop").jobs).backlog_age is None
    assert not (project.folder / ".scoutdi").exists()

import subprocess
import sys
import threading
from pathlib import Path

import pytest

from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.jobs.job import JobState
from scoutdi.runtime.clock import Clock


def test_jobs_are_rejected_unless_the_app_runs_and_it_can_start_again(make_host, clock, recorder):
    host, work = make_host(start=False), recorder()
    host.declare("tick", work, every=10)
    assert host.jobs.schedule(print).state is JobState.REJECTED
    for _ in range(2):
        host.scheduler.start()
        host.scheduler.begin()
        clock.advance(15)
        host.stop()
    rejected = host.jobs.run("tick")
    assert rejected.state is JobState.REJECTED and rejected.wait_finished(0)
    with pytest.raises(JobCancelledError, match="rejected"):
        rejected.result()
    assert work.starts == [0, 10, 15, 25]


def test_stopping_lets_due_work_end_and_cancels_what_waits(make_host, new_threads):
    host = make_host(Clock(), threads=1, stop_timeout=20)
    jobs = host.jobs
    waiting = [jobs.schedule(print, start_in="1h"), jobs.schedule(print, semaphore="none")]
    running = jobs.schedule(lambda: (waiting[0].wait_finished(), jobs.schedule(print))[1], every="1ms")
    queued = jobs.schedule(lambda: "ran")
    assert host.stop() == []
    assert all(job.cancelled() for job in waiting)
    assert (running.result(0).state, queued.result(0)) == (JobState.REJECTED, "ran")
    assert new_threads() == []


def test_after_the_timeout_runs_are_cancelled_and_the_stuck_are_named(make_host, until, caplog):
    host, gate = make_host(Clock(), stop_timeout=0.01), threading.Event()
    polite = host.jobs.schedule(lambda: current_context().monitor.sleep(60), name="polite")
    deaf = host.jobs.schedule(gate.wait, name="deaf")
    until(lambda: polite.running() and deaf.running())
    assert host.stop() == ["deaf"]
    assert polite.wait_finished(0) and deaf.cancelled()
    assert "'deaf'" in caplog.text and "polite" not in caplog.text
    gate.set()
    assert deaf.wait_finished(5)


def test_a_job_can_stop_the_app(make_host, until, new_threads):
    host = make_host(Clock(), stop_timeout=1000)

    assert host.jobs.schedule(host.stop).result(20) == []
    until(lambda: new_threads() == [])


def test_a_stuck_job_does_not_keep_the_process_alive():
    code = (
        "import threading, conftest; from scoutdi.runtime.clock import Clock\n"
        "host, begun = conftest.Host(Clock(), stop_timeout=0), threading.Event(); host.scheduler.start()\n"
        "host.jobs.schedule(lambda: (begun.set(), threading.Event().wait()), name='stuck')\n"
        "begun.wait(); print(host.stop())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout) == (0, "['stuck']\n")

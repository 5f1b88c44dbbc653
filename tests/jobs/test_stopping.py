import threading

import pytest

from scoutdi.concurrency.clock import Clock
from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.jobs.job import JobState
from tests.support import eventually


def test_jobs_are_rejected_unless_the_app_runs_and_it_can_start_again(make_app, clock, recorder):
    work = recorder()
    app = make_app(start=False, jobs={"tick": {"run": work, "every": 10}})
    assert app.jobs.schedule(lambda: None).state is JobState.REJECTED
    for _ in range(2):
        with app:
            clock.advance(15)
    rejected = app.jobs.run("tick")
    assert rejected.state is JobState.REJECTED and rejected.wait_finished(0)
    with pytest.raises(JobCancelledError, match="rejected"):
        rejected.result()
    assert work.starts == [0, 10, 15, 25]


def test_stopping_lets_due_work_end_and_cancels_what_waits(make_app, new_threads, caplog):
    app = make_app(Clock(), threads=1, stop_timeout=20)
    jobs = app.jobs
    waiting = [jobs.schedule(print, start_in="1h"), jobs.schedule(print, semaphore="none")]
    running = jobs.schedule(lambda: (waiting[0].wait_finished(), jobs.schedule(print))[1], every="1ms")
    queued = jobs.schedule(lambda: "ran")
    app.stop()
    assert "Stuck" not in caplog.text
    assert all(job.cancelled() for job in waiting)
    assert (running.result(0).state, queued.result(0)) == (JobState.REJECTED, "ran")
    assert new_threads() == []


def test_after_the_timeout_runs_are_cancelled_and_the_stuck_are_named(make_app, caplog):
    app, gate = make_app(Clock(), stop_timeout=0.01), threading.Event()
    polite = app.jobs.schedule(lambda: current_context().monitor.sleep(60), name="polite")
    deaf = app.jobs.schedule(gate.wait, name="deaf")
    eventually(lambda: polite.running() and deaf.running())
    app.stop()
    assert polite.wait_finished(0) and deaf.cancelled()
    assert "'deaf'" in caplog.text and "polite" not in caplog.text
    gate.set()
    assert deaf.wait_finished(5)


def test_a_job_can_stop_the_app(make_app, new_threads):
    app = make_app(Clock(), stop_timeout=1000)

    app.jobs.schedule(app.stop).result(20)
    assert app.state == "STOPPED"
    eventually(lambda: new_threads() == [])


def test_a_stuck_job_does_not_keep_the_process_alive(project):
    project.write(
        "deaf.py", "import threading\ndef wait():\n    print('begun')\n    threading.Event().wait()"
    )
    project.write("app.yaml", "executor: {stop_timeout: 0}\njobs: {stuck: {run: 'deaf:wait'}}")
    process = project.spawn("run")
    process.expect("begun")
    assert process.stop() == 0 and "left behind: job 'stuck'" in process.stderr

import asyncio
import concurrent.futures
import contextvars
import logging
import threading

import pytest

from scoutdi.app import components_of
from scoutdi.concurrency.clock import Clock, ManualClock
from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import EventLoopError, JobCancelledError, VetoError
from scoutdi.diagnostics.secrets import Secrets
from scoutdi.jobs.current_job import current_job
from scoutdi.jobs.job import JobState
from tests.support import eventually


def fail():
    raise OSError("disk full")


async def fail_async():
    fail()


def sleep():
    current_context().monitor.sleep("1d")


async def sleep_async():
    await current_context().monitor.asleep("1d")


def test_a_job_is_a_future(jobs, clock):
    job, called = jobs.schedule(lambda: 42, start_in=1), []
    job.add_done_callback(lambda job: 1 / 0)
    job.add_done_callback(called.append)
    with pytest.raises(TimeoutError):
        job.result(0.001)
    clock.advance(1)
    job.add_done_callback(called.append)
    assert (job.result(), job.exception(), job.cancel(), called) == (42, None, False, [job, job])


@pytest.mark.parametrize("work", [fail, fail_async])
def test_a_failure_is_logged_once_with_its_context(app, jobs, caplog, work):
    with app.context(correlation_id="c-17", subject="ann"):
        job = jobs.schedule(work, name="backup")
        with pytest.raises(OSError) as caught, app.context(subject="bob"):
            job.result(5)
    [record] = caplog.records
    assert record.getMessage() == "Job 'backup' (correlation id c-17) failed: OSError: disk full"
    assert record.exc_info[1] is caught.value
    assert caught.value.__notes__ == ["Run context: job 'backup', correlation id 'c-17', subject 'ann'"]


def test_a_veto_is_logged_without_a_traceback(jobs, caplog):
    def refuse():
        raise VetoError("The shop is closed")

    assert isinstance(jobs.schedule(refuse).exception(5), VetoError)
    assert [(record.levelname, record.exc_info) for record in caplog.records] == [("WARNING", None)]


@pytest.mark.parametrize("work", [fail, fail_async])
def test_the_handler_sees_the_context_off_the_loop_and_may_fail(make_app, caplog, work):
    seen = []

    class Handler:
        def handle(self, error):
            seen.append((current_context().subject, current_job().name, asyncio._get_running_loop()))
            raise RuntimeError("the tracker is down")

    jobs = make_app(beans={"tracker": {"class": Handler, "replaces": "exception_handler"}}).jobs
    assert isinstance(jobs.schedule(work, name="x", context={"subject": "cron"}).exception(5), OSError)
    assert seen == [("cron", "x", None)]
    assert "the tracker is down" in caplog.text and "Job 'x'" in caplog.text


def test_system_exit_fails_only_the_job(jobs):
    async def leave():
        raise SystemExit(3)

    assert isinstance(jobs.schedule(leave).exception(5), SystemExit)
    assert isinstance(jobs.schedule(leave).exception(5), SystemExit)


@pytest.mark.parametrize(("on_error", "runs"), [("continue", 4), ("stop", 1)])
def test_on_error(jobs, clock, caplog, on_error, runs):
    job = jobs.schedule(fail, every=10, on_error=on_error)
    clock.advance(30)
    assert len({record.getMessage() for record in caplog.records}) == len(caplog.records) == runs
    assert job.done() == (on_error == "stop")


def test_retries_back_off_without_the_permit_and_report_once(jobs, clock, caplog):
    seen = []

    def flaky():
        seen.append((clock.monotonic(), current_job().attempt, current_job().key))
        fail()

    job = jobs.schedule(flaky, retry={"attempts": 4, "backoff": "2s"}, semaphore="one")
    clock.advance(1)
    assert (job.state, jobs.schedule(lambda: "free", semaphore="one").result(5)) == (JobState.PENDING, "free")
    clock.advance(60)
    assert [run[:2] for run in seen] == [(0, 1), (2, 2), (6, 3), (14, 4)]
    assert len({run[2] for run in seen}) == len(caplog.records) == 1
    assert isinstance(job.exception(0), OSError)


def test_a_retry_that_succeeds_is_no_failure(jobs, clock, caplog):
    async def flaky():
        return "ok" if current_job().attempt == 2 else fail()

    job = jobs.schedule(flaky, retry={"attempts": 3})
    clock.advance(1)
    assert (job.result(0), caplog.records) == ("ok", [])


@pytest.mark.parametrize("work", [sleep, sleep_async])
def test_a_timeout_cancels_the_run(jobs, clock, caplog, work):
    job = jobs.schedule(work, timeout="30s", retry=3)
    clock.advance(29)
    assert job.running()
    clock.advance(1)
    assert job.wait_finished(0)
    with pytest.raises(concurrent.futures.CancelledError, match="timeout of 30s"):
        job.result()
    assert [record.levelno for record in caplog.records] == [logging.WARNING]


def test_a_run_expires_while_it_waits_for_a_thread(make_app, clock, recorder):
    jobs, work = make_app(threads=1).jobs, recorder()
    jobs.schedule(recorder(10))
    late, patient = jobs.schedule(work, expires_in=5), jobs.schedule(work, expires_in=15)
    clock.advance(20)
    assert (late.cancelled(), patient.result(0), work.starts) == (True, 1, [10])


def test_a_cancelled_job_is_done_at_once_but_finished_later(jobs, caplog):
    gate, monitors = threading.Event(), []
    job = jobs.schedule(lambda: (monitors.append(current_context().monitor), gate.wait(20)))
    eventually(lambda: monitors)
    assert job.cancel() and job.state is JobState.DONE and monitors[0].cancelled
    assert not job.wait_finished(0.001) and not jobs.wait(timeout=0.001)
    gate.set()
    assert job.wait_finished(5) and job.cancelled() and not caplog.records


def test_coroutines_share_the_loop_and_are_cancelled_as_asyncio_does(make_app, clock):
    app = make_app(start=False)
    jobs, seen = app.jobs, []

    async def work():
        try:
            await sleep_async()
        except asyncio.CancelledError:
            seen.append(asyncio.get_running_loop())
            raise

    async def main():
        await app.astart()
        job = jobs.schedule(work)
        with pytest.raises(EventLoopError, match="aadvance"):
            clock.advance()
        with pytest.raises(EventLoopError):
            job.result()
        await clock.aadvance(5)
        job.cancel()
        with pytest.raises(JobCancelledError):
            await job
        assert await jobs.schedule(lambda: 7) == 7
        await app.astop()
        assert seen == [asyncio.get_running_loop()]

    asyncio.run(main())


def test_a_job_inherits_the_run_context_and_nothing_else(app, jobs):
    other = contextvars.ContextVar("transaction", default=None)
    other.set("open")

    async def look():
        return current_context(), other.get()

    with app.context(subject="ann", roles=["clerk"], locale="de", properties={"tenant": 1}):
        scheduled = [
            jobs.schedule(lambda: (current_context(), other.get()), context={"locale": "fr"}),
            jobs.schedule(look, context={"locale": "fr"}),
        ]
    for context, leaked in (job.result(5) for job in scheduled):
        assert (context.subject, context.roles, context.locale) == ("ann", {"clerk"}, "fr")
        assert (context.properties, leaked) == ({"tenant": 1}, None)
    assert current_job() is None


def test_cancellation_reaches_children_but_not_detached_or_repeating_jobs(app, jobs, clock):
    with app.context() as request:
        parent = jobs.schedule(lambda: jobs.schedule(sleep))
        pending = jobs.schedule(print, start_in="1h")
        spared = [jobs.schedule(sleep, detached=True), jobs.schedule(sleep, every="1h")]
        jobs.schedule(sleep).cancel()
    grandchild = parent.result(5)
    clock.advance()
    assert not request.monitor.cancelled
    request.monitor.cancel()
    assert grandchild.cancelled() and pending.cancelled() and grandchild.wait_finished(5)
    assert all(job.running() for job in spared)


def test_a_job_of_a_cancelled_context_never_runs(app, jobs, clock, recorder):
    work = recorder()
    with app.context() as context:
        context.monitor.cancel()
        job = jobs.schedule(work)
    clock.advance()
    assert job.cancelled() and job.wait_finished(0) and work.starts == []


def test_observers_hear_each_state_in_order_and_may_call_back(make_app, clock, recorder):
    states = []

    class Observer:
        def observe(self, event):
            states.append(event.state.name)
            assert jobs.find(name="x") == [], "an observer that fails"

    jobs = make_app(
        beans={"observer": {"class": Observer, "observes": {"observe": "scoutdi:JobStateChanged"}}}
    ).jobs
    job = jobs.schedule(recorder(), name="x", every=1, start_in=1, count=2, semaphore="none")
    clock.advance(1)
    jobs.semaphore("none").permits = 1
    clock.advance(1)
    assert job.result(0) == 2
    assert states == ["SCHEDULED", "PENDING", "WAITING_FOR_PERMIT", "RUNNING", "PENDING", "RUNNING", "DONE"]


def test_a_callback_may_read_jobs_that_ended_with_its_own(jobs):
    first, second = (jobs.schedule(print, start_in=9) for _ in range(2))
    seen = []
    first.add_done_callback(lambda job: seen.append(second.wait_finished()))
    second.add_done_callback(lambda job: seen.append(job.wait_finished()))
    assert (jobs.cancel(), seen) == (2, [True, True])


def test_selecting(jobs, clock):
    mail = jobs.schedule(sleep, name="mail", hints=["io", "slow"])
    later = jobs.schedule(sleep, start_in="1h", hints="io")
    clock.advance()
    assert jobs.find() == jobs.find(hint="io") == [mail, later]
    assert jobs.find(name="sleep") == jobs.find(state=JobState.PENDING) == [later]
    assert jobs.find(hint="io", where=lambda job: "slow" in job.hints, state=["running"]) == [mail]
    with pytest.raises(TypeError, match="hints"):
        jobs.cancel(hints="io")
    assert jobs.cancel(name="mail") == 1 and jobs.wait(name="mail", timeout=5)
    assert jobs.find() == [later]


def test_history_is_bounded_and_holds_no_secret(app, jobs, clock, recorder):
    secrets = Secrets()
    secrets.add("hunter2!")
    jobs.schedule(lambda: int("hunter2!"), name="login")
    jobs.schedule(recorder(), name="busy", every=1, start_in=1)
    jobs.schedule(recorder())
    clock.advance(50)
    *busy, login = components_of(app).scheduler.history()
    assert [(run.name, run.outcome) for run in busy] == [("busy", "succeeded")] * 20
    assert busy[0].started_at == clock.now()
    assert login.outcome == "failed" and "***" in login.error and "hunter2" not in login.error


def test_the_manual_clock_moves_on_without_a_run_that_it_cannot_see_waiting(make_app, caplog):
    clock, gate = ManualClock(patience="50ms"), threading.Event()
    job = make_app(clock).jobs.schedule(gate.wait, timeout=5)
    eventually(job.running)
    clock.advance(5)
    eventually(job.cancelled)
    gate.set()
    assert job.wait_finished(5) and "moves on" in caplog.text


def test_timeouts_work_on_the_real_clock(make_app):
    jobs = make_app(Clock()).jobs
    for job in (jobs.schedule(sleep, timeout="10ms"), jobs.schedule(sleep_async, timeout="10ms")):
        assert job.wait_finished(20) and job.cancelled()

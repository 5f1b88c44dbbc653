import asyncio
import gc
import random
import threading
import time
import weakref
from collections import Counter

from scoutdi.concurrency.clock import Clock
from scoutdi.context.monitor import RunMonitor
from scoutdi.jobs.job import JobState

JOBS = 20_000
MOST_PERMITS = 4


class Planned(Exception):
    pass


def test_random_cancels_failures_and_permit_changes(make_app, new_threads):
    rng, lock = random.Random(20_000), threading.Lock()
    app = make_app(Clock(), threads=12, semaphores={"changing": 2, "fixed": 2})
    runs, inside, peak, done, handled = Counter(), Counter(), Counter(), [], []
    app.get("exception_handler").handle = lambda error: handled.append(error.args[0])

    def count(semaphore, step):
        with lock:
            inside[semaphore] += step
            peak[semaphore] = max(peak[semaphore], inside[semaphore])

    def make(number, semaphore, fails):
        def outcome():
            with lock:
                runs[number] += 1
            if fails:
                raise Planned(number)
            return number

        def work():
            count(semaphore, 1)
            if number % 8 == 0:
                time.sleep(0)
            count(semaphore, -1)
            return outcome()

        async def work_async():
            count(semaphore, 1)
            try:
                await asyncio.sleep(0)
            finally:
                count(semaphore, -1)
            return outcome()

        return work_async if rng.random() < 0.1 else work

    scheduled, failing, cancelled = [], set(), set()
    with app.context() as parent:
        for number in range(JOBS):
            if rng.random() < 0.1:
                failing.add(number)
            semaphore = rng.choice([None, "changing", "fixed"])
            start_in = rng.random() / 100 if rng.random() < 0.1 else None
            work = make(number, semaphore, number in failing)
            scheduled.append(app.jobs.schedule(work, semaphore=semaphore, start_in=start_in))
            scheduled[-1].add_done_callback(lambda job, number=number: done.append(number))
            if rng.random() < 0.15 and scheduled[victim := max(0, number - rng.randrange(200))].cancel():
                cancelled.add(victim)
            if rng.random() < 0.01:
                app.jobs.semaphore("changing").permits = rng.randint(0, MOST_PERMITS)
    app.jobs.semaphore("changing").permits = MOST_PERMITS
    assert all(job.wait_finished(60) for job in scheduled)

    assert sorted(done) == list(range(JOBS))
    assert max(runs.values()) == 1 and set(range(JOBS)) - cancelled <= runs.keys()
    assert peak["fixed"] <= 2 and peak["changing"] <= MOST_PERMITS
    assert sorted(handled) == sorted(failing & runs.keys())
    assert cancelled == {number for number, job in enumerate(scheduled) if job.cancelled()} != set()
    assert {job.state for job in scheduled} == {JobState.DONE}
    for number in set(range(JOBS)) - cancelled:
        if number in failing:
            assert scheduled[number].exception().args == (number,)
        else:
            assert scheduled[number].result() == number

    references = [weakref.ref(job) for job in scheduled]
    scheduled.clear()
    deadline = time.monotonic() + 20  # a worker may still be on its way out of the last job
    while any(reference() for reference in references):
        assert time.monotonic() < deadline, "finished jobs are held in memory"
        gc.collect()
    assert not parent.monitor.cancelled
    app.stop()
    assert new_threads() == []


def test_a_line_of_jobs_that_schedule_each_other_holds_no_past(app, jobs, clock):
    def monitors():
        gc.collect()
        return sum(type(thing) is RunMonitor for thing in gc.get_objects())

    def step():
        with app.context(subject="next"):
            jobs.schedule(step, start_in=1)

    with app.context() as root:
        jobs.schedule(step)
    clock.advance(5)
    before = monitors()
    clock.advance(500)
    assert monitors() <= before
    root.monitor.cancel()
    assert jobs.find() == []

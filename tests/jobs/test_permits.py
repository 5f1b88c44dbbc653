import asyncio
import threading

import pytest

from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import EventLoopError
from scoutdi.jobs.blocking import BlockingCondition
from scoutdi.jobs.job import JobState
from tests.support import eventually


def test_permits_go_first_come_first_served_and_waiting_takes_no_thread(jobs, clock, new_threads):
    order = []
    waiting = [jobs.schedule(lambda n=n: order.append(n), semaphore="none") for n in range(200)]
    assert {job.state for job in waiting} == {JobState.WAITING_FOR_PERMIT} and new_threads() == []
    waiting[5].cancel()
    jobs.semaphore("none").permits = 1
    clock.advance()
    assert order == [n for n in range(200) if n != 5]


def test_permits_change_until_sealed(jobs, clock, recorder):
    semaphore, work = jobs.semaphore("one"), recorder(10, 10, 10, 10)
    for _ in range(4):
        jobs.schedule(work, semaphore=semaphore)
    clock.advance(1)
    semaphore.permits = 2
    semaphore.permits = 1
    with pytest.raises(ValueError, match="0 or more"):
        semaphore.permits = -1
    semaphore.seal()
    with pytest.raises(RuntimeError, match="sealed"):
        semaphore.permits = 3
    clock.advance(60)
    assert work.starts == [0, 1, 11, 21]
    with pytest.raises(LookupError, match="'one'"):
        jobs.semaphore("on")


def test_a_cancelled_job_keeps_its_permit_until_its_code_returns(jobs):
    gate = threading.Event()
    first, second = jobs.schedule(gate.wait, semaphore="one"), jobs.schedule(lambda: 2, semaphore="one")
    eventually(first.running)
    first.cancel()
    assert second.state is JobState.WAITING_FOR_PERMIT
    gate.set()
    assert second.result(5) == 2


def test_the_pool_grows_on_demand_to_its_size(make_app, clock, recorder, new_threads):
    jobs, work = make_app(threads=3).jobs, recorder(*[10] * 7)
    assert new_threads() == []
    for _ in range(7):
        jobs.schedule(work)
    clock.advance(30)
    assert (work.starts, len(new_threads())) == ([0, 0, 0, 10, 10, 10, 20], 3)


@pytest.fixture(params=["thread", "coroutine"])
def waiter(request):
    def make(condition, timeout=None):
        async def wait_async():
            return await condition.wait_async(timeout)

        return wait_async if request.param == "coroutine" else lambda: condition.wait(timeout)

    return make


def test_a_blocked_job_gives_up_its_permit_and_queues_for_it_again(make_app, clock, waiter):
    jobs, condition = make_app(threads=1).jobs, BlockingCondition()
    blocked = jobs.schedule(waiter(condition), semaphore="one")
    clock.advance()
    assert blocked.state is JobState.BLOCKED
    jobs.schedule(lambda: (condition.release(), current_context().monitor.sleep(10)), semaphore="one")
    ahead = jobs.schedule(lambda: None, semaphore="one")
    clock.advance(9)
    assert blocked.state is ahead.state is JobState.WAITING_FOR_PERMIT
    clock.advance(1)
    assert blocked.result(0) is True and ahead.done()


def test_a_wait_times_out_on_the_clock(jobs, clock, waiter):
    job = jobs.schedule(waiter(BlockingCondition(), "1m"), semaphore="one")
    clock.advance("1m")
    assert job.result(0) is False


@pytest.mark.parametrize("released", [False, True])
def test_a_cancelled_wait_needs_no_permit_and_loses_none(jobs, clock, waiter, released):
    condition = BlockingCondition()
    job = jobs.schedule(waiter(condition), semaphore="one")
    clock.advance()
    jobs.semaphore("one").permits = 0
    if released:
        condition.release()
        clock.advance()
    job.cancel()
    assert job.wait_finished(5)
    jobs.semaphore("one").permits = 1
    assert jobs.schedule(lambda: "free", semaphore="one").result(5) == "free"


def test_a_short_release_is_not_missed(jobs, clock, waiter):
    condition = BlockingCondition()
    job = jobs.schedule(waiter(condition))
    clock.advance()
    condition.release()
    condition.block()
    assert job.result(5) is True and condition.blocking


def test_a_coroutine_is_cancelled_in_its_wait_and_may_not_block_the_loop(jobs, clock):
    condition, seen = BlockingCondition(), []

    async def work():
        with pytest.raises(EventLoopError, match="wait_async"):
            condition.wait()
        try:
            await condition.wait_async()
        except BaseException as error:
            seen.append(type(error))

    job = jobs.schedule(work, semaphore="one")
    clock.advance()
    job.cancel()
    assert job.wait_finished(5) and seen == [asyncio.CancelledError]


def test_a_condition_works_outside_jobs():
    assert BlockingCondition().wait(0.001) is False
    assert BlockingCondition(blocking=False).wait() is True

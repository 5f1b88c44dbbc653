"""A run's outcome agrees with its transaction's, whenever a cancellation comes."""

import asyncio
import threading

import pytest

import scoutdi
from scoutdi.app import components_of
from tests.support import eventually

MANIFEST = """
executor: {stop_timeout: 0s}
beans:
  audit: {class: 'm:Audit', scope: application, observes: {check: {event: 'm:Booked', during: before_commit}}}
"""


class Booked:
    pass


class Pause:
    """Holds the run at one point, until the test has cancelled it."""

    def __init__(self, point):
        self.point, self.is_reached, self.may_go_on = point, threading.Event(), threading.Event()
        self.log = []

    def at(self, point):
        if point == self.point:
            self.is_reached.set()
            assert self.may_go_on.wait(20)


class Ledger:
    def __init__(self, pause):
        self.pause = pause

    def commit(self):
        self.pause.at("commit")
        self.pause.log.append("committed")

    def rollback(self):
        self.pause.log.append("rolled back")


class AsyncLedger(Ledger):
    async def commit(self):
        await asyncio.to_thread(super().commit)


@pytest.mark.parametrize("how", ["cancel", "timeout", "context"])
@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("point", ["before_commit", "commit"])
def test_a_cancellation_counts_until_the_commit_begins(project, point, is_async, how):
    pause = Pause(point)

    class Audit:
        def check(self, event):
            pause.at("before_commit")

    def book(transaction: scoutdi.Transaction, events: scoutdi.Events):
        transaction.join((AsyncLedger if is_async else Ledger)(pause))
        events.fire(Booked())
        return "booked"

    async def book_async(transaction: scoutdi.Transaction, events: scoutdi.Events):
        return book(transaction, events)

    app = project.start(MANIFEST, Audit, Booked)
    with app.context() as context:
        timeout = "1s" if how == "timeout" else None
        job = app.jobs.schedule(
            book_async if is_async else book, "book", transaction="required", timeout=timeout
        )
    assert pause.is_reached.wait(20)
    if how == "timeout":  # One timer serves both jobs, in order.
        app.jobs.schedule(int, start_in="1s").result(20)
    elif how == "cancel":
        assert job.cancel() is (point == "before_commit")
    else:
        context.monitor.cancel()
    pause.may_go_on.set()
    assert job.wait_finished(20)
    (outcome,) = [run["outcome"] for run in components_of(app).history()]
    if point == "commit":
        assert (pause.log, outcome, job.result(0)) == (["committed"], "succeeded", "booked")
    else:
        assert (pause.log, outcome, job.cancelled()) == (["rolled back"], "cancelled", True)


@pytest.mark.parametrize("every", [None, "1h"])
def test_a_persistent_run_that_commits_during_the_stop_is_not_repeated(project, every):
    pause = Pause("commit")

    def book(transaction: scoutdi.Transaction):
        transaction.join(Ledger(pause))

    app = project.start("executor: {stop_timeout: 0s}", book)
    app.jobs.schedule("m:book", "book", transaction="required", persistent=True, every=every)
    assert pause.is_reached.wait(20)
    app.stop()
    pause.may_go_on.set()
    app.start()
    eventually(lambda: [run["outcome"] for run in components_of(app).history()] == ["succeeded"])
    assert pause.log == ["committed"]

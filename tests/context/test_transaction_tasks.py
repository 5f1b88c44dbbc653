"""Tasks, threads and generators that share a transaction, or outlive it."""

import asyncio
import sys
import threading
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial

import pytest

from scoutdi import App, ConfigChanged, ScopeError, TransactionError
from tests.context import books
from tests.context.books import Booked, Gate, Member, News, Remark, amounts, run, settle


@pytest.fixture
def app(project):
    return books.load(project)


def book_in(mode):
    def work(app):
        with app.transaction(mode):
            app.get("ledger").book(1)

    return work


def enter(mode):
    def work(app):
        with app.transaction(mode):
            app.get("log").append("entered")

    return work


def outlive(app, work, ending, in_thread=False):
    """Calls `work(app)` in a task, after the task's transaction has ended. Returns the log."""

    async def later():
        return await asyncio.to_thread(work, app) if in_thread else work(app)

    async def main():
        with suppress(KeyError):
            async with app.transaction() as transaction:
                task = asyncio.create_task(later())
                if ending == "exception":
                    raise KeyError
                if ending == "rollback_only":
                    transaction.set_rollback_only()
                if ending == "failed commit":
                    transaction.join(Member(commit={}.popitem))
        [error] = await asyncio.gather(task, return_exceptions=True)
        return error if isinstance(error, Exception) else None, app.get("log")

    return run(app, main)


USES = {
    "method": lambda app: app.get("ledger").book(1),
    **{mode: enter(mode) for mode in ("required", "mandatory", "supports", "never")},
    "injected": lambda app: app.get("clerk").transaction.join(Member()),
    "bean": lambda app: app.get("db"),
    "proxy": lambda app: app.get("ledger").db.execute("select 1"),
    "publish": lambda app: app.events.publish(News()),
    "fire": lambda app: app.events.fire(Booked()),
}


@pytest.mark.parametrize("in_thread", [False, True])
@pytest.mark.parametrize("use", USES)
def test_after_a_rollback_a_task_is_refused(app, use, in_thread):
    error, log = outlive(app, USES[use], "exception", in_thread)
    assert isinstance(error, TransactionError) and "has been rolled back" in str(error)
    assert (log, amounts()) == ([], [])


@pytest.mark.parametrize("ending", ["rollback_only", "failed commit"])
def test_every_kind_of_rollback_counts(app, ending):
    error, _ = outlive(app, USES["method"], ending)
    assert isinstance(error, TransactionError) and amounts() == []


@pytest.mark.parametrize("mode", ["requires_new", "not_supported"])
def test_two_modes_are_a_way_out_for_their_block_only(app, mode):
    def work(app):
        book_in(mode)(app)
        app.get("ledger").book(2)

    error, _ = outlive(app, work, "exception")
    assert isinstance(error, TransactionError) and amounts() == [1]


def test_what_needs_no_transaction_still_works_after_a_rollback(project):
    def work(app):
        app.events.fire(Remark())
        app.events.fire(ConfigChanged(frozenset()))
        app.jobs.schedule("ledger.book", args=[1]).result(30)

    more = "  a: {class: m.Audit, observes: {heard: {event: 'scoutdi:ConfigChanged', during: after_commit}}}"
    assert outlive(books.load(project, more), work, "exception", in_thread=True) == (None, ["plain", "heard"])
    assert amounts() == [1]


def test_after_a_commit_a_task_has_no_transaction(app):
    def work(app):
        for use in ("method", "never", "publish", "fire"):
            USES[use](app)
        app.get("db")

    error, log = outlive(app, work, "commit")
    assert isinstance(error, ScopeError) and amounts() == [1]
    assert log == ["entered", "published", "heard", "before_commit", "after_commit"]


def test_observers_and_destroy_callbacks_may_begin_a_transaction_after_a_rollback(project):
    tasks = []

    @dataclass
    class Undoer:
        app: App

        def close(self):
            self.app.get("ledger").book(1)

        async def undo(self, event):
            await self.app.get("ledger").abook(2)
            tasks.append(asyncio.create_task(self.app.get("ledger").abook(3)))

    async def main():
        async with app.transaction() as transaction:
            app.get("closer")
            await app.events.afire(Remark())
            transaction.set_rollback_only()
        await asyncio.gather(*tasks)

    more = """
  closer: {class: m.Undoer, scope: transaction, destroy: close}
  undoer: {class: m.Undoer, observes: {undo: {event: m.Remark, during: after_rollback}}}
"""
    app = books.load(project, more, Undoer)
    run(app, main)
    assert amounts() == [1, 2, 3]


@pytest.mark.parametrize("scope", ["transaction", "request", "transient"])
def test_the_cleanup_of_an_async_factory_may_begin_a_transaction_after_a_rollback(project, scope):
    async def resource(app: App) -> AsyncIterator[Member]:
        try:
            yield Member()
        finally:
            await app.get("ledger").abook(1)

    async def main():
        async with app.scope(), app.transaction() as transaction:
            await app.aget("resource")
            transaction.set_rollback_only()

    app = books.load(project, f"  resource: {{factory: 'm:resource', scope: {scope}}}", resource)
    run(app, main)
    assert amounts() == [1]


def test_the_task_of_an_application_bean_survives_the_rollback_in_which_it_began(project):
    class Worker:
        def __init__(self, ledger: books.Ledger):
            ledger.book(1)
            self.task = asyncio.create_task(ledger.abook(2))

    async def main():
        async with app.transaction() as transaction:
            worker = app.get(Worker)
            transaction.set_rollback_only()
        await worker.task

    app = books.load(project, "  worker: {class: m.Worker, scope: application}", Worker)
    run(app, main)
    assert amounts() == [2]


def test_half_of_a_method_in_another_task_is_not_committed(app):
    async def main():
        gate = Gate()
        with pytest.raises(TransactionError, match="still open"):
            async with app.transaction():
                task = asyncio.create_task(app.get("ledger").transfer(5, gate))
                await gate.reached.wait()
        gate.opened.set()
        with pytest.raises(TransactionError, match="has been rolled back"):
            await task

    run(app, main)
    assert amounts() == []


def test_tasks_that_have_left_their_blocks_commit_with_the_owner(app):
    async def main():
        async with app.transaction():
            await asyncio.gather(app.get("ledger").abook(1), asyncio.to_thread(app.get("ledger").book, 1))
            assert amounts() == []

    run(app, main)
    assert amounts() == [1, 1]


@pytest.mark.parametrize("owner_raises", [False, True])
def test_a_block_that_was_open_at_the_rollback_does_not_end_as_a_success(app, owner_raises):
    booked, ended = threading.Event(), threading.Event()

    def work():
        with app.transaction():
            app.get("ledger").book(1)
            booked.set()
            assert ended.wait(30)

    async def main():
        with pytest.raises(KeyError if owner_raises else TransactionError):
            async with app.transaction():
                task = asyncio.create_task(asyncio.to_thread(work))
                await asyncio.to_thread(booked.wait, 30)
                if owner_raises:
                    raise KeyError
        ended.set()
        with pytest.raises(TransactionError, match="while the block was open"):
            await task

    run(app, main)
    assert amounts() == []


def test_a_generator_that_is_suspended_in_a_block_stops_the_commit_and_harms_no_later_one(app):
    def work():
        with app.transaction():
            app.get("ledger").book(1)
            yield

    with app:
        with pytest.raises(TransactionError, match="still open"), app.transaction():
            generator = work()
            next(generator)
        with pytest.raises(TransactionError, match="while the block was open"):
            next(generator)
        app.get("ledger").book(2)
    assert amounts() == [2]


def test_a_generator_method_that_is_half_read_does_not_stop_the_commit(app):
    with app, app.transaction():
        app.get("ledger").book(1), app.get("ledger").book(2)
        entries = app.get("ledger").entries()
        assert next(entries) == 1
    assert amounts() == [1, 2]


def test_a_generator_that_another_task_closes_leaves_its_reader_without_a_transaction(app):
    async def rows():
        async with app.transaction():
            await app.get("ledger").abook(1)
            yield

    async def main():
        async for _ in rows():
            break
        await settle()  # asyncio closes the generator in a new task.
        await app.get("ledger").abook(2)

    run(app, main)
    assert amounts() == [2]


def test_an_abandoned_generator_dooms_its_own_tasks_and_not_the_later_ones_of_its_reader(app):
    gate = Gate()

    async def book_later():
        await gate.pass_()
        await app.get("ledger").abook(1)

    async def tasks():
        async with app.transaction():
            yield asyncio.create_task(book_later())

    async def main():
        own_task = await anext(tasks())
        await settle()  # asyncio closes the generator in a new task.
        await asyncio.create_task(app.get("ledger").abook(2))
        await asyncio.to_thread(app.get("ledger").book, 3)
        gate.opened.set()
        with pytest.raises(TransactionError):
            await own_task

    run(app, main)
    assert amounts() == [2, 3]


@pytest.mark.parametrize("commits", [True, False])
@pytest.mark.parametrize("how", ["coroutine", "thread", "sync call on the loop"])
def test_work_that_comes_during_the_commit_follows_its_outcome(app, how, commits):
    gate, arrived = Gate(), threading.Event()

    def book():
        arrived.set()
        app.get("ledger").book(2)

    async def late():
        await gate.reached.wait()
        app.events.publish(News())
        app.events.fire(Booked())
        if how == "coroutine":
            arrived.set()
            await app.get("ledger").abook(2)
        else:
            await asyncio.to_thread(book) if how == "thread" else book()

    async def commit():
        gate.reached.set()
        await asyncio.to_thread(arrived.wait, 30)
        if not commits:
            raise OSError

    async def main():
        with nullcontext() if commits else pytest.raises(TransactionError):
            async with app.transaction() as transaction:
                app.get("ledger").book(1)  # Its connection commits first, and could take no more work.
                transaction.join(Member(commit))
                task = asyncio.create_task(late())
        could_wait = how != "sync call on the loop"
        with pytest.raises(TransactionError) if could_wait and not commits else nullcontext():
            await task
        return sorted(app.get("log"))

    log = run(app, main)
    if commits:
        assert (amounts(), log) == ([1, 2], ["after_commit", "before_commit", "heard", "published"])
    else:
        assert (amounts(), log) == ([1], ["after_rollback", "heard"])


def test_a_member_may_use_the_transaction_while_it_commits(app):
    async def flush():
        await asyncio.gather(app.get("ledger").abook(1))
        assert amounts() == []

    async def main():
        async with app.transaction() as transaction:
            transaction.join(Member(flush))

    run(app, main)
    assert amounts() == [1]


def test_rollback_only_during_the_commit_does_not_make_it_a_rollback(app):
    with app:
        with app.transaction() as transaction:
            transaction.join(Member(transaction.set_rollback_only))
            app.events.fire(Booked())
        assert app.get("log") == ["heard", "before_commit", "after_commit"]


def test_a_member_that_races_with_the_end_is_either_committed_or_refused(app):
    def join_until_refused(transaction, joined, committed):
        with suppress(TransactionError):
            for number in range(50):
                transaction.join(Member(partial(committed.append, number)))
                joined.append(number)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with app, ThreadPoolExecutor(1) as pool:
            for _ in range(500):
                joined, committed = [], []
                with app.transaction() as transaction:
                    joining = pool.submit(join_until_refused, transaction, joined, committed)
                joining.result(30)
                assert committed == joined
    finally:
        sys.setswitchinterval(interval)

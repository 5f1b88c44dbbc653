"""Cancellations and signals that arrive while a transaction ends."""

import asyncio
import signal
import threading
from collections.abc import AsyncIterator
from contextlib import suppress
from contextvars import ContextVar

import anyio
import pytest
from sqlalchemy import event, text
from sqlalchemy.ext.asyncio import AsyncSession, async_scoped_session, async_sessionmaker, create_async_engine

from scoutdi import App, Transaction, current_context
from scoutdi.integrations import asgi
from tests.context import books
from tests.context.books import Booked, Gate, Log, Member, News, Remark, amounts, run, settle


@pytest.fixture
def app(project):
    return books.load(project)


# Each starts `work`, cancels it at the gate, opens the gate, and checks that the cancellation arrived.


async def release(gate, cancel):
    await gate.reached.wait()
    cancel()
    await settle()
    gate.opened.set()


async def by_repeated_cancels(work, gate):
    task = asyncio.create_task(work())
    await gate.reached.wait()
    for _ in range(3):
        task.cancel("enough")
        await asyncio.sleep(0)
    gate.opened.set()
    with pytest.raises(asyncio.CancelledError, match="enough"):
        await task
    assert task.cancelling() == 3


async def by_timeout(work, gate):
    releaser = asyncio.create_task(release(gate, lambda: timeout.reschedule(0)))
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(None) as timeout:
            await work()
    await releaser
    assert asyncio.current_task().cancelling() == 0


async def by_task_group(work, gate):
    failure = asyncio.Future()

    async def sibling():
        await failure

    releaser = asyncio.create_task(release(gate, lambda: failure.set_exception(OSError())))
    with pytest.raises(ExceptionGroup):
        async with asyncio.TaskGroup() as group:
            group.create_task(sibling())
            await work()
    await releaser


async def by_anyio(work, gate):
    releaser = asyncio.create_task(release(gate, lambda: scope.cancel()))
    with anyio.CancelScope() as scope:
        await work()
    await releaser
    assert scope.cancelled_caught and asyncio.current_task().cancelling() == 0


async def by_cancelling_all_tasks(work, gate):
    others = asyncio.all_tasks()
    task = asyncio.create_task(work())
    await release(gate, lambda: [each.cancel() for each in asyncio.all_tasks() - others])
    with pytest.raises(asyncio.CancelledError):
        await task


CANCELLERS = [by_repeated_cancels, by_timeout, by_task_group, by_anyio, by_cancelling_all_tasks]
COMMITTED = ["before_commit", "prepare", "commit", "destroy", "after_commit", "published", "after_completion"]
ROLLED_BACK = ["rollback", "destroy", "after_rollback", "after_completion"]


def staged(project, stop_at, gate):
    """An app in which each step of a transaction's end is logged, and one step waits at the gate."""

    def step(name):
        async def take(self, event=None):
            if name == stop_at:
                await gate.pass_()
            async with anyio.Lock():  # It raises in a cancelled scope without waiting to be cancelled.
                log.append(name)

        return take

    log = Log()
    phases = ["before_commit", "after_commit", "after_rollback", "after_completion"]
    steps = {name: step(name) for name in ["prepare", "commit", "rollback", "destroy", *phases]}
    observes = ", ".join(f"{phase}: {{event: m.Booked, during: {phase}}}" for phase in phases)
    manifest = f"""
        beans:
          session: {{class: m.Steps, scope: transaction, destroy: destroy}}
          observer: {{class: m.Steps, observes: {{{observes}, published: m.News}}}}
    """
    steps["published"] = lambda self, event: log.append("published")
    app = project.load(manifest, type("Steps", (), steps), Booked, News)

    async def work(fails=False):
        with suppress(KeyError):
            async with app.transaction() as transaction:
                transaction.join(app.get("session"), two_phase=True)
                await app.events.afire(Booked())
                app.events.publish(News())
                if fails:
                    raise KeyError
        log.append("went on")

    return app, work, log


@pytest.mark.parametrize("cancel", CANCELLERS)
@pytest.mark.parametrize("step", ["prepare", "commit", "destroy", "after_commit", "after_completion"])
def test_a_cancellation_waits_for_the_commit_and_all_that_follows(project, step, cancel):
    gate = Gate()
    app, work, log = staged(project, step, gate)
    run(app, lambda: cancel(work, gate))
    assert log == COMMITTED


@pytest.mark.parametrize("cancel", [by_repeated_cancels, by_anyio])
@pytest.mark.parametrize("step", ROLLED_BACK)
def test_a_cancellation_waits_for_the_rollback(project, step, cancel):
    gate = Gate()
    app, work, log = staged(project, step, gate)
    run(app, lambda: cancel(lambda: work(fails=True), gate))
    assert log == ROLLED_BACK


@pytest.mark.parametrize("cancel", CANCELLERS)
def test_a_cancellation_before_the_commit_rolls_back_in_full(project, cancel):
    gate = Gate()
    app, work, log = staged(project, "before_commit", gate)
    run(app, lambda: cancel(work, gate))
    assert log == ROLLED_BACK


@pytest.mark.parametrize("commits", [True, False])
def test_the_outcome_of_a_cancelled_commit_is_told(app, caplog, commits):
    async def commit():
        asyncio.current_task().cancel()
        await settle()
        if not commits:
            raise OSError("disk full")

    async def work():
        async with app.transaction() as transaction:
            transaction.join(Member(commit))
            app.events.fire(Booked())

    async def main():
        with pytest.raises(asyncio.CancelledError) as raised:
            await asyncio.create_task(work())
        return getattr(raised.value, "__notes__", []), app.get("log")[-1]

    told = (["The transaction has committed."], "after_commit") if commits else ([], "after_rollback")
    assert run(app, main) == told
    assert ("disk full" in caplog.text) == (not commits)


def test_the_end_of_the_event_loop_waits_for_a_commit(project):
    gate = Gate()
    app, work, log = staged(project, "commit", gate)

    async def open_when_cancelled():
        try:
            await asyncio.Future()
        finally:
            gate.opened.set()

    async def main():
        await app.astart()
        tasks.extend(map(asyncio.create_task, [open_when_cancelled(), work()]))
        await gate.reached.wait()

    tasks = []
    asyncio.run(main())
    assert log == COMMITTED and tasks[1].cancelled()


async def own_timeout(gate):
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(None) as timeout:
            await gate.pass_()
            timeout.reschedule(0)
            await asyncio.Future()


async def own_wait_for(gate):
    await gate.pass_()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(asyncio.Future(), 0.001)


async def own_task_group(gate):
    async def fail():
        await gate.pass_()
        raise OSError

    with pytest.raises(ExceptionGroup):
        async with asyncio.TaskGroup() as group:
            group.create_task(fail())
            await asyncio.Future()


async def own_anyio_scope(gate):
    await gate.pass_()
    with anyio.move_on_after(0.001):
        await asyncio.Future()


@pytest.mark.parametrize("cancel", [by_timeout, by_anyio])
@pytest.mark.parametrize("wait", [own_timeout, own_wait_for, own_task_group, own_anyio_scope])
def test_a_members_own_timeouts_still_work(app, wait, cancel):
    gate, done = Gate(), []

    async def commit():
        await wait(gate)
        done.append(True)

    async def work():
        async with app.transaction() as transaction:
            transaction.join(Member(commit))

    run(app, lambda: cancel(work, gate))
    assert done


def test_a_members_timeout_waits_for_a_commit_inside_it(app):
    gate, log = Gate(), []

    async def inner():
        async with app.transaction("requires_new") as transaction:
            transaction.join(Member(gate.pass_, lambda: log.append("inner rollback")))

    async def commit():
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0):
                await inner()
        log.append("outer commit")

    async def main():
        releaser = asyncio.create_task(release(gate, lambda: None))
        async with app.transaction() as transaction:
            transaction.join(Member(commit))
        await releaser

    run(app, main)
    assert log == ["outer commit"]


def test_a_member_commits_in_the_task_and_the_context_of_its_block(app):
    variable = ContextVar("variable", default="unset")

    async def main():
        engine = create_async_engine("sqlite+aiosqlite:///books.db")
        session = async_scoped_session(async_sessionmaker(engine), asyncio.current_task)

        async def commit():
            await session.commit()
            variable.reset(token)

        async with app.transaction() as transaction:
            token = variable.set("set")
            await session.execute(text("insert into entries values (1)"))
            transaction.join(Member(commit))
        await session.remove()
        await engine.dispose()
        return variable.get()

    assert amounts() == []
    assert (run(app, main), amounts()) == ("unset", [1])


def test_an_async_session_from_a_generator_commits_and_closes(project):
    async def session() -> AsyncIterator[AsyncSession]:
        engine = create_async_engine("sqlite+aiosqlite:///books.db")
        async with AsyncSession(engine) as made:
            yield made
        await engine.dispose()
        closed.append(True)

    async def work():
        async with app.transaction():
            session = await app.aget("session")
            await session.execute(text("insert into entries values (1)"))
            event.listen(session.sync_session, "before_commit", lambda _: scope.cancel())

    async def main():
        nonlocal scope
        with anyio.CancelScope() as scope:
            await work()

    closed, scope = [], None
    app = books.load(project, "  session: {factory: 'm:session', scope: transaction}", session)
    assert amounts() == []
    run(app, main)
    assert (amounts(), closed, scope.cancelled_caught) == ([1], [True], True)


async def anyio_checkpoint():
    async with anyio.Lock():
        pass


async def expiring_timeout():
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0):
            await asyncio.sleep(5)


async def expiring_anyio_scope():
    with anyio.move_on_after(0.001) as scope:
        await asyncio.sleep(5)
    assert scope.cancelled_caught


@pytest.mark.parametrize("cancel", [by_timeout, by_anyio])
@pytest.mark.parametrize("commits", [True, False])
@pytest.mark.parametrize("wait", [settle, anyio_checkpoint, expiring_timeout, expiring_anyio_scope])
def test_a_cleanup_that_seldom_waits_needs_no_task_and_is_not_interrupted(project, wait, commits, cancel):
    async def session() -> AsyncIterator[Member]:
        tasks.append(id(asyncio.current_task()))
        is_last = len(tasks) == 3
        yield Member(gate.pass_, gate.pass_) if is_last else Member()
        if is_last:
            await wait()
            done.append(True)

    async def work(commits=True):
        async with app.transaction() as transaction:
            await app.aget("session")
            if not commits:
                transaction.set_rollback_only()

    async def main():
        await work(), await work()
        await cancel(lambda: work(commits), gate)
        return id(asyncio.current_task())

    gate, tasks, done = Gate(), [], []
    app = books.load(project, "  session: {factory: 'm:session', scope: transaction}", session)
    assert run(app, main) == tasks[-1] and done


# Monitors


def test_a_cancelled_monitor_reaches_neither_the_observers_of_a_commit_nor_their_jobs(project):
    class Mailer:
        def send(self, event, app: App):
            current_context().monitor.sleep(0)
            jobs.append(app.jobs.schedule(lambda: "sent"))

    jobs = []
    more = "  mailer: {class: m.Mailer, observes: {send: {event: m.Remark, during: after_commit}}}"
    with books.load(project, more, Mailer) as app, app.context() as context:
        with app.transaction() as transaction:
            transaction.join(Member(context.monitor.cancel))
            app.events.fire(Remark())
        assert current_context().monitor.cancelled
        assert [job.result(30) for job in jobs] == ["sent"]


def test_a_job_that_is_cancelled_in_its_commit_finishes_the_commit(app):
    scheduled = threading.Event()

    async def commit():
        await asyncio.to_thread(scheduled.wait, 30)
        job.cancel()
        await settle()

    async def work(transaction: Transaction):
        transaction.join(Member(commit))
        app.get("ledger").book(1)

    with app:
        job = app.jobs.schedule(work, transaction="required")
        scheduled.set()
        assert job.wait_finished(30)
    assert amounts() == [1]


# Signals


def interrupt():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def ctrl_c():
    """The usual handler, which a process that is started in the background lacks."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_ctrl_c_waits_for_a_sync_commit(app, ctrl_c):
    with app:
        with pytest.raises(KeyboardInterrupt) as raised, app.transaction() as transaction:
            transaction.join(Member(interrupt))
            app.get("ledger").book(1)
            app.events.fire(Booked())
            app.events.publish(News())
        assert (amounts(), app.get("log")[-2:]) == ([1], ["after_commit", "published"])
    assert raised.value.__notes__ == ["The transaction has committed."]


def test_a_second_ctrl_c_does_not_wait(app, ctrl_c):
    def commit():
        for count in (1, 2):
            interrupt()
            survived.append(count)

    survived = []
    with app, pytest.raises(KeyboardInterrupt) as raised, app.transaction() as transaction:
        app.get("ledger").book(1)
        transaction.join(Member(commit))
    assert survived == [1] and "after Connection had committed" in raised.value.__notes__[0]


def test_a_commit_postpones_sigterm_too_and_restores_the_handlers(app, ctrl_c):
    def stop(number, frame):
        raise SystemExit

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        with app:
            with pytest.raises(SystemExit), app.transaction() as transaction:
                transaction.join(Member(lambda: signal.raise_signal(signal.SIGTERM)))
                app.get("ledger").book(1)
            assert signal.getsignal(signal.SIGTERM) is stop
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert amounts() == [1]


def test_an_observer_that_exits_does_not_lose_the_published_events(project):
    class Quitter:
        def hear(self, event):
            raise SystemExit

    more = "  quitter: {class: m.Quitter, observes: {hear: {event: m.Remark, during: after_commit}}}"
    with books.load(project, more, Quitter) as app:
        with pytest.raises(SystemExit), app.transaction():
            app.events.fire(Remark())
            app.events.publish(News())
        assert app.get("log") == ["plain", "published"]


def test_sigterm_waits_for_the_commit_of_main(project):
    project.write("app.yaml", "main: tool:main")
    project.write(
        "tool.py",
        """
        import signal, socket, scoutdi

        class First:
            def commit(self):
                reader, writer = socket.socketpair()
                writer.setblocking(False)
                signal.set_wakeup_fd(writer.fileno())
                print("committing", flush=True)
                while reader.recv(1)[0] != signal.SIGINT:  # It follows SIGTERM, to interrupt `main`.
                    pass
                signal.set_wakeup_fd(-1)
            def rollback(self): print("rolled back")

        class Second(First):
            def commit(self): print("committed")

        def main(app: scoutdi.App):
            with app.transaction() as transaction:
                transaction.join(First()), transaction.join(Second())
            print("went on")
        """,
    )
    process = project.spawn("run")
    process.expect("committing")
    assert (process.stop(), process.stdout.split()) == (0, ["committing", "committed"])


# Web requests


def request(app, route, sent):
    async def web_app(scope, receive, send):
        await route()
        await send({"type": "http.response.start", "status": 201})
        await send({"type": "http.response.body"})

    async def send(message):
        sent.append(message.get("status", "body"))

    return asgi.ScoutMiddleware(web_app, app)({"type": "http", "headers": []}, asyncio.Future, send)


@pytest.mark.parametrize("cancel", [by_repeated_cancels, by_timeout, by_anyio])
@pytest.mark.parametrize("commits", [True, False])
def test_a_request_that_is_cancelled_in_its_cleanup_answers_truly(project, caplog, commits, cancel):
    async def connection() -> AsyncIterator[Member]:
        yield Member()
        await gate.pass_()
        if not commits:
            raise OSError("disk full")

    gate, sent = Gate(), []
    app = project.load("beans: {connection: {factory: 'm:connection', scope: request}}", connection)
    run(app, lambda: cancel(lambda: request(app, lambda: app.aget("connection"), sent), gate))
    assert (sent, "disk full" in caplog.text) == (([201, "body"], False) if commits else ([], True))


def test_a_request_that_is_cancelled_in_its_transaction_still_commits(project):
    gate = Gate()
    app, work, log = staged(project, "commit", gate)
    run(app, lambda: by_anyio(lambda: request(app, work, []), gate))
    assert log == COMMITTED

import asyncio
import sqlite3
import threading
from contextlib import closing, nullcontext
from dataclasses import dataclass

import pytest
from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncSession
from sqlalchemy.orm import Session

from scoutdi import ScopeError, Transaction, TransactionError, current_context
from tests.support import eventually


@dataclass
class Member:
    name: str
    log: list
    fails: str = ""

    def __getattr__(self, step):
        def take():
            self.log.append(f"{self.name}.{step}")
            if step == self.fails:
                raise OSError(self.name)

        return take


@pytest.fixture
def app(project):
    return project.start("")


@pytest.mark.parametrize(
    ("mode", "alone", "inside"),
    [
        ("required", "new", "same"),
        ("requires_new", "new", "new"),
        ("mandatory", "error", "same"),
        ("supports", "none", "same"),
        ("not_supported", "none", "none"),
        ("never", "none", "error"),
    ],
)
def test_the_six_modes(app, mode, alone, inside):
    def relation(outer):
        try:
            with app.transaction(mode) as transaction, app.transaction("supports") as current:
                assert current is transaction
        except TransactionError:
            return "error"
        return "none" if transaction is None else "same" if transaction is outer else "new"

    async def async_relation():
        async with app.transaction() as outer:
            return relation(outer)

    assert relation(None) == alone
    with app.transaction() as outer:
        assert relation(outer) == inside
    assert asyncio.run(async_relation()) == inside


@pytest.mark.parametrize(
    ("fails", "raised", "steps"),
    [
        ({}, None, "b.prepare a.commit b.commit c.commit"),
        ({"b": "prepare"}, OSError, "b.prepare c.rollback b.rollback a.rollback"),
        ({"a": "commit"}, OSError, "b.prepare a.commit c.rollback b.rollback a.rollback"),
        ({"b": "commit"}, TransactionError, "b.prepare a.commit b.commit c.rollback b.rollback"),
        ({"a": "commit", "c": "rollback"}, OSError, "b.prepare a.commit c.rollback b.rollback a.rollback"),
    ],
)
def test_members(app, fails, raised, steps):
    log = []
    with pytest.raises(raised) if raised else nullcontext(), app.transaction() as transaction:
        for name in "abc":
            member = Member(name, log, fails.get(name, ""))
            assert transaction.join(transaction.join(member, two_phase=name == "b")) is member
    assert " ".join(log) == steps


def test_a_failure_that_is_caught_inside_still_rolls_back(app):
    log = []
    with pytest.raises(TransactionError, match="a block inside it failed"), app.transaction() as transaction:
        transaction.join(Member("outer", log))
        with app.transaction("requires_new") as own:
            own.join(Member("own", log))
        with pytest.raises(ValueError), app.transaction():
            raise ValueError
    assert log == ["own.commit", "outer.rollback"]


def test_rollback_only_and_wrong_members(app):
    log = []
    with app.transaction() as transaction:
        transaction.join(Member("a", log))
        transaction.set_rollback_only()
        with pytest.raises(TransactionError, match="no commit"):
            transaction.join(object())
        with pytest.raises(TransactionError, match="async with"):
            transaction.join(AsyncSession())
    assert log == ["a.rollback"]
    with pytest.raises(TransactionError, match="has ended"):
        transaction.join(Member("b", log))
    with pytest.raises(ValueError, match="did you mean 'requires_new'"):
        app.transaction("require_new")


def test_an_injected_transaction_is_the_current_one(project):
    log = []

    @dataclass
    class Service:
        transaction: Transaction

        def work(self, name):
            self.transaction.join(Member(name, log))

    app = project.start(
        "beans: {s: {class: m.Service, scope: application, transaction: {work: required}}}", Service
    )
    app.get(Service).work("a"), app.get(Service).work("b")
    assert log == ["a.commit", "b.commit"]
    with pytest.raises(TransactionError, match="needs a transaction"):
        app.get(Service).transaction.join(None)


class Saved: ...


PHASES = ["before_commit", "after_commit", "after_rollback", "after_completion"]
OBSERVER = "observer: {class: m.Observer, observes: {%s}}" % ", ".join(  # noqa: UP031
    f"{phase}: {{event: m.Saved, during: {phase}}}" for phase in PHASES
)


@pytest.fixture
def phases(project):
    log = []
    project.define(
        Saved,
        type("Observer", (), {each: lambda self, event, each=each: log.append(each) for each in PHASES}),
    )
    return log


@dataclass
class SqliteNotes:
    connection: sqlite3.Connection

    def add(self, then):
        self.connection.execute("insert into notes values (1)")
        then()


@dataclass
class SessionNotes:
    session: Session

    def add(self, then):
        self.session.execute(text("insert into notes values (1)"))
        then()


@dataclass
class AsyncNotes:
    session: AsyncSession

    async def add(self, then):
        await self.session.execute(text("insert into notes values (1)"))
        then()


DATABASES = {
    "SqliteNotes": """db: {factory: 'sqlite3:connect', args: [notes.db],
        provides: sqlite3.Connection, <<: *member}""",
    "SessionNotes": """db: {class: sqlalchemy.orm.Session, <<: *member},
        engine: {factory: 'sqlalchemy:create_engine', args: ['sqlite:///notes.db'],
                 provides: sqlalchemy.Engine, scope: application, destroy: dispose}""",
    "AsyncNotes": """db: {class: sqlalchemy.ext.asyncio.AsyncSession, args: [{ref: engine}], <<: *member},
        engine: {factory: 'sqlalchemy.ext.asyncio:create_async_engine', args: ['sqlite+aiosqlite:///notes.db'],
                 scope: application, destroy: dispose}""",
}


@pytest.mark.parametrize("notes", DATABASES)
def test_real_databases_take_part_by_their_scope(project, phases, notes):
    def stored(statement="select count(*) from notes"):
        with closing(sqlite3.connect("notes.db")) as connection:
            return connection.execute(statement).fetchone()

    def fail():
        app.events.fire(Saved())
        raise ValueError

    def add(then):
        app.jobs.schedule("notes.add", args=[then]).result(30)

    stored("create table notes (n)")
    app = project.start(
        f"""
        x-member: &member {{scope: transaction, proxy: true, destroy: close}}
        beans: {{{DATABASES[notes]}, {OBSERVER},
                notes: {{class: m.{notes}, scope: application, transaction: required}}}}
        """,
        *(SqliteNotes, SessionNotes, AsyncNotes),
    )
    with pytest.raises(ValueError):
        add(fail)
    assert (stored(), phases) == ((0,), ["after_rollback", "after_completion"])
    phases.clear()
    add(lambda: app.events.fire(Saved()) or phases.append("fired"))
    assert (stored(), phases) == ((1,), ["fired", "before_commit", "after_commit", "after_completion"])
    with pytest.raises(ScopeError, match=r"app\.transaction"):
        app.get("db")


def test_without_a_transaction_observers_are_called_at_once(project, phases):
    project.start(f"beans: {{{OBSERVER}}}").events.fire(Saved())
    assert phases == ["before_commit", "after_commit", "after_completion"]


@pytest.mark.parametrize(
    ("during", "outcome"), [("before_commit", "a.rollback"), ("after_commit", "a.commit")]
)
def test_only_before_commit_can_veto(project, caplog, during, outcome):
    class Refuser:
        def hear(self, event):
            raise ValueError("refused")

    log = []
    manifest = f"beans: {{r: {{class: m.Refuser, observes: {{hear: {{event: m.Saved, during: {during}}}}}}}}}"
    app = project.start(manifest, Refuser, Saved)
    with (
        pytest.raises(ValueError) if during == "before_commit" else nullcontext(),
        app.transaction() as transaction,
    ):
        transaction.join(Member("a", log))
        app.events.fire(Saved())
    assert (log, "refused" in caplog.text) == ([outcome], during == "after_commit")


@pytest.mark.parametrize("how", ["polling", "by a lambda's coroutine"])
def test_a_cancelled_job_rolls_back(app, how):
    log, running = [], threading.Event()

    def work(transaction: Transaction):
        transaction.join(Member("a", log))
        running.set()
        if how != "polling":
            return asyncio.sleep(600)
        return eventually(lambda: current_context().monitor.cancelled)

    job = app.jobs.schedule(work, transaction="required")
    assert running.wait(30) and job.cancel() and job.wait_finished(30)
    assert log == ["a.rollback"]


def test_a_member_that_joins_during_the_commit_commits_too(app):
    log = []

    class First:
        def commit(self):
            transaction.join(Member("late", log))

        def rollback(self): ...

    with app.transaction() as transaction:
        transaction.join(First()), transaction.join(Member("second", log))
    assert log == ["second.commit", "late.commit"]


def test_a_transaction_that_nothing_has_used_ends_like_any_other(app):
    with app.transaction() as transaction:
        pass
    with pytest.raises(TransactionError, match="has ended"):
        transaction.join(Member("a", []))
    with (
        pytest.raises(TransactionError, match="a block inside it failed"),
        app.transaction(),
        pytest.raises(ValueError),
        app.transaction(),
    ):
        raise ValueError


def test_an_async_transaction_that_has_nothing_to_await_leaves_the_loop_alone(app):
    log = []

    async def work():
        async with app.transaction() as transaction:
            transaction.join(Member("a", log))

    with pytest.raises(StopIteration):
        work().send(None)
    assert log == ["a.commit"]


def test_an_async_bean_cannot_join_a_sync_transaction(project):
    app = project.start("beans: {db: {class: sqlalchemy.ext.asyncio.AsyncSession, scope: transaction}}")
    with pytest.raises(TransactionError, match="async with"), app.transaction():
        app.get("db")

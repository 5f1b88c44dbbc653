"""An app that keeps a ledger in SQLite, for the tests of transactions with tasks and cancellations."""

import asyncio
import sqlite3
from contextlib import closing
from dataclasses import dataclass

from scoutdi import Transaction

MANIFEST = """
beans:
  log: {class: m.Log, scope: application}
  db: {factory: 'm:connect', scope: transaction, proxy: true, destroy: close}
  ledger: {class: m.Ledger, scope: application, transaction: required}
  clerk: {class: m.Clerk, scope: application}
  audit:
    class: m.Audit
    observes:
      heard: m.Booked
      before_commit: {event: m.Booked, during: before_commit}
      after_commit: {event: m.Booked, during: after_commit}
      after_rollback: {event: m.Booked, during: after_rollback}
      published: m.News
      plain: m.Remark
"""


class Log(list): ...


@dataclass
class Booked: ...


@dataclass
class News: ...


@dataclass
class Remark: ...


def connect() -> sqlite3.Connection:
    db = sqlite3.connect("books.db", check_same_thread=False)
    db.execute("create table if not exists entries (amount)")
    return db


def amounts():
    with closing(connect()) as db:
        return [amount for (amount,) in db.execute("select amount from entries")]


@dataclass
class Ledger:
    db: sqlite3.Connection

    def book(self, amount):
        self.db.execute("insert into entries values (?)", [amount])

    async def abook(self, amount):
        self.book(amount)

    async def transfer(self, amount, gate):
        self.book(-amount)
        await gate.pass_()
        self.book(amount)

    def entries(self):
        for (amount,) in self.db.execute("select amount from entries").fetchall():
            yield amount


@dataclass
class Clerk:
    transaction: Transaction


@dataclass
class Audit:
    log: Log

    def heard(self, event):
        self.log.append("heard")

    def before_commit(self, event):
        self.log.append("before_commit")

    def after_commit(self, event):
        self.log.append("after_commit")

    def after_rollback(self, event):
        self.log.append("after_rollback")

    def published(self, event):
        self.log.append("published")

    def plain(self, event):
        self.log.append("plain")


class Gate:
    """Holds a coroutine at one point, until the test lets it go on."""

    def __init__(self):
        self.reached, self.opened = asyncio.Event(), asyncio.Event()

    async def pass_(self):
        self.reached.set()
        await self.opened.wait()


@dataclass
class Member:
    """A member whose `commit` and `rollback` are given functions."""

    commit: object = lambda: None
    rollback: object = lambda: None


async def settle():
    """Lets the tasks that are ready run, and those that they wake."""
    for _ in range(10):
        await asyncio.sleep(0)


def load(project, more="", *objects):
    return project.load(MANIFEST + more, Log, Booked, News, Remark, connect, Ledger, Clerk, Audit, *objects)


def run(app, main):
    """Runs `main()` with the app started on its loop."""

    async def started():
        async with app, asyncio.timeout(30):
            return await main()

    return asyncio.run(started())

"""Endpoints, filters and transaction beans, and what the routes of `parts_sites.py` do with them."""

import asyncio
import contextlib
import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

from sqlalchemy import Engine, text
from sqlalchemy.orm import Session

import scoutdi
from scoutdi.plugins import Endpoint, Filter, Response

MANIFEST = """
roles: {boss: [books.read]}
databases:
  main: {url: "sqlite:///rows.db", pool: {size: 1, max: 2}}
  aio: {url: "sqlite+aiosqlite:///rows.db", async: true}
beans:
  rows: {class: "parts:Rows", scope: application, transaction: {add: required}}
  note: {factory: "parts:open_note", scope: request}
  ledger: {factory: "parts:open_ledger", scope: transaction}
  inner: {class: "parts:Inner", order: 2}
  outer: {class: "parts:Outer", scope: request, order: 1}
  probe: {class: "parts:Probe", scope: application}
  journal: {class: "parts:Journal"}
  hello: {class: "parts:Hello", scope: application, args: {word: hello}}
  hi: {class: "parts:Hello", replaces: hello, args: {word: hi}}
  books: {class: "parts:Books"}
  echo: {class: "parts:Echo"}
  async_echo: {class: "parts:AsyncEcho"}
  hidden: {class: "parts:Hidden"}
  elsewhere: {class: "parts:Elsewhere"}
  control: {class: "parts:Control"}
"""
JOURNAL = []
TRAIL = ContextVar("trail", default="")


class Note:
    """A request bean whose cleanup can fail."""

    failure = None


def open_note() -> Iterator[Note]:
    note = Note()
    yield note
    if note.failure:
        raise note.failure


class Outer(Filter):
    @contextlib.contextmanager
    def around(self, request):
        if "refuse" in request.query:
            raise scoutdi.VetoError("refused")
        token, error = TRAIL.set(TRAIL.get() + "outer,"), None
        try:
            yield
        except BaseException as raised:
            error = type(raised).__name__
            raise
        finally:
            TRAIL.reset(token)  # It fails in another context.
            assert scoutdi.current_context().correlation_id
            JOURNAL.append([request.method, request.path, request.route, request.status, error])


class Inner(Filter):
    @contextlib.asynccontextmanager
    async def aaround(self, request):
        await asyncio.sleep(0)
        token = TRAIL.set(TRAIL.get() + f"inner {request.headers.get('x-WORD')}")
        try:
            yield
        finally:
            await asyncio.sleep(0)
            TRAIL.reset(token)
        if "spoil" in request.query:
            raise KeyError("in a filter")


class Probe(Endpoint):
    path, operational = "/probe", True

    def respond(self, request):
        context = scoutdi.current_context()
        body = f"{context.subject} {context.correlation_id} {TRAIL.get()!r}"
        return Response(200, body.encode(), {"X-Journal": str(len(JOURNAL))})


class Journal(Endpoint):
    path, operational = "/journal", True

    async def arespond(self, request):
        with contextlib.closing(connect()) as connection, connection:
            rows = [name for (name,) in connection.execute("DELETE FROM rows RETURNING name").fetchall()]
        entries, JOURNAL[:] = JOURNAL[:], []
        return Response(200, json.dumps([entries, rows]).encode(), {"Content-Type": "application/json"})


class Hello(Endpoint):
    path, public = "/hello", True

    def __init__(self, word: str):
        self.word = word

    def respond(self, request):
        return Response(200, f"{self.word} {request.query}".encode(), {"X-Path": request.path})


class Late(Hello):
    path = "/late"


class Books(Endpoint):
    path, permission = "/books", "books.read"

    def __init__(self, note: Note):
        self.note = note

    def respond(self, request):
        if request.query == "veto":
            raise scoutdi.VetoError("no")
        return Response(200, scoutdi.current_context().subject.encode())


class Echo(Endpoint):
    path, public, methods = "/echo", True, ("POST",)

    def respond(self, request):
        return Response(201, request.read(10))


class AsyncEcho(Endpoint):
    path, public, methods = "/async-echo", True, ("POST",)

    async def arespond(self, request):
        return Response(201, await request.aread(10))


class Hidden(Endpoint):
    path = "/hidden"


class Elsewhere(Endpoint):
    path, operational, on_web_port = "/elsewhere", True, False


class Control(Endpoint):
    """Changes the running app."""

    path, operational, undo = "/control", True, contextlib.ExitStack()

    def __init__(self, app: scoutdi.App):
        self.app = app

    def respond(self, request):
        if request.query == "change":
            self.app.register("late", class_=Late, args={"word": "late"})
            self.undo.callback(self.app.unregister, "late")
            self.undo.enter_context(self.app.override("hello", Hello("fake")))
            self.undo.enter_context(self.app.override("inner", Filter()))
        else:
            self.undo.close()
        return Response(204)


def connect():
    connection = sqlite3.connect("rows.db")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = OFF")
    needs = "needs REFERENCES rows (name) DEFERRABLE INITIALLY DEFERRED"
    connection.execute(f"CREATE TABLE IF NOT EXISTS rows (name UNIQUE, {needs})")
    return connection


def open_ledger() -> Iterator[sqlite3.Connection]:
    """It works only in the thread that has opened it."""
    with contextlib.closing(connect()) as connection:
        yield connection


def insert_for(action):
    """A row that needs a missing one fails the commit, and not before."""
    return f"INSERT INTO rows VALUES ('{action}', {'1' if action.endswith('unfit') else 'NULL'})"


class Rows:
    def __init__(self, session: Session):
        self.session = session

    def add(self, action):
        self.session.execute(text(insert_for(action)))


class SlowMember:
    """Commits only once another request has been served."""

    is_released = threading.Event()

    def commit(self):
        JOURNAL.append("committing")
        assert self.is_released.wait(30)
        self.is_released.clear()

    def rollback(self): ...


def act(action, app, http_error):
    """Return the status and the body, which may be a stream."""
    if action == "crash":
        raise KeyError(action)
    if action == "veto":
        raise scoutdi.VetoError("no")
    if action == "abort":
        raise http_error
    if action == "cleanup":
        app.get(Note).failure = KeyError(action)
    elif action == "slow":
        app.call(join_slow_member)
    elif action == "connections":
        return 200, b"%d" % app.get(Engine).pool.checkedout()
    elif action == "release":
        SlowMember.is_released.set()
    elif action == "wait":
        JOURNAL.append("waiting")
        monitor, deadline = scoutdi.current_context().monitor, time.monotonic() + 30
        while not monitor.cancelled and time.monotonic() < deadline:
            time.sleep(0.01)
    elif action.startswith("stream"):
        return 200, (TRAIL.get().encode() for _ in range(3))
    return int(action) if action.isdecimal() else 200, TRAIL.get().encode()


def join_slow_member(transaction: scoutdi.Transaction):
    transaction.join(SlowMember())

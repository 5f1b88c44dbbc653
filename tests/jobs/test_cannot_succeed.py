"""The warning for a job that lacks a subject or a transaction, in the shapes that code has every day."""

import pytest

from scoutdi.app import components_of

CODE = """
import asyncio, contextlib, functools, tempfile, threading
from dataclasses import dataclass
from scoutdi import App, Lazy, current_context

class Db:
    def execute(self): ...
    def commit(self): ...
    def rollback(self): ...

class Ledger:
    def __init__(self, db: Db):
        self._connection = db
    def book(self, amount=1):
        self._connection.execute()
    def guarded(self, amount=1): ...

class Timed:
    def intercept(self, call):
        return call.proceed()

@dataclass
class Session:
    app: App
    @contextlib.contextmanager
    def open(self):
        with as_clerk(self.app):
            yield
    def run(self, function):
        with self.open():
            return function()
    def intercept(self, call):
        return self.run(call.proceed)

@contextlib.contextmanager
def as_clerk(app):
    with app.context(subject="me", roles=["clerk"]), app.transaction():
        yield

def logged(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)
    return wrapper

def signed_in(function):
    @functools.wraps(function)
    def wrapper(self):
        with self.session.open():
            return function(self)
    return wrapper

class Front:
    def __init__(self, ledger: Ledger):
        self.books = ledger
    def close(self):
        self.books.METHOD()

@dataclass
class Chores:
    ledger: Ledger
    later: Lazy[Ledger]
    front: Front
    EXTRA
    lock = threading.Lock()
    subject = "Done"

    BODY
"""
MANIFEST = """
roles: {clerk: [ledger.write]}
beans:
  db: {class: chores:Db, scope: transaction, proxy: true}
  timed: chores:Timed
  session: chores:Session
  front: chores:Front
  ledger: {class: chores:Ledger, scope: application, permissions: {guarded: ledger.write}}
  chores: {class: chores:Chores, KEYS}
jobs:
  j: {run: chores.run, cron: "@daily"}
"""

FAILING = {
    "renamed": "def run(self): self.ledger.METHOD()",
    "parameter": "def run(self, ledger: Ledger): ledger.METHOD(amount=2)",
    "other bean": "def run(self): self.front.close()",
    "other bean's bean": "def run(self): self.front.books.METHOD()",
    "own method": "def run(self): self._step()\n    def _step(self): self.ledger.METHOD()",
    "lazy": "def run(self): self.later.get().METHOD()",
    "lazy parameter": "def run(self, lazy: Lazy[Front]):\n        front = lazy.get()\n        front.close()",
    "awaited": "async def run(self): (await self.later.aget()).METHOD()",
    "thread": "async def run(self): await asyncio.to_thread(self.ledger.METHOD)",
    "variable": "def run(self):\n        ledger = self.ledger\n        ledger.METHOD()",
    "comprehension": "def run(self): return [self.ledger.METHOD(each) for each in (1, 2)]",
    "unpacked": "def run(self): self.ledger.METHOD(**dict(amount=self.subject))",
    "lock": "def run(self):\n        with self.lock: self.ledger.METHOD()",
    "file": "def run(self):\n        with tempfile.TemporaryFile(): self.ledger.METHOD()",
    "decorated": "@logged\n    def run(self): self.ledger.METHOD()",
    "monitor": "def run(self): current_context().monitor.cancelled or self.ledger.METHOD()",
}
WORKING = {
    "helper": "def run(self, app: App):\n        with as_clerk(app): self.ledger.METHOD()",
    "bean's block": "def run(self):\n        with self.session.open(): self.ledger.METHOD()",
    "passed on": "def run(self): self.session.run(self.ledger.METHOD)",
    "own passed on": "def run(self): self.session.run(self.step)\n    def step(self): self.ledger.METHOD()",
    "lambda": "def run(self): self.session.run(lambda: self.ledger.METHOD())",
    "decorated": "@signed_in\n    def run(self): self.ledger.METHOD()",
    "asks first": "def run(self): current_context().subject and self.ledger.METHOD()",
    "rebound": "def run(self, ledger: Ledger):\n        ledger = None\n        ledger and ledger.METHOD()",
}


@pytest.fixture(params=["book", "guarded"])
def outcome(request, project, clock):
    """Gives the codes of the warnings, and whether the job really fails."""

    def run(body, keys="", extra=""):
        code = CODE.replace("BODY", body).replace("EXTRA", extra).replace("METHOD", request.param)
        project.write("chores.py", code)
        app = project.start(MANIFEST.replace("KEYS", keys), clock=clock)
        codes = [each.code for each in components_of(app).blueprint.warnings]
        return codes, bool(app.jobs.run("j").exception(5))

    return run


@pytest.mark.parametrize("shape", FAILING)
def test_a_job_that_fails_gets_one_warning(outcome, shape):
    assert outcome(FAILING[shape]) == (["job-cannot-succeed"], True)


@pytest.mark.parametrize("shape", WORKING)
def test_a_job_that_provides_for_itself_gets_none(outcome, shape):
    assert outcome(WORKING[shape], extra="session: Session") == ([], False)


def test_an_interceptor_that_only_proceeds_hides_nothing(outcome):
    assert outcome(FAILING["renamed"], "interceptors: [timed]") == (["job-cannot-succeed"], True)


def test_an_interceptor_may_provide_for_the_job(outcome):
    assert outcome(FAILING["renamed"], "interceptors: [session]") == ([], False)

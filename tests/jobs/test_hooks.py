"""`JobHook` beans wrap each attempt, and their headers travel with jobs and published events."""

import asyncio
import json
import sqlite3
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

import scoutdi
from scoutdi.plugins import JobHook
from tests.support import eventually

TENANT = ContextVar("tenant", default=None)
HOOK = "beans:\n  hook: {class: 'm:Tenants', scope: application}\n"
NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


class Tenants(JobHook):
    def __init__(self):
        self.ended = []

    def headers(self):
        return {"tenant": TENANT.get()} if TENANT.get() else {}

    @contextmanager
    def around_attempt(self, attempt):
        try:
            with tenant(attempt.headers.get("tenant")):
                yield
        finally:
            self.ended.append(attempt)

    @contextmanager
    def around_event(self, event, headers):
        with tenant(headers.get("tenant")):
            yield


@contextmanager
def tenant(name):
    token = TENANT.set(name)
    try:
        yield
    finally:
        TENANT.reset(token)


def whose():
    return TENANT.get()


async def awhose():
    return TENANT.get()


def fail():
    raise ValueError("no")


async def afail():
    fail()


@dataclass
class Paid:
    amount: int


class Ledger:
    def __init__(self):
        self.seen = []

    def on_paid(self, event: Paid):
        self.seen.append(TENANT.get())


@pytest.mark.parametrize("function", [whose, awhose])
@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({}, "immediate"),
        ({"start_in": "1ms"}, "delayed"),
        ({"every": "1ms", "count": 1}, "repeating"),
        ({"persistent": True}, "stored"),
    ],
)
def test_headers_reach_each_kind_of_job(project, function, keys, kind):
    app = project.start(HOOK, Tenants)
    with tenant("acme"):
        job = app.jobs.schedule(function, "mail-17", **keys)
    assert job.result(30) == "acme"
    (attempt,) = app.get("hook").ended
    assert (attempt.name, attempt.kind, attempt.is_declared) == ("mail-17", kind, False)
    assert (attempt.code, attempt.outcome) == (f"{__name__}:{function.__name__}", "succeeded")
    assert attempt.repeats == (kind == "repeating")


def test_the_stable_name_of_a_method_and_of_a_partial(project):
    app = project.start(HOOK + "jobs: {count: {run: hook.headers, cron: '0 0 1 1 *'}}", Tenants)
    app.jobs.run("count").result(30)
    app.jobs.schedule(partial(whose), "count").result(30)
    assert [(each.code, each.is_declared, each.kind) for each in app.get("hook").ended] == [
        ("hook.headers", True, "immediate"),
        (f"{__name__}:whose", False, "immediate"),
    ]


def test_each_attempt_has_its_number_lateness_and_outcome(project):
    clock = scoutdi.ManualClock(NOON)
    app = project.start(HOOK, Tenants, clock=clock)
    app.jobs.schedule(fail, start_in="1m", retry={"attempts": 2, "backoff": "5s"})
    clock.advance("2m")
    due = NOON + timedelta(minutes=1)
    assert [(a.number, a.scheduled_at, a.lateness.seconds, a.outcome) for a in app.get("hook").ended] == [
        (1, due, 0, "failed"),
        (2, due, 5, "failed"),
    ]


def test_a_run_that_times_out_is_cancelled(project):
    app = project.start(HOOK, Tenants)
    app.jobs.schedule(partial(asyncio.sleep, 60), timeout="200ms").wait_finished(30)
    assert [each.outcome for each in app.get("hook").ended] == ["cancelled"]


@pytest.mark.parametrize("function", [fail, afail])
def test_the_exception_handler_sees_what_a_hook_has_set(project, function):
    seen = []

    class Handler(scoutdi.ExceptionHandler):
        def handle(self, error):
            seen.append(TENANT.get())

    manifest = HOOK + "  handler: {class: 'm:Handler', replaces: exception_handler}"
    app = project.start(manifest, Tenants, Handler)
    with tenant("acme"):
        app.jobs.schedule(function).wait_finished(30)
    assert seen == ["acme"]


def test_a_faulty_hook_is_logged_once_and_changes_no_outcome(project, caplog):
    class Tenants(JobHook):
        def headers(self):
            raise KeyError

        @contextmanager
        def around_attempt(self, attempt):
            try:
                yield
            except ValueError:
                return
            raise KeyError

    app = project.start(HOOK, Tenants)
    assert app.jobs.schedule(lambda: 1).result(30) == 1
    assert isinstance(app.jobs.schedule(fail).exception(30), ValueError)
    assert caplog.text.count("The job hook 'hook' failed") == 1


def test_headers_reach_the_observers_of_another_instance(project):
    project.define(Tenants, Ledger, Paid)
    ledger = "  ledger: {class: 'm:Ledger', scope: application, observes: {on_paid: 'm:Paid'}}\n"
    sender, receiver = project.start(HOOK + ledger + "cluster: {}"), project.start()
    with tenant("acme"):
        sender.events.publish(Paid(5))
    assert eventually(lambda: receiver.get("ledger").seen) == ["acme"]


def test_without_headers_the_store_holds_what_it_always_has(project):
    app = project.start(HOOK, Tenants)
    app.jobs.schedule(whose, "later", persistent=True, start_in="1h")
    app.events.publish(Paid(5))
    with closing(sqlite3.connect(project.folder / ".scoutdi" / "cluster.db")) as store:
        assert store.execute("SELECT context FROM scoutdi_jobs").fetchall() == [(None,)]
        assert "headers" not in json.loads(store.execute("SELECT message FROM scoutdi_events").fetchone()[0])

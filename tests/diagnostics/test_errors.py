"""Every error that scoutdi raises is a `ScoutError` that users can name, and also its built-in type."""

import ast
import asyncio
import builtins
import pickle
from contextvars import copy_context
from datetime import date, datetime, timedelta

import pytest
from fastapi import FastAPI
from flask import Flask

import scoutdi
from scoutdi.integrations import asgi, fastapi, flask, wsgi
from tests.support import ROOT

MANIFEST = """
    config: {properties: {hosts: [a, b]}}
    semaphores: {one: 1}
    beans:
      first: {class: m:Broken, scope: request, destroy: close}
      second: {class: m:Broken, scope: request, destroy: close}
"""


class Broken:
    def close(self):
        raise OSError("cannot close")


def end_a_scope_with_two_failures(app):
    with app.scope() as scope:
        scope.all(Broken)


def change_a_sealed_semaphore(app):
    app.jobs.semaphore("one").seal()
    app.jobs.semaphore("one").permits = 2


MISTAKES = {
    "unknown property": (lambda app: app.config["host"], "UnknownNameError", KeyError),
    "explain unknown property": (lambda app: app.config.explain("host"), "UnknownNameError", KeyError),
    "unknown in a snapshot": (lambda app: app.config.snapshot()["host"], "UnknownNameError", KeyError),
    "unknown job": (lambda app: app.jobs.run("x"), "UnknownNameError", KeyError),
    "unknown semaphore": (lambda app: app.jobs.semaphore("x"), "UnknownNameError", KeyError),
    "cron": (lambda app: scoutdi.Cron("* *"), "InvalidValueError", ValueError),
    "zone": (lambda app: scoutdi.Cron("@daily", "Mars"), "InvalidValueError", ValueError),
    "naive time": (
        lambda app: scoutdi.Cron("@daily").next_after(datetime(2030, 1, 1)),
        "InvalidValueError",
        ValueError,
    ),
    "duration": (lambda app: scoutdi.ManualClock().advance("soon"), "InvalidValueError", ValueError),
    "sleep": (lambda app: scoutdi.current_context().monitor.sleep("soon"), "InvalidValueError", ValueError),
    "mode": (lambda app: app.transaction("needed"), "InvalidValueError", ValueError),
    "job state": (lambda app: app.jobs.find(state="asleep"), "InvalidValueError", ValueError),
    "permits": (
        lambda app: setattr(app.jobs.semaphore("one"), "permits", -1),
        "InvalidValueError",
        ValueError,
    ),
    "job key": (lambda app: app.jobs.schedule(print, evry=1), "InvalidJobError", ValueError),
    "no callable": (lambda app: app.jobs.schedule(1), "InvalidTypeError", TypeError),
    "job filter": (lambda app: app.jobs.find(hints="x"), "InvalidTypeError", TypeError),
    "context key": (lambda app: app.context(user="x"), "InvalidTypeError", TypeError),
    "read-only list": (lambda app: app.config["hosts"].append("c"), "InvalidTypeError", TypeError),
    "publish": (lambda app: app.events.publish(1), "InvalidTypeError", TypeError),
    "provider arguments": (lambda app: app.container.first(1), "InvalidTypeError", TypeError),
    "hook name": (lambda app: wsgi.ScoutMiddleware(print, app, user=str), "InvalidTypeError", TypeError),
    "timeout": (
        lambda app: app.jobs.schedule(print, start_in=60).result(0),
        "WaitTimeoutError",
        TimeoutError,
    ),
    "sealed": (change_a_sealed_semaphore, "SealedError", RuntimeError),
    "cleanups": (end_a_scope_with_two_failures, "CleanupError", ExceptionGroup),
}


@pytest.mark.parametrize("case", MISTAKES)
def test_the_error_is_exported_and_keeps_its_built_in_type(project, case):
    mistake, name, built_in = MISTAKES[case]
    with pytest.raises(built_in) as raised:
        mistake(project.start(MANIFEST, Broken))
    assert type(raised.value) is getattr(scoutdi, name)
    assert isinstance(raised.value, scoutdi.ScoutError)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), str(copy)) == (type(raised.value), str(raised.value))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda app: app.jobs.schedule(1),
        lambda app: app.events.publish(1),
        lambda app: fastapi.setup(1, app),
        lambda app: flask.setup(1, app),
        lambda app: fastapi.setup(FastAPI(), 1),
        lambda app: flask.setup(Flask("x"), app, subject=1),
        lambda app: asgi.ScoutMiddleware(print, 1),
    ],
)
def test_messages_say_an_int(project, mistake):
    with pytest.raises(scoutdi.InvalidTypeError, match=r"not an int\b"):
        mistake(project.start("name: shop"))


WRONG_TYPES = {
    "a lookup needs a type or a bean id, not a list": [
        lambda app: app.get([Broken]),
        lambda app: app.opt([Broken]),
        lambda app: app.all([Broken]),
        lambda app: app.scope().__enter__().get([Broken]),
        lambda app: app.scope("session", key=1).__enter__().get([Broken]),
    ],
    "needs a type or a bean id, not a dict": [lambda app: app.override({}, 1).__enter__()],
    "needs a hashable key, such as a string, not a dict": [
        lambda app: app.scope("session", key={}),
        lambda app: app.end_scope("session", {}),
    ],
    "needs a bean id, not the class Broken": [
        lambda app: app.register(Broken),
        lambda app: app.unregister(Broken),
    ],
    "needs a callable, not None; pass it without calling it": [
        lambda app: app.call(None),
        lambda app: app.jobs.schedule(None),
    ],
    "the name of a job in the manifest, not a function": [lambda app: app.jobs.run(lambda: 1)],
    "the name of a semaphore in the manifest, not None": [lambda app: app.jobs.semaphore(None)],
    "'hint' needs one label, not a list": [lambda app: app.jobs.find(hint=["a"])],
    "'where' needs a function of the job, not a str": [lambda app: app.jobs.cancel(where="x")],
    "needs a datetime, not a date": [lambda app: scoutdi.ManualClock(date(2030, 1, 1))],
    "needs a cron expression": [lambda app: scoutdi.Cron(5)],
    "needs an aware datetime, not a str": [lambda app: scoutdi.Cron("@daily").next_after("2030-01-01")],
    "the path of a manifest, not a dict": [lambda app: scoutdi.load({"beans": {}})],
    "a mapping as 'values', not a list": [lambda app: scoutdi.load(values=["port=1"])],
    "a mapping as 'env', not a str; to choose a profile": [lambda app: scoutdi.load(env="prod")],
    "not the class ManualClock": [lambda app: scoutdi.load(clock=scoutdi.ManualClock)],
    "each qualifier as its own argument": [lambda app: app.events.fire(1, ["a"])],
    "a list of names as 'roles', not an int": [lambda app: app.context(roles=5)],
    "a mapping as 'properties', not a list": [lambda app: app.context(properties=["a"])],
}


@pytest.mark.parametrize("message", WRONG_TYPES)
def test_an_argument_of_the_wrong_type_is_explained(project, message):
    app = project.start(MANIFEST, Broken)
    for mistake in WRONG_TYPES[message]:
        with pytest.raises(scoutdi.InvalidTypeError, match=message):
            copy_context().run(mistake, app)  # A scope that is left open stays in the copy.


def test_an_async_lookup_explains_a_key_of_the_wrong_type(project):
    async def look_up():
        async with project.load(MANIFEST, Broken) as app:
            await app.aget([Broken])

    with pytest.raises(scoutdi.InvalidTypeError, match="not a list"):
        asyncio.run(look_up())


@pytest.mark.parametrize("timeout", [0.001, -1, "1ms", timedelta(milliseconds=1)])
def test_a_wait_for_a_job_takes_any_duration(project, timeout):
    app = project.start("name: shop")
    job = app.jobs.schedule(print, start_in="1h")
    assert (job.wait_finished(timeout), app.jobs.wait(timeout=timeout)) == (False, False)
    with pytest.raises(scoutdi.WaitTimeoutError):
        job.result(timeout)


def test_no_built_in_error_is_raised_where_a_user_could_get_it():
    part_of_a_protocol = {"KeyboardInterrupt", "NotImplementedError", "StopIteration", "SystemExit"}
    reported_as_problems = {
        ("__init__.py", "AttributeError"),  # A module's `__getattr__` must raise it.
        ("extensions.py", "TypeError"),
        ("extensions.py", "ValueError"),
        ("file_tracker.py", "OSError"),
        ("toml_reader.py", "RecursionError"),
    }
    raised = set()
    for path in (ROOT / "scoutdi").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Raise) and node.exc:
                name = getattr(getattr(node.exc, "func", node.exc), "id", "")
                if hasattr(builtins, name) and name not in part_of_a_protocol:
                    raised.add((path.name, name))
    assert raised == reported_as_problems

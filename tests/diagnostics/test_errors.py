"""Every error that scoutdi raises is a `ScoutError` that users can name, and also its built-in type."""

import ast
import builtins
import pickle
from datetime import datetime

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


def test_no_built_in_error_is_raised_where_a_user_could_get_it():
    part_of_a_protocol = {"KeyboardInterrupt", "NotImplementedError", "StopIteration", "SystemExit"}
    reported_as_problems = {
        ("extensions.py", "TypeError"),
        ("extensions.py", "ValueError"),
        ("files.py", "OSError"),
        ("formats.py", "RecursionError"),
    }
    raised = set()
    for path in (ROOT / "scoutdi").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Raise) and node.exc:
                name = getattr(getattr(node.exc, "func", node.exc), "id", "")
                if hasattr(builtins, name) and name not in part_of_a_protocol:
                    raised.add((path.name, name))
    assert raised == reported_as_problems

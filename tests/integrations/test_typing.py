from tests.support import ROOT

USE = """
from typing import assert_type

from fastapi import FastAPI
from flask import Flask

import scoutdi
from scoutdi.integrations import asgi, django, fastapi, flask, wsgi


def route(one: fastapi.Injected[scoutdi.Texts], many: flask.Injected[list[scoutdi.Texts]]) -> None:
    assert_type(one, scoutdi.Texts)
    assert_type(many, list[scoutdi.Texts])


def view(one: django.Injected[scoutdi.Texts]) -> None:
    assert_type(one, scoutdi.Texts)


app = scoutdi.load()
django.setup(app, subject=lambda request: request.user)
fastapi.setup(FastAPI(), app, subject=lambda request: request.user)
flask.setup(Flask("x"), app)
FastAPI().mount("/", asgi.ScoutMiddleware(FastAPI(), app))
wsgi.ScoutMiddleware(Flask("x"), app)
"""


def test_injected_is_its_type_to_mypy(project):
    project.write("use.py", USE)
    options = ["--strict", "--follow-imports=silent", f"--cache-dir={ROOT / '.mypy_cache' / 'integrations'}"]
    process = project.spawn(*options, "use.py", module="mypy", env={"MYPYPATH": str(ROOT)})
    process.popen.wait(110)
    assert process.wait() == 0, process.output

"""The examples in docstrings run, given the app and the classes that they take for granted."""

import importlib
import re
import textwrap
from dataclasses import dataclass
from queue import SimpleQueue
from unittest.mock import Mock

import pytest
from fastapi import FastAPI
from flask import Flask

import scoutdi
from tests.support import ROOT

MANIFEST = """
    beans:
      mailer: m:Mailer
      newsletter: m:Newsletter
      basket: {class: m:Basket, scope: request}
      cart: {class: m:Cart, scope: session}
    profiles: {test: {}}
"""


class Mailer:
    def send(self): ...


@dataclass
class Newsletter:
    mailer: Mailer

    def send(self):
        self.mailer.send()


class Basket: ...


class Cart: ...


class Notes: ...


def examples():
    for path in sorted((ROOT / "scoutdi").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for number, code in enumerate(re.findall(r"(?ms)^ *```python\n(.*?)^ *```$", path.read_text())):
            yield pytest.param(module, textwrap.dedent(code), id=f"{module}-{number}")


@pytest.mark.parametrize(("module", "code"), list(examples()))
def test_the_example_runs(project, module, code):
    classes = [Mailer, Newsletter, Basket, Cart, Notes, FastAPI, Flask, Mock, SimpleQueue]
    names = {
        **vars(importlib.import_module(module)),
        **{cls.__name__: cls for cls in classes},
        "scoutdi": scoutdi,
        "app": project.start(MANIFEST, *classes),
        "api": FastAPI(),
        "web": Flask(__name__),
        "user_id": 7,
        "session": Mock(),
        "get_asgi_application": FastAPI,
        "get_wsgi_application": lambda: Flask(__name__),
    }
    exec(code, names)

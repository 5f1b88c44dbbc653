"""`{ref: bean.attribute}`."""

import asyncio
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import jsonschema
import pydantic
import pytest

import scoutdi
from scoutdi import Lazy


@dataclass(frozen=True)
class Pool:
    size: int = 3


class Mailer:
    pool: Pool

    def __init__(self, host: str = "here"):
        self.host = host
        self.pool = Pool()

    def connect(self):
        self.socket = "open"

    @property
    def broken(self):
        return self.absent

    def send(self):
        return self

    async def flush(self):
        return self


class Loud:
    def __init__(self, inner: Mailer, label=""):
        self.inner, self.label = inner, label

    def send(self):
        return "LOUD"


class Settings(pydantic.BaseModel):
    port: int = 25


class Bracket:
    def intercept(self, call):
        return [call.proceed()]


@dataclass
class Taker:
    x: Any
    send: Callable | None = None
    count: int = 0
    later: Lazy[str] | None = None


@pytest.fixture
def project(project):
    project.define(Mailer, Loud, Taker, Settings, Bracket, SimpleNamespace)
    return project


def manifest(args, mailer="scope: application", taker="", more=""):
    return f"""
        config: {{properties: {{host: a, name: mailer.__class__}}}}
        beans:
          taker: {{class: m:Taker, args: {{{args}}}, {taker}}}
          mailer: {{class: m:Mailer, {mailer}}}
          settings: m:Settings
          {more}
        """


def test_attributes_and_methods(project):
    refs = ["mailer.host", "mailer.pool.size", "mailer.socket", "mailer.tag", "settings.port"]
    args = f"x: [{', '.join(f'{{ref: {ref}}}' for ref in refs)}], send: {{ref: mailer.send}}"
    app = project.start(manifest(args, "scope: application, init: connect, attributes: {tag: t}"))
    assert app.get(Taker).x == ["here", 3, "open", "t", 25] and app.get(Taker).send() is app.get(Mailer)


def test_an_id_with_dots_wins(project):
    app = project.start(manifest("x: {ref: scoutdi.Config}, send: {ref: scoutdi.Config.get}"))
    assert app.get(Taker).x is app.config and app.get(Taker).send("host") == "a"


@pytest.mark.parametrize(
    ("args", "code", "remedy"),
    [
        ("x: {ref: mailer.sned}", "unknown-method", "did you mean 'send'"),
        ("x: 1, send: {ref: mailer.xyz}", "unknown-method", "correct the name"),
        ("x: {ref: mailer.hots}", "unknown-attribute", "did you mean 'host'"),
        ("x: {ref: mailer.pool.sise}", "unknown-attribute", "did you mean 'size'"),
        ("x: {ref: settings.prot}", "unknown-attribute", "did you mean 'port'"),
        ("x: {ref: mailr.send}", "unknown-bean", "did you mean 'mailer'"),
        ("x: {ref: mailer.send()}", "bad-name", "factory"),
        ("x: {ref: '${name}'}", "bad-name", "in the manifest"),
        ("x: 1, count: {ref: mailer.send}", "wrong-type", "factory: mailer.send"),
        ("x: 1, send: {ref: mailer.pool.size}", "wrong-type", "another attribute"),
        ("x: {ref: taker.count}", "cycle", "Lazy"),
    ],
)
def test_mistakes_are_found_at_load(project, args, code, remedy):
    problem = project.problem(manifest(args))
    assert (problem.code, problem.line) == (code, 3) and remedy in problem.hint


def test_what_the_class_cannot_tell_is_an_error_at_creation(project):
    more = "bag: {class: m:SimpleNamespace, args: {colour: red}}"
    with pytest.raises(scoutdi.ScoutError, match=r"'bag.color' \(app.yaml:3\).*did you mean 'colour'"):
        project.start(manifest("x: {ref: bag.color}", more=more)).get(Taker)
    with pytest.raises(AttributeError, match="absent"):
        project.start(manifest("x: {ref: mailer.broken}")).get(Taker)


def test_a_factory_may_return_a_subclass(project):
    class Bulk(Mailer):
        def sends(self):
            return "many"

    def make() -> Mailer:
        return Bulk()

    app = project.start(manifest("x: {ref: bulk.sends}", more="bulk: {factory: m:make}"), make)
    assert app.get(Taker).x() == "many"


def test_overrides_and_refresh_reach_the_receiver(project):
    mailer = "scope: application, refresh: true, args: {host: '${host}'}"
    text = manifest("x: {ref: mailer.host}, later: {ref: mailer.host}", mailer, "scope: application")
    app = project.start(text.replace("application}", "application, refresh: true}"))
    first = app.get(Taker)
    with app.override(Mailer, SimpleNamespace(host="fake")):
        assert app.get(Taker).x == first.later.get() == "fake"
    project.write("app.yaml", (project.folder / "app.yaml").read_text().replace("host: a", "host: b"))
    app.reload()
    assert (first.x, first.later.get(), app.get(Taker).x) == ("a", "b", "b")


def test_a_method_stays_intercepted(project):
    app = project.start(manifest("x: {ref: mailer.send}", "interceptors: {b: [send]}", more="b: m:Bracket"))
    assert isinstance(app.get(Taker).x(), list)


def test_decorators(project):
    more = "loud: {class: m:Loud, decorates: mailer, args: {label: {ref: mailer.host}}}"
    app = project.start(manifest("x: {ref: mailer.host}, send: {ref: mailer.send}", more=more))
    assert (app.get(Taker).x, app.get(Taker).send()) == ("here", "LOUD")
    assert app.get("mailer").label == app.get("mailer").inner.host
    with app.override("mailer", SimpleNamespace(host="fake", send=str)):
        assert (app.get(Taker).x, app.get(Taker).send) == ("fake", str)


def test_scopes(project):
    wide, proxied = "scope: application", "scope: request, proxy: true"
    assert project.problem(manifest("x: {ref: mailer.send}", "scope: request", wide)).code == "scope-mismatch"
    assert "read only once" in project.problem(manifest("x: {ref: mailer.host}", proxied, wide)).hint
    app = project.start(manifest("x: {ref: mailer.flush}, send: {ref: mailer.send}", proxied, wide))
    taker = app.get(Taker)
    assert inspect.iscoroutinefunction(taker.x)
    for _ in range(2):
        with app.scope():
            assert taker.send() is asyncio.run(taker.x()) is app.get(Mailer)


def test_an_async_bean(project):
    async def connect() -> Mailer:
        await asyncio.sleep(0)
        return Mailer("far")

    async def main():
        async with app:
            return await app.aget(Taker)

    app = project.load(manifest("x: {ref: far.host}", more="far: {factory: m:connect}"), connect)
    assert asyncio.run(main()).x == "far"


def test_listings_and_the_schema(project):
    project.write("parts.py", "class A:\n    def run(self): ...\nclass B:\n    def __init__(self, f, g): ...")
    args = {"f": {"ref": "a.run"}, "g": {"import": "json:dumps"}}
    project.write("app.yaml", f"beans: {{a: parts:A, b: {{class: parts:B, args: {args}}}}}")
    assert [bean["needs"] for bean in project.cli("beans", "--json").json()["beans"]] == [[], ["a"]]
    validator = jsonschema.Draft202012Validator(project.cli("schema", "app.yaml").json())
    assert validator.is_valid({"beans": {"b": {"class": "parts:B", "args": args}}})
    assert not validator.is_valid({"beans": {"b": {"class": "parts:B", "args": {"f": {"ref": "c.run"}}}}})

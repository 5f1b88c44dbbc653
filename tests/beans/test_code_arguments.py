"""`module:name` and `{import: ...}` as arguments."""

import json
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Protocol, TypeVar

import pydantic
import pytest
from pydantic import ImportString

from tests.support import eventually


class Base: ...


class Sub(Base): ...


class Handler(Protocol):
    def __call__(self, event): ...


@dataclass
class Route:
    path: str
    view: Callable


class Plugin(pydantic.BaseModel):
    name: Any = ""
    hook: ImportString[Any] = None


class Checked(pydantic.BaseModel):
    hook: Callable

    @pydantic.field_validator("hook", mode="before")
    @classmethod
    def look_up(cls, name):
        return {"json:fast": json.loads}[name]


REGISTRY = {"a": []}
DEFAULT_ROUTE = Route("/", print)
BOUND = TypeVar("BOUND", bound=Base)


def manifest(project, hint, value, properties="{}"):
    taker = make_dataclass("Taker", [("x", hint)])
    project.define(Base, Sub, taker, REGISTRY=REGISTRY, DEFAULT_ROUTE=DEFAULT_ROUTE, NOTHING=None)
    return f"config: {{properties: {properties}}}\nbeans:\n  t:\n    class: m:Taker\n    args: {{x: {value}}}"


@pytest.mark.parametrize(
    ("hint", "value", "expected"),
    [
        (type, "m:Sub", Sub),
        (typing.Type, "m:Sub", Sub),  # noqa: UP006
        (type[Base], "m:Base", Base),
        (type[int | Base] | None, "m:Sub", Sub),
        (type[BOUND], "m:Sub", Sub),
        (type[Base] | None, "null", None),
        (Annotated[type[Base], "doc"] | None, "m:Sub", Sub),
        (Callable[..., str], "json:dumps", json.dumps),
        (typing.Callable, "'json:JSONEncoder.encode'", json.JSONEncoder.encode),
        (Handler, "json:dumps", json.dumps),
        (Callable | int, "json:dumps", json.dumps),
        (Callable | int, "3", 3),
        (Sequence[type[Base]], "[m:Sub, m:Base]", [Sub, Base]),
        (tuple[Callable, int, str], "[json:dumps, '1', a:b]", (json.dumps, 1, "a:b")),
        (frozenset[type], "[m:Sub]", frozenset([Sub])),
        (Callable | list[Callable], "[json:dumps]", [json.dumps]),
        (dict[type, list[Callable]] | None, "{'m:Sub': [json:dumps]}", {Sub: [json.dumps]}),
        (list[Route], "[{path: 'a:b', view: json:dumps}]", [Route("a:b", json.dumps)]),
        ("list[type[Absent]] | None", "[m:Sub]", [Sub]),
        ("Optional[abc.Callable[[Absent], int]]", "json:dumps", json.dumps),
        # Where the hint takes text, it gets text.
        (Callable | str, "json:dumps", "json:dumps"),
        (list[type | str], "[m:Sub]", ["m:Sub"]),
        (Any, "json:dumps", "json:dumps"),
        ("Callable[[Absent], int] | str", "json:dumps", "json:dumps"),
        (Annotated[Callable, pydantic.BeforeValidator(lambda name: len)], "a:b", len),
        (Checked, "{hook: json:fast}", Checked(hook="json:fast")),
        (ImportString, "json.dumps", json.dumps),
        # `{import: ...}`
        (Any, "{import: json:dumps}", json.dumps),
        (object, "[1, {a: {import: m:Sub}}]", [1, {"a": Sub}]),
        (Callable | str, "{import: json:dumps}", json.dumps),
        (dict[str, Any], "{a: {import: m:Sub}, b: m:Sub}", {"a": Sub, "b": "m:Sub"}),
        (Route, "{import: m:DEFAULT_ROUTE}", DEFAULT_ROUTE),
        (float, "{import: sys:maxsize}", sys.maxsize),
        (Base | None, "{import: m:NOTHING}", None),
        # Where a mapping is hinted, it is data.
        (dict, "{import: m:Sub}", {"import": "m:Sub"}),
        (Mapping[str, str] | None, "{import: m:Sub}", {"import": "m:Sub"}),
        (list[dict[str, Any]], "[{import: m:Sub}]", [{"import": "m:Sub"}]),
        ("Mapping[str, Absent]", "{import: m:Sub}", {"import": "m:Sub"}),
        (Any, "{literal: {import: m:Sub}}", {"import": "m:Sub"}),
        (Any, "{import: m:Sub, as: s}", {"import": "m:Sub", "as": "s"}),
        (Any, "{import: true}", {"import": True}),
    ],
)
def test_what_a_parameter_gets(project, hint, value, expected):
    assert project.start(manifest(project, hint, value)).get("t").x == expected


def test_an_imported_object_is_not_copied(project):
    app = project.start(manifest(project, Any, "[{import: m:REGISTRY}]"))
    first, second = app.get("t").x, app.get("t").x
    assert first is not second and first[0] is second[0] is REGISTRY


def test_a_mapping_that_names_no_code_stays_data_with_a_warning(project, caplog):
    app = project.start(manifest(project, Any, "{import: json.dumps}"))
    assert app.get("t").x == {"import": "json.dumps"} and "did you mean 'json:dumps'" in caplog.text


@pytest.mark.parametrize(
    ("hint", "value", "code", "remedy"),
    [
        (type[Sub], "m:Base", "wrong-type", "name a subclass of Sub"),
        (list[type[BOUND]], "[m:Sub, builtins:int]", "wrong-type", "name a subclass of Base"),
        (type, "json:dumps", "not-a-class", "name a class"),
        (Callable | None, "m:REGISTRY", "not-callable", "name a class or function"),
        (Callable, "{import: m:NOTHING}", "not-callable", "name a class or function"),
        (Callable, "json:JSONEncodr", "import-failed", "did you mean 'JSONEncoder'"),
        (Callable, "json.dumps", "bad-name", "did you mean 'json:dumps'"),
        (Callable, "t.x", "bad-value", "{ref: t.x}"),
        (Base, "{import: m:Sub}", "wrong-type", "declare a bean"),
        (Any, "{import: 'nowhere:x'}", "import-failed", "install it"),
        (Any, "{ref: json:dumps}", "unknown-bean", '{import: "json:dumps"}'),
    ],
)
def test_mistakes_are_found_at_load(project, hint, value, code, remedy):
    problem = project.problem(manifest(project, hint, value))
    assert (problem.code, problem.line) == (code, 5) and remedy in problem.hint


PROPERTIES = (
    "{one: 'trap:run', many: {type: list, default: ['trap:run']}, "
    "map: {type: map, default: {hook: 'trap:run'}}, "
    "directive: {type: map, default: {import: 'trap:run'}}}"
)


@pytest.mark.parametrize(
    ("hint", "value"),
    [
        (Callable, "'${one}'"),
        (Callable, "'${FROM_ENV}'"),
        (type | None, "'trap:${absent:run}'"),
        (list[Callable], "'${many}'"),
        (list[Callable], "[json:dumps, '${one}']"),
        (dict[str, Callable], "'${map}'"),
        (Any, "{import: '${one}'}"),
        (Any, "[{import: 'trap:${absent:run}'}]"),
    ],
)
def test_a_config_value_is_never_imported(project, hint, value):
    project.write("trap.py", "open('imported', 'w').close()\ndef run(): ...")
    problem = project.problem(manifest(project, hint, value, PROPERTIES), env={"FROM_ENV": "trap:run"})
    assert "manifest's own text" in problem.message and "profile" in problem.hint
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("hint", "value", "expected"),
    [
        (Any, "'${directive}'", {"import": "trap:run"}),
        (Callable | str, "'${one}'", "trap:run"),
        (Plugin, "{name: '${one}', hook: json:dumps}", Plugin(name="trap:run", hook=json.dumps)),
    ],
)
def test_a_config_value_stays_data(project, hint, value, expected):
    assert project.start(manifest(project, hint, value, PROPERTIES)).get("t").x == expected


@pytest.mark.parametrize(("hint", "value"), [(ImportString, "'${p}'"), (Plugin, "{hook: '${p}'}")])
def test_pydantics_import_string_does_its_own_importing(project, hint, value):
    given = project.start(manifest(project, hint, value, "{p: 'json:dumps'}")).get("t").x
    assert getattr(given, "hook", given) is json.dumps


def test_every_place_that_takes_arguments(project):
    def gather(first, *rest: type, **named):
        return first, rest, named

    runs = []

    def job(encode: Callable, cls):
        runs.append((encode, cls))

    project.define(gather, job, Base, Sub, route=DEFAULT_ROUTE)
    app = project.start(
        """
        beans:
          listed: {factory: m:gather, args: [{import: m:Sub}, m:Base]}
          named: {factory: m:gather, args: {first: 1, other: {import: m:Sub}}}
          route: {value: {import: m:route}}
          base: {class: m:Base, attributes: {encode: {import: json:dumps}}}
        jobs:
          job: {run: m:job, every: 1h, args: {encode: json:dumps, cls: {import: m:Sub}}}
        """
    )
    assert app.get("listed") == (Sub, (Base,), {}) and app.get("named") == (1, (), {"other": Sub})
    assert app.get(Route) is DEFAULT_ROUTE and app.get(Base).encode is json.dumps
    assert eventually(lambda: runs) == [(json.dumps, Sub)]


def test_register(project):
    def take(one: Callable, many: list[type], anything, data: dict):
        return one, many, anything, data

    app = project.start("name: a", Sub)
    data = {"import": "m:Sub"}
    args = {"one": "json:dumps", "many": ["m:Sub", Base], "anything": [data], "data": data}
    app.register("taken", factory=take, args=args)
    app.register("cls", value=data)
    assert app.get("taken") == (json.dumps, [Sub, Base], [Sub], data) and app.get("taken")[3] is data
    assert app.get("cls") is Sub

import enum
import functools
import logging
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs
import httpx
import pydantic
import pytest
from sqlalchemy import Engine, text
from sqlalchemy.orm import Session

import scoutdi
from scoutdi import InjectionPoint, Lazy, NoSuchBeanError, Property, Qualifier


class Handler: ...


class First(Handler): ...


class Second(Handler): ...


class Absent: ...


class Colour(enum.Enum):
    RED = "r"


class Database(pydantic.BaseModel):
    zip: str
    port: int = pydantic.Field(5432, gt=0)
    timeout: timedelta = timedelta(0)


HANDLERS = "second: {class: m.Second, order: 2, qualifiers: slow}, first: {class: m.First, order: 1}"


def receiving(hint, **default):
    def __init__(self, it):
        self.it = it

    __init__.__annotations__ = {} if hint is None else {"it": hint}
    __init__.__defaults__ = tuple(default.values())
    return type("Receiver", (), {"__init__": __init__})


def outline(value):
    if isinstance(value, Lazy):
        return "lazy", outline(value.get())
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return type(value)(map(outline, value))
    return type(value) if isinstance(value, Handler) else value


@pytest.mark.parametrize(
    ("hint", "expected"),
    [
        (Handler, First),
        (Second | None, Second),
        (Absent | None, None),
        (Absent | Second, Second),
        (list[Handler], [First, Second]),
        (Sequence[Handler], [First, Second]),
        (tuple[Handler, ...], (First, Second)),
        (dict[str, Handler], {"first": First, "second": Second}),
        (list[Absent], []),
        (Lazy[Second], ("lazy", Second)),
        (Lazy[list[Handler]], ("lazy", [First, Second])),
        (list[Lazy[Handler]], [("lazy", First), ("lazy", Second)]),
        (Annotated[Handler, Qualifier("slow")], Second),
        (Annotated[Handler, Qualifier("slow")] | None, Second),
        (Annotated[list[Handler], Qualifier("slow")], [Second]),
        (Lazy[Annotated[Handler, Qualifier("slow")]], ("lazy", Second)),
    ],
)
def test_hint_forms(project, hint, expected):
    app = project.start(f"beans: {{{HANDLERS}, r: m.Receiver}}", First, Second, receiving(hint))
    assert [outline(app.get("r").it) for _ in range(6)] == [expected] * 6


@pytest.mark.parametrize("hint", [Absent, Absent | None, list[Absent], str, int, None])
def test_a_default_stays_when_no_bean_matches(project, hint):
    manifest = "beans: {text: {value: x}, number: {value: 1}, r: m.Receiver}"
    assert project.start(manifest, receiving(hint, it="kept")).get("r").it == "kept"


@pytest.mark.parametrize("hint", [str, int, list[str], Path, None])
def test_plain_types_are_never_matched(project, hint):
    problem = project.problem("beans: {text: {value: x}, number: {value: 1}, r: m.Receiver}", receiving(hint))
    assert problem.code == "missing-argument"


@pytest.mark.parametrize(
    ("hint", "written", "expected"),
    [
        *((str, text, text) for text in ["NO", "on", "1.10", "02142", "12:30", "1e3", "0x1F"]),
        (float, "1e3", 1000.0),
        (int, "'42'", 42),
        (int, "010", 10),
        (bool, "YES", True),
        (bool, "0", False),
        (Decimal, "1.10", Decimal("1.10")),
        (timedelta, "1h30m", timedelta(minutes=90)),
        (date, "2027-04-03", date(2027, 4, 3)),
        (Colour, "r", Colour.RED),
        (Colour, "red", Colour.RED),
        (Literal["no", "yes"], "no", "no"),
        (int | None, "null", None),
        (int | str, "5", 5),
        (int | str, "02142", "02142"),
        (list[str], "[NO, 1.10]", ["NO", "1.10"]),
        (tuple[int, str], "[1, 2]", (1, "2")),
        (set[int], "[1, 1]", {1}),
        (dict[int, str], "{1: 2}", {1: "2"}),
        (Database, "{zip: 02142, timeout: 5 min}", Database(zip="02142", timeout=300)),
        (list[Database], "[{zip: 1}]", [Database(zip="1")]),
        (
            None,
            "[NO, on, 1.10, 02142, 0, 12:30, 1e3, true, ~, 0x1F, 2027-04-03]",
            ["NO", "on", 1.1, "02142", 0, "12:30", 1000.0, True, None, 31, "2027-04-03"],
        ),
        (Any, "{literal: {ref: '${x}'}}", {"ref": "${x}"}),
        (Any, "{ref: a, other: b}", {"ref": "a", "other": "b"}),
        (dict[str, list[Handler]], "{a: [{ref: second}]}", {"a": [Second]}),
        (Lazy[Handler], "{ref: second}", ("lazy", Second)),
    ],
)
def test_arguments_are_converted_to_the_hint(project, hint, written, expected):
    manifest = f"beans: {{{HANDLERS}, r: {{class: m.Receiver, args: {{it: {written}}}}}}}"
    found = outline(project.start(manifest, First, Second, receiving(hint)).get("r").it)
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("hint", "written", "code", "told"),
    [
        (int, "many", "bad-value", "not a whole number"),
        (int, "1.5", "bad-value", "not a whole number"),
        (str, "[a]", "bad-value", "must be text"),
        (str, "null", "bad-value", "needs quotes"),
        (list[int], "1", "bad-value", "must be a list"),
        (Colour, "blue", "bad-value", "not one of 'r'"),
        (Annotated[int, pydantic.Field(le=9)], "10", "bad-value", "less than or equal to 9"),
        (Database, "{zip: a, port: 0}", "bad-value", "at port"),
        (Database, "{port: 1}", "bad-value", "'zip' is missing"),
        (Database, "{zip: a, prot: 1}", "bad-value", "did you mean 'port'"),
        (Handler, "first", "bad-value", "{ref: its_id}"),
        (Second, "{ref: first}", "wrong-type", "is a First"),
        (int, "{property: port}", "wrong-type", "${port}"),
        (Property[str], "{property: port}", "wrong-type", "is an int"),
        (Property[int], "'${port}'", "wrong-type", "{property:"),
        (Any, "{property: prot}", "unknown-property", "did you mean 'port'"),
    ],
)
def test_wrong_arguments(project, hint, written, code, told):
    manifest = (
        f"config: {{properties: {{port: 1}}}}\n"
        f"beans: {{{HANDLERS}, r: {{class: m.Receiver, args: {{it: {written}}}}}}}"
    )
    problem = project.problem(manifest, First, Second, receiving(hint))
    assert (problem.code, problem.line) == (code, 2)
    assert told in str(problem)


def test_every_kind_of_parameter(project):
    def make(a: int, b: First, /, c: str = "c", *rest: float, d: Second, **more: str) -> tuple:
        return a, type(b), c, rest, type(d), more

    app = project.start(
        f"""
        beans: {{{HANDLERS},
          named: {{factory: "m:make", args: {{a: 1, "x y); (": 2}}}},
          listed: {{factory: "m:make", args: [1, {{ref: first}}, 3, 4, 5]}}}}
        """,
        *(First, Second, make),
    )
    for _ in range(6):
        assert app.get("named") == (1, First, "c", (), Second, {"x y); (": "2"})
        assert app.get("listed") == (1, First, "3", (4.0, 5.0), Second, {})


def test_each_instance_gets_its_own_list(project):
    manifest = """
        config: {properties: {hosts: [a]}}
        beans: {a: {class: m.Receiver, args: [[[1]]]}, b: {class: m.Receiver, args: ["${hosts}"]}}
    """
    app = project.start(manifest, receiving(None))
    for _ in range(6):
        app.get("a").it[0].append(2)
        app.get("b").it.append("b")
    assert (app.get("a").it, app.get("b").it) == ([[1]], ["a"])


def test_dataclasses_attrs_and_pydantic(project):
    @dataclass
    class Data:
        handler: Handler
        tags: list[str] = field(default_factory=list)

    @attrs.define
    class Attrs:
        _handler: Second
        size: int = 1

    class Model(pydantic.BaseModel, arbitrary_types_allowed=True):
        handler: Annotated[Handler, Qualifier("slow")]
        size: int = 1

    manifest = f"beans: {{{HANDLERS}, d: m.Data, a: m.Attrs, p: {{class: m.Model, args: {{size: '2'}}}}}}"
    app = project.start(manifest, First, Second, Data, Attrs, Model)
    assert outline([app.get(Data).handler, app.get(Attrs)._handler, app.get(Model).handler]) == [
        First,
        Second,
        Second,
    ]
    assert (app.get(Data).tags, app.get(Model).size) == ([], 2)


POSTPONED = """
    from __future__ import annotations
    from dataclasses import dataclass
    from typing import TYPE_CHECKING
    import base
    if TYPE_CHECKING:
        from base import Clock

    @dataclass
    class Child(base.Parent):
        later: Later | None = None

    class Later: ...

    class Hidden:
        def __init__(self, later: Later, clock: Clock):
            self.clock = clock
"""


def test_postponed_and_unresolvable_hints(project):
    project.write(
        "base.py",
        "from __future__ import annotations\nimport dataclasses\nclass Clock: ...\n"
        "@dataclasses.dataclass\nclass Parent:\n    clock: Clock\n",
    )
    project.write("shop.py", POSTPONED)
    beans = "beans: {clock: base.Clock, later: shop.Later, child: shop.Child, hidden: %s}"
    app = project.start(beans % "{class: shop.Hidden, args: {clock: {ref: clock}}}")
    assert [type(each).__name__ for each in vars(app.get("child")).values()] == ["Clock", "Later"]
    assert type(app.get("hidden").clock).__name__ == "Clock"
    problem = project.problem(beans % "shop.Hidden")
    assert problem.code == "unresolved-hint"
    assert "'Clock' on 'clock'" in problem.message and "TYPE_CHECKING" in problem.hint


def test_what_the_app_supplies(project):
    @dataclass
    class Curious:
        app: scoutdi.App
        config: scoutdi.Config
        texts: scoutdi.Texts
        events: scoutdi.Events
        jobs: scoutdi.JobManager
        log: logging.Logger

    app = project.start("beans: {c: m.Curious}", Curious)
    log = logging.getLogger(f"{__name__}.{Curious.__qualname__}")
    assert app.get(Curious) == Curious(app, app.config, app.texts, app.events, app.jobs, log)


def test_injection_point(project):
    @dataclass
    class Meter:
        point: InjectionPoint

    receiver = receiving(Annotated[Meter, Qualifier("q")])
    app = project.start("beans: {meter: {class: m.Meter, qualifiers: q}, r: m.Receiver}", Meter, receiver)
    for _ in range(6):
        assert app.get("r").it.point == InjectionPoint("r", receiver, "it", Meter, ("q",))
        assert app.get(Meter).point == InjectionPoint()


def test_attributes_are_set_before_init(project):
    class Server:
        port: int

        def check(self):
            self.seen = self.port, type(self.handler)

    manifest = (
        "beans: {f: m.First, s: {class: m.Server, init: check, attributes: {port: '80', handler: {ref: f}}}}"
    )
    assert project.start(manifest, Server, First).get("s").seen == (80, First)


def test_a_composite_gets_the_others_of_its_type(project):
    class Composite(Handler):
        def __init__(self, parts: list[Handler]):
            self.parts = parts

    app = project.start(f"beans: {{{HANDLERS}, c: m.Composite}}", First, Second, Composite)
    assert outline(app.get(Composite).parts) == [First, Second]


def test_producer_methods(project):
    class Works:
        def handler(self, name: str, first: First) -> Second:
            made = Second()
            made.name = name
            return made

    manifest = "beans: {made: {factory: works.handler, args: {name: 007}}, works: m.Works, first: m.First}"
    assert project.start(manifest, Works, First).get(Second).name == "007"


def test_values(project):
    app = project.start(
        """
        config: {properties: {port: 80}}
        beans:
          port: {value: "${port}"}
          nothing: {value: null, scope: application}
          db: {value: {zip: 01}, provides: m.Database}
          alias: {value: {ref: db}}
        """,
        Database,
    )
    assert [app.get(key) for key in ("port", "nothing", Database, "alias")] == [
        80,
        None,
        *[Database(zip="01")] * 2,
    ]


def test_third_party_classes_need_no_wrapper(project):
    app = project.start(
        """
        beans:
          sqlite: {factory: "sqlite3:connect", args: [":memory:"], provides: "sqlite3:Connection",
                   scope: application, destroy: close}
          http: {class: "httpx:AsyncClient", args: {base_url: "http://localhost", timeout: 2.5},
                 scope: application, destroy: aclose}
          entered: {factory: "httpx:AsyncClient", scope: application, order: 6000}
          engine: {factory: "sqlalchemy:create_engine", args: {url: "sqlite://", echo: false},
                   provides: "sqlalchemy:Engine", scope: application, destroy: dispose}
          session: {class: "sqlalchemy.orm:Session", scope: request, destroy: close}
        """
    )
    connection, clients = app.get(sqlite3.Connection), app.all(httpx.AsyncClient)
    assert connection.execute("select 1").fetchone() == (1,)
    assert clients[0].timeout == httpx.Timeout(2.5)
    with app.scope():
        assert app.get(Session).bind is app.get(Engine)
        assert app.get(Session).scalar(text("select 2")) == 2
    app.stop()
    assert [client.is_closed for client in clients] == [True, True]
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        connection.execute("select 1")


def test_call(project):
    def work(name: str, handler: Handler, second: Second, size: int = 3):
        return name, type(handler), second, size

    app = project.start(f"beans: {{{HANDLERS}}}", First, Second)
    assert app.call(work, name="n", second="given") == ("n", First, "given", 3)
    assert type(app.call(receiving(Second)).it) is Second
    with pytest.raises(NoSuchBeanError, match="no value for 'name'"):
        app.call(work)
    with pytest.raises(NoSuchBeanError, match="needs an Absent as 'it'"):
        app.call(receiving(Absent))


class Passing(type):
    def __call__(cls, *args, **kwargs):
        return super().__call__(*args, **kwargs)


@dataclass
class Base:
    handler: First
    port: int = 0


class WithMetaclass(Base, metaclass=Passing): ...


class WithNew(Base):
    def __new__(cls, *args, **kwargs):
        return super().__new__(cls)


class WithInit(Base):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)


@pytest.mark.parametrize("cls", [WithMetaclass, WithNew, WithInit])
def test_what_only_passes_its_arguments_on_is_looked_through(project, cls):
    app = project.start(
        f"beans: {{f: m.First, b: {{class: m.{cls.__name__}, args: {{port: '80'}}}}}}", cls, First
    )
    assert [outline(vars(app.get(Base))) for _ in range(6)] == [{"handler": First, "port": 80}] * 6


def test_partials(project):
    project.define(made=functools.partial(Base, port=1))
    app = project.start("beans: {f: m.First, b: {factory: 'm:made'}}", First)
    assert outline(vars(app.get(Base))) == {"handler": First, "port": 1}
    assert app.call(functools.partial(Base, handler="mine")).handler == "mine"

"""A `type` alias means what its value means, wherever it stands."""

import json
import sys
from datetime import timedelta

import pytest

import scoutdi

SHOP = """
K = TypeVar("K")

type Id = int
type Key = Id
type Quick = Cache
type Again = Quick
type Maybe[T] = T | None
type Many[T] = Sequence[T]
type Later[T] = Lazy[T]
type Named[V, N] = dict[N, V]
type Spare[T] = Annotated[T, Qualifier("spare")]
type Stored[T] = Store[T]
type Rate = Decimal | None
type Json = dict[str, Json] | list[Json] | str | int | None
type Tree[T] = T | list[Tree[T]]
type Odd = list[Even]
type Even = Odd | None
type Size = Literal["small", "large"]
type Loop = Loop | None

class Store(Generic[K]): ...
class Cache(Store[int]): ...
class Disk(Store[str]): ...
class Absent: ...
"""
BEANS = "cache: shop:Cache, disk: {class: 'shop:Disk', qualifiers: [spare]}"


def receiver(hint):
    return f"{SHOP}\nclass Search:\n    def __init__(self, got: {hint}):\n        self.got = got\n"


def shape(value):
    if isinstance(value, scoutdi.Lazy):
        return "lazy", shape(value.get())
    if isinstance(value, list):
        return [shape(each) for each in value]
    if isinstance(value, dict):
        return {key: shape(each) for key, each in value.items()}
    return value and type(value).__name__


@pytest.mark.parametrize(
    ("hint", "expected"),
    [
        ("Again", "Cache"),
        ("'Maybe[Again]'", "Cache"),
        ("Maybe['Cache']", "Cache"),
        ("Maybe[Cache] = None", "Cache"),
        ("Maybe[Maybe[Quick]]", "Cache"),
        ("Maybe[Absent]", None),
        ("Optional[Maybe[Cache]]", "Cache"),
        ("Store[Key]", "Cache"),
        ("Stored[str]", "Disk"),
        ("Spare[Store]", "Disk"),
        ("Maybe[Spare[Store]] = None", "Disk"),
        ("Annotated[Maybe[Store], Qualifier('spare')]", "Disk"),
        ("Absent | Spare[Maybe[Store]] = None", "Disk"),
        ("list[Quick]", ["Cache"]),
        ("Many[Store]", ["Cache", "Disk"]),
        ("Maybe[Many[Later[Stored[Id]]]]", [("lazy", "Cache")]),
        ("Named[Quick, str]", {"cache": "Cache"}),
        ("Lazy[Maybe[Quick]]", ("lazy", "Cache")),
        ("Maybe[Later[Absent]]", None),
        ("Tree[Cache]", "Cache"),
        ("Json = None", None),
        ("Rate = None", None),
        ("list[Rate] = None", None),
        ("Loop = None", None),
    ],
)
def test_an_alias_is_injected_as_its_value(project, aliased, hint, expected):
    aliased(receiver(hint))
    app = project.start(f"beans: {{{BEANS}, search: shop:Search}}")
    assert shape(app.get("search").got) == expected


@pytest.mark.parametrize(
    ("hint", "written", "expected"),
    [
        ("Maybe[Key]", "'7'", 7),
        ("Maybe[Key]", "null", None),
        ("Named[Many[Id], Id]", "{1: ['2']}", {1: [2]}),
        ("tuple[Id, ...]", "['1', 2]", (1, 2)),
        ("Json", "{a: [1, {b: x}, null]}", {"a": [1, {"b": "x"}, None]}),
        ("Json", "[" * 30 + "1" + "]" * 30, json.loads("[" * 30 + "1" + "]" * 30)),
        ("Odd", "[[[], null], []]", [[[], None], []]),
        ("Tree[int]", "['1', ['2', [3]]]", [1, [2, [3]]]),
        ("Tree[int]", "'${text}'", [1, 2]),
        ("Literal[Size, 'huge']", "SMALL", "small"),
        ("Rate", "1.5", 1.5),
        ("Many[Rate]", "[1.5]", [1.5]),
    ],
)
def test_a_value_is_converted_to_what_the_alias_stands_for(project, aliased, hint, written, expected):
    aliased(receiver(hint))
    app = project.start(
        "config: {properties: {text: {type: str, default: '1,2'}}}\n"
        f"beans: {{search: {{class: 'shop:Search', args: {{got: {written}}}}}}}"
    )
    assert app.get("search").got == expected


@pytest.mark.parametrize(
    ("hint", "written", "code", "words"),
    [
        ("Tree[int]", "'${text}'", "bad-value", "int or list[Tree[int]]"),
        ("Maybe[Quick]", "{ref: disk}", "wrong-type", "must be a Cache | None"),
        ("Later[Again]", "{ref: disk}", "wrong-type", "must be a Cache"),
        ("Property[Key]", "{property: text}", "wrong-type", "Property[int]"),
        ("Callable[[Id], Quick]", "3", "bad-value", "Callable[[int], Cache]"),
        ("type[Quick]", "3", "bad-value", "type[Cache]"),
    ],
)
def test_an_argument_is_checked_against_the_alias(project, aliased, hint, written, code, words):
    aliased(receiver(hint))
    problem = project.problem(
        "config: {properties: {text: {type: str, default: abc}}}\n"
        f"beans: {{{BEANS}, search: {{class: 'shop:Search', args: {{got: {written}}}}}}}"
    )
    assert problem.code == code and words in problem.message


@pytest.mark.parametrize(
    ("hint", "reason"),
    [("Rate", "Decimal"), ("Many[Rate]", "Decimal"), ("Lazy[Rate]", "Decimal"), ("Loop", "itself")],
)
def test_an_alias_without_a_value_is_reported_where_it_is_needed(project, aliased, hint, reason):
    aliased(receiver(hint))
    problem = project.problem("beans: {search: shop:Search}")
    assert problem.code == "unresolved-hint" and reason in problem.message


def test_a_lazy_of_itself_is_a_missing_bean(project, aliased):
    aliased("type Never = Lazy[Never]\n" + receiver("Never"))
    assert project.problem("beans: {search: shop:Search}").code == "missing-bean"


def test_an_alias_that_hides_a_bean_from_an_optional_parameter_gets_a_warning(project, aliased, caplog):
    project.write("parts.py", "class Clock: ...")
    aliased("type MaybeClock = Clock | None\n" + receiver("MaybeClock = None"))
    project.load("beans: {clock: parts:Clock, search: shop:Search}")
    assert "unresolved-hint" in caplog.text and "keeps its default" in caplog.text


def test_the_arguments_of_a_base_class_may_be_aliases(project, aliased):
    shop = aliased(
        receiver("Store[Rate]")
        + "class Users(Store[list[Key]]): ...\nclass Rates(Store[Rate]): ...\n"
        + "class Holder(Generic[K]):\n    def __init__(self, held: Maybe[K]):\n        self.held = held\n"
        + "class CacheHolder(Holder[Again]): ...\n"
    )
    app = project.start(
        f"beans: {{{BEANS}, a: shop:Users, b: shop:Rates, holder: shop:CacheHolder, search: shop:Search}}"
    )
    assert type(app.get(shop.Store[list[int]])) is shop.Users
    assert type(app.get("search").got) is shop.Rates  # An argument is only compared, and needs no value.
    assert type(app.get("holder").held) is shop.Cache


@pytest.mark.parametrize(
    ("returns", "body"),
    [("Maybe[Again]", "return"), ("Maybe[Spare[Quick]]", "return"), ("Opened[Quick]", "yield")],
)
def test_a_factory_may_return_an_alias(project, aliased, returns, body):
    shop = aliased(f"{SHOP}\ntype Opened[T] = Iterator[T]\ndef make() -> {returns}:\n    {body} Cache()")
    app = project.start("beans: {made: {factory: 'shop:make', scope: application}}")
    assert type(app.get(shop.Cache)) is shop.Cache


def test_a_lookup_takes_an_alias(project, aliased):
    shop = aliased(SHOP)
    app = project.start(f"beans: {{{BEANS}}}")
    assert type(app.get(shop.Again)) is type(app.get(shop.Store[shop.Key])) is shop.Cache
    assert shape(list(app.all(shop.Spare[shop.Store]))) == ["Disk"]
    with app.override(shop.Stored[shop.Id], "fake"):
        assert app.get("cache") == "fake"
    with pytest.raises(scoutdi.NoSuchBeanError, match="'Decimal' is not defined"):
        app.get(shop.Rate)
    with pytest.raises(scoutdi.NoSuchBeanError, match="Json"):
        app.get(shop.Json)


def test_the_manifest_may_name_an_alias_for_a_type(project, aliased):
    shop = aliased(f"""{SHOP}
type Blobs = Store[bytes]
type Event = Sold
type Terms = Limits

@dataclass
class Limits:
    most: Maybe[Id]

class Sold: ...

class Ledger(list):
    def record(self, event: Event, cache: Maybe[Quick] = None):
        self.append(cache)
""")
    app = project.start("""
        config: {properties: {limits: {type: 'shop:Terms', default: {most: '3'}}}}
        beans:
          cache: shop:Again
          blobs: {class: 'shop:Absent', provides: 'shop:Blobs'}
          ledger: {class: 'shop:Ledger', scope: application, observes: {record: 'shop:Event'}}
        """)
    app.events.fire(shop.Sold())
    assert shape(app.get("ledger")) == ["Cache"]
    assert type(app.get(shop.Store[bytes])) is shop.Absent
    assert app.config["limits"] == shop.Limits(3)
    problem = project.problem("beans: {cache: {class: 'shop:Cache', provides: 'shop:Rate'}}")
    assert problem.code == "unresolved-hint" and "'Rate'" in problem.message


def test_a_secret_behind_an_alias_is_masked(project, aliased):
    aliased("from pydantic import SecretStr\ntype Keys = SecretStr | list[Keys]\n" + receiver("list[Keys]"))
    with pytest.raises(scoutdi.ManifestError) as raised:
        project.load("beans: {search: {class: 'shop:Search', args: {got: [hunter2hunter2], typo: 1}}}")
    assert "typo" in str(raised.value) and "hunter2" not in str(raised.value)


@pytest.mark.skipif(sys.version_info < (3, 13), reason="needs defaults of type parameters")
def test_an_alias_may_have_any_kind_of_type_parameter(project, write_shop):
    write_shop("""
        from datetime import timedelta

        type Row[First, *Rest] = tuple[First, *Rest]
        type Span[T = timedelta] = T | None
        type Hook[**P, R] = Callable[P, R]

        @dataclass
        class Search:
            row: Row[int, str, float]
            span: Span
            hook: Hook[[int], str] = None
        """)
    manifest = "beans: {search: {class: 'shop:Search', args: {row: ['1', 2, '3'], span: 2s%s}}}"
    search = project.start(manifest % "").get("search")
    assert (search.row, search.span) == ((1, "2", 3.0), timedelta(seconds=2))
    assert "Callable[[int], str]" in project.problem(manifest % ", hook: 3").message


@pytest.mark.parametrize(
    "hint", ["Callable[..., int]", "Callable[[int], str]", "Callable[[], None]", "tuple[int, ...]"]
)
@pytest.mark.parametrize("module", ["typing", "collections.abc"])
def test_a_hint_is_shown_as_it_is_written(project, write_shop, hint, module):
    write_shop(f"from {module} import Callable\n@dataclass\nclass Maker:\n    make: {hint}")
    assert f" {hint} " in project.problem("beans: {maker: shop:Maker}").message


def test_a_config_prefix_declares_what_the_aliases_stand_for(project, aliased):
    aliased(f"""{SHOP}
@dataclass
class Search:
    cache: Maybe[Quick]
    sizes: Many[Key]
    live: Property[Key]
    tree: Tree[int]
    extra: Json = None
    rate: Rate = None
""")
    values = {"s.sizes": "1, 2", "s.live": "3", "s.tree": "[1, [2]]", "s.extra": {"a": ["b"]}}
    app = project.start(f"beans: {{{BEANS}, s: {{class: shop.Search, config_prefix: s}}}}", values=values)
    search = app.get("s")
    assert (shape(search.cache), search.sizes, search.live.value) == ("Cache", [1, 2], 3)
    assert (search.tree, search.extra, search.rate) == ([1, [2]], {"a": ["b"]}, None)


@pytest.mark.parametrize(
    ("hint", "written"),
    [
        ("Maybe[Kind[Quick]]", "shop:Cache"),
        ("Maker[Cache]", "shop:Cache"),
        ("Many[Kind[Store]]", "[shop:Cache]"),
        ("Tree[Maker[Cache]]", "[shop:Cache]"),
    ],
)
def test_code_reaches_a_parameter_that_an_alias_hints(project, aliased, hint, written):
    shop = aliased("type Kind[T] = type[T]\ntype Maker[T] = Callable[..., T]\n" + receiver(hint))
    app = project.start(f"beans: {{search: {{class: 'shop:Search', args: {{got: {written}}}}}}}")
    assert app.get("search").got == ([shop.Cache] if written.startswith("[") else shop.Cache)

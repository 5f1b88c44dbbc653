"""A name that only a type checker knows spoils only its own hint, however annotations are postponed."""

import pytest

from tests.support import eventually

CACHE = "class Cache: ...\n"
INIT = """
    def __init__(self, cache: Cache, size: int, rate: None | Decimal = None) -> Decimal:
        self.cache, self.size, self.rate = cache, size, rate
"""
FIELDS = """
    cache: Cache
    size: int
    rate: None | Decimal = None
"""
TRACED = """
def traced(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)
    return wrapper
"""
FACTORY = """
def Prices(cache: Cache, size: int, rate: list[Decimal] = None) -> Decimal:
    return types.SimpleNamespace(cache=cache, size=size, rate=rate)
"""
RECEIVERS = {
    "class": f"class Prices:{INIT}",
    "inherited": f"class Base:{INIT}\nclass Prices(Base):\n    note: Decimal",
    "decorated": f"{TRACED}\nclass Prices:\n    @traced{INIT}",
    "dataclass": f"@dataclass\nclass Prices:{FIELDS}    seed: InitVar[Decimal] = None",
    "slots": f"@dataclass(slots=True)\nclass Base:{FIELDS}\n@dataclass\nclass Prices(Base): ...",
    "attrs": f"import attrs\n@attrs.define\nclass Prices:{FIELDS}",
    "named tuple": f"class Prices(NamedTuple):{FIELDS}",
    "function": f"import types{FACTORY}",
    "wrapped function": f"import types{TRACED}\n@traced{FACTORY}",
    "partial": f"import types{FACTORY}\nPrices = functools.partial(Prices)",
    "missing attribute": f"class Prices:{INIT}".replace("Decimal", "functools.Absent"),
    "no subscript": f"class Prices:{INIT}".replace("Decimal", "Cache[int]"),
}


@pytest.mark.parametrize("kind", RECEIVERS)
def test_the_other_hints_of_a_bean_still_count(project, postponed, kind):
    shop = postponed(CACHE + RECEIVERS[kind])
    app = project.start("beans: {cache: shop:Cache, prices: {factory: 'shop:Prices', args: {size: '3'}}}")
    prices = app.get("prices")
    assert (type(prices.cache), prices.size, prices.rate) == (shop.Cache, 3, None)


@pytest.mark.parametrize("hint", ["Decimal", "int | Decimal", "Lazy[Decimal]", "dict[str, Decimal]"])
@pytest.mark.parametrize(
    "source",
    [
        "class Prices:\n    def __init__(self, rate: HINT): ...",
        "@dataclass\nclass Prices:\n    rate: HINT",
        "import attrs\n@attrs.define\nclass Prices:\n    rate: HINT",
        TRACED + "@traced\ndef Prices(rate: HINT): ...",
    ],
    ids=["class", "dataclass", "attrs", "wrapped"],
)
def test_a_hint_that_is_needed_is_reported_as_it_is_written(project, postponed, source, hint):
    postponed(source.replace("HINT", hint))
    problem = project.problem("beans: {prices: {factory: 'shop:Prices'}}")
    assert problem.code == "unresolved-hint"
    assert f"'{hint}' on 'rate'" in problem.message and "'Decimal' is not defined" in problem.message


def test_attributes_are_converted_by_the_hints_that_resolve(project, postponed):
    postponed("class Prices:\n    size: int\n    rate: Decimal")
    app = project.start("beans: {prices: {class: 'shop:Prices', attributes: {size: '3', rate: 1.5}}}")
    assert vars(app.get("prices")) == {"size": 3, "rate": 1.5}


def test_callbacks_jobs_and_calls_get_their_beans(project, postponed):
    shop = postponed("""
        seen = []

        class Cache: ...
        class Sold: ...

        class Audit:
            def intercept(self, call: Decimal) -> Decimal:
                seen.append("intercept")
                return call.proceed()

        class Prices:
            def open(self, rate: Decimal = None) -> Decimal:
                seen.append("open")

            def on_sold(self, event: Decimal, cache: Cache):
                seen.append(("sold", type(cache)))

            def quote(self, rate: Decimal) -> Decimal:
                return rate

        def work(cache: Cache = None, rate: Decimal = None) -> Decimal:
            seen.append(("work", type(cache)))
        """)
    app = project.start("""
        beans:
          cache: shop:Cache
          audit: shop:Audit
          prices:
            class: shop:Prices
            scope: application
            proxy: true
            init: open
            observes: {on_sold: 'shop:Sold'}
            interceptors: {audit: [quote]}
        jobs:
          work: {run: 'shop:work'}
        """)
    eventually(lambda: shop.seen)
    assert app.get("prices").quote(2) == 2
    app.events.fire(shop.Sold())
    app.call(shop.work)
    work = ("work", shop.Cache)
    assert shop.seen == [work, "open", "intercept", ("sold", shop.Cache), work]


def test_the_command_line_checks_describes_and_runs_the_app(project, postponed):
    postponed("""
        class Cache: ...

        def main(cache: Cache, rate: Decimal = None) -> Decimal:
            print("got", type(cache).__name__)

        async def api(scope: Decimal, receive, send): ...
        """)
    project.write("app.yaml", "beans: {cache: shop:Cache, made: {factory: 'shop:main'}}\nmain: shop:main")
    project.write("web.yaml", "web: {app: 'shop:api'}")
    assert "got Cache" in project.cli("run", "app.yaml").stdout
    assert project.cli("schema", "app.yaml").status == 0
    assert project.cli("check", "web.yaml").status == 0


@pytest.mark.parametrize("head", ["@dataclass\nclass Terms:", "class Terms(TypedDict):"])
def test_a_model_that_cannot_be_validated_is_a_problem(project, postponed, head):
    postponed(f"{head}\n    size: int\n    rate: Decimal\n@dataclass\nclass Prices:\n    terms: Terms")
    problem = project.problem("beans: {p: {class: 'shop:Prices', args: {terms: {size: 1, rate: 2}}}}")
    assert problem.code == "bad-value" and "Terms" in problem.hint


def test_a_deferred_hint_may_name_a_local_class(project, postponed, request):
    if "future" in request.node.name:
        pytest.skip("text cannot name a local class")
    shop = postponed("""
        def define():
            class Cache: ...

            def make(cache: Lazy[Cache], rate: Decimal = None):
                return cache.get()

            return Cache, make

        Local, make = define()
        """)
    app = project.start("beans: {cache: shop:Local, made: {factory: 'shop:make'}}")
    assert type(app.get("made")) is shop.Local

import asyncio
import functools
import gc
import inspect
import weakref
from dataclasses import dataclass
from unittest import mock

import pytest

from scoutdi import AccessDeniedError, App, VetoError


class Greeter:
    volume = 3

    def greet(self, name="you"):
        return name

    def wave(self):
        return "wave"

    def _private(self):
        return "private"


class AsyncGreeter(Greeter):
    async def greet_later(self):
        return "later"


@dataclass
class Wrap(Greeter):
    inner: Greeter
    mark: str

    def greet(self, name="you"):
        return f"{self.mark}({self.inner.greet(name)})"


@dataclass
class Around:
    mark: str

    def intercept(self, call):
        return f"{self.mark}[{call.proceed()}]"

    async def intercept_async(self, call):
        return f"{self.mark}<{await call.proceed()}>"


class Loud(Greeter):
    def greet(self, name="you"):
        return name.upper()


ALL = Greeter, AsyncGreeter, Wrap, Around, Loud


def test_decorators_stand_in_the_beans_place_lowest_order_outermost(project):
    app = project.start(
        """
        beans:
          other: {class: m.Greeter, order: 10}
          plain: {class: m.Greeter, scope: application, order: 20}
          inner: {class: m.Wrap, decorates: plain, order: 2, args: {mark: inner}}
          outer: {class: m.Wrap, decorates: plain, order: 1, args: {mark: outer, inner: {ref: plain}}}
        """,
        *ALL,
    )
    assert [each.greet() for each in app.all(Greeter)] == ["you", "outer(inner(you))"]
    assert app.get("plain") is app.get("plain") is app.get("outer") is app.container.plain()


def test_a_replacer_keeps_decorators_interceptors_and_permissions(project):
    app = project.start(
        """
        roles: {guest: [greet.*]}
        beans:
          plain: {class: m.Greeter, interceptors: [around], permissions: {greet: greet.say}}
          wrap: {class: m.Wrap, decorates: plain, args: {mark: wrap}}
          around: {class: m.Around, args: [around]}
          loud: {class: m.Loud, replaces: plain}
        """,
        *ALL,
    )
    with pytest.raises(AccessDeniedError):
        app.get(Greeter).greet()
    with app.context(subject="ada", roles=["guest"]):
        assert app.get(Greeter).greet() == "around[wrap(YOU)]"


def test_interceptors_run_by_their_order_on_public_methods(project):
    app = project.start(
        """
        beans:
          all: {class: m.AsyncGreeter, interceptors: [b, a]}
          some: {class: m.Greeter, interceptors: {a: [wave]}}
          a: {class: m.Around, args: [a], order: 1}
          b: {class: m.Around, args: [b], order: 2}
        """,
        *ALL,
    )
    greeter = app.get("all")
    assert isinstance(greeter, AsyncGreeter) and inspect.iscoroutinefunction(greeter.greet_later)
    assert (greeter.greet("x"), greeter._private(), greeter.volume) == ("a[b[x]]", "private", 3)
    assert asyncio.run(greeter.greet_later()) == "a<b<later>>"
    assert (app.get("some").greet(), app.get("some").wave()) == ("you", "a[wave]")


def test_an_interceptor_may_change_the_call_and_repeat_it(project):
    class Twice:
        def intercept(self, call):
            first = call.proceed()
            call.kwargs["name"] = f"{type(call.target).__name__}.{call.method}"
            return first, call.proceed()

    manifest = (
        "beans: {g: {class: m.Greeter, interceptors: [t, a]}, t: m.Twice, a: {class: m.Around, args: [a]}}"
    )
    assert project.start(manifest, Twice, *ALL).get("g").greet(name="x") == ("a[x]", "a[Greeter.greet]")


def test_a_coroutine_needs_intercept_async(project):
    class SyncOnly:
        def intercept(self, call): ...

    problem = project.problem(
        "beans: {g: {class: m.AsyncGreeter, interceptors: [s]}, s: m.SyncOnly}", SyncOnly, *ALL
    )
    assert "intercept_async(call) for g.greet_later" in problem.message


@pytest.mark.parametrize(
    ("context", "is_allowed"),
    [
        ({"subject": "ada", "roles": ["clerk"]}, True),
        ({"subject": "ada", "roles": ["other", "admin"]}, True),
        ({"subject": "ada", "roles": ["root"]}, True),
        ({"subject": "ada", "roles": ["other"]}, False),
        ({"subject": "ada", "roles": ["undeclared"]}, False),
        ({"subject": "ada"}, False),
        ({"roles": ["admin"]}, False),
    ],
)
def test_permissions(project, context, is_allowed):
    app = project.start(
        """
        roles: {clerk: orders.read, admin: [orders.*], root: ["*"], other: [order.*, orders.write]}
        beans: {g: {class: m.AsyncGreeter, permissions: {greet: orders.read, greet_later: orders.read}}}
        """,
        *ALL,
    )
    greeter = app.get("g")
    with app.context(**context):
        assert greeter.wave() == "wave"
        for call, result in ((greeter.greet, "you"), (lambda: asyncio.run(greeter.greet_later()), "later")):
            if is_allowed:
                assert call() == result
            else:
                with pytest.raises(VetoError, match=r"orders\.read") as raised:
                    call()
                assert type(raised.value) is AccessDeniedError


GUARDED = """
    roles: {guest: [greet]}
    beans: {g: {class: m.%s, permissions: {%s: greet}, interceptors: {a: [greet]}},
            a: {class: m.Around, args: [a]}, %s}
"""


def test_advice_comes_before_a_decorator_that_forwards_anything(project):
    class Cache:
        def __init__(self, inner: Greeter):
            self._inner = inner

        def __getattr__(self, name):
            setattr(self, name, functools.cache(lambda: f"cached({getattr(self._inner, name)()})"))
            return getattr(self, name)

    manifest = GUARDED % ("Greeter", "greet", "c: {class: m.Cache, decorates: g}")
    app = project.start(manifest, Cache, *ALL)
    greeter = app.get("g")
    with app.context(subject="ada", roles=["guest"]):
        assert greeter.greet() == "a[cached(you)]"
    with pytest.raises(AccessDeniedError):
        greeter.greet()


def test_no_ordinary_use_leads_round_a_permission(project):
    class Fluent(Greeter):
        def __enter__(self):
            return self

        def __exit__(self, *error): ...

        def again(self):
            return self

        @functools.cached_property
        def balance(self):
            return 1

    for guarded, use in [
        ("greet", lambda bean: bean.again().greet()),
        ("balance", lambda bean: bean.balance),
    ]:
        with (
            project.start(GUARDED % ("Fluent", guarded, ""), Fluent, *ALL).get("g") as entered,
            pytest.raises(AccessDeniedError),
        ):
            use(entered)


def test_a_method_has_its_transaction_whichever_way_it_is_reached(project):
    def logged(function):
        return functools.wraps(function)(lambda self: function(self))

    @dataclass
    class Store:
        app: App

        def save(self):
            with self.app.transaction("supports") as transaction:
                return transaction is not None

        @logged
        async def save_later(self):
            return self.save()

    @dataclass
    class Batch:
        inner: Store

        def save(self): ...

        def save_all(self):
            return self.inner.save()

        def save_later(self):
            return self.inner.save_later()

    manifest = "beans: {s: {class: m.Store, transaction: required}, b: {class: m.Batch, decorates: s}}"
    store = project.start(manifest, Store, Batch).get(Store)
    assert store.save_all() and asyncio.run(store.save_later())


def test_a_decorated_beans_mistake_is_reported_once(project):
    manifest = (
        "beans: {g: {class: m.Greeter, eager: true}, w: {class: m.Wrap, decorates: g, args: {mark: w}}}"
    )
    assert project.problem(manifest, *ALL).code == "bad-scope"


def test_each_instance_has_its_own_interceptor_and_state(project):
    class Counter:
        count = 0

        def intercept(self, call):
            self.count += 1
            return self.count, call.target.volume

    app = project.start("beans: {g: {class: m.Greeter, interceptors: [c]}, c: m.Counter}", Counter, *ALL)
    first, second = app.get("g"), app.get("g")
    second.volume = 9
    assert [first.greet(), first.greet(), second.greet()] == [(1, 3), (2, 3), (1, 9)]
    assert first.greet == first.greet != second.greet
    assert (first.greet.__name__, str(inspect.signature(first.greet))) == ("greet", "(name='you')")


AROUND = "beans: {g: {%s, interceptors: [a]}, a: {class: m.Around, args: [a]}}"


def test_advice_covers_every_kind_of_method_but_no_stored_callback(project):
    class Mixed(list):
        def __init__(self):
            self.callback = lambda: "callback"

        def callback(self): ...

        def __call__(self, proxy, self_):
            return proxy + self_

        static = staticmethod(lambda: "static")
        of_class = classmethod(lambda cls: cls.__name__)

    mixed = project.start(AROUND % "class: m.Mixed", Mixed, *ALL).get("g")
    for _ in range(2):
        assert [mixed.static(), mixed.of_class(), mixed.count(1)] == ["a[static]", "a[Mixed]", "a[0]"]
        assert (mixed(proxy=1, self_=2), mixed.callback(), len(mixed)) == ("a[3]", "callback", 0)


def test_a_factory_may_give_instances_of_several_classes(project):
    class Later(Greeter):
        async def greet(self):
            return "later"

    classes = [Greeter, Later, Loud]

    def make() -> Greeter:
        return classes.pop()()

    app = project.start(AROUND % "factory: 'm:make'", make, *ALL)
    assert app.get("g").greet() == "a[YOU]"
    assert asyncio.run(app.get("g").greet()) == "a<later>"
    assert app.get("g").greet() == "a[you]"


def test_a_patched_method_keeps_its_advice(project):
    greeter = project.start(AROUND % "class: m.Greeter", *ALL).get("g")
    assert greeter.wave() == "a[wave]"
    with mock.patch.object(greeter, "wave", return_value="on the bean"):
        assert greeter.wave() == "a[on the bean]"
    assert greeter.wave() == "a[wave]"
    with mock.patch.object(Greeter, "wave", lambda self: "on the class"):
        assert greeter.wave() == "a[on the class]"


def test_an_advised_instance_is_freed_without_the_garbage_collector(project):
    app = project.start("beans: {g: {class: m.Loud, transaction: required}}", *ALL)
    gc.disable()
    try:
        greeter = app.get("g")
        assert greeter.greet() == "YOU"
        reference = weakref.ref(greeter)
        del greeter
        assert reference() is None
    finally:
        gc.enable()

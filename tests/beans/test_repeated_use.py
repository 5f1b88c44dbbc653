"""A bean is made the same way on its first use and on later ones, whoever asks for it."""

import asyncio
import contextvars
import copy
import functools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date

import pydantic
import pytest

from scoutdi import App, CycleError, InjectionPoint, Lazy, ScopeError
from tests.support import PATIENCE


class Plain: ...


def asking_ways(app, cls):
    """Returns async functions that each look up `cls` in another way."""

    def by_call(bean: cls):
        return bean

    async def by_async_call(bean: cls):
        return bean

    def lazy(handle: Lazy[cls]):
        return handle

    async def now(function, *args):
        return function(*args)

    handle = app.call(lazy)
    return [
        lambda: now(app.get, cls),
        lambda: app.aget(cls),
        lambda: now(lambda: app.all(cls)[0]),
        lambda: now(app.call, by_call),
        lambda: app.call(by_async_call),
        lambda: now(handle.get),
        handle.aget,
    ]


@pytest.mark.parametrize("scope", ["transient", "request", "transaction", "session"])
@pytest.mark.parametrize("chain", [0, 100])
def test_every_key_acts_in_the_same_order_each_time(project, scope, chain):
    log = []

    class Part:
        def __init__(self, point: InjectionPoint, next=None):
            self.name = point.parameter

        def close(self):
            log.append(f"close {self.name}")

    class Whole:
        def open(self):
            log.append(f"open {self.label}")

        def close(self):
            log.append("close")

        def work(self):
            return "done"

    class Link:
        def __init__(self, next=None): ...

    class Shout:
        def intercept(self, call):
            return call.proceed().upper()

    def first():
        log.append("needed")

    def make(part: Part, link) -> Iterator[Whole]:
        log.append(f"make with {part.name}")
        yield Whole()
        log.append("after yield")

    links = "".join(f"  l{n}: {{class: m.Link, args: [{{ref: l{n + 1}}}]}}\n" for n in range(chain))
    manifest = f"""beans:
  first: {{factory: 'm:first'}}
  part: {{class: m.Part, scope: transient, destroy: close}}
  shout: m.Shout
  whole: {{factory: 'm:make', args: {{link: {{ref: l0}}}}, scope: {scope}, needs: [first], init: open,
          attributes: {{label: x}}, destroy: close, interceptors: {{shout: [work]}}}}
{links}  l{chain}: m.Link"""

    async def main():
        async with project.load(manifest, Part, Whole, Link, Shout, first, make) as app:
            for ask in asking_ways(app, Whole) * 3:
                async with app.scope("session", key=1), app.scope(), app.transaction():
                    whole = await ask()
                    assert whole.work() == "DONE"
                    assert scope == "transient" or await ask() is whole
                app.end_scope("session", 1)
                assert log == ["needed", "make with part", "open x", "close", "after yield", "close part"]
                log.clear()

    asyncio.run(main())


@pytest.mark.parametrize("scope", ["request", "transaction", "session"])
def test_a_late_failure_cleans_up_at_once_and_names_each_bean(project, scope):
    log, fails = [], []

    class Part:
        def close(self):
            log.append("part")

    class Inner:
        def open(self):
            if fails:
                raise fails.pop()

    @dataclass
    class Outer:
        inner: Inner

    def make(part: Part) -> Iterator[Inner]:
        try:
            yield Inner()
        except ValueError as error:
            log.append(str(error))

    manifest = f"""
        beans:
          part: {{class: m.Part, scope: transient, destroy: close}}
          inner: {{factory: 'm:make', scope: {scope}, init: open}}
          outer: m.Outer
    """
    app = project.start(manifest, Part, Outer, make)
    for key in range(4):
        with app.scope("session", key=key), app.scope(), app.transaction():
            log.clear()
            fails.append(ValueError("boom"))
            with pytest.raises(ValueError) as caught:
                app.get(Outer)
            assert log == ["boom", "part"]
            assert [note.split("'")[1] for note in caught.value.__notes__] == ["inner", "outer"]
            assert app.get(Outer).inner is app.get(Inner)


@pytest.mark.parametrize("scope", ["request", "transaction", "session", "application"])
def test_a_bean_that_is_none_is_made_once(project, scope):
    made = []

    def nothing():
        made.append(1)

    def user(it):
        return [it]

    beans = f"it: {{factory: 'm:nothing', scope: {scope}}}, u: {{factory: 'm:user', args: [{{ref: it}}]}}"
    app = project.start(f"beans: {{{beans}}}", nothing, user)
    with app.scope("session", key=1), app.scope(), app.transaction():
        assert [app.get("u") for _ in range(3)] == [[None]] * 3 and app.get("it") is None
    assert made == [1]


@dataclass
class Window:
    days: list[date]
    names: set[str] = field(default_factory=set)


class Options(pydantic.BaseModel):
    windows: dict[str, Window]
    _seen: list = pydantic.PrivateAttr(default_factory=list)


class Flat(pydantic.BaseModel):
    windows: dict[str, Window]


@pytest.mark.parametrize("model", [Options, Flat])
def test_each_instance_gets_its_own_copy_of_a_mutable_argument(project, model):
    def receive(options: model):
        return options

    args = "{options: {windows: {a: {days: [2027-01-01], names: [x]}}}}"
    app = project.start(f"beans: {{r: {{factory: 'm:receive', args: {args}}}}}", receive)
    for _ in range(3):
        options = app.get("r")
        assert options == model(windows={"a": Window([date(2027, 1, 1)], {"x"})})
        options.windows["a"].days.clear()
        options.windows["a"].names.add("y")
        options.windows["b"] = None
        getattr(options, "_seen", []).append(1)


def test_a_factory_that_gives_none_has_no_init_to_run(project):
    def nothing():
        return None

    assert project.start("beans: {it: {factory: 'm:nothing', init: open}}", nothing).get("it") is None


def test_an_advised_method_keeps_its_advice_in_a_deep_copy_and_behind_a_cache(project):
    class Quotes:
        def today(self):
            return "carpe diem"

        def cache(self):
            self.today = functools.cache(self.today)
            return ""

    class Shout:
        def intercept(self, call):
            return call.proceed().upper()

    quotes = project.start("beans: {q: {class: m.Quotes, interceptors: [s]}, s: m.Shout}", Quotes, Shout).get(
        "q"
    )
    assert copy.deepcopy([quotes.today])[0]() == "CARPE DIEM"
    quotes.cache()
    assert quotes.today() == "CARPE DIEM"


def test_a_cycle_that_appears_only_later_is_an_error(project):
    is_cyclic = []

    def first(other: Lazy[Plain]):
        return other.get()

    def second(app: App) -> Plain:
        return app.get("a") if is_cyclic else Plain()

    beans = "a: {factory: 'm:first', scope: request}, b: {factory: 'm:second', scope: request}"
    app = project.start(f"beans: {{{beans}}}", first, second)
    for _ in range(3):
        with app.scope():
            app.get("a")
    is_cyclic.append(True)
    with app.scope():
        with pytest.raises(CycleError, match="a -> b -> a"):
            app.get("a")
        is_cyclic.clear()
        assert app.get("a") is app.get("b")


@pytest.mark.parametrize("other_scope", ["request", "session"])
def test_a_cycle_across_the_threads_of_a_request_is_an_error_in_both(project, other_scope):
    both_inside, first_time = threading.Barrier(2, timeout=PATIENCE), {"a", "b"}

    def make(app: App, other: str):
        if other in first_time:
            first_time.remove(other)
            both_inside.wait()
        return app.get(other)

    bean = "{factory: 'm:make', scope: %s, args: {other: %s}}"
    app = project.start(f"beans: {{a: {bean % ('request', 'b')}, b: {bean % (other_scope, 'a')}}}", make)
    with app.scope("session", key=1), app.scope(), ThreadPoolExecutor(2) as pool:
        lookups = [pool.submit(contextvars.copy_context().run, app.get, key) for key in "ab"]
        assert [type(lookup.exception(PATIENCE)) for lookup in lookups] == [CycleError] * 2


def test_a_long_wait_is_a_cycle_only_in_what_the_constructor_started(project):
    inside, is_cyclic = threading.Event(), []

    def slow():
        inside.set()
        time.sleep(5.5)  # Longer than a wait that may be a cycle is allowed.
        return Plain()

    def cyclic(app: App):
        if not is_cyclic:
            return None
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(contextvars.copy_context().run, app.get, "cyclic").result(PATIENCE)

    def patient(app: App):
        with ThreadPoolExecutor(2) as pool:
            lookups = [pool.submit(contextvars.copy_context().run, app.get, "slow") for _ in range(2)]
            return {lookup.result(PATIENCE) for lookup in lookups}

    beans = ", ".join(
        f"{name}: {{factory: 'm:{name}', scope: request}}" for name in ("slow", "cyclic", "patient")
    )
    app = project.start(f"beans: {{{beans}}}", slow, cyclic, patient)
    with app.scope():
        app.get("cyclic")
    is_cyclic.append(True)
    with app.scope() as scope, ThreadPoolExecutor(2) as pool:
        cycle = pool.submit(contextvars.copy_context().run, app.get, "cyclic")
        first = pool.submit(contextvars.copy_context().run, app.get, "patient")
        assert inside.wait(PATIENCE)
        assert {scope.get("slow")} == first.result(PATIENCE)
        assert type(cycle.exception(PATIENCE)) is CycleError


def test_a_bean_whose_request_ends_during_its_creation_is_cleaned_up(project):
    log, inside, ended = [], threading.Event(), threading.Event()

    def slow() -> Iterator[Plain]:
        inside.set()
        assert ended.wait(PATIENCE)
        try:
            yield Plain()
        finally:
            log.append("closed")

    app = project.start("beans: {slow: {factory: 'm:slow', scope: request}}", slow)
    with ThreadPoolExecutor(1) as pool:
        for count in range(1, 6):
            inside.clear(), ended.clear()
            with app.scope() as scope:
                lookup = pool.submit(scope.get, Plain)
                assert inside.wait(PATIENCE)
            ended.set()
            assert type(lookup.exception(PATIENCE)) is ScopeError and len(log) == count


def test_the_beans_of_a_job_that_the_stop_leaves_behind_see_a_failure(project):
    ends, inside, stopped = [], threading.Event(), threading.Event()

    def connect() -> Iterator[Plain]:
        try:
            yield Plain()
            ends.append("commit")
        except ScopeError:
            ends.append("rollback")

    def stuck(plain: Plain):
        inside.set()
        stopped.wait(PATIENCE)

    manifest = "executor: {stop_timeout: 1ms}\nbeans: {c: {factory: 'm:connect', scope: request}}"
    with project.load(manifest, connect) as app:
        app.jobs.schedule(stuck)
        assert inside.wait(PATIENCE)
    stopped.set()
    assert ends == ["rollback"]


def test_a_keyed_scope_looks_up_in_its_own_key_where_another_is_current(project):
    closed = []

    @dataclass
    class Note:
        plain: Plain

        def close(self):
            closed.append(self)

    beans = "plain: {class: m.Plain, scope: session}, note: {class: m.Note, scope: transient, destroy: close}"
    app = project.start(f"beans: {{{beans}}}", Plain, Note)
    with app.scope("session", key="ada") as ada, app.scope("session", key="bob"), app.scope():
        note = ada.get(Note)
        assert note.plain is ada.get(Plain) is ada.all(Plain)[0] is not app.get(Plain)
    assert closed == []
    app.end_scope("session", "ada")
    assert closed == [note]

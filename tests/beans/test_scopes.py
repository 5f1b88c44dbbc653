import asyncio
import gc
import tracemalloc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

from scoutdi import App, Lazy, ManualClock, ScopeError, ScoutError


class Log(list): ...


class Resource:
    def __init__(self, log: Log, name: str = "resource"):
        self.log, self.name = log, name

    def close(self):
        self.log.append(self.name)

    def fail(self):
        raise OSError(self.name)

    def __len__(self):
        return 7


@dataclass
class Holder:
    resource: Resource


def watched(log: Log) -> Iterator[Resource]:
    try:
        yield Resource(log)
    except ValueError as error:
        log.append(f"saw {error}")
    else:
        log.append("clean")


@pytest.fixture
def start(project):
    def start(beans, *objects, top="", **options):
        manifest = f"{top}\nbeans: {{log: {{class: m.Log, scope: application}}, {beans}}}"
        app = project.start(manifest, Log, Resource, Holder, watched, *objects, **options)
        return app, app.get(Log)

    return start


def test_a_request_has_one_instance_and_ends_newest_first(start):
    app, log = start(
        """
        a: {class: m.Resource, args: {name: a}, scope: request, destroy: close},
        b: {class: m.Resource, args: {name: b}, scope: request, destroy: close},
        holder: {class: m.Holder, args: [{ref: b}]}
        """
    )
    seen = []
    for _ in range(6):
        with app.scope() as scope:
            assert scope.get("holder").resource is app.get("b") is scope.opt("b")
            seen.append(scope.get("a"))
        assert log == ["a", "b"]
        log.clear()
    assert len(set(seen)) == 6
    for look_up in (app.get, scope.get):
        for key in ("a", "holder"):
            with pytest.raises(ScopeError, match=r"with app.scope\(\)"):
                look_up(key)


def test_nested_requests_are_apart(start):
    app, _ = start("r: {class: m.Resource, scope: request}")
    for _ in range(4):
        with app.scope() as outer:
            with app.scope() as inner:
                assert app.get("r") is inner.get("r") is not outer.get("r")
            assert app.get("r") is outer.get("r")


@pytest.mark.parametrize("factory", ["watched", "managed"])
def test_a_generator_sees_the_exception_and_cannot_swallow_it(start, project, factory):
    project.define(managed=contextmanager(watched))
    app, log = start(f"r: {{factory: 'm:{factory}', scope: request}}")
    for _ in range(3):
        with pytest.raises(ValueError, match="boom"), app.scope():
            app.get(Resource)
            raise ValueError("boom")
        with app.scope():
            app.get(Resource)
    assert log == ["saw boom", "clean"] * 3


def test_a_failing_destroy_stops_no_other(start):
    app, log = start(
        """
        a: {class: m.Resource, args: {name: a}, scope: request, destroy: [fail, close]},
        b: {class: m.Resource, args: {name: b}, scope: request, destroy: fail}
        """
    )
    with pytest.raises(ExceptionGroup) as raised, app.scope():
        app.all(Resource)
    assert ([str(error) for error in raised.value.exceptions], log) == (["b", "a"], ["a"])
    with pytest.raises(OSError, match="While destroying bean 'b'"), app.scope():
        app.get("b")


def test_a_transient_with_cleanup_ends_with_what_it_was_made_for(start):
    app, log = start(
        "r: {class: m.Resource, scope: transient, destroy: close}, holder: {class: m.Holder, scope: "
        "application}"
    )
    for count in range(1, 6):
        with app.scope():
            app.get(Holder), app.get(Resource)
        assert len(log) == count
        with pytest.raises(ScopeError, match="has cleanup"):
            app.get(Resource)
    app.stop()
    assert len(log) == 6


def test_a_failed_construction_cleans_up_and_is_tried_again(start):
    attempts = []

    def flaky(resource: Resource) -> Holder:
        attempts.append(resource)
        if len(attempts) == 1:
            raise ValueError("not yet")
        return Holder(resource)

    app, log = start(
        "r: {factory: 'm:watched', scope: transient}, h: {factory: 'm:flaky', scope: application}", flaky
    )
    with pytest.raises(ValueError, match="While creating bean 'h'"):
        app.get(Holder)
    assert log == ["saw not yet"]
    assert app.get(Holder).resource is attempts[1]


def test_a_failure_names_its_beans_however_often_it_ran(start):
    def flaky(log: Log) -> Resource:
        if log:
            raise ValueError("boom")
        return Resource(log)

    app, log = start("r: {factory: 'm:flaky'}, h: m.Holder", flaky)
    for _ in range(3):
        log.append("fail")
        with pytest.raises(ValueError, match="boom") as raised:
            app.get(Holder)
        assert [note.split()[3] for note in raised.value.__notes__] == ["'r'", "'h'"]
        log.clear()
        app.get(Holder), app.get(Holder)


def test_a_request_bean_is_tried_again_within_its_request(start):
    def flaky(log: Log) -> Resource:
        if log:
            raise ValueError(log.pop())
        return Resource(log)

    app, log = start("r: {factory: 'm:flaky', scope: request}", flaky)
    for _ in range(6):
        with app.scope() as scope:
            log.append("boom")
            with pytest.raises(ValueError, match="boom"):
                scope.get(Resource)
            assert scope.get(Resource) is app.get(Resource)


def test_a_proxy_finds_the_current_instance(start):
    app, _ = start(
        "r: {class: m.Resource, scope: request, proxy: true}, h: {class: m.Holder, scope: application}"
    )
    stand_in = app.get(Holder).resource
    assert isinstance(stand_in, Resource) and "'r'" in repr(stand_in) and not callable(stand_in)
    with app.scope():
        stand_in.name = "changed"
        assert (app.get(Resource).name, len(stand_in), type(app.get(Resource))) == ("changed", 7, Resource)
    with app.scope():
        assert stand_in.name == "resource"
    with pytest.raises(ScopeError):
        stand_in.close()


def test_lazy_looks_up_anew(start):
    @dataclass
    class Later:
        resource: Lazy[Resource]

    app, _ = start(
        "r: {class: m.Resource, scope: request}, later: {class: m.Later, scope: application}", Later
    )
    for _ in range(2):
        with app.scope():
            assert app.get(Later).resource.get() is app.get(Resource)


def test_a_proxy_breaks_a_cycle(start):
    manifest = """
        a: {class: m.Holder, scope: application, args: [{ref: b}], provides: m.Resource},
        b: {class: m.Holder, scope: application, args: [{ref: a}], provides: m.Resource, proxy: true}
    """
    app, _ = start(manifest)
    assert app.get("a").resource.resource is app.get("a")


@pytest.mark.parametrize(
    ("holder", "held"),
    [
        ("application", "request"),
        ("application", "session"),
        ("session", "request"),
        ("session", "conversation"),
        ("request", "transaction"),
    ],
)
def test_a_wider_scope_cannot_hold_a_narrower_even_through_a_transient(project, holder, held):
    @dataclass
    class Outer:
        holder: Holder

    beans = (
        f"log: m.Log, r: {{class: m.Resource, scope: {held}}}, h: m.Holder, o: {{class: m.Outer, "
        f"scope: {holder}}}"
    )
    problem = project.problem(f"beans: {{{beans}}}", Log, Resource, Holder, Outer)
    assert problem.code == "scope-mismatch" and "o -> h -> r" in problem.message


KEYED = "r: {class: m.Resource, scope: tenant, destroy: close}"


def visit(app, key):
    with app.scope("tenant", key=key) as scope:
        scope.get(Resource).name = key
        return app.get(Resource)


def test_keyed_scopes_keep_beans_until_ended(start):
    app, log = start(KEYED, top="scopes: {tenant: }")
    assert visit(app, "a") is visit(app, "a") is not visit(app, "b")
    app.end_scope("tenant", "a")
    app.end_scope("tenant", "never used")
    assert log == ["a"]
    with app.scope("tenant", key="b"):
        app.end_scope("tenant", "b")
        assert (app.get(Resource).name, log) == ("b", ["a"])
    visit(app, "c")
    app.stop()
    assert log == ["a", "b", "c"]


def test_idle_keys_expire_by_themselves_but_not_in_use(start):
    clock = ManualClock()
    app, log = start(KEYED, top="scopes: {tenant: {idle: 10m}}", clock=clock)
    visit(app, "a"), visit(app, "b")
    clock.advance("9m")
    visit(app, "a")
    clock.advance("2m")
    assert log == ["b"]
    with app.scope("tenant", key="a"):
        clock.advance("1h")
    assert log == ["b"]
    clock.advance("10m")
    assert log == ["b", "a"]


def test_the_cap_evicts_the_longest_unused_but_none_in_use(start):
    app, log = start(KEYED, top="scopes: {tenant: {max: 2}}")
    visit(app, "a"), visit(app, "b"), visit(app, "a"), visit(app, "c")
    assert log == ["b"]
    with app.scope("tenant", key="a"):
        visit(app, "d"), visit(app, "e")
        assert log == ["b", "c", "d"]


def test_wrong_uses_of_scope(start):
    app, _ = start("r: {class: m.Resource, scope: session}")
    with pytest.raises(ScopeError, match="did you mean 'session'"):
        app.scope("sesion", key=1)
    with pytest.raises(ScopeError, match="needs a key"):
        app.scope("session")
    with pytest.raises(ScopeError, match="key="), app.scope():
        app.get(Resource)


def test_100_000_requests_leave_memory_flat(start):
    app, log = start("r: {factory: 'm:watched', scope: request}, h: {class: m.Holder, scope: request}")

    def serve(count):
        for _ in range(count):
            with app.scope() as scope:
                scope.get(Holder)
            log.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = serve(1000)
        assert serve(100_000) - before < 100_000
    finally:
        tracemalloc.stop()


def test_a_much_used_bean_fails_as_a_new_one_does(start):
    trouble = []

    def make(resource: Resource, app: App) -> Holder:
        if trouble == ["cycle"]:
            app.get(Holder)
        if trouble:
            raise ValueError("boom")
        return Holder(resource)

    for resource, ending in (
        ("factory: 'm:watched', scope: transient", ["saw boom"]),
        ("class: m.Resource", []),
    ):
        app, log = start(f"r: {{{resource}}}, h: {{factory: 'm:make', scope: request}}", make)
        for trouble[:] in [[]] * 5:
            with app.scope():
                app.get(Holder)
        log.clear()
        with app.scope():
            trouble[:] = ["raise"]
            with pytest.raises(ValueError, match="boom"):
                app.get(Holder)
            assert log == ending
            trouble[:] = ["cycle"]
            with pytest.raises(ScoutError, match="wait"):
                app.get(Holder)


def test_a_keyed_scope_from_async_code(project):
    class Link:
        is_closed = False

        async def close(self):
            self.is_closed = True

    async def main():
        async with project.load(
            "beans: {link: {class: m.Link, scope: conversation, destroy: close}}", Link
        ) as app:
            async with app.scope("conversation", key=1) as scope:
                [link] = scope.all(Link)
            assert not link.is_closed
            await app.aend_scope("conversation", 1)
            assert link.is_closed

    asyncio.run(main())

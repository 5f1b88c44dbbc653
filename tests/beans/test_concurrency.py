import asyncio
import contextvars
import threading
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest

from scoutdi import App, Lazy, ScoutError
from tests.support import PATIENCE


class Plain: ...


class Connection:
    def __init__(self):
        self.loop, self.ends = asyncio.get_running_loop(), []

    async def ping(self):
        return self


@dataclass
class User:
    connection: Connection


async def connect() -> AsyncIterator[Connection]:
    connection, task = Connection(), asyncio.current_task()
    await asyncio.sleep(0)
    try:
        yield connection
    except ValueError as error:
        connection.ends.append(str(error))
    finally:
        await asyncio.sleep(0)
        connection.ends.append(asyncio.current_task() is task)


def in_threads(*functions):
    with ThreadPoolExecutor(len(functions)) as pool:
        return [future.result(PATIENCE) for future in [pool.submit(each) for each in functions]]


@pytest.mark.parametrize("scope", ["application", "session"])
def test_32_racing_threads_build_a_bean_once(project, scope):
    built, arrived = [], threading.Semaphore(0)

    def slow() -> Plain:
        built.append([arrived.acquire(timeout=PATIENCE) for _ in range(32)])
        return Plain()

    def race():
        with app.scope("session", key=1):
            arrived.release()
            return app.get(Plain)

    app = project.start(f"beans: {{slow: {{factory: 'm:slow', scope: {scope}}}}}", slow)
    assert len(set(in_threads(*[race] * 32))) == len(built) == 1


def test_threads_that_share_a_request_build_its_bean_once(project):
    built, arrived = [], threading.Semaphore(0)

    def slow() -> Plain:
        built.append([arrived.acquire(timeout=PATIENCE) for _ in range(4)])
        return Plain()

    def race():
        arrived.release()
        return scope.get(Plain)

    app = project.start("beans: {slow: {factory: 'm:slow', scope: request}}", slow)
    for count in range(1, 6):
        with app.scope() as scope:
            assert len(set(in_threads(*[race] * 4))) == 1
        assert len(built) == count


def test_unrelated_constructors_run_in_parallel(project):
    meeting = threading.Barrier(2, timeout=PATIENCE)

    def meet():
        return meeting.wait()

    app = project.start("beans: {a: &b {factory: 'm:meet', scope: application}, b: *b}", meet)
    assert sorted(in_threads(lambda: app.get("a"), lambda: app.get("b"))) == [0, 1]


def test_a_constructor_may_wait_for_a_thread_that_looks_up_another_bean(project):
    def waiting(app: App):
        return in_threads(lambda: app.get(Plain))[0]

    beans = "plain: {class: m.Plain, scope: application}, w: {factory: 'm:waiting', scope: application}"
    app = project.start(f"beans: {{{beans}}}", Plain, waiting)
    assert app.get("w") is app.get(Plain)


@pytest.mark.parametrize("scope", ["transient", "request", "application"])
def test_a_chain_5000_deep(project, scope):
    class Link:
        def __init__(self, next=None):
            self.depth = next.depth + 1 if next else 1

        def close(self): ...

    extra = "" if scope == "transient" else f", scope: {scope}, destroy: close"
    lines = [f"  b{n}: {{class: m.Link, args: [{{ref: b{n - 1}}}]{extra}}}" for n in range(5000, 1, -1)]
    app = project.start("\n".join(["beans:", *lines, "  b1: m.Link"]), Link)
    for _ in range(5):
        with app.scope():
            assert app.get("b5000").depth == app.container.b5000().depth == 5000


@pytest.mark.parametrize("scope", ["transient", "request", "application"])
def test_a_cycle_made_at_run_time_is_an_error(project, scope):
    def first(other: Lazy[Plain]):
        return other.get()

    def second(app: App) -> Plain:
        return app.get("a")

    beans = f"a: {{factory: 'm:first', scope: {scope}}}, b: {{factory: 'm:second', scope: {scope}}}"
    app = project.start(f"beans: {{{beans}}}", first, second)
    with pytest.raises(ScoutError, match=r"a -> b -> a|leads back"), app.scope():
        app.get("a")


def test_a_cycle_across_threads_is_an_error_in_both(project):
    both_inside = threading.Barrier(2, timeout=PATIENCE)
    first_time = {"a", "b"}

    def make(app: App, other: str):
        if other in first_time:
            first_time.remove(other)
            both_inside.wait()
        return app.get(other)

    def attempt(key):
        with pytest.raises(ScoutError, match="wait for each other"):
            app.get(key)
        return key

    bean = "{factory: 'm:make', scope: application, args: {other: %s}}"
    app = project.start(f"beans: {{a: {bean % 'b'}, b: {bean % 'a'}}}", make)
    assert in_threads(lambda: attempt("a"), lambda: attempt("b")) == ["a", "b"]


@pytest.mark.parametrize(("is_async", "way"), [(False, "directly"), (True, "directly"), (True, "by_a_task")])
def test_an_async_cycle_is_an_error(project, is_async, way):
    class Own(Plain):
        def __init__(self, lazy: Lazy[Plain]):
            self.lazy = lazy

        async def directly(self):
            await self.lazy.aget()

        async def by_a_task(self):
            await asyncio.gather(self.lazy.aget())

    app = project.load(f"beans: {{a: {{class: m.Own, scope: application, init: {way}}}}}", Own)
    with pytest.raises(ScoutError, match="a -> a"):
        asyncio.run(app.astart()) if is_async else app.start()


def test_a_task_that_init_starts_may_wait_for_the_bean(project):
    class Consumer(Plain):
        def __init__(self, lazy: Lazy[Plain]):
            self.lazy = lazy

        async def open(self):
            self.task = asyncio.create_task(self.lazy.aget())
            await asyncio.sleep(0.01)

    async def main():
        async with project.load(
            "beans: {a: {class: m.Consumer, scope: application, init: open}}", Consumer
        ) as app:
            assert await app.get("a").task is app.get("a")

    asyncio.run(main())


def test_async_beans_work_from_a_plain_with_on_one_loop(project):
    class Service:
        def __init__(self, connection: Connection):
            self.connection, self.loops = connection, []

        async def note(self):
            self.loops.append(asyncio.get_running_loop())

    manifest = """
        beans:
          shared: {factory: "m:connect", scope: application, order: 1}
          own: {factory: "m:connect", scope: request}
          service: {class: m.Service, scope: application, init: note, destroy: note}
    """
    with project.load(manifest, connect, Service) as app:
        service = app.get(Service)
        with app.scope():
            own = app.get("own")
        assert own.ends == [True]
    assert service.connection.ends == [True]
    assert service.loops == [own.loop] * 2 == [service.connection.loop] * 2
    assert own.loop.is_closed()


def test_an_async_application_bean_is_built_at_start(project):
    async def make() -> Connection:
        return Connection()

    async def main():
        async with project.load(
            "beans: {c: {factory: 'm:make', scope: application}, u: m.User}", make, User
        ) as app:
            assert app.get(User).connection.loop is asyncio.get_running_loop()

    asyncio.run(main())


def test_50_concurrent_requests_have_50_sessions_each_closed_once(project):
    project.define(managed=asynccontextmanager(connect))
    app = project.load("beans: {c: {factory: 'm:managed', scope: request}, u: m.User}", User)

    async def request():
        async with app.scope() as scope:
            first, second = await asyncio.gather(app.aget(User), scope.aget(User))
            assert first.connection is second.connection is app.get(Connection)
        return first.connection

    async def main():
        async with app:
            return await asyncio.gather(*(request() for _ in range(50)))

    connections = asyncio.run(main())
    assert len(set(connections)) == 50 and all(each.ends == [True] for each in connections)


def test_an_async_generator_sees_the_exception(project):
    async def main():
        async with project.load("beans: {c: {factory: 'm:connect', scope: request}}", connect) as app:
            with pytest.raises(ValueError, match="boom"):
                async with app.scope():
                    connection = await app.aget(Connection)
                    raise ValueError("boom")
        return connection.ends

    assert asyncio.run(main()) == ["boom", True]


def test_cancelling_the_first_waiter_does_not_break_the_others(project):
    built, began, go = [], asyncio.Event(), asyncio.Event()

    async def slow() -> Plain:
        built.append(1)
        began.set()
        await go.wait()
        return Plain()

    async def main():
        async with project.load("beans: {p: {factory: 'm:slow', scope: request}}", slow) as app, app.scope():
            waiters = [asyncio.create_task(app.aget(Plain)) for _ in range(3)]
            await began.wait()
            waiters[0].cancel(), waiters[1].cancel()
            await asyncio.sleep(0)
            go.set()
            assert await waiters[2] is app.get(Plain)

    asyncio.run(main())
    assert built == [1]


def test_wrong_loop_and_blocking_the_loop_are_errors_that_say_what_to_do(project):
    app = project.load("beans: {c: {factory: 'm:connect', scope: request}}", connect)

    async def main():
        async with app, app.scope():
            with pytest.raises(ScoutError, match=r"await app.aget"):
                app.get(Connection)
            with pytest.raises(ScoutError, match="astop"):
                app.stop()
            assert (await asyncio.to_thread(app.get, Connection)).loop is asyncio.get_running_loop()

    asyncio.run(main())
    with app, pytest.raises(ScoutError, match="async with app"):
        asyncio.run(app.aget(Connection))


def test_stand_ins_lazies_and_calls_await_their_bean(project):
    async def use(lazy: Lazy[Connection], connection: Connection):
        return await lazy.aget() is connection

    async def main():
        beans = (
            "c: {factory: 'm:connect', scope: request, proxy: true}, u: {class: m.User, scope: application}"
        )
        async with project.load(f"beans: {{{beans}}}", connect, User) as app:
            async with app.scope():
                assert await app.get(User).connection.ping() is app.get(Connection)
            async with app.scope():
                assert await app.call(use)

    asyncio.run(main())


def test_an_override_that_lands_during_construction_leaves_nothing_stale(project):
    inside, overridden = threading.Event(), threading.Event()

    def slow(plain: Plain) -> User:
        inside.set()
        assert overridden.wait(PATIENCE)
        return User(plain)

    app = project.start("beans: {plain: m.Plain, u: {factory: 'm:slow', scope: application}}", Plain, slow)
    with ThreadPoolExecutor(1) as pool:
        early = pool.submit(contextvars.copy_context().run, app.get, User)
        assert inside.wait(PATIENCE)
        with app.override(Plain, "fake"):
            overridden.set()
            assert type(early.result().connection) is Plain
            assert app.get(User).connection == "fake"
    assert app.get(User) is early.result()

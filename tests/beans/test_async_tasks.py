"""Async beans keep their guarantees once they run in the caller's task, and get a task if they need one."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

import anyio
import pytest

from scoutdi import CycleError, Lazy, ScoutError

NAME = ContextVar("name", default="outside")


class Session: ...


@dataclass
class Orders:
    session: Session


@pytest.fixture(params=["generator", "context manager"])
def served(request, project):
    """Returns a function that runs `main(app)` with a factory for `Session`, after a few plain requests."""

    def served(factory, main, scope="request"):
        project.define(factory=factory if request.param == "generator" else asynccontextmanager(factory))
        beans = (
            f"session: {{factory: 'm:factory', scope: {scope}}}, orders: {{class: m.Orders, scope: request}}"
        )

        async def run():
            async with project.load(f"beans: {{{beans}}}", Orders) as app:
                for _ in range(3):
                    async with app.scope():
                        await app.aget(Orders)
                await main(app)

        asyncio.run(run())

    return served


@pytest.mark.parametrize("scope", ["request", "transient"])
def test_a_request_creates_no_task(served, scope):
    log = []

    async def factory() -> AsyncIterator[Session]:
        await asyncio.sleep(0.001)
        log.append(len(asyncio.all_tasks()))
        yield Session()
        await asyncio.sleep(0.001)
        log.append(len(asyncio.all_tasks()))

    async def main(app):
        log.clear()
        for key in (Orders, Session):
            async with app.scope():
                await app.aget(key)
        assert log == [1] * 4

    served(factory, main, scope)


def test_a_factory_has_its_own_context_variables(served):
    log = []

    async def factory() -> AsyncIterator[Session]:
        token = NAME.set("inside")
        try:
            yield Session()
        finally:
            await asyncio.sleep(0)
            log.append(NAME.get())
            NAME.reset(token)

    async def main(app):
        for error in (None, ValueError()):
            with pytest.raises(ValueError) if error else anyio.CancelScope():
                async with app.scope():
                    await app.aget(Orders)
                    assert NAME.get() == "outside"
                    if error:
                        raise error
        assert log == ["inside"] * 5

    served(factory, main)


@pytest.mark.parametrize("group", [asyncio.TaskGroup, anyio.create_task_group])
def test_a_task_group_stays_open_across_the_yield_wherever_the_lookup_is(served, group):
    log = []

    async def factory() -> AsyncIterator[Session]:
        async with group():
            yield Session()
        log.append("closed")

    async def main(app):
        async with app.scope():
            with anyio.fail_after(60):
                await app.aget(Orders)
        async with app.scope():
            await asyncio.create_task(app.aget(Orders))
        assert log == ["closed"] * 5

    served(factory, main)


def test_setup_and_cleanup_share_a_task_when_another_task_asks(served):
    log = []

    async def factory() -> AsyncIterator[Session]:
        name = asyncio.current_task().get_name()
        yield Session()
        log.append(asyncio.current_task().get_name() == name)

    async def main(app):
        async with app.scope():
            await asyncio.create_task(app.aget(Orders))
        assert log == [True] * 4

    served(factory, main)


@pytest.mark.parametrize("in_own_task", [False, True])
def test_the_creation_goes_on_for_others_when_its_caller_is_cancelled(served, in_own_task):
    log, gates = [], []

    async def factory() -> AsyncIterator[Session]:
        log.append("began")
        async with asyncio.timeout(60) if in_own_task else asyncio.Lock():
            await asyncio.sleep(0)
            for gate in gates:
                await gate
        yield Session()
        log.append("closed")

    async def main(app):
        log.clear()
        gates.append(asyncio.get_running_loop().create_future())
        async with app.scope():
            other = asyncio.create_task(app.aget(Orders))
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(0.01):
                    await app.aget(Orders)
            asyncio.get_running_loop().call_later(0.01, gates[0].set_result, None)
            assert await app.aget(Orders) is await other
        assert log == ["began", "closed"]

    served(factory, main)


def test_others_create_the_bean_again_if_it_could_not_leave_its_cancelled_caller(served):
    gate = asyncio.Event()
    gate.set()

    async def factory() -> AsyncIterator[Session]:
        async with asyncio.timeout(60):  # It has never had to wait so far, so it has kept no task.
            await gate.wait()
        yield Session()

    async def main(app):
        gate.clear()
        async with app.scope():
            other = asyncio.create_task(app.aget(Orders))
            with pytest.raises(TimeoutError):
                async with asyncio.timeout(0.01):
                    await app.aget(Orders)
            gate.set()
            assert await other is await app.aget(Orders)

    served(factory, main)


@pytest.mark.parametrize("outcome", ["cancel", "set_exception", "set_result"])
@pytest.mark.parametrize("caller_is_cancelled", [False, True])
def test_a_factory_gets_the_outcome_of_its_own_future(served, outcome, caller_is_cancelled):
    log, futures = [], []

    async def factory() -> AsyncIterator[Session]:
        for future in futures:
            try:
                log.append(await future)
            except (asyncio.CancelledError, ValueError) as error:
                log.append(type(error))
        yield Session()

    async def main(app):
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        futures.append(loop.create_future())
        async with app.scope():
            loop.call_soon(getattr(futures[0], outcome), ValueError)
            if caller_is_cancelled:  # In the same turn of the loop.
                loop.call_soon(task.cancel)
                with pytest.raises(asyncio.CancelledError):
                    await app.aget(Orders)
                task.uncancel()
            await app.aget(Orders)
        assert log == [asyncio.CancelledError if outcome == "cancel" else ValueError]

    served(factory, main)


def test_a_creation_that_outlasts_its_request_is_cleaned_up(served):
    gate, closed = asyncio.Event(), asyncio.Event()
    gate.set()

    async def factory() -> AsyncIterator[Session]:
        await gate.wait()
        try:
            yield Session()
        finally:
            closed.set()

    async def main(app):
        gate.clear(), closed.clear()
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.01), app.scope():
                await app.aget(Orders)
        gate.set()
        await asyncio.wait_for(closed.wait(), 60)

    served(factory, main)


def test_a_cleanup_runs_to_its_end_in_a_cancelled_request(served):
    closed = asyncio.Event()

    async def factory() -> AsyncIterator[Session]:
        try:
            yield Session()
        finally:
            await asyncio.sleep(0.001)
            await asyncio.sleep(0)
            closed.set()

    async def main(app):
        for waits in (True, False):
            closed.clear()
            with anyio.CancelScope() as cancel_scope:
                async with app.scope():
                    await app.aget(Orders)
                    cancel_scope.cancel()
                    if waits:
                        await asyncio.sleep(60)
            await asyncio.wait_for(closed.wait(), 60)

    served(factory, main)


@pytest.mark.parametrize("where", ["setup", "cleanup"])
def test_a_timeout_that_a_factory_uses_only_later_works(served, where):
    slow = []

    async def wait_in(step):
        if step in slow:
            async with asyncio.timeout(0.01):
                await asyncio.sleep(60)

    async def factory() -> AsyncIterator[Session]:
        await wait_in("setup")
        yield Session()
        await wait_in("cleanup")

    async def main(app):
        slow.append(where)
        for _ in range(2):
            with pytest.raises(TimeoutError):
                async with app.scope():
                    await app.aget(Orders)
        assert asyncio.current_task().cancelling() == 0

    served(factory, main)


@pytest.mark.parametrize(
    ("yields", "message"), [(0, "without yielding|didn't yield"), (2, "more than once|stop")]
)
@pytest.mark.parametrize("waits", [False, True])
def test_a_generator_that_later_yields_too_little_or_too_much_is_an_error(served, yields, message, waits):
    counts = [1]

    async def factory() -> AsyncIterator[Session]:
        for _ in range(counts[-1]):
            if waits:
                await asyncio.sleep(0)
            yield Session()

    async def main(app):
        counts.append(yields)
        with pytest.raises((ScoutError, RuntimeError), match=message):
            async with app.scope():
                await app.aget(Orders)

    served(factory, main)


@pytest.mark.parametrize("interruption", ["its own timeout", "the caller's timeout"])
def test_a_factory_that_looks_up_another_async_bean_tells_whose_timeout_it_is(project, interruption):
    delays = {"session": 0.001}

    async def session() -> Session:
        await asyncio.sleep(delays["session"])
        return Session()

    async def orders(lazy: Lazy[Session]) -> Orders:
        made = Orders(await lazy.aget())
        if "orders" in delays:
            with suppress(TimeoutError):
                async with asyncio.timeout(0.001):
                    await asyncio.sleep(delays["orders"])
        return made

    async def main():
        beans = "s: {factory: 'm:session', scope: request}, o: {factory: 'm:orders', scope: request}"
        async with project.load(f"beans: {{{beans}}}", session, orders) as app:
            for _ in range(3):
                async with app.scope():
                    await app.aget(Orders)
            async with app.scope():
                if interruption == "its own timeout":
                    delays["orders"] = 60
                else:
                    delays["session"] = 0.05
                    with pytest.raises(TimeoutError):
                        async with asyncio.timeout(0):
                            await app.aget(Orders)
                    delays["session"] = 600  # A second creation would not end.
                assert (await app.aget(Orders)).session is await app.aget(Session)

    asyncio.run(main())


@pytest.mark.parametrize("scope", ["request", "transient"])
@pytest.mark.parametrize("waits", [False, True])
def test_what_a_factory_sets_reaches_neither_its_dependents_nor_its_init(project, scope, waits):
    seen = []

    class Checked:
        async def check(self):
            seen.append(NAME.get())

    def setting(cls):
        async def factory() -> AsyncIterator[cls]:
            token = NAME.set("inside")
            yield cls()
            NAME.reset(token)

        return factory

    def orders(session: Session) -> Orders:
        seen.append(NAME.get())
        return Orders(session)

    async def waiting_orders(session: Session) -> Orders:
        await asyncio.sleep(0)
        return orders(session)

    project.define(
        session=setting(Session), checked=setting(Checked), orders=waiting_orders if waits else orders
    )
    manifest = f"""
        beans:
          session: {{factory: 'm:session', scope: {scope}}}
          checked: {{factory: 'm:checked', scope: {scope}, init: check}}
          orders: {{factory: 'm:orders', scope: request}}
    """

    async def main():
        async with project.load(manifest) as app:
            for _ in range(3):
                async with app.scope():
                    await app.aget(Orders), await app.aget(Checked)

    asyncio.run(main())
    assert seen == ["outside"] * 6


@pytest.mark.parametrize("waits", [False, True])
def test_a_cancelled_request_rolls_back_under_a_timeout_and_a_semaphore(served, waits):
    log = []

    async def factory() -> AsyncIterator[Session]:
        try:
            yield Session()
        except asyncio.CancelledError:
            async with asyncio.timeout(60):
                await asyncio.sleep(0.001)
        finally:
            async with anyio.Semaphore(1, fast_acquire=True):
                log.append("released")

    async def main(app):
        log.clear()
        with anyio.CancelScope() as cancel_scope:
            async with app.scope():
                await app.aget(Orders)
                cancel_scope.cancel()
                if waits:
                    await asyncio.sleep(60)
        assert log == ["released"]

    served(factory, main)


def test_a_task_group_that_a_factory_opens_only_later_works(served):
    wanted = []

    async def factory() -> AsyncIterator[Session]:
        async with anyio.create_task_group() if wanted else asyncio.Lock():
            yield Session()
        wanted.clear()

    async def main(app):
        wanted.append(True)
        async with app.scope():
            with anyio.fail_after(60):
                await app.aget(Orders)
        assert wanted == []

    served(factory, main)


def test_a_proxy_for_an_async_bean_reads_no_attribute_of_its_class(project):
    class OnInstances:
        def __get__(self, instance, owner):
            return len(instance.name)

    class User:
        name, length = "ada", OnInstances()

    async def user() -> User:
        return User()

    def greeter(user: User):
        return [user]

    async def main():
        beans = "u: {factory: 'm:user', scope: request, proxy: true}, g: {factory: 'm:greeter'}"
        async with project.load(f"beans: {{{beans}}}", user, greeter) as app, app.scope():
            await app.aget(User)
            assert app.get("g")[0].length == 3

    asyncio.run(main())


def test_a_failed_init_exits_the_resource_at_once(project):
    log, fails = [], []

    class Checked:
        async def check(self):
            await asyncio.sleep(0)
            if fails:
                raise ValueError("boom")

    async def factory() -> AsyncIterator[Checked]:
        token = NAME.set("inside")
        try:
            yield Checked()
        except ValueError as error:
            await asyncio.sleep(0)
            log.append(str(error))
        finally:
            NAME.reset(token)

    async def main():
        async with project.load(
            "beans: {c: {factory: 'm:factory', scope: request, init: check}}", factory
        ) as app:
            for _ in range(3):
                async with app.scope():
                    await app.aget(Checked)
            fails.append(True)
            async with app.scope():
                with pytest.raises(ValueError, match="boom"):
                    await app.aget(Checked)
                assert log == ["boom"]

    asyncio.run(main())


@pytest.mark.parametrize("way", ["directly", "by a task"])
def test_an_async_cycle_that_appears_only_later_is_an_error(project, way):
    is_cyclic = []

    async def factory(lazy: Lazy[Session]) -> Session:
        if is_cyclic:
            await (lazy.aget() if way == "directly" else asyncio.create_task(lazy.aget()))
        return Session()

    async def main():
        async with project.load("beans: {a: {factory: 'm:factory', scope: request}}", factory) as app:
            for _ in range(3):
                async with app.scope():
                    await app.aget(Session)
            is_cyclic.append(True)
            with pytest.raises(CycleError, match="a -> a"):
                async with app.scope():
                    await app.aget(Session)

    asyncio.run(main())


def test_a_transaction_bean_commits_without_a_task(project):
    log = []

    class Member:
        async def commit(self):
            log.append(len(asyncio.all_tasks()))

        async def rollback(self): ...

    async def factory() -> AsyncIterator[Member]:
        yield Member()
        await asyncio.sleep(0)
        log.append(len(asyncio.all_tasks()))

    async def main():
        async with project.load("beans: {m: {factory: 'm:factory', scope: transaction}}", factory) as app:
            for _ in range(3):
                log.clear()
                async with app.transaction():
                    await app.aget(Member)
            assert log == [1, 1]

    asyncio.run(main())

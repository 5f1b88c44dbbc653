"""Changes to a running container: overrides, new values, and a new plan. Each happens whole or not at all."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Generic, TypeVar

from scoutdi.beans.container.builder import Frame
from scoutdi.beans.container.container import Engine
from scoutdi.beans.container.instance_cache import Store, raise_failures
from scoutdi.beans.container.state import Override, Wiring
from scoutdi.beans.definitions import Bean, Configured
from scoutdi.beans.planning.planner import Plan
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.convert import differ

T = TypeVar("T")

_log = get_logger("scoutdi.beans")


class Changes:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.lock = threading.RLock()

    def begin_override(self, key: object, supply: Callable[[], object]) -> Override:
        with self.lock:
            wiring = self.engine.wiring
            override = Override(wiring.plan.selection.require(key).id, supply)
            self.engine.rewire(wiring.changed(overrides=(*wiring.overrides, override)))
        return override

    def end_override(self, override: Override, is_async: bool = False) -> Steps[None]:
        with self.lock:
            wiring = self.engine.wiring
            self.engine.rewire(
                wiring.changed(overrides=tuple(each for each in wiring.overrides if each is not override))
            )
        raise_failures((yield self._evict_retired(is_async)), "ending the override failed")

    def with_values(self, values: Mapping[Configured, Any]) -> tuple[Wiring, list[Bean]]:
        """The wiring for new values, and the live beans that will go on holding an old one."""
        wiring, plan = self.engine.wiring, self.engine.plan
        changed = [
            bean
            for bean in plan.beans.values()
            if any(differ(values[each], wiring.values[each]) for each in bean.uses.configured)
        ]
        holding = {bean.id for bean in changed}
        waiting = [bean.id for bean in changed if bean.scope == "transient"]
        while waiting:
            holders = [holder for holder in plan.holders.get(waiting.pop(), ()) if holder not in holding]
            holding.update(holders)
            waiting += [holder for holder in holders if plan.beans[holder].scope == "transient"]
        renewed = self._long_lived(plan, [bean_id for bean_id in holding if plan.beans[bean_id].refresh])
        stale = [
            bean for bean in plan.beans.values() if bean.id in holding - renewed and self._is_alive(bean)
        ]
        return wiring.changed(renewed, values=values), stale

    def with_plan(self, plan: Plan, values: Mapping[Configured, Any]) -> Wiring:
        """Instances live on, unless they hold a bean that is gone, or that has other decorators."""
        old = self.engine.plan
        gone = [
            bean.id
            for bean in old.beans.values()
            if bean.id not in plan.beans or _identity(bean) != _identity(plan.beans[bean.id])
        ]
        redecorated = [
            holder
            for bean in old.beans.values()
            if bean.id in plan.beans and bean.face.id != plan.beans[bean.id].face.id
            for holder in old.holders.get(bean.face.id, ())
        ]
        renewed = {*gone, *self._long_lived(old, gone + redecorated)}
        return self.engine.wiring.changed(renewed, plan=plan, values=values)

    @contextmanager
    def switching_to(self, wiring: Wiring) -> Iterator[list[Bean]]:
        """Builds what `wiring` renews or adds, and switches to it. Old instances go at the block's end."""
        engine, old = self.engine, self.engine.wiring
        age = {slot: at for at, slot in enumerate(engine.places.application.instances.copy())}
        beans = wiring.plan.beans.values()
        renewed = [bean for bean in beans if old.slot(bean.id) in age and wiring.slot(bean.id) not in age]
        try:
            for bean in sorted(renewed, key=lambda bean: age[old.slot(bean.id)]):
                run(engine.builder.obtain(bean, Frame(wiring, False)), engine.loop)
            if not engine.places.application.closed:
                run(
                    engine.create_eager(
                        False, [bean for bean in beans if bean.id not in old.plan.beans], wiring
                    ),
                    engine.loop,
                )
            engine.rewire(wiring)
            yield renewed
        finally:
            for failure in run(self._evict_retired(is_async=False), engine.loop):
                _log.error("Destroying an outdated bean failed: %s", failure, exc_info=failure)

    def _long_lived(self, plan: Plan, ids: list[str]) -> set[str]:
        """With their holders. A request that is under way keeps what it has."""
        scopes = ("application", *plan.keyed_scopes)
        return {bean_id for bean_id in plan.with_holders(ids) if plan.beans[bean_id].scope in scopes}

    def _stores(self) -> list[Store]:
        return [*self.engine.places.keyed.all(), self.engine.places.application]

    def _is_alive(self, bean: Bean) -> bool:
        slot = self.engine.wiring.slot(bean.id)
        return any(slot in store.instances for store in self._stores())

    def _evict_retired(self, is_async: bool) -> Steps[list[BaseException]]:
        wiring, failures = self.engine.wiring, []
        current = wiring.base_slots()
        for store in self._stores():
            retired = {slot for slot in store.instances.copy() if wiring.has_retired(slot, current)}
            if retired:
                failures += yield store.evict(
                    retired, can_await=is_async or not self.engine.loop.is_current()
                )
        return failures


def _identity(bean: Bean) -> object:
    return bean.where, bean.scope, bean.wraps and bean.wraps.id, bean.advice


class Overriding(Generic[T]):
    def __init__(self, changes: Changes, key: object, fake: T) -> None:
        self._changes, self._key, self._fake = changes, key, fake
        self._active: list[Override] = []

    def __enter__(self) -> T:
        self._active.append(self._changes.begin_override(self._key, lambda: self._fake))
        return self._fake

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._changes.end_override(self._active.pop()), self._changes.engine.loop)

    async def __aenter__(self) -> T:
        """Rebuilds the async beans that it touches, for which `get` could not wait."""
        self.__enter__()
        engine = self._changes.engine
        touched = [engine.plan.beans[bean_id] for bean_id in engine.wiring.touched]
        try:
            if engine.loop.is_current():
                await arun(engine.create_eager(True, [bean for bean in touched if bean.awaits]))
        except BaseException as error:
            await self.__aexit__(None, error, None)
            raise
        return self._fake

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._changes.end_override(self._active.pop(), is_async=True))

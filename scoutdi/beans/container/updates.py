"""Changes to a running container: overrides, new values, and a new plan. Each happens whole or not at all."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Generic, TypeVar

from scoutdi.beans.container.builder import ResolutionContext
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.instance_cache import InstanceCache, raise_failures
from scoutdi.beans.container.state import ContainerState, Override
from scoutdi.beans.definitions import BeanDefinition, PlaceholderValue
from scoutdi.beans.planning.plan import Plan
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.convert import differ

T = TypeVar("T")

_log = get_logger("scoutdi.beans")


class ContainerUpdater:
    def __init__(self, container: Container) -> None:
        self.container = container
        self.lock = threading.RLock()

    def begin_override(self, key: object, supply: Callable[[], object]) -> Override:
        with self.lock:
            state = self.container.state
            override = Override(state.plan.index.require(key).id, supply)
            self.container.set_state(state.changed(overrides=(*state.overrides, override)))
        return override

    def end_override(self, override: Override, is_async: bool = False) -> Steps[None]:
        with self.lock:
            state = self.container.state
            self.container.set_state(
                state.changed(overrides=tuple(each for each in state.overrides if each is not override))
            )
        raise_failures((yield self._evict_retired(is_async)), "ending the override failed")

    def with_values(
        self, values: Mapping[PlaceholderValue, Any]
    ) -> tuple[ContainerState, list[BeanDefinition]]:
        """The wiring for new values, and the live beans that will go on holding an old one."""
        state, plan = self.container.state, self.container.plan
        changed = [
            definition
            for definition in plan.beans.values()
            if any(differ(values[each], state.values[each]) for each in definition.dependencies.placeholders)
        ]
        holding = {definition.id for definition in changed}
        waiting = [definition.id for definition in changed if definition.scope == "transient"]
        while waiting:
            dependents = [
                holder for holder in plan.dependents.get(waiting.pop(), ()) if holder not in holding
            ]
            holding.update(dependents)
            waiting += [holder for holder in dependents if plan.beans[holder].scope == "transient"]
        renewed = self._long_lived(plan, [bean_id for bean_id in holding if plan.beans[bean_id].refresh])
        stale = [
            definition
            for definition in plan.beans.values()
            if definition.id in holding - renewed and self._is_alive(definition)
        ]
        return state.changed(renewed, values=values), stale

    def with_plan(self, plan: Plan, values: Mapping[PlaceholderValue, Any]) -> ContainerState:
        """Instances live on, unless they hold a bean that is gone, or that has other decorators."""
        old = self.container.plan
        gone = [
            definition.id
            for definition in old.beans.values()
            if definition.id not in plan.beans
            or _identity(definition) != _identity(plan.beans[definition.id])
        ]
        redecorated = [
            holder
            for definition in old.beans.values()
            if definition.id in plan.beans
            and definition.outermost.id != plan.beans[definition.id].outermost.id
            for holder in old.dependents.get(definition.outermost.id, ())
        ]
        renewed = {*gone, *self._long_lived(old, gone + redecorated)}
        return self.container.state.changed(renewed, plan=plan, values=values)

    @contextmanager
    def switching_to(self, state: ContainerState) -> Iterator[list[BeanDefinition]]:
        """Builds what `state` renews or adds, and switches to it. Old instances go at the block's end."""
        container, old = self.container, self.container.state
        age = {
            instance_key: at for at, instance_key in enumerate(container.scopes.application.instances.copy())
        }
        definitions = state.plan.beans.values()
        renewed = [
            definition
            for definition in definitions
            if old.instance_key(definition.id) in age and state.instance_key(definition.id) not in age
        ]
        try:
            for definition in sorted(renewed, key=lambda definition: age[old.instance_key(definition.id)]):
                run(
                    container.builder.get_or_create(definition, ResolutionContext(state, False)),
                    container.loop,
                )
            if not container.scopes.application.closed:
                run(
                    container.create_eager(
                        False,
                        [definition for definition in definitions if definition.id not in old.plan.beans],
                        state,
                    ),
                    container.loop,
                )
            container.set_state(state)
            yield renewed
        finally:
            for failure in run(self._evict_retired(is_async=False), container.loop):
                _log.error("Destroying an outdated bean failed: %s", failure, exc_info=failure)

    def _long_lived(self, plan: Plan, ids: list[str]) -> set[str]:
        """With their holders. A request that is under way keeps what it has."""
        scopes = ("application", *plan.keyed_scopes)
        return {bean_id for bean_id in plan.with_dependents(ids) if plan.beans[bean_id].scope in scopes}

    def _caches(self) -> list[InstanceCache]:
        return [*self.container.scopes.keyed.all(), self.container.scopes.application]

    def _is_alive(self, definition: BeanDefinition) -> bool:
        instance_key = self.container.state.instance_key(definition.id)
        return any(instance_key in cache.instances for cache in self._caches())

    def _evict_retired(self, is_async: bool) -> Steps[list[BaseException]]:
        state, failures = self.container.state, []
        current = state.base_instance_keys()
        for cache in self._caches():
            retired = {
                instance_key
                for instance_key in cache.instances.copy()
                if state.has_retired(instance_key, current)
            }
            if retired:
                failures += yield cache.evict(
                    retired, can_await=is_async or not self.container.loop.is_current()
                )
        return failures


def _identity(definition: BeanDefinition) -> object:
    return definition.where, definition.scope, definition.wraps and definition.wraps.id, definition.advice


class OverrideContext(Generic[T]):
    def __init__(self, updater: ContainerUpdater, key: object, fake: T) -> None:
        self._updater, self._key, self._fake = updater, key, fake
        self._active: list[Override] = []

    def __enter__(self) -> T:
        self._active.append(self._updater.begin_override(self._key, lambda: self._fake))
        return self._fake

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._updater.end_override(self._active.pop()), self._updater.container.loop)

    async def __aenter__(self) -> T:
        """Rebuilds the async beans that it touches, for which `get` could not wait."""
        self.__enter__()
        container = self._updater.container
        overrides_by_bean = [container.plan.beans[bean_id] for bean_id in container.state.overrides_by_bean]
        try:
            if container.loop.is_current():
                await arun(
                    container.create_eager(
                        True, [definition for definition in overrides_by_bean if definition.creates_async]
                    )
                )
        except BaseException as error:
            await self.__aexit__(None, error, None)
            raise
        return self._fake

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._updater.end_override(self._active.pop(), is_async=True))

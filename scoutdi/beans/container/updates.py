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

    def begin_override(self, key: object, get_fake: Callable[[], object]) -> Override:
        with self.lock:
            state = self.container.state
            override = Override(state.plan.index.require(key).id, get_fake)
            self.container.set_state(state.with_changes(overrides=(*state.overrides, override)))
        return override

    def end_override(self, override: Override, is_async: bool = False) -> Steps[None]:
        with self.lock:
            state = self.container.state
            self.container.set_state(
                state.with_changes(
                    overrides=tuple(other for other in state.overrides if other is not override)
                )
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
            if any(
                differ(values[placeholder], state.values[placeholder])
                for placeholder in definition.dependencies.placeholders
            )
        ]
        affected = {definition.id for definition in changed}
        pending = [definition.id for definition in changed if definition.scope == "transient"]
        while pending:
            dependents = [
                dependent for dependent in plan.dependents.get(pending.pop(), ()) if dependent not in affected
            ]
            affected.update(dependents)
            pending += [dependent for dependent in dependents if plan.beans[dependent].scope == "transient"]
        renewed = self._long_lived_with_dependents(
            plan, [bean_id for bean_id in affected if plan.beans[bean_id].refresh]
        )
        stale = [
            definition
            for definition in plan.beans.values()
            if definition.id in affected - renewed and self._has_instance(definition)
        ]
        return state.with_changes(renewed, values=values), stale

    def with_plan(self, plan: Plan, values: Mapping[PlaceholderValue, Any]) -> ContainerState:
        """Instances live on, unless they hold a bean that is gone, or that has other decorators."""
        old_plan = self.container.plan
        outdated = [
            definition.id
            for definition in old_plan.beans.values()
            if definition.id not in plan.beans
            or _identity(definition) != _identity(plan.beans[definition.id])
        ]
        dependents_of_redecorated = [
            dependent
            for definition in old_plan.beans.values()
            if definition.id in plan.beans
            and definition.outermost.id != plan.beans[definition.id].outermost.id
            for dependent in old_plan.dependents.get(definition.outermost.id, ())
        ]
        renewed = {
            *outdated,
            *self._long_lived_with_dependents(old_plan, outdated + dependents_of_redecorated),
        }
        return self.container.state.with_changes(renewed, plan=plan, values=values)

    @contextmanager
    def switching_to(self, state: ContainerState) -> Iterator[list[BeanDefinition]]:
        """Builds what `state` renews or adds, and switches to it. Old instances go at the block's end."""
        container, old_state = self.container, self.container.state
        creation_order = {
            instance_key: position
            for position, instance_key in enumerate(container.scopes.application.instances.copy())
        }
        definitions = state.plan.beans.values()
        renewed = [
            definition
            for definition in definitions
            if old_state.instance_key(definition.id) in creation_order
            and state.instance_key(definition.id) not in creation_order
        ]
        try:
            for definition in sorted(
                renewed, key=lambda definition: creation_order[old_state.instance_key(definition.id)]
            ):
                run(
                    container.builder.get_or_create(definition, ResolutionContext(state, False)),
                    container.loop,
                )
            if not container.scopes.application.closed:
                run(
                    container.create_eager(
                        False,
                        [
                            definition
                            for definition in definitions
                            if definition.id not in old_state.plan.beans
                        ],
                        state,
                    ),
                    container.loop,
                )
            container.set_state(state)
            yield renewed
        finally:
            for failure in run(self._evict_retired(is_async=False), container.loop):
                _log.error("Destroying an outdated bean failed: %s", failure, exc_info=failure)

    def _long_lived_with_dependents(self, plan: Plan, ids: list[str]) -> set[str]:
        """With their holders. A request that is under way keeps what it has."""
        scopes = ("application", *plan.keyed_scopes)
        return {bean_id for bean_id in plan.with_dependents(ids) if plan.beans[bean_id].scope in scopes}

    def _caches(self) -> list[InstanceCache]:
        return [*self.container.scopes.keyed.all(), self.container.scopes.application]

    def _has_instance(self, definition: BeanDefinition) -> bool:
        instance_key = self.container.state.instance_key(definition.id)
        return any(instance_key in cache.instances for cache in self._caches())

    def _evict_retired(self, is_async: bool) -> Steps[list[BaseException]]:
        state, failures = self.container.state, []
        current_keys = state.base_instance_keys()
        for cache in self._caches():
            retired = {
                instance_key
                for instance_key in cache.instances.copy()
                if state.is_retired(instance_key, current_keys)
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
        self._active_overrides: list[Override] = []

    def __enter__(self) -> T:
        self._active_overrides.append(self._updater.begin_override(self._key, lambda: self._fake))
        return self._fake

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._updater.end_override(self._active_overrides.pop()), self._updater.container.loop)

    async def __aenter__(self) -> T:
        """Rebuilds the async beans that it touches, for which `get` could not wait."""
        self.__enter__()
        container = self._updater.container
        affected = [container.plan.beans[bean_id] for bean_id in container.state.overrides_by_bean]
        try:
            if container.loop.is_current():
                await arun(
                    container.create_eager(
                        True, [definition for definition in affected if definition.creates_async]
                    )
                )
        except BaseException as error:
            await self.__aexit__(None, error, None)
            raise
        return self._fake

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._updater.end_override(self._active_overrides.pop(), is_async=True))

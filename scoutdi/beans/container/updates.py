"""Applies changes to a running container: overrides, new property values and new plans.

Each change is applied completely or not at all.
"""

import threading
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Generic, TypeVar

from scoutdi.beans.arguments import PlaceholderValue
from scoutdi.beans.container.container import Container, eager_beans
from scoutdi.beans.container.instance_cache import InstanceCache, InstanceKey, raise_failures
from scoutdi.beans.container.state import ContainerState, Override, bean_id_of
from scoutdi.beans.container.stop_gate import StoppedMeanwhileError
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.plan import Plan
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.diagnostics.errors import require_hashable
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.convert import values_differ

T = TypeVar("T")

_log = get_logger("scoutdi.beans")


class ContainerUpdater:
    """Derives new container states, switches to them, and destroys the instances that they outdate.

    Callers of `state_for_values`, `state_for_plan` and `switching_to` hold `lock`, so that changes do not
    interleave.
    """

    def __init__(self, container: Container) -> None:
        self.container = container
        self.lock = threading.RLock()

    def begin_override(self, key: object, get_fake: Callable[[], object]) -> Override:
        require_hashable(DependencyKey.of(key).type, "override()", "a type or a bean id")
        with self.lock:
            state = self.container.state
            override = Override(state.plan.index.require(key).id, get_fake)
            self.container.set_state(state.with_changes(overrides=(*state.overrides, override)))
        return override

    def end_override(self, override: Override, is_async: bool = False) -> Steps[None]:
        """Remove the override, and destroy the instances that were created with its fake."""
        with self.lock:
            state = self.container.state
            remaining = tuple(other for other in state.overrides if other is not override)
            self.container.set_state(state.with_changes(overrides=remaining))
        failures = yield self._evict(
            lambda instance_key: isinstance(instance_key, tuple) and override in instance_key[1], is_async
        )
        raise_failures(failures, "ending the override failed")

    def state_for_values(
        self, values: Mapping[PlaceholderValue, Any]
    ) -> tuple[ContainerState, list[BeanDefinition]]:
        """Return the state for new placeholder values, and the beans whose instances keep an old value."""
        state, plan = self.container.state, self.container.plan
        affected = _affected_by_values(plan, state.values, values)
        refreshed = [bean_id for bean_id in affected if plan.beans[bean_id].refresh]
        renewed = self._long_lived_with_dependents(plan, refreshed)
        stale = [
            definition
            for definition in plan.beans.values()
            if definition.id in affected - renewed and self._has_instance(definition)
        ]
        return state.with_changes(renewed, values=values), stale

    def state_for_plan(self, plan: Plan, values: Mapping[PlaceholderValue, Any]) -> ContainerState:
        """Return the state for a new plan.

        Instances are kept, except those of a bean that was removed or redefined, and those that depend on
        such a bean or on one whose outermost decorator has changed.
        """
        old_plan = self.container.plan
        outdated: list[str] = []
        dependents_of_redecorated: list[str] = []
        for old in old_plan.beans.values():
            new = plan.beans.get(old.id)
            if new is None or _identity(old) != _identity(new):
                outdated.append(old.id)
            if new is not None and old.outermost.id != new.outermost.id:
                dependents_of_redecorated += old_plan.dependents.get(old.outermost.id, ())
        long_lived = self._long_lived_with_dependents(old_plan, outdated + dependents_of_redecorated)
        renewed = {*outdated, *long_lived}
        return self.container.state.with_changes(renewed, plan=plan, values=values)

    @contextmanager
    def switching_to(self, state: ContainerState) -> Iterator[list[BeanDefinition]]:
        """Create the application beans that `state` renews or eagerly adds, and then switch to `state`.

        The block gets the beans that were created again. The old instances are destroyed when the block ends,
        or later if a refresh has outdated them while a request holds them. If a creation fails or the app
        stops meanwhile, the old state stays, and the new instances are destroyed instead.
        """
        container, old_state = self.container, self.container.state
        try:
            renewed = self._create_renewed(state)
            container.set_state(state)
            yield renewed
        finally:
            if not container.gate.is_closed:  # The stop destroys every instance.
                if container.plan is not old_state.plan:
                    self._destroy_redefined(old_state)
                container.holds.retire(self._caches())

    def _create_renewed(self, state: ContainerState) -> list[BeanDefinition]:
        """Create the instances that `state` needs before it becomes current, and return the renewed beans."""
        container, old_state = self.container, self.container.state
        gate, stops = container.gate, container.gate.stops
        if gate.is_closed or container.scopes.application.closed:
            return []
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
        oldest_first = sorted(renewed, key=lambda bean: creation_order[old_state.instance_key(bean.id)])
        added = [definition for definition in definitions if definition.id not in old_state.plan.beans]
        for creation in container.creations([*oldest_first, *eager_beans(added)], state):
            try:
                run(creation, container.loop)
            except (Exception, CancelledError):  # A stop closes the scope, and cancels what is on the loop.
                if gate.stops == stops:
                    raise
            if gate.stops != stops:
                raise StoppedMeanwhileError("the app stopped while beans were being created for the change")
        return renewed

    def _destroy_redefined(self, old_state: ContainerState) -> None:
        """Destroy the instances that a new plan has outdated, even if they are held."""
        state = self.container.state
        ids = {bean_id for bean_id, key in state.renewed.items() if key != old_state.renewed.get(bean_id)}
        current_keys = state.base_instance_keys()
        steps = self._evict(lambda key: bean_id_of(key) in ids and state.is_retired(key, current_keys), False)
        for failure in run(steps, self.container.loop):
            _log.error("Destroying an outdated bean failed: %s", failure, exc_info=failure)

    def _long_lived_with_dependents(self, plan: Plan, ids: list[str]) -> set[str]:
        """Return the application and keyed beans among `ids` and their dependents.

        Request beans are left out, because a request that is in progress keeps its instances.
        """
        scopes = ("application", *plan.keyed_scopes)
        return {bean_id for bean_id in plan.with_dependents(ids) if plan.beans[bean_id].scope in scopes}

    def _caches(self) -> list[InstanceCache]:
        return [*self.container.scopes.keyed.all(), self.container.scopes.application]

    def _has_instance(self, definition: BeanDefinition) -> bool:
        instance_key = self.container.state.instance_key(definition.id)
        return any(instance_key in cache.instances for cache in self._caches())

    def _evict(self, is_due: Callable[[InstanceKey], bool], is_async: bool) -> Steps[list[BaseException]]:
        """Destroy the instances whose keys `is_due` selects, and return the failures."""
        failures = []
        for cache in self._caches():
            if due := set(filter(is_due, cache.instances.copy())):
                can_await = is_async or not self.container.loop.is_current()
                failures += yield cache.evict(due, can_await=can_await)
        return failures


def _affected_by_values(
    plan: Plan, old_values: Mapping[PlaceholderValue, Any], new_values: Mapping[PlaceholderValue, Any]
) -> set[str]:
    """Return the ids of the beans that get a changed value, directly or through transient beans."""
    changed = [
        definition
        for definition in plan.beans.values()
        if any(
            values_differ(new_values[placeholder], old_values[placeholder])
            for placeholder in definition.dependencies.placeholders
        )
    ]
    affected = {definition.id for definition in changed}
    pending = [definition.id for definition in changed if definition.scope == "transient"]
    while pending:
        transient_id = pending.pop()
        dependents = [bean_id for bean_id in plan.dependents.get(transient_id, ()) if bean_id not in affected]
        affected.update(dependents)
        pending += [bean_id for bean_id in dependents if plan.beans[bean_id].scope == "transient"]
    return affected


def _identity(definition: BeanDefinition) -> object:
    """Return what must be equal for a bean to count as the same in two plans."""
    wrapped_id = definition.wraps.id if definition.wraps else None
    return definition.where, definition.scope, wrapped_id, definition.advice


class OverrideContext(Generic[T]):
    """The context manager that `App.override` returns. It can be entered more than once."""

    def __init__(self, updater: ContainerUpdater, key: object, fake: T) -> None:
        self._updater = updater
        self._key = key
        self._fake = fake
        self._active_overrides: list[Override] = []

    def __enter__(self) -> T:
        self._active_overrides.append(self._updater.begin_override(self._key, lambda: self._fake))
        return self._fake

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._updater.end_override(self._active_overrides.pop()), self._updater.container.loop)

    async def __aenter__(self) -> T:
        """Begin the override, and create the affected async beans now, because `get` could not await them."""
        self.__enter__()
        container = self._updater.container
        affected = [container.plan.beans[bean_id] for bean_id in container.state.overrides_by_bean]
        try:
            if container.loop.is_current():
                async_beans = [definition for definition in affected if definition.creates_async]
                for creation in container.creations(eager_beans(async_beans)):
                    await arun(creation)
        except BaseException as error:
            await self.__aexit__(None, error, None)
            raise
        return self._fake

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._updater.end_override(self._active_overrides.pop(), is_async=True))

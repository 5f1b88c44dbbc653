"""The immutable state of the container: its plan, placeholder values and overrides.

A lookup keeps the state that it started with. An override or a refresh creates a new state, in which the
affected beans have new instance keys. So no instance is ever taken out of a cache and put back. And if a
change happens while a bean is being created, the outdated instance is cached under the old key, which later
lookups do not use.
"""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from scoutdi.beans.arguments import BeanRef, PlaceholderValue
from scoutdi.beans.container.instance_cache import InstanceKey
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.plan import Plan

_RENEWAL_NUMBERS = itertools.count(1)


def bean_id_of(instance_key: InstanceKey) -> str:
    """Return the id of the bean that has this instance key in some state."""
    base_key = instance_key[0] if isinstance(instance_key, tuple) else instance_key
    return str(base_key).partition("#")[0]


@dataclass(frozen=True, eq=False)
class Override:
    """One active override of a bean. Overrides are compared by identity, so equal ones can be nested."""

    bean_id: str
    get_fake: Callable[[], object]


@dataclass(frozen=True, eq=False)
class ContainerState:
    """A snapshot of everything that decides which instance a lookup gets.

    Attributes:
        plan: The bean definitions.
        values: The current value of each `${...}` in the beans' arguments.
        overrides: The active overrides, oldest first.
        renewed: The new instance keys of the beans whose instances a refresh or a new plan has outdated.
        fakes: For each overridden bean's id, the function that returns its fake. Derived from `overrides`.
        overrides_by_bean: For each bean's id, the overrides of that bean and of its dependencies. Derived
            from `overrides`.
    """

    plan: Plan
    values: Mapping[PlaceholderValue, Any]
    overrides: tuple[Override, ...] = ()
    renewed: Mapping[str, InstanceKey] = field(default_factory=dict)
    fakes: Mapping[str, Callable[[], object]] = field(default_factory=dict)
    overrides_by_bean: Mapping[str, frozenset[Override]] = field(default_factory=dict)

    def instance_key(self, bean_id: str) -> InstanceKey:
        """Return the key under which the bean's instance is cached in this state."""
        instance_key = self.renewed.get(bean_id, bean_id)
        if bean_id in self.overrides_by_bean:
            return instance_key, self.overrides_by_bean[bean_id]
        return instance_key

    @cached_property
    def refreshable(self) -> set[str]:
        """The ids of the beans with `refresh: true`, and of the beans of any scope that depend on them."""
        return self.plan.with_dependents([bean.id for bean in self.plan.beans.values() if bean.refresh])

    def held_with(self, bean_id: str) -> list[tuple[str, InstanceKey]]:
        """Return the scope and instance key of a refreshable bean, and of the refreshable ones behind it."""
        if bean_id not in self._held_with:
            reached, pending = {bean_id}, [bean_id]
            while pending:
                dependencies = {ref.id for ref in self.plan.beans[pending.pop()].direct_refs()}
                unseen = (dependencies & self.refreshable) - reached
                reached |= unseen
                pending += unseen
            beans = [self.plan.beans[reached_id] for reached_id in reached]
            self._held_with[bean_id] = [
                (bean.scope, self.instance_key(bean.id)) for bean in beans if bean.scope != "transient"
            ]
        return self._held_with[bean_id]

    @cached_property
    def _held_with(self) -> dict[str, list[tuple[str, InstanceKey]]]:
        return {}

    def definition_of(self, ref: BeanRef) -> BeanDefinition:
        """Return the bean that `ref` means in this plan.

        A `Lazy` or a proxy may be older than the plan, and its bean may have been replaced or decorated.
        """
        if ref.logical_id is None and ref.id in self.plan.beans:
            return self.plan.beans[ref.id]
        return self.plan.index.require(ref.logical_id or ref.id).outermost

    def with_changes(self, renew: Collection[str] = (), **changes: Any) -> "ContainerState":
        """Return a copy with these fields changed, and with new instance keys for the bean ids in `renew`."""
        new_keys = {bean_id: f"{bean_id}#{next(_RENEWAL_NUMBERS)}" for bean_id in renew}
        state = replace(self, renewed={**self.renewed, **new_keys}, **changes)
        fakes: dict[str, Callable[[], object]] = {}
        overrides_by_bean: dict[str, frozenset[Override]] = {}
        for override in state.overrides:
            if definition := state.plan.index.by_id(override.bean_id):
                fakes[definition.outermost.id] = override.get_fake
                for bean_id in state.plan.with_dependents([definition.outermost.id]):
                    overrides_by_bean[bean_id] = overrides_by_bean.get(bean_id, frozenset()) | {override}
        return replace(state, fakes=fakes, overrides_by_bean=overrides_by_bean)

    def is_retired(self, instance_key: InstanceKey, current_keys: Collection[InstanceKey]) -> bool:
        """Return whether the key is out of use for good, so that not even the end of an override restores it.

        `current_keys` is the result of `base_instance_keys`.
        """
        if not isinstance(instance_key, tuple):
            return instance_key not in current_keys
        base_key, overrides = instance_key
        return base_key not in current_keys or not overrides <= set(self.overrides)

    def base_instance_keys(self) -> set[InstanceKey]:
        """Return the instance keys that the beans would have without any override."""
        return {self.renewed.get(bean_id, bean_id) for bean_id in self.plan.beans}

"""One consistent view of the container. A lookup keeps the view that it started with.

An override or a refresh gives the beans that it touches other slots. So nothing is taken out of a store
and put back, and a construction that is overtaken by a change lands where nobody looks any more.
"""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scoutdi.beans.container.instance_cache import InstanceKey
from scoutdi.beans.definitions import BeanDefinition, BeanRef, PlaceholderValue
from scoutdi.beans.planning.plan import Plan

_RENEWAL_NUMBERS = itertools.count(1)


@dataclass(frozen=True, eq=False)
class Override:
    bean_id: str
    get_fake: Callable[[], object]


@dataclass(frozen=True, eq=False)
class ContainerState:
    plan: Plan
    values: Mapping[PlaceholderValue, Any]
    overrides: tuple[Override, ...] = ()  # Oldest first.
    # Slots that are no longer the bean's id.
    renewed: Mapping[str, InstanceKey] = field(default_factory=dict)
    # The rest follows from the above.
    fakes: Mapping[str, Callable[[], object]] = field(default_factory=dict)
    # For each bean, the overrides that reach it.
    overrides_by_bean: Mapping[str, frozenset[Override]] = field(default_factory=dict)

    def instance_key(self, bean_id: str) -> InstanceKey:
        instance_key = self.renewed.get(bean_id, bean_id)
        if bean_id in self.overrides_by_bean:
            return instance_key, self.overrides_by_bean[bean_id]
        return instance_key

    def target(self, ref: BeanRef) -> BeanDefinition:
        """A `Lazy` or stand-in may be older than the plan, and its bean replaced or decorated since."""
        if ref.logical_id is None and ref.id in self.plan.beans:
            return self.plan.beans[ref.id]
        return self.plan.index.require(ref.logical_id or ref.id).outermost

    def with_changes(self, renew: Collection[str] = (), **changes: Any) -> "ContainerState":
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
        """Whether no override's end can bring the slot back. `current` is `base_instance_keys()`."""
        if not isinstance(instance_key, tuple):
            return instance_key not in current_keys
        base_key, overrides = instance_key
        return base_key not in current_keys or not overrides <= set(self.overrides)

    def base_instance_keys(self) -> set[InstanceKey]:
        return {self.renewed.get(bean_id, bean_id) for bean_id in self.plan.beans}

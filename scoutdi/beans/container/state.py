"""One consistent view of the container. A lookup keeps the view that it started with.

An override or a refresh gives the beans that it touches other slots. So nothing is taken out of a store
and put back, and a construction that is overtaken by a change lands where nobody looks any more.
"""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from scoutdi.beans.container.instance_cache import Slot
from scoutdi.beans.definitions import Bean, Configured, Ref
from scoutdi.beans.planning.planner import Plan

_RENEWALS = itertools.count(1)


@dataclass(frozen=True, eq=False)
class Override:
    bean_id: str
    supply: Callable[[], object]


@dataclass(frozen=True, eq=False)
class Wiring:
    plan: Plan
    values: Mapping[Configured, Any]
    overrides: tuple[Override, ...] = ()  # Oldest first.
    renewed: Mapping[str, Slot] = field(default_factory=dict)  # Slots that are no longer the bean's id.
    # The rest follows from the above.
    fakes: Mapping[str, Callable[[], object]] = field(default_factory=dict)
    # For each bean, the overrides that reach it.
    touched: Mapping[str, frozenset[Override]] = field(default_factory=dict)

    def slot(self, bean_id: str) -> Slot:
        slot = self.renewed.get(bean_id, bean_id)
        return (slot, self.touched[bean_id]) if bean_id in self.touched else slot

    def target(self, ref: Ref) -> Bean:
        """A `Lazy` or stand-in may be older than the plan, and its bean replaced or decorated since."""
        if ref.position is None and ref.id in self.plan.beans:
            return self.plan.beans[ref.id]
        return self.plan.selection.require(ref.position or ref.id).face

    def changed(self, renew: Collection[str] = (), **changes: Any) -> "Wiring":
        slots = {bean_id: f"{bean_id}#{next(_RENEWALS)}" for bean_id in renew}
        wiring = replace(self, renewed={**self.renewed, **slots}, **changes)
        fakes: dict[str, Callable[[], object]] = {}
        touched: dict[str, frozenset[Override]] = {}
        for override in wiring.overrides:
            if bean := wiring.plan.selection.by_id(override.bean_id):
                fakes[bean.face.id] = override.supply
                for bean_id in wiring.plan.with_holders([bean.face.id]):
                    touched[bean_id] = touched.get(bean_id, frozenset()) | {override}
        return replace(wiring, fakes=fakes, touched=touched)

    def has_retired(self, slot: Slot, current: Collection[Slot]) -> bool:
        """Whether no override's end can bring the slot back. `current` is `base_slots()`."""
        base, overrides = slot if isinstance(slot, tuple) else (slot, frozenset())
        return base not in current or not overrides <= set(self.overrides)

    def base_slots(self) -> set[Slot]:
        return {self.renewed.get(bean_id, bean_id) for bean_id in self.plan.beans}

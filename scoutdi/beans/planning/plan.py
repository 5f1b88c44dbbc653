"""The result of planning: every bean definition, linked and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

from scoutdi.beans.definitions import (
    BeanDefinition,
    Observer,
    PlaceholderValue,
)
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.graph import DependencyGraph
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.context.permissions import Roles


@dataclass(frozen=True)
class KeyedScopeLimits:
    idle: timedelta
    max_keys: int


@dataclass(frozen=True)
class Plan:
    beans: dict[str, BeanDefinition]  # Those that can be built, which leaves out the replaced.
    index: BeanIndex
    graph: DependencyGraph
    keyed_scopes: Mapping[str, KeyedScopeLimits]
    roles: Roles
    declarations: PropertyDeclarations

    def declared_beans(self) -> list[BeanDefinition]:
        """The beans that the manifest declares, replaced ones included."""
        return [bean for bean in self.index.declared.values() if not bean.built_in]

    @cached_property
    def observers(self) -> list[Observer]:
        beans = sorted((bean for bean in self.beans.values() if bean.observers), key=lambda bean: bean.order)
        return [observer for bean in beans for observer in bean.observers]

    @cached_property
    def dependents(self) -> Mapping[str, list[str]]:
        dependents: dict[str, list[str]] = {}
        for bean in self.beans.values():
            for ref in bean.direct_refs():
                dependents.setdefault(ref.id, []).append(bean.id)
        return dependents

    def with_dependents(self, ids: Collection[str]) -> set[str]:
        """`ids`, and every bean that holds one of them, however indirectly."""
        reached, pending = set(ids), list(ids)
        while pending:
            unseen = [
                dependent for dependent in self.dependents.get(pending.pop(), ()) if dependent not in reached
            ]
            reached.update(unseen)
            pending += unseen
        return reached

    def placeholders(self) -> list[PlaceholderValue]:
        return [source for bean in self.beans.values() for source in bean.dependencies.placeholders]

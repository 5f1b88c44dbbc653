"""The result of planning: every bean definition, linked and checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

from scoutdi.beans.arguments import InjectedCall, PlaceholderValue
from scoutdi.beans.definitions import BeanDefinition, Observer
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.graph import DependencyGraph
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.context.permissions import Roles
from scoutdi.values.hints import origin_class


@dataclass(frozen=True)
class KeyedScopeLimits:
    """When a keyed scope evicts a key: after it is unused for `idle`, or when there are over `max_keys`."""

    idle: timedelta
    max_keys: int


@dataclass(frozen=True)
class Plan:
    """The linked and checked bean definitions, from which the container creates beans.

    Attributes:
        beans: The beans that can be created, by id. Replaced beans are only in `index.declared`.
        index: Finds a bean by id or by type.
        graph: Tells which scopes a dependency needs.
        keyed_scopes: The limits of each keyed scope, by name.
        roles: The permissions that each role grants.
        declarations: The declared config properties, which arguments can refer to.
    """

    beans: dict[str, BeanDefinition]
    index: BeanIndex
    graph: DependencyGraph
    keyed_scopes: Mapping[str, KeyedScopeLimits]
    roles: Roles
    declarations: PropertyDeclarations

    def declared_beans(self) -> list[BeanDefinition]:
        """Return the beans that the manifest declares, including the replaced ones."""
        return [bean for bean in self.index.declared.values() if not bean.built_in]

    @cached_property
    def observers(self) -> list[Observer]:
        """The observers of all beans, sorted by their bean's `order`."""
        beans = sorted((bean for bean in self.beans.values() if bean.observers), key=lambda bean: bean.order)
        return [observer for bean in beans for observer in bean.observers]

    @cached_property
    def dependents(self) -> Mapping[str, list[str]]:
        """For a bean's id, the ids of the beans that hold its instance, and not a proxy or a `Lazy`."""
        dependents: dict[str, list[str]] = {}
        for bean in self.beans.values():
            for ref in bean.direct_refs():
                dependents.setdefault(ref.id, []).append(bean.id)
        return dependents

    def with_dependents(self, ids: Collection[str]) -> set[str]:
        """Return `ids` and the ids of all beans that depend on them, directly or through other beans."""
        reached, pending = set(ids), list(ids)
        while pending:
            unseen = [
                dependent for dependent in self.dependents.get(pending.pop(), ()) if dependent not in reached
            ]
            reached.update(unseen)
            pending += unseen
        return reached

    def function_of(self, call: InjectedCall) -> Any:
        """Return the function of a call. For a bean's method, it is None if the bean's type is unknown."""
        if call.owner is None:
            return call.function
        return getattr(origin_class(self.beans[call.owner.id].type), call.function, None)

    def placeholders(self) -> list[PlaceholderValue]:
        """Return every value with `${...}` that is injected into a bean."""
        return [source for bean in self.beans.values() for source in bean.dependencies.placeholders]

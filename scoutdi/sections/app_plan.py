"""`AppPlan`, the read-only view of the planned beans and jobs that a plugin's check gets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.sections.section import Section


@dataclass(frozen=True)
class PlannedBean:
    """A bean that the app will have.

    Attributes:
        id: The bean id.
        type: The bean's type, or None if it is not known.
        scope: The name of its scope.
        is_async: Whether its creation has to be awaited.
    """

    id: str
    type: Any
    scope: str
    is_async: bool


@dataclass(frozen=True)
class PlannedJob:
    """A job that the manifest or a plugin declares.

    Attributes:
        name: The job's name.
        keys: Its entry in the manifest, at which a problem can be reported.
        persistent: Whether it is kept in the store.
        queue: The queue that it is handed to, if any.
        is_scheduled: False if it is switched off, because its schedule has no value.
    """

    name: str
    keys: Section
    persistent: bool
    queue: str | None
    is_scheduled: bool


class AppPlan:
    """The beans and jobs of an app that has been planned. Those with errors may be missing.

    Attributes:
        jobs: The declared jobs.
        has_errors: Whether a bean's code could not be found. That bean may be the one that seems missing.
    """

    def __init__(self, index: BeanIndex, jobs: Sequence[PlannedJob]) -> None:
        self._index = index
        self.jobs = jobs
        self.has_errors = any(
            bean.factory is None and not bean.replaced_by for bean in index.declared.values()
        )

    def bean(self, bean_id: str) -> PlannedBean | None:
        """Return the bean that a lookup of this id gets, which may have replaced another, or None."""
        bean = self._index.by_id(bean_id)
        return _describe(bean) if bean else None

    def beans(self, type: Any = object) -> list[PlannedBean]:
        """Return the beans of a type or its subtypes, lowest `order` first. By default, all of them."""
        if type is not object:
            return [_describe(bean) for bean in self._index.candidates(DependencyKey.of(type))]
        beans = (bean for bean in self._index.declared.values() if not (bean.built_in or bean.replaced_by))
        return [_describe(bean) for bean in sorted(beans, key=lambda bean: bean.order)]


def _describe(bean: BeanDefinition) -> PlannedBean:
    return PlannedBean(bean.id, bean.type, bean.scope, bean.creates_async)

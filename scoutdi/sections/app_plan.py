"""`AppPlan`, the read-only view of the planned beans and jobs that a plugin's check gets."""

from collections.abc import Sequence
from typing import Any

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.jobs.spec import JobSpec
from scoutdi.sections.section import Section


class PlannedBean:
    """A bean that the app will have.

    Attributes:
        id: The bean id.
        type: The bean's type, or None if it is not known.
        scope: The name of its scope.
        is_async: Whether its creation has to be awaited.
    """

    def __init__(self, bean: BeanDefinition) -> None:  # Making a dataclass would slow the start.
        self.id = bean.id
        self.type: Any = bean.type
        self.scope = bean.scope
        self.is_async = bean.creates_async

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PlannedBean) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"<PlannedBean '{self.id}'>"


class PlannedJob:
    """A job that the manifest or a plugin declares.

    Attributes:
        name: The job's name.
        keys: Its entry in the manifest, at which a problem can be reported.
        persistent: Whether it is kept in the store.
        queue: The queue that it is handed to, if any.
        is_scheduled: False if it is switched off, because its schedule has no value.
    """

    def __init__(self, keys: Section, spec: JobSpec) -> None:
        self.name = keys.name
        self.keys = keys
        self.persistent = spec.persistent
        self.queue = spec.queue
        self.is_scheduled = not spec.unset_key

    def __repr__(self) -> str:
        return f"<PlannedJob '{self.name}'>"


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
        return PlannedBean(bean) if bean else None

    def beans(self, type: Any = object) -> list[PlannedBean]:
        """Return the beans of a type or its subtypes, lowest `order` first. By default, all of them."""
        if type is not object:
            return [PlannedBean(bean) for bean in self._index.candidates(DependencyKey.of(type))]
        beans = (bean for bean in self._index.declared.values() if not (bean.built_in or bean.replaced_by))
        return [PlannedBean(bean) for bean in sorted(beans, key=lambda bean: bean.order)]

"""Exposes the beans as a container of the dependency-injector library, for `App.container`.

The providers only forward to scoutdi's container, so the two containers always give the same beans.
"""

from collections.abc import Callable, Iterator
from typing import Any

from dependency_injector import containers, providers

from scoutdi.beans.container.state import Override
from scoutdi.beans.container.updates import ContainerUpdater
from scoutdi.beans.container.wiring.app_container import AppContainer
from scoutdi.concurrency.steps import run
from scoutdi.config.config import Config
from scoutdi.diagnostics.errors import InvalidTypeError


class BeanProvider(providers.Provider[Any]):
    """A dependency-injector provider that looks up one bean. Overriding the provider overrides the bean."""

    def __init__(
        self,
        bean_id: str,
        get: Callable[[str], Any],
        updater: ContainerUpdater,
        di_container: containers.Container,
    ) -> None:
        super().__init__()
        self._id = bean_id
        self._get = get
        self._updater = updater
        self._di_container = di_container
        self._active_overrides: list[Override] = []
        self.disable_async_mode()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs:
            factory = self._updater.container.plan.index.require(self._id).factory
            if factory and factory.kind == "provider":
                return (self.last_overriding or factory.target)(*args, **kwargs)
            raise InvalidTypeError(
                f"the provider of bean '{self._id}' takes no arguments; set them in its 'args'"
            )
        return self._get(self._id)

    def __deepcopy__(self, memo: Any) -> "BeanProvider":
        return self  # A container that copies this provider shares the bean.

    def __repr__(self) -> str:
        return f"<provider of bean '{self._id}'>"

    __str__ = __repr__

    def override(self, provider: Any) -> Any:
        context: Any = super().override(provider)
        assert self.last_overriding is not None
        self._active_overrides.append(self._updater.begin_override(self._id, self.last_overriding))
        return context

    def reset_last_overriding(self) -> None:
        super().reset_last_overriding()
        self._end_override(self._active_overrides.pop())

    def reset_override(self) -> None:
        super().reset_override()
        while self._active_overrides:
            self._end_override(self._active_overrides.pop())

    @property
    def related(self) -> Iterator[providers.Provider[Any]]:
        """The providers that this one depends on, which `traverse` follows."""
        definition = self._updater.container.plan.index.require(self._id)
        ids = [ref.id for ref in (*definition.dependencies.refs, *definition.needs)]
        ids += [decorator.id for decorator in definition.decorators]
        for bean_id in ids:
            if bean_id in self._di_container.providers:
                yield self._di_container.providers[bean_id]
        if definition.factory and definition.factory.kind == "provider":
            yield definition.factory.target
        yield from self.overridden

    def _end_override(self, override: Override) -> None:
        run(self._updater.end_override(override), self._updater.container.loop)


def update_di_container(
    di_container: containers.Container | None,
    get: Callable[[str], Any],
    updater: ContainerUpdater,
    config: Config,
) -> containers.Container:
    """Return a container with one provider for each bean: `di_container` updated, or else a new one."""
    if di_container is None:
        di_container = AppContainer(updater.container, config)
    index = updater.container.plan.index
    ids = dict.fromkeys(bean_id for bean_id in [*index.declared, *index.aliases] if "." not in bean_id)
    for bean_id, provider in list(di_container.providers.items()):
        if isinstance(provider, BeanProvider) and bean_id not in ids:
            del di_container.providers[bean_id]
            if vars(di_container).get(bean_id) is provider:
                del vars(di_container)[bean_id]
    for bean_id in ids:
        if bean_id not in di_container.providers:
            di_container.providers[bean_id] = BeanProvider(bean_id, get, updater, di_container)
            if bean_id not in dir(di_container):
                setattr(di_container, bean_id, di_container.providers[bean_id])
    return di_container

"""The beans as a dependency-injector container. Its providers only ask the engine, so the two agree."""

from collections.abc import Callable, Iterator
from typing import Any

from dependency_injector import containers, providers

from scoutdi.beans.container.state import Override
from scoutdi.beans.container.updates import Changes
from scoutdi.concurrency.steps import run


class BeanProvider(providers.Provider[Any]):
    def __init__(
        self, bean_id: str, get: Callable[[str], Any], changes: Changes, container: containers.Container
    ) -> None:
        super().__init__()
        self._id, self._get, self._changes, self._container = bean_id, get, changes, container
        self._active: list[Override] = []
        self.disable_async_mode()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs:
            raise TypeError(f"the provider of bean '{self._id}' takes no arguments; set them in its 'args'")
        return self._get(self._id)

    def __deepcopy__(self, memo: Any) -> "BeanProvider":
        return self  # A container that is made with this provider in it shares the bean.

    def __repr__(self) -> str:
        return f"<provider of bean '{self._id}'>"

    __str__ = __repr__

    def override(self, provider: Any) -> Any:
        context: Any = super().override(provider)
        assert self.last_overriding is not None
        self._active.append(self._changes.begin_override(self._id, self.last_overriding))
        return context

    def reset_last_overriding(self) -> None:
        super().reset_last_overriding()
        self._end(self._active.pop())

    def reset_override(self) -> None:
        super().reset_override()
        while self._active:
            self._end(self._active.pop())

    @property
    def related(self) -> Iterator[providers.Provider[Any]]:
        bean = self._changes.engine.plan.selection.require(self._id)
        ids = [ref.id for ref in (*bean.uses.refs, *bean.needs)] + [layer.id for layer in bean.layers]
        yield from (self._container.providers[each] for each in ids if each in self._container.providers)
        if bean.maker and bean.maker.kind == "provider":
            yield bean.maker.target
        yield from self.overridden

    def _end(self, override: Override) -> None:
        run(self._changes.end_override(override), self._changes.engine.loop)


def update_container(
    container: containers.Container | None, get: Callable[[str], Any], changes: Changes
) -> containers.Container:
    """Makes the container, or brings it in line with a new plan."""
    container = containers.DynamicContainer() if container is None else container
    selection = changes.engine.plan.selection
    ids = dict.fromkeys(
        bean_id for bean_id in [*selection.declared, *selection.aliases] if "." not in bean_id
    )
    for bean_id, provider in list(container.providers.items()):
        if isinstance(provider, BeanProvider) and bean_id not in ids:
            del container.providers[bean_id]
            if vars(container).get(bean_id) is provider:
                del vars(container)[bean_id]
    for bean_id in ids:
        if bean_id not in container.providers:
            container.providers[bean_id] = BeanProvider(bean_id, get, changes, container)
            if not hasattr(container, bean_id):
                setattr(container, bean_id, container.providers[bean_id])
    return container

"""The provider through which an `@inject` coroutine gets a bean, so that it can await an async one."""

from collections.abc import Iterator
from typing import Any

from dependency_injector import providers

from scoutdi.beans.container.container import Container


class AwaitingProvider(providers.Provider[Any]):
    """Gives the bean, or on the app's event loop an awaitable of a bean whose creation has to be awaited.

    Attributes:
        plain: The bean's own provider, which never returns an awaitable.
    """

    def __init__(self, plain: Any, bean_id: str, container: Container) -> None:
        super().__init__()
        self.plain = plain
        self._id = bean_id
        self._container = container

    def __call__(self) -> Any:
        container = self._container
        if container.plan.index.require(self._id).outermost.creates_async and container.loop.is_current():
            return container.aget(self._id, container.request.get())
        return self.plain()

    @property
    def related(self) -> Iterator[providers.Provider[Any]]:
        yield self.plain

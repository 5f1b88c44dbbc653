"""`Call`, a callable that a plugin's section names, with its arguments injected."""

import asyncio
from inspect import isawaitable
from typing import Any

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.container.invoker import Invoker
from scoutdi.diagnostics.errors import ScopeError


class Call:
    """A function or a bean's method that the manifest names. Get one from `Section.call`.

    Each call injects the parameters anew, from the scopes that are open in the caller.

    Attributes:
        name: The callable's name, as the manifest has it.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._target: tuple[Invoker, InjectedCall] | None = None

    def __repr__(self) -> str:
        return f"<Call {self.name}>"

    @property
    def is_async(self) -> bool:
        """Whether the callable is a coroutine function."""
        return self._attached()[1].is_async

    def __call__(self, /, *leading: object) -> Any:
        """Call it with `leading` as its first arguments. For a coroutine function, return an awaitable."""
        invoker, planned = self._attached()
        return self.acall(*leading) if planned.is_async else invoker.bind(planned, leading)()

    async def acall(self, /, *leading: object) -> Any:
        """Call it from a coroutine, and return its result. A sync callable runs in a thread."""
        invoker, planned = self._attached()
        if planned.is_async:
            return await (await invoker.abind(planned, leading))()
        result = await asyncio.to_thread(self, *leading)
        return await result if isawaitable(result) else result

    def _attached(self) -> tuple[Invoker, InjectedCall]:
        if self._target is None:
            raise ScopeError(f"'{self.name}' cannot be called during the load; pass it to a bean")
        return self._target


def attach(call: Call, invoker: Invoker, planned: InjectedCall) -> None:
    """Make `call` run as planned, in the app of `invoker`."""
    call._target = invoker, planned

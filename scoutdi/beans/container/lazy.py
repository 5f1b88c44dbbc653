"""The lookups behind `Lazy` and scoped proxies, which find their bean on each use and not at injection."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

from scoutdi.beans.arguments import ArgumentSource, BeanRef, LazyRef
from scoutdi.beans.container.lookup import Lookup
from scoutdi.beans.container.proxy import create_proxy
from scoutdi.beans.container.runtime import Runtime
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.autowiring import autowire_at_run_time
from scoutdi.beans.planning.factories import is_coroutine_function
from scoutdi.beans.planning.plan import Plan
from scoutdi.context.transactions import Transaction, Transactions
from scoutdi.values.hints import origin_class


class LazyLookup(Lookup):
    """Performs the lookups of one injected `Lazy`."""

    __slots__ = ("_plan", "_ref")

    def __init__(self, runtime: Runtime, ref: LazyRef, plan: Plan) -> None:
        super().__init__(runtime, ref.source)
        self._ref = ref
        self._plan = plan

    def source_for(self, plan: Plan) -> ArgumentSource:
        """Return what to resolve. After `register` or `unregister`, the type hint may match other beans."""
        ref = self._ref
        if plan is not self._plan and ref.parameter:
            return autowire_at_run_time(plan.index, ref.parameter, ref.dependent_id)
        return ref.source


def scoped_proxy(runtime: Runtime, ref: BeanRef, definition: BeanDefinition) -> Any:
    """Return the proxy for a bean with `proxy: true`, which finds the instance in the open scope at each use.

    An async method of an async bean looks the bean up on `await`, so that it can await the bean's creation.
    """
    lookup, cls = Lookup(runtime, ref), origin_class(definition.type)

    def stand_in(name: str) -> Callable[..., Awaitable[Any]]:
        async def call(*args: object, **kwargs: object) -> Any:
            return await getattr(await lookup.aget_on_app_loop(), name)(*args, **kwargs)

        return call

    names = dir(cls) if cls and definition.creates_async else []
    stand_ins = {name: stand_in(name) for name in names if _is_async_member(cls, name)}
    return create_proxy(_ScopedProxyTarget(cls, lookup.get, ref.id), stand_ins)


def _is_async_member(cls: Any, name: str) -> bool:
    member = inspect.getattr_static(cls, name, None)  # A descriptor may fail on the class itself.
    if isinstance(member, (classmethod, staticmethod, partialmethod)):
        member = getattr(cls, name)
    return is_coroutine_function(member)


@dataclass
class _ScopedProxyTarget:
    cls: type | None
    instance: Callable[[], Any]
    bean_id: str

    def describe(self) -> str:
        return f"<proxy for bean '{self.bean_id}'>"


@dataclass
class TransactionProxyTarget:
    """The `ProxyTarget` for an injected `Transaction`: the transaction that is open at each use."""

    transactions: Transactions
    cls: type = Transaction

    def instance(self) -> Transaction:
        return self.transactions.require()

    def describe(self) -> str:
        return "<proxy for the current transaction>"

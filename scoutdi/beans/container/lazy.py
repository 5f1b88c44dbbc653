"""The lookups behind `Lazy` and scoped proxies, which find their bean on each use and not at injection."""

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Any, Protocol

from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.definitions import ArgumentSource, BeanRef, LazyRef
from scoutdi.beans.planning.autowiring import autowire_at_run_time
from scoutdi.beans.planning.factories import is_async_method
from scoutdi.beans.planning.plan import Plan
from scoutdi.context.transactions import Transaction, Transactions
from scoutdi.values.hints import origin_class


class SourceResolver(Protocol):
    """The part of `BeanBuilder` that this module needs. The builder imports this module."""

    state: ContainerState

    def resolve_sync(self, source: ArgumentSource) -> Any: ...

    async def resolve_async(self, source: ArgumentSource) -> Any: ...


class LazyLookup:
    """Performs the lookups of one injected `Lazy`."""

    def __init__(self, resolver: SourceResolver, ref: LazyRef, plan: Plan) -> None:
        self._resolver = resolver
        self._ref = ref
        self._planned_source = plan, ref.source

    def get(self) -> Any:
        return self._resolver.resolve_sync(self._source())

    def aget(self) -> Awaitable[Any]:
        return self._resolver.resolve_async(self._source())

    def _source(self) -> ArgumentSource:
        """Return what to resolve. After `register` or `unregister`, the type hint may match other beans."""
        plan, ref = self._resolver.state.plan, self._ref
        if plan is not self._planned_source[0] and ref.parameter:
            self._planned_source = plan, autowire_at_run_time(plan.index, ref.parameter, ref.dependent_id)
        return self._planned_source[1]


class ScopedProxyTarget:
    """The `ProxyTarget` for a bean with `proxy: true`: the instance in the scope that is open at each use."""

    def __init__(self, resolver: SourceResolver, ref: BeanRef) -> None:
        self._resolver = resolver
        self._ref = ref
        self._definition = resolver.state.definition_of(ref)
        self.cls = origin_class(self._definition.type)

    def instance(self) -> Any:
        return self._resolver.resolve_sync(self._ref)

    def attribute(self, name: str) -> Any:
        """Return the instance's attribute. An async method of an async bean looks the bean up on `await`."""
        if not (self._definition.creates_async and is_async_method(self.cls, name)):
            return getattr(self.instance(), name)

        async def call(*args: object, **kwargs: object) -> Any:
            instance = await self._resolver.resolve_async(self._ref)
            return await getattr(instance, name)(*args, **kwargs)

        return call

    def describe(self) -> str:
        return f"<proxy for bean '{self._ref.id}'>"


@dataclass
class TransactionProxyTarget:
    """The `ProxyTarget` for an injected `Transaction`: the transaction that is open at each use."""

    transactions: Transactions
    cls: type = Transaction

    def instance(self) -> Transaction:
        return self.transactions.require()

    def attribute(self, name: str) -> Any:
        return getattr(self.instance(), name)

    def describe(self) -> str:
        return "<proxy for the current transaction>"

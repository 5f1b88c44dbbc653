"""The lookups behind `Lazy` and scoped proxies, which find their bean on each use and not at injection."""

from dataclasses import dataclass
from typing import Any

from scoutdi.beans.container.lookup import Lookup
from scoutdi.beans.container.runtime import Runtime
from scoutdi.beans.definitions import ArgumentSource, BeanDefinition, BeanRef, LazyRef
from scoutdi.beans.planning.autowiring import autowire_at_run_time
from scoutdi.beans.planning.factories import is_async_method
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


class ScopedProxyTarget:
    """The `ProxyTarget` for a bean with `proxy: true`: the instance in the scope that is open at each use."""

    def __init__(self, runtime: Runtime, ref: BeanRef, definition: BeanDefinition) -> None:
        self._lookup = Lookup(runtime, ref)
        self._ref = ref
        self._definition = definition
        self.cls = origin_class(self._definition.type)

    def instance(self) -> Any:
        return self._lookup.get()

    def attribute(self, name: str) -> Any:
        """Return the instance's attribute. An async method of an async bean looks the bean up on `await`."""
        if not (self._definition.creates_async and is_async_method(self.cls, name)):
            return getattr(self.instance(), name)

        async def call(*args: object, **kwargs: object) -> Any:
            instance = await self._lookup.aget_on_app_loop()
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

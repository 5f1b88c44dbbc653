"""Applies advice to calls of a bean's methods: permission checks, then interceptors, then a transaction."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.container.proxy import create_proxy
from scoutdi.beans.definitions import Advice, BeanDefinition
from scoutdi.context.permissions import Roles
from scoutdi.context.transactions import Transactions

# One step in the chain around a method. It calls `proceed` to run the rest.
_Link = Callable[["Invocation"], Any]


class Invocation:
    """One call of a bean's method, which an interceptor gets in `intercept` or `intercept_async`.

    Example:
        ```python
        class Shout:
            def intercept(self, call: Invocation) -> str:
                return call.proceed().upper()
        ```

    Attributes:
        target: The object whose method is called.
        method: The name of the method.
        args: The positional arguments. An interceptor may replace them before it calls `proceed`.
        kwargs: The keyword arguments. An interceptor may change them too.
    """

    __slots__ = ("_links", "args", "kwargs", "method", "target")

    def __init__(
        self, target: Any, method: str, args: Any, kwargs: dict[str, Any], links: Sequence[_Link]
    ) -> None:
        self.target = target
        self.method = method
        self.args = args
        self.kwargs = kwargs
        self._links = links

    def proceed(self) -> Any:
        """Call the next interceptor, or else the method, and return the result.

        In `intercept_async`, await the result. You can call `proceed` again, for example to retry.
        """
        if not self._links:
            return getattr(self.target, self.method)(*self.args, **self.kwargs)
        return self._links[0](
            Invocation(self.target, self.method, self.args, dict(self.kwargs), self._links[1:])
        )


def adviser(
    definition: BeanDefinition, roles: Roles, transactions: Transactions
) -> Callable[[Any, Sequence[Any]], Any]:
    """Return the function that wraps each instance of a bean in a proxy that applies the bean's advice.

    That function takes the instance, and the interceptors in the order of `definition.interceptors`.
    """

    def advise(instance: Any, interceptors: Sequence[Any]) -> Any:
        by_id = dict(zip(definition.interceptors, interceptors, strict=True))
        return AdvisedTarget(instance, definition.advice, by_id, roles, transactions).proxy

    return advise


class AdvisedTarget:
    """The `ProxyTarget` for an instance with advice. Callers get its `proxy` in place of the instance."""

    def __init__(
        self,
        instance: Any,
        advice: Sequence[Advice],
        interceptors: Mapping[str, Any],
        roles: Roles,
        transactions: Transactions,
    ) -> None:
        self.cls: type = instance.__class__
        self._instance = instance
        self._advice = advice
        self._interceptors = interceptors
        self._roles = roles
        self._transactions = transactions
        self._methods: dict[str, Callable[..., Any]] = {}
        self.proxy = create_proxy(self)

    def instance(self) -> Any:
        return self._instance

    def describe(self) -> str:
        return repr(self._instance)

    def attribute(self, name: str) -> Any:
        """Return the instance's attribute, wrapped in its advice if it is a method.

        Advice applies to a property or to another callable only if the manifest names it explicitly.
        """
        if name in self._methods:
            return self._methods[name]
        applicable = [advice for advice in self._advice if advice.covers(name)]
        explicit = [advice for advice in applicable if advice.only is not None]
        if explicit and _is_property(self.cls, name):
            return self._read_property(name, explicit, lambda invocation: getattr(invocation.target, name))
        value = getattr(self._instance, name)
        # A callback that is stored in an instance attribute is not a method.
        is_method = inspect.isroutine(value) and name not in getattr(self._instance, "__dict__", ())
        if not is_method and not (explicit and callable(value)):
            return value
        self._methods[name] = self._wrap_method(name, value, applicable)
        return self._methods[name]

    def _read_property(self, name: str, applicable: list[Advice], read: _Link) -> Any:
        """Read a property through the chain of advice, in which `read` is the last link."""
        links = [*(self._make_link(advice, is_async=False) for advice in applicable), read]
        return Invocation(self._instance, name, (), {}, links).proceed()

    def _wrap_method(
        self, name: str, method: Callable[..., Any], applicable: list[Advice]
    ) -> Callable[..., Any]:
        """Return a function that calls the method through the chain of advice."""
        is_async = inspect.iscoroutinefunction(method)
        instance = self._instance
        links = [self._make_link(advice, is_async) for advice in applicable]

        def call(*args: Any, **kwargs: Any) -> Any:
            return self._proxy_if_instance(Invocation(instance, name, args, kwargs, links).proceed())

        async def call_async(*args: Any, **kwargs: Any) -> Any:
            return self._proxy_if_instance(await call(*args, **kwargs))

        return functools.wraps(method)(call_async if is_async else call)

    def _proxy_if_instance(self, result: Any) -> Any:
        """Return the proxy in place of the instance, so `with bean as b` and fluent calls keep the advice."""
        return self.proxy if result is self._instance else result

    def _make_link(self, advice: Advice, is_async: bool) -> _Link:
        """Return the link of the chain that applies one piece of advice."""

        def check_permission(invocation: Invocation) -> Any:
            self._roles.check(advice.name)
            return invocation.proceed()

        def in_transaction(invocation: Invocation) -> Any:
            with self._transactions.block(advice.name):
                result = invocation.proceed()
            # A sync wrapper may return a coroutine. Its code has yet to run, and needs a transaction too.
            return awaited_in_transaction(lambda: result) if inspect.iscoroutine(result) else result

        async def awaited_in_transaction(start: Callable[[], Any]) -> Any:
            async with self._transactions.block(advice.name):
                return await start()

        if advice.kind == "permission":
            return check_permission
        if advice.kind == "transaction":
            if is_async:
                return lambda invocation: awaited_in_transaction(invocation.proceed)
            return in_transaction
        interceptor = self._interceptors[advice.name]
        if is_async:
            return lambda invocation: interceptor.intercept_async(invocation)
        return lambda invocation: interceptor.intercept(invocation)


def _is_property(cls: type, name: str) -> bool:
    """Return whether the class has a member of this name that is not callable, such as a cached property."""
    member = getattr(cls, name, MISSING)
    return member is not MISSING and not callable(member)

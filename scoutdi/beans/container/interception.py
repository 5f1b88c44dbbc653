"""Wraps a bean's instances in proxies that apply its advice. All but the proxy itself is made only once."""

import copy
import functools
import inspect
from collections.abc import Callable, Sequence
from types import FunctionType, MethodType
from typing import Any

from scoutdi.beans.container import advice_chain
from scoutdi.beans.container.advice_chain import Invocation, Link
from scoutdi.beans.container.proxy import OWN_NAMES, Proxy, proxy_class, set_target, target_of
from scoutdi.beans.definitions import Advice, BeanDefinition
from scoutdi.context.permissions import Roles
from scoutdi.context.transactions import Transactions

__all__ = ["Invocation", "adviser"]

_CLASSES_PER_BEAN = 64  # A factory may make a new class for each instance.


def adviser(
    definition: BeanDefinition, roles: Roles, transactions: Transactions
) -> Callable[[Any, Sequence[Any]], Any]:
    """Return the function that wraps each instance of a bean in a proxy that applies the bean's advice.

    That function takes the instance, and the interceptors in the order of `definition.interceptors`. Keep it:
    it remembers what it has worked out for each class and method.
    """

    @functools.lru_cache(_CLASSES_PER_BEAN)
    def proxy_class_for(cls: type) -> type[Proxy]:
        read = _AdvisedClass(cls, definition, roles, transactions).reader()
        return proxy_class(cls, read, read, _AdvisedProxy)

    def advise(instance: Any, interceptors: Sequence[Any]) -> Any:
        target = _AdvisedTarget()
        target.bean = instance
        target.interceptors = interceptors
        proxy = proxy_class_for(instance.__class__)()
        set_target(proxy, target)
        return proxy

    return advise


class _AdvisedTarget:
    """What the proxy of one instance holds. It has no `__init__`, which would double the cost of making one.

    Attributes:
        bean: The instance.
        interceptors: Its interceptors.
        wrappers: The wrappers that cannot be shared with other instances, by name.
        replaced: The methods that were replaced through the proxy, as by a test. They keep their advice.
    """

    bean: Any
    interceptors: Sequence[Any]
    wrappers: dict[str, Callable[..., Any]] | None = None
    replaced: frozenset[str] = frozenset()

    @property
    def cls(self) -> type:
        cls: type = self.bean.__class__
        return cls

    def instance(self) -> Any:
        return self.bean

    def describe(self) -> str:
        return repr(self.bean)


class _AdvisedProxy(Proxy):
    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> None:
        target = target_of(self)
        if callable(value) and _is_method(target.bean, name, getattr(target.cls, name, None)):
            target.replaced |= {name}
        setattr(target.bean, name, value)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        """Advise the copy too. A deep copy of an advised method is bound to it."""
        target, duplicate = copy.copy(target_of(self)), type(self)()
        target.bean, target.wrappers = copy.deepcopy(target.bean, memo), None
        set_target(duplicate, target)
        return duplicate


class _AdvisedClass:
    """Gives the attributes of the proxies for one bean's instances of one class."""

    def __init__(
        self, cls: type, definition: BeanDefinition, roles: Roles, transactions: Transactions
    ) -> None:
        self._cls = cls
        self._definition = definition
        self._roles = roles
        self._transactions = transactions
        # Advice applies to a property or to another callable only if the manifest names it explicitly.
        explicit = [advice for advice in definition.advice if advice.only is not None]
        self._named = {name for advice in explicit for name in advice.only or () if advice.covers(name)}
        self._properties = {
            name: self._chain(explicit, name, False, advice_chain.read_property)
            for name in self._named
            if hasattr(cls, name) and not callable(getattr(cls, name))
        }
        self._methods: dict[str, tuple[FunctionType, Callable[..., Any]]] = {}  # A function and its wrapper.

    def reader(self) -> Callable[[Proxy, str], Any]:
        """Return the function that gives a proxy's attribute, wrapped in its advice if it is a method."""
        properties, methods = self._properties, self._methods
        unusual_names = OWN_NAMES.union(properties, ["__deepcopy__"])

        def read(proxy: Proxy, name: str) -> Any:
            if name in unusual_names:
                if name not in properties:
                    return object.__getattribute__(proxy, name)
                target = target_of(proxy)
                return properties[name](target.interceptors, target.bean, name, (), {})
            value = getattr(target_of(proxy).bean, name)
            if type(value) is MethodType and name in methods:
                function, wrapper = methods[name]
                if value.__func__ is function:
                    return MethodType(wrapper, proxy)
            return self._wrap_callable(proxy, name, value) if callable(value) else value

        return read

    def _wrap_callable(self, proxy: Proxy, name: str, value: Any) -> Any:
        """Wrap a method that is new to this class, or a callable that is no plain method of the class."""
        target = target_of(proxy)
        if target.wrappers and name in target.wrappers:
            return target.wrappers[name]
        function = getattr(self._cls, name, None)
        # What has taken the place of a method, such as a cache around it, has the method's advice.
        is_replacement = name in target.replaced or name in self._methods
        if not (name in self._named or is_replacement or _is_method(target.bean, name, value)):
            return value
        is_async = inspect.iscoroutinefunction(value)
        chain = self._chain(self._definition.advice, name, is_async, advice_chain.call_method)
        wrapper = _method_wrapper(chain, name, is_async)
        if type(value) is MethodType and value.__func__ is function and isinstance(function, FunctionType):
            self._methods[name] = function, functools.wraps(function)(wrapper)
            return MethodType(wrapper, proxy)

        def call(*args: Any, **kwargs: Any) -> Any:
            return wrapper(proxy, *args, **kwargs)

        async def call_async(*args: Any, **kwargs: Any) -> Any:
            return await wrapper(proxy, *args, **kwargs)

        target.wrappers = target.wrappers or {}
        target.wrappers[name] = functools.wraps(value)(call_async if is_async else call)
        return target.wrappers[name]

    def _chain(self, all_advice: Sequence[Advice], name: str, is_async: bool, last: Link) -> Link:
        """Return the first link of the chain of the advice that covers `name`."""
        link = last
        for advice in reversed(all_advice):
            if not advice.covers(name):
                continue
            if advice.kind == "permission":
                link = advice_chain.permission_link(self._roles.checker(advice.name), link)
            elif advice.kind == "transaction":
                link = advice_chain.transaction_link(self._transactions, advice.name, is_async, link)
            else:
                position = list(self._definition.interceptors).index(advice.name)
                link = advice_chain.interceptor_link(position, is_async, link)
        return link


def _method_wrapper(chain: Link, name: str, is_async: bool) -> Callable[..., Any]:
    """Return a function that takes a proxy as its `self`, and calls the method through the chain.

    It returns the proxy in place of the instance, so that `with bean as b` and fluent calls keep the advice.
    """

    def call(proxy: Proxy, /, *args: Any, **kwargs: Any) -> Any:
        target = target_of(proxy)
        result = chain(target.interceptors, target.bean, name, args, kwargs)
        return proxy if result is target.bean else result

    async def call_async(proxy: Proxy, /, *args: Any, **kwargs: Any) -> Any:
        target = target_of(proxy)
        result = await chain(target.interceptors, target.bean, name, args, kwargs)
        return proxy if result is target.bean else result

    return call_async if is_async else call


def _is_method(instance: object, name: str, value: object) -> bool:
    """Return whether `value` is a method. A callback that is stored in an instance attribute is not."""
    return inspect.isroutine(value) and name not in getattr(instance, "__dict__", ())

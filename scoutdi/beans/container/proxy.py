"""Proxies, which forward attributes and common operators to a bean and pass `isinstance` for its class."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Protocol, cast

_OPERATORS = "add sub mul matmul truediv floordiv mod pow and or xor lshift rshift"
_IN_PLACE = frozenset(f"__i{name}__" for name in _OPERATORS.split())
_BINARY = " ".join(f"{name} r{name} i{name}" for name in _OPERATORS.split())
_SPECIAL_METHODS = (
    f"call len iter next reversed contains getitem setitem delitem enter exit aenter aexit aiter anext await "
    f"lt le gt ge neg pos abs invert int float complex index round trunc floor ceil bytes fspath "
    f"divmod rdivmod {_BINARY}"
).split()

_Reader = Callable[[Any, str], Any]


class ProxyTarget(Protocol):
    """Tells a `Proxy` where to forward.

    `cls` is the class that the proxy claims to have, `instance` returns the object behind the proxy, and
    `describe` serves `repr`.
    """

    @property
    def cls(self) -> type | None: ...

    @property
    def instance(self) -> Callable[[], Any]: ...

    def describe(self) -> str: ...


class Proxy:
    """The base class of all proxies, which forwards to a `ProxyTarget`. Use `create_proxy` to get one."""

    __slots__ = ("__weakref__", "_scoutdi_target")

    def __setattr__(self, name: str, value: object) -> None:
        setattr(target_of(self).instance(), name, value)

    def __delattr__(self, name: str) -> None:
        delattr(target_of(self).instance(), name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return target_of(self).cls or Proxy

    def __dir__(self) -> list[str]:
        return dir(target_of(self).instance())

    def __repr__(self) -> str:
        return cast(str, target_of(self).describe())

    def __str__(self) -> str:
        return str(target_of(self).instance())

    def __format__(self, spec: str) -> str:
        return format(target_of(self).instance(), spec)

    def __bool__(self) -> bool:
        return bool(target_of(self).instance())

    def __eq__(self, other: object) -> bool:
        return other is self or bool(target_of(self).instance() == other)

    def __hash__(self) -> int:
        return hash(target_of(self).instance())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return target_of(self).instance().__reduce_ex__(protocol)


# A proxy forwards the reading and writing of attributes, so its own slot is reached through the descriptor.
target_of: Callable[[Proxy], Any] = vars(Proxy)["_scoutdi_target"].__get__
set_target: Callable[[Proxy, Any], None] = vars(Proxy)["_scoutdi_target"].__set__


# The attributes that a proxy answers for itself.
OWN_NAMES = frozenset(dir(Proxy)) - {f"__{name}__" for name in _SPECIAL_METHODS}


def proxy_class(
    cls: type | None, get_attribute: _Reader, get_special_method: _Reader, base: type[Proxy] = Proxy
) -> type[Proxy]:
    """Return a new class of proxies for instances of `cls`. Both functions take a proxy and a name.

    `get_attribute` becomes its `__getattribute__`, so it has to leave `OWN_NAMES` to `object`. Python calls a
    `__getattr__` only after it has made an AttributeError, which takes ten times as long.
    """
    methods = {name: _forwarder(name, get_special_method) for name in _special_methods(cls)}
    namespace = {"__slots__": (), "__getattribute__": get_attribute, **methods}
    return type(cls.__name__ if cls else "Proxy", (base,), namespace)


def create_proxy(target: ProxyTarget, stand_ins: Mapping[str, Any] | None = None) -> Any:
    """Return a proxy that reads each attribute from the instance of the moment, or else from `stand_ins`.

    Keep it: each has a class of its own, which is slow to make and fast to use.
    """
    instance, given = target.instance, stand_ins or {}
    own_names = OWN_NAMES.union(_special_methods(target.cls))  # Asking for these needs no instance.
    unusual_names = own_names.union(given)

    def get_attribute(proxy: Proxy, name: str) -> Any:
        if name not in unusual_names:
            return getattr(instance(), name)
        return object.__getattribute__(proxy, name) if name in own_names else given[name]

    def get_special_method(proxy: Proxy, name: str) -> Any:
        return given[name] if name in given else getattr(instance(), name)

    proxy = proxy_class(target.cls, get_attribute, get_special_method)()
    set_target(proxy, target)
    return proxy


@lru_cache(maxsize=1024)
def _special_methods(cls: type | None) -> list[str]:
    """Return the special methods to forward, which Python looks up on the proxy's class.

    That class must have only those that `cls` has, or every proxy would seem to be callable and iterable.
    """
    bases = cls.__mro__[:-1] if cls else ()  # All but `object`.
    names = [f"__{name}__" for name in _SPECIAL_METHODS]
    return [name for name in names if any(vars(base).get(name) for base in bases)]


def _forwarder(name: str, read: _Reader) -> Callable[..., Any]:
    def forward(self: Proxy, /, *args: object, **kwargs: object) -> Any:
        return read(self, name)(*args, **kwargs)

    def forward_in_place(self: Proxy, other: object) -> Any:
        """Return the proxy in place of the instance, or `self.cart += item` would keep that one for good."""
        method = read(self, name)
        result = method(other)
        return self if result is getattr(method, "__self__", self) else result

    return forward_in_place if name in _IN_PLACE else forward

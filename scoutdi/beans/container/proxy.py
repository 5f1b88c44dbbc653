"""Proxies, which forward attributes and common operators to a bean and pass `isinstance` for its class."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

_OPERATORS = "add sub mul matmul truediv floordiv mod pow and or xor lshift rshift"
_SPECIAL_METHODS = (
    f"call len iter next reversed contains getitem setitem delitem enter exit aenter aexit aiter anext await "
    f"lt le gt ge neg pos abs invert int float index bytes fspath {_OPERATORS}"
).split()


class ProxyTarget(Protocol):
    """Tells a `Proxy` where to forward.

    `cls` is the class that the proxy claims to have, and `instance` returns the object behind the proxy.
    `attribute` serves attribute reads and special methods, and `describe` serves `repr`.
    """

    @property
    def cls(self) -> type | None: ...

    def instance(self) -> Any: ...

    def attribute(self, name: str) -> Any: ...

    def describe(self) -> str: ...


class Proxy:
    """The base class of all proxies, which forwards to a `ProxyTarget`. Use `create_proxy` to get one."""

    __slots__ = ("__weakref__", "_scoutdi_target")
    _scoutdi_target: ProxyTarget

    def __getattr__(self, name: str) -> Any:
        return self._scoutdi_target.attribute(name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._scoutdi_target.instance(), name, value)

    def __delattr__(self, name: str) -> None:
        delattr(self._scoutdi_target.instance(), name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._scoutdi_target.cls or Proxy

    def __dir__(self) -> list[str]:
        return dir(self._scoutdi_target.instance())

    def __repr__(self) -> str:
        return self._scoutdi_target.describe()

    def __str__(self) -> str:
        return str(self._scoutdi_target.instance())

    def __format__(self, spec: str) -> str:
        return format(self._scoutdi_target.instance(), spec)

    def __bool__(self) -> bool:
        return bool(self._scoutdi_target.instance())

    def __eq__(self, other: object) -> bool:
        return other is self or bool(self._scoutdi_target.instance() == other)

    def __hash__(self) -> int:
        return hash(self._scoutdi_target.instance())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._scoutdi_target.instance().__reduce_ex__(protocol)


def create_proxy(target: ProxyTarget) -> Any:
    proxy: Proxy = object.__new__(_proxy_class_for(target.cls))
    object.__setattr__(proxy, "_scoutdi_target", target)
    return proxy


@lru_cache(maxsize=1024)
def _proxy_class_for(cls: type | None) -> type[Proxy]:
    """Return a subclass of `Proxy` that forwards the special methods of `cls`.

    Python looks special methods up on the class, so `__getattr__` cannot forward them. The subclass must have
    only those that `cls` has, or every proxy would seem to be callable, iterable and so on.
    """
    bases = cls.__mro__[:-1] if cls else ()  # All but `object`.
    names = [f"__{name}__" for name in _SPECIAL_METHODS]
    methods = {name: _forwarder(name) for name in names if any(vars(base).get(name) for base in bases)}
    return type(cls.__name__ if cls else "Proxy", (Proxy,), {"__slots__": (), **methods})


def _forwarder(name: str) -> Callable[..., Any]:
    def forward(self: Proxy, /, *args: object, **kwargs: object) -> Any:
        return self._scoutdi_target.attribute(name)(*args, **kwargs)

    return forward

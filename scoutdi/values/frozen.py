"""Read-only lists and dicts, which are safe to share. They compare and serialise like ordinary ones."""

from typing import Any, NoReturn

from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.values.hints import is_model


def _raise_read_only(self: object, *args: object, **kwargs: object) -> NoReturn:
    raise InvalidTypeError("this value is shared and cannot be changed; copy it with list(...) or dict(...)")


class FrozenList(list[Any]):
    """A list that cannot be changed. Copying or pickling it gives an ordinary list."""

    __slots__ = ()
    append = clear = extend = insert = pop = remove = reverse = sort = _raise_read_only
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _raise_read_only

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


class FrozenDict(dict[Any, Any]):
    """A dict that cannot be changed. Copying or pickling it gives an ordinary dict."""

    __slots__ = ()
    clear = pop = popitem = setdefault = update = _raise_read_only
    __setitem__ = __delitem__ = __ior__ = _raise_read_only

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def freeze(value: Any) -> Any:
    """Return `value` with its lists and dicts, nested ones included, replaced by read-only copies."""
    if type(value) is list:
        return FrozenList(map(freeze, value))
    if type(value) is dict:
        return FrozenDict((key, freeze(item)) for key, item in value.items())
    return value


def thaw(value: Any) -> Any:
    """Return `value` with its lists, dicts and sets replaced by ordinary copies, which may be changed."""
    if type(value) in (list, FrozenList):
        return [thaw(item) for item in value]
    if type(value) in (dict, FrozenDict):
        return {key: thaw(item) for key, item in value.items()}
    return set(value) if type(value) is set else value


def is_mutable(value: object) -> bool:
    """Return whether a converted value can be changed in place, so that sharing it is unsafe."""
    if isinstance(value, tuple):
        return any(map(is_mutable, value))
    return (
        isinstance(value, (list, dict, set))
        or hasattr(value, "__dataclass_fields__")
        or is_model(type(value))
    )

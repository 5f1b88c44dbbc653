"""Lists and dicts that can be shared: they compare and serialise as usual, and refuse changes."""

from typing import Any, NoReturn

from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.values.hints import is_model


def _raise_read_only(self: object, *args: object, **kwargs: object) -> NoReturn:
    raise InvalidTypeError("this value is shared and cannot be changed; copy it with list(...) or dict(...)")


class FrozenList(list[Any]):
    __slots__ = ()
    append = clear = extend = insert = pop = remove = reverse = sort = _raise_read_only
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _raise_read_only

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


class FrozenDict(dict[Any, Any]):
    __slots__ = ()
    clear = pop = popitem = setdefault = update = _raise_read_only
    __setitem__ = __delitem__ = __ior__ = _raise_read_only

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def freeze(value: Any) -> Any:
    if type(value) is list:
        return FrozenList(map(freeze, value))
    if type(value) is dict:
        return FrozenDict((key, freeze(item)) for key, item in value.items())
    return value


def thaw(value: Any) -> Any:
    """A copy of the lists, dicts and sets in `value`, for a receiver that may change them."""
    if type(value) in (list, FrozenList):
        return [thaw(item) for item in value]
    if type(value) in (dict, FrozenDict):
        return {key: thaw(item) for key, item in value.items()}
    return set(value) if type(value) is set else value


def is_mutable(value: object) -> bool:
    """For a converted value: whether its receivers could disturb each other by sharing it."""
    if isinstance(value, tuple):
        return any(map(is_mutable, value))
    return (
        isinstance(value, (list, dict, set))
        or hasattr(value, "__dataclass_fields__")
        or is_model(type(value))
    )

"""Prepares deep copies of a value that is copied again and again. `copy.deepcopy` takes microseconds."""

import copy
from collections.abc import Callable
from datetime import date, time, timedelta, tzinfo
from decimal import Decimal
from enum import Enum
from functools import partial
from pathlib import PurePath
from typing import Any
from uuid import UUID

from scoutdi.values.frozen import FrozenDict, FrozenList
from scoutdi.values.hints import is_model

_SCALARS = (str, int, float, bool, bytes, type(None), time, timedelta, Decimal, UUID)
_MAX_DEPTH = 8


def copier(value: Any) -> Callable[[], Any]:
    """Return a function that gives a deep copy of `value` each time. `value` itself must never change."""
    try:
        return _copier(value, _MAX_DEPTH)
    except _TooDeepError:  # It may contain itself.
        return partial(copy.deepcopy, value)


class _TooDeepError(Exception):
    pass


def _copier(value: Any, depth: int) -> Callable[[], Any]:
    if depth == 0:
        raise _TooDeepError
    kind = type(value)
    if kind in (list, FrozenList):
        return _patched(list(value).copy, dict(enumerate(value)), depth)
    if kind in (dict, FrozenDict):
        return _patched(dict(value).copy, value, depth)
    if kind is set and all(map(_is_immutable, value)):
        return set(value).copy
    if _is_plain_dataclass(kind):
        create: Callable[[], Any] = partial(object.__new__, kind)
    elif _is_plain_model(value):
        create = value.__copy__
    else:
        return partial(copy.deepcopy, value)
    copy_fields = _copier(vars(value), depth)

    def copy_object() -> Any:
        duplicate = create()
        duplicate.__dict__.update(copy_fields())
        return duplicate

    return copy_object


def _patched(shallow_copy: Callable[[], Any], items: dict[Any, Any], depth: int) -> Callable[[], Any]:
    """Return a function that makes a shallow copy, and then replaces each mutable item with a copy."""
    copiers = [(key, _copier(item, depth - 1)) for key, item in items.items() if not _is_immutable(item)]

    def deep_copy() -> Any:
        duplicate = shallow_copy()
        for key, copy_item in copiers:
            duplicate[key] = copy_item()
        return duplicate

    return deep_copy if copiers else shallow_copy


def _is_immutable(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_immutable, value))
    return type(value) in _SCALARS or isinstance(value, (Enum, PurePath, date, tzinfo))


def _is_plain_dataclass(kind: type) -> bool:
    """Return whether this is a dataclass whose instances have their whole state in `__dict__`."""
    standard = ("__new__", "__reduce_ex__", "__reduce__", "__getstate__")
    return (
        hasattr(kind, "__dataclass_fields__")
        and not any(hasattr(kind, name) for name in ("__deepcopy__", "__setstate__", "__slots__"))
        and all(getattr(kind, name) is getattr(object, name) for name in standard)
    )


def _is_plain_model(value: Any) -> bool:
    """Return whether this is a pydantic model with its whole state in its fields, copied the usual way."""
    kind = type(value)
    return (
        is_model(kind)
        and not (value.model_extra or kind.__private_attributes__)
        and kind.__deepcopy__.__module__.startswith("pydantic.")
    )

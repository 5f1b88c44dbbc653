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

_SCALARS = (str, int, float, bool, bytes, type(None), date, time, timedelta, Decimal, UUID)


def copier(value: Any) -> Callable[[], Any]:
    """Return a function that gives a deep copy of `value` each time. `value` itself must never change."""
    kind = type(value)
    if kind in (list, FrozenList):
        return _patched(list(value).copy, dict(enumerate(value)))
    if kind in (dict, FrozenDict):
        return _patched(dict(value).copy, value)
    if kind is set and all(map(_is_immutable, value)):
        return set(value).copy
    if _is_plain_dataclass(value):
        copy_fields = copier(vars(value))

        def copy_dataclass() -> Any:
            duplicate = object.__new__(kind)
            duplicate.__dict__.update(copy_fields())
            return duplicate

        return copy_dataclass
    if _is_plain_model(value):
        copy_fields = copier(vars(value))

        def copy_model() -> Any:
            duplicate = value.__copy__()
            duplicate.__dict__.update(copy_fields())
            return duplicate

        return copy_model
    return partial(copy.deepcopy, value)


def _patched(shallow_copy: Callable[[], Any], items: dict[Any, Any]) -> Callable[[], Any]:
    """Return a function that makes a shallow copy, and then replaces each mutable item with a copy."""
    copiers = [(key, copier(item)) for key, item in items.items() if not _is_immutable(item)]

    def deep_copy() -> Any:
        duplicate = shallow_copy()
        for key, copy_item in copiers:
            duplicate[key] = copy_item()
        return duplicate

    return deep_copy if copiers else shallow_copy


def _is_immutable(value: object) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_immutable, value))  # type: ignore[call-overload]
    return type(value) in _SCALARS or isinstance(value, (Enum, PurePath, date, tzinfo))


def _is_plain_dataclass(value: object) -> bool:
    """Return whether this is a dataclass instance whose whole state is plain data in its `__dict__`."""
    kind = type(value)
    hooks = ("__deepcopy__", "__setstate__", "__slots__")
    return (
        hasattr(kind, "__dataclass_fields__")
        and not any(hasattr(kind, hook) for hook in hooks)
        and all(
            getattr(kind, hook) is getattr(object, hook)
            for hook in ("__new__", "__reduce_ex__", "__reduce__")
        )
        and _is_data(vars(value))
    )


def _is_data(value: Any, depth: int = 8) -> bool:
    """Return whether the value is a shallow tree of containers and models around immutable values."""
    if type(value) in (list, dict, set):
        items = value.values() if type(value) is dict else value
        return depth > 0 and all(_is_data(item, depth - 1) for item in items)
    if hasattr(type(value), "__dataclass_fields__") or is_model(type(value)):
        return depth > 0 and _is_data(getattr(value, "__dict__", object()), depth - 1)
    return _is_immutable(value)


def _is_plain_model(value: Any) -> bool:
    """Return whether this is a pydantic model whose whole state is plain data in its fields."""
    return (
        is_model(type(value))
        and not getattr(value, "model_extra", True)
        and not getattr(type(value), "__private_attributes__", True)
        and _is_data(vars(value))
    )

"""Finds an event's dataclass fields with `init=False`, which `event_plain` must send separately."""

import dataclasses
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from scoutdi.diagnostics.errors import InvalidTypeError


class NonInitField(NamedTuple):
    """One `init=False` field of the dataclass instance `owner`, somewhere inside an event."""

    path: str  # Such as `.items[0].total`. It is the same in the event and in its decoded copy.
    owner: object
    name: str


def non_init_fields(value: Any, path: str = "") -> Iterator[NonInitField]:
    """Yield the `init=False` fields in `value`, at any depth.

    A field's value is searched only after the field has been yielded, so the caller may set the field first.
    Raises `InvalidTypeError` for such a field inside a set, where it has no stable path.
    """
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            if not field.init:
                yield NonInitField(f"{path}.{field.name}", value, field.name)
            yield from non_init_fields(getattr(value, field.name, None), f"{path}.{field.name}")
    elif fields := getattr(type(value), "model_fields", None):
        for name, info in fields.items():
            if not info.exclude:
                yield from non_init_fields(getattr(value, name, None), f"{path}.{name}")
    elif isinstance(value, set | frozenset):
        if nested := next(non_init_fields(list(value)), None):
            raise InvalidTypeError(
                f"the field '{nested.name}' has init=False, which cannot be carried inside a set"
            )
    elif isinstance(value, Mapping | list | tuple | deque):
        items = value.values() if isinstance(value, Mapping) else value
        for index, item in enumerate(items):
            if not isinstance(item, str | int | float):
                yield from non_init_fields(item, f"{path}[{index}]")

"""Turns any Python value into JSON data, with the apps' secrets masked."""

import dataclasses
import math
from collections.abc import Mapping, Sequence, Set
from enum import Enum
from typing import Any

from scoutdi.diagnostics.secrets import MASK, scrub
from scoutdi.values.convert import text_of


def as_data(value: Any, parents: tuple[int, ...] = ()) -> object:
    """Return JSON data for any value. What JSON lacks becomes text."""
    if id(value) in parents:
        return "..."
    parents = (*parents, id(value))
    if isinstance(value, Enum):
        return as_data(value.value, parents)
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value if scrub(str(value)) == str(value) else MASK
    if hasattr(type(value), "model_dump"):  # A pydantic model.
        value = value.model_dump()
    elif dataclasses.is_dataclass(type(value)):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, Mapping):
        return {scrub(text_of(key)): as_data(item, parents) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted((as_data(item, parents) for item in value), key=str)
    if isinstance(value, (bytes, bytearray)):
        return scrub(value.decode(errors="backslashreplace"))
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [as_data(item, parents) for item in value]
    return scrub(text_of(value))

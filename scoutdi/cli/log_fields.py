"""Turns what a caller passes to a logger as `extra=` into JSON data, with secrets masked."""

import logging
import math
from collections.abc import Mapping, Set
from datetime import date, time
from enum import Enum

from scoutdi.diagnostics.secrets import MASK, UNESCAPED, scrub

_MAX_DEPTH = 16
# Formatters add `message` and `asctime`. uvicorn's `color_message` is the message with terminal codes.
_NOT_EXTRA = {
    *vars(logging.LogRecord("", 0, "", 0, "", None, None)),
    "message",
    "asctime",
    "color_message",
    UNESCAPED,
}


def add_extra_fields(entry: dict[str, object], record: logging.LogRecord) -> None:
    """Add the record's extra fields. One whose name is taken gets the prefix `extra_`."""
    for key, value in list(vars(record).items()):
        if key not in _NOT_EXTRA:
            name = _as_text(key)
            while name in entry:
                name = f"extra_{name}"
            entry[name] = _as_data(value, ())


def _as_data(value: object, parents: tuple[int, ...]) -> object:
    """Return `value` as JSON data. `parents` are the ids of the collections that it lies in."""
    if value is None or isinstance(value, bool):
        return value
    if id(value) in parents or len(parents) > _MAX_DEPTH:
        return "..."
    try:
        if isinstance(value, Enum):
            return _as_data(value.value, parents)
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value if _as_text(value) == str(value) else MASK
        if isinstance(value, Mapping):
            return {_as_text(key): _as_data(item, (*parents, id(value))) for key, item in value.items()}
        if isinstance(value, (list, tuple, Set)):
            return [_as_data(item, (*parents, id(value))) for item in value]
    except Exception:  # Such as a dict that another thread changes. The record must still be written.
        return _placeholder(value)
    return _as_text(value)


def _as_text(value: object) -> str:
    try:
        if isinstance(value, (date, time)):
            return scrub(value.isoformat())
        return scrub(repr(value) if isinstance(value, (bytes, BaseException)) else str(value))
    except Exception:
        return _placeholder(value)


def _placeholder(value: object) -> str:
    return f"<{type(value).__name__} that cannot be shown>"

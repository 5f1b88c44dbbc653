"""Turns the result of `scoutdi call` into text for people, or into JSON, with secrets masked."""

import dataclasses
import json
import math
from collections.abc import AsyncGenerator, Callable, Generator, Mapping, Sequence, Set
from enum import Enum
from typing import Any

from scoutdi.diagnostics.escaping import escape_unsafe
from scoutdi.diagnostics.secrets import MASK, scrub
from scoutdi.values.convert import text_of


class _Yielded(list[object]):
    """The items of a generator, which are printed one to a line."""


def collected(result: object, wait: Callable[[Any], object]) -> object:
    """Run a generator to its end, since calling its function has done none of the work."""
    if isinstance(result, AsyncGenerator):
        return wait(collected_async(result))
    return _Yielded(result) if isinstance(result, Generator) else result


async def collected_async(result: object) -> object:
    if isinstance(result, AsyncGenerator):
        return _Yielded([item async for item in result])
    return _Yielded(result) if isinstance(result, Generator) else result


def format_result(result: object, as_json: bool) -> str | None:
    """Return the text to print, or None if there is nothing."""
    if as_json:
        return json.dumps(_as_data(result), indent=2)
    if isinstance(result, _Yielded):
        result = "\n".join(map(str, result)) if result else None
    return None if result is None else escape_unsafe(scrub(str(result)))


def _as_data(value: Any, parents: tuple[int, ...] = ()) -> object:
    """Return JSON data for any value. What JSON lacks becomes text."""
    if id(value) in parents:
        return "..."
    parents = (*parents, id(value))
    if isinstance(value, Enum):
        return _as_data(value.value, parents)
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value if scrub(str(value)) == str(value) else MASK
    if hasattr(type(value), "model_dump"):  # A pydantic model.
        value = value.model_dump()
    elif dataclasses.is_dataclass(type(value)):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, Mapping):
        return {scrub(text_of(key)): _as_data(item, parents) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted((_as_data(item, parents) for item in value), key=str)
    if isinstance(value, (bytes, bytearray)):
        return scrub(value.decode(errors="backslashreplace"))
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_as_data(item, parents) for item in value]
    return scrub(text_of(value))

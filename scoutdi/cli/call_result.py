"""Turns the result of `scoutdi call` into text for people, or into JSON, with secrets masked."""

import json
from collections.abc import AsyncGenerator, Callable, Generator
from typing import Any

from scoutdi.diagnostics.escaping import escape_unsafe
from scoutdi.diagnostics.secrets import scrub
from scoutdi.introspection.json_data import as_data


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
        return json.dumps(as_data(result), indent=2)
    if isinstance(result, _Yielded):
        result = "\n".join(map(str, result)) if result else None
    return None if result is None else escape_unsafe(scrub(str(result)))

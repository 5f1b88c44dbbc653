"""A published event as JSON, with the names and versions of its class and base classes."""

import dataclasses
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.values.code import code_name


class UnreadableEventError(ScoutError):
    """An observer declares the event's type, but the message does not fit that."""


def is_publishable(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "__pydantic_validator__")


def encode(event: object) -> str:
    """Raises a `TypeError` for an event that could not be made again from its JSON."""
    kind: type = type(event)
    if not is_publishable(kind):
        what = f"the class {event.__name__}" if isinstance(event, type) else f"a {kind.__name__}"
        raise TypeError(f"publish() needs an instance of a dataclass or of a pydantic model, not {what}")
    try:
        data = _adapter(kind).dump_json(event, round_trip=True, by_alias=True, warnings=False).decode()
        _adapter(kind).validate_json(data)
    except Exception as error:
        raise TypeError(
            f"{kind.__name__} cannot be published, as it does not survive JSON ({_reason(error)}); "
            "give its fields plain types, and values of those types"
        ) from None
    types = [[code_name(each), _version(each)] for each in kind.__mro__ if is_publishable(each)]
    return json.dumps({"types": types, "data": data, "correlation_id": current_context().correlation_id})


def decode(text: str, declared: Mapping[str, type]) -> tuple[object, str | None] | None:
    """The event, as the nearest of its classes that is `declared`, and its correlation id."""
    try:
        message = json.loads(text)
        known = [(name, version) for name, version in message["types"] if name in declared]
    except (ValueError, TypeError, KeyError):
        raise UnreadableEventError("it is not a message of scoutdi's") from None
    if not known:
        return None
    name, version = known[0]
    if version != _version(declared[name]):
        raise UnreadableEventError(
            f"it is version {version} of {name}, and this process has {_version(declared[name])}"
        )
    try:
        return _adapter(declared[name]).validate_json(message["data"]), message.get("correlation_id")
    except Exception as error:
        raise UnreadableEventError(f"it does not fit this process's {name} ({_reason(error)})") from None


def _version(kind: type) -> int:
    version = getattr(kind, "event_version", 1)
    return version if isinstance(version, int) else 1


@lru_cache(maxsize=256)
def _adapter(kind: type) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _reason(error: Exception) -> str:
    """Without the values that pydantic would quote, which may be private."""
    from pydantic import ValidationError

    if isinstance(error, ValidationError):
        return "; ".join(f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()[:3])
    return str(error).partition("\n")[0].partition(". ")[0]

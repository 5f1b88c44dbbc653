"""Converts published events to and from JSON.

A message also lists the names and versions of the event's class and base classes.
"""

import dataclasses
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from scoutdi.cluster.non_init_fields import non_init_fields
from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import InvalidTypeError, ScoutError
from scoutdi.diagnostics.problems import with_article
from scoutdi.values.importing import code_name

_MAX_REPORTED_ERRORS = 3


class UnreadableEventError(ScoutError):
    """A received message is malformed, or does not fit the version or the fields of the observed class."""


def is_publishable(cls: type) -> bool:
    """Return whether `cls` is a dataclass or a pydantic model."""
    return dataclasses.is_dataclass(cls) or hasattr(cls, "__pydantic_validator__")


def encode(event: object) -> str:
    """Return the event's message. Raise `InvalidTypeError` if the event could not be rebuilt from it."""
    cls: type = type(event)
    if not is_publishable(cls):
        description = f"the class {event.__name__}" if isinstance(event, type) else with_article(cls.__name__)
        raise InvalidTypeError(
            f"publish() needs an instance of a dataclass or of a pydantic model, not {description}"
        )
    try:
        body = _round_trip_body(event)
    except Exception as error:
        raise InvalidTypeError(
            f"{cls.__name__} cannot be published, as it does not survive JSON ({_describe_error(error)}); "
            "give its fields plain types, and values of those types"
        ) from None
    types = [[code_name(base), _version(base)] for base in cls.__mro__ if is_publishable(base)]
    return json.dumps({"types": types, **body, "correlation_id": current_context().correlation_id})


def decode(text: str, declared: Mapping[str, type]) -> tuple[object, str | None] | None:
    """Return the message's event and correlation id, or None if none of its classes is in `declared`.

    The event is built as the most specific of its classes that is in `declared`. Raises
    `UnreadableEventError` if that fails.
    """
    try:
        message = json.loads(text)
        observed = [(name, version) for name, version in message["types"] if name in declared]
    except (ValueError, TypeError, KeyError):
        raise UnreadableEventError("it is not a message of scoutdi's") from None
    if not observed:
        return None
    name, version = observed[0]
    if version != _version(declared[name]):
        raise UnreadableEventError(
            f"it is version {version} of {name}, and this process has {_version(declared[name])}"
        )
    try:
        return _load_event(declared[name], message), message.get("correlation_id")
    except Exception as error:
        raise UnreadableEventError(
            f"it does not fit this process's {name} ({_describe_error(error)})"
        ) from None


def _round_trip_body(event: object) -> dict[str, Any]:
    """Return a body from which the event can be rebuilt, preferably one that comes back unchanged.

    Field names are tried first, as a model may write other aliases than it reads. Aliases are the fallback,
    for a model whose validators or constructor need them.
    """
    readable = []
    errors = []
    for by_alias in (False, True):
        try:
            body = _dump_body(event, by_alias)
            if _dump_body(_load_event(type(event), body), by_alias) == body:
                return body
            readable.append(body)  # A set may come back in another order, or a validator change a value.
        except Exception as error:
            errors.append(error)
    if not readable:
        raise errors[0]
    return readable[0]


def _dump_body(event: object, by_alias: bool) -> dict[str, Any]:
    """Serialize the event. The key `late` holds the `init=False` fields, which are set after construction."""

    def dump(hint: Any, value: object) -> str:
        encoded = _adapter(hint).dump_json(value, round_trip=True, by_alias=by_alias, warnings=False)
        return str(encoded, "utf-8")

    data = dump(type(event), event)
    non_init = {
        field.path: dump(field.hint, getattr(field.owner, field.name)) for field in non_init_fields(event)
    }
    return {"data": data, "late": non_init, "by_alias": by_alias}


def _load_event(cls: type, body: Mapping[str, Any]) -> object:
    """Rebuild an event from the result of `_dump_body`."""
    options = {"by_name": True, "by_alias": False} if body.get("by_alias") is False else {}
    event = _adapter(cls).validate_json(body["data"], **options)
    if non_init := body.get("late"):
        for field in non_init_fields(event):
            if field.path in non_init:
                value = _adapter(field.hint).validate_json(non_init[field.path], **options)
                object.__setattr__(field.owner, field.name, value)  # The dataclass may be frozen.
    return event


def _version(cls: type) -> int:
    version = getattr(cls, "event_version", 1)
    return version if isinstance(version, int) else 1


@lru_cache(maxsize=256)
def _adapter(hint: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(hint)


def _describe_error(error: Exception) -> str:
    """Summarize the error without the values that pydantic would quote, which may be private."""
    from pydantic import ValidationError

    if isinstance(error, ValidationError):
        details = error.errors()[:_MAX_REPORTED_ERRORS]
        return "; ".join(f"{'.'.join(map(str, detail['loc']))}: {detail['msg']}" for detail in details)
    first_line = str(error).partition("\n")[0]
    return first_line.partition(". ")[0]

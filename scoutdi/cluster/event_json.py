"""Converts published events to and from JSON.

A message lists the names and versions of the event's class and base classes, and has the event's plain form
(`event_plain`). Only where that would change the event does it also have the exact form (`event_exact`),
under a key that earlier releases ignore. The publisher decodes each message, to see that the event survives.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from scoutdi.cluster.event_classes import find_class, is_publishable, version_of
from scoutdi.cluster.event_differences import Difference, differences, is_equal
from scoutdi.cluster.event_exact import UncarriedValueError, dump_exact, load_exact
from scoutdi.cluster.event_fields import bases_with_fields, fields_of
from scoutdi.cluster.event_plain import PlainForm, describe_error, load_plain, plain_form
from scoutdi.cluster.headers import pack_headers, unpack_headers
from scoutdi.cluster.non_init_fields import non_init_fields
from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import InvalidTypeError, ScoutError
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.code_names import code_name

_log = get_logger("scoutdi.cluster")


class UnreadableEventError(ScoutError):
    """A received message is malformed, or does not fit the version or the fields of the observed class."""


def encode(event: object, headers: Mapping[str, str]) -> str:
    """Return the event's message. Raise `InvalidTypeError` if the event would not arrive equal."""
    cls: type = type(event)
    if not is_publishable(cls):
        description = f"the class {event.__name__}" if isinstance(event, type) else with_article(cls.__name__)
        raise InvalidTypeError(
            f"publish() needs an instance of a dataclass or of a pydantic model, not {description}"
        )
    body = _body_of(event)
    types = [[code_name(base), version_of(base)] for base in cls.__mro__ if is_publishable(base)]
    context = {"correlation_id": current_context().correlation_id, **pack_headers(headers)}
    return json.dumps({"types": types, **body, **context})


def decode(text: str, declared: Mapping[str, type]) -> tuple[object, str | None, dict[str, str]] | None:
    """Return the message's event, correlation id and headers, or None if `declared` has none of its classes.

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
    if version != version_of(declared[name]):
        raise UnreadableEventError(
            f"it is version {version} of {name}, and this process has {version_of(declared[name])}"
        )
    try:
        return _load(declared[name], message), message.get("correlation_id"), unpack_headers(message)
    except Exception as error:
        reason = (
            f"{error}; {error.remedy}" if isinstance(error, UncarriedValueError) else describe_error(error)
        )
        raise UnreadableEventError(f"it does not fit this process's {name} ({reason})") from None


def _load(cls: type, message: Mapping[str, Any]) -> object:
    if "exact" not in message:
        return load_plain(cls, message)
    # A subclass may narrow the type of a field, and so vouch for what the field holds.
    sent_as = next(found for name, _ in message["types"] if (found := find_class(name, [cls])))
    return load_exact(cls, sent_as, message["exact"], message)


def _body_of(event: object) -> dict[str, Any]:
    """Return the forms of the event that its message needs, or refuse the event."""
    cls = type(event)
    plain = None
    with suppress(Exception):  # The exact form may do. If not, its error names the field.
        plain = plain_form(event, cls)
    suits_bases = plain is not None and all(_suits(base, event, plain) for base in bases_with_fields(cls))
    if plain and suits_bases and not plain.differences:
        return plain.body
    try:
        body, remaining = _with_exact_form(event, plain)
    except Exception as error:
        if plain is None or not is_equal(plain.differences):
            raise _refusal(cls, error) from None
        body, remaining = plain.body, plain.differences
    if plain and suits_bases and remaining == plain.differences:
        body = plain.body  # The exact form adds nothing.
    if remaining:
        _warn_once(cls.__name__, remaining[0]._replace(path=re.sub(r"\[\d+]", "[]", remaining[0].path)))
    return body


def _suits(base: type, event: object, plain: PlainForm) -> bool:
    """Return False if a receiver that observes `base` would silently get less of a field than the others.

    That happens where a subclass narrows a field's type, as `Page[Order]` does for `Page`.
    """
    try:
        copy = load_plain(base, plain.body)
        found = [
            differences(getattr(event, name), getattr(copy, name), f".{name}") for name in fields_of(base)
        ]
    except Exception:  # Such a receiver logs that it cannot read the event.
        return True
    known_paths = {difference.path for difference in plain.differences}
    return all(difference.path in known_paths for each in found for difference in each)


def _with_exact_form(event: object, plain: PlainForm | None) -> tuple[dict[str, Any], list[Difference]]:
    """Return a body with both forms, and the differences that are left. Raise unless the copy is equal."""
    cls = type(event)
    list(non_init_fields(event))  # It refuses such a field inside a set.
    body = {**(plain.body if plain else {}), "exact": dump_exact(event, plain)}
    remaining = differences(event, load_exact(cls, cls, json.loads(json.dumps(body["exact"])), body))
    for difference in remaining:
        if not difference.is_equal:
            raise UncarriedValueError(difference.path, difference.change, difference.remedy)
    return body, remaining


def _refusal(cls: type, error: Exception) -> InvalidTypeError:
    if isinstance(error, UncarriedValueError):
        reason, remedy = str(error), error.remedy
    elif isinstance(error, RecursionError):
        reason, remedy = "it contains itself, or is nested too deeply", "refer to the object by an id"
    else:
        reason, remedy = describe_error(error), "give its fields plain types, and values of those types"
    return InvalidTypeError(
        f"{cls.__name__} cannot be published, as it does not survive JSON ({reason}); {remedy}"
    )


@lru_cache(maxsize=256)
def _warn_once(class_name: str, difference: Difference) -> None:
    _log.warning(
        "Other processes get an equal %s, but not the same (%s: %s); %s",
        class_name,
        difference.path.removeprefix("."),
        difference.change,
        difference.remedy,
    )

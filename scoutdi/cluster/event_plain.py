"""The plain form of an event, which is pydantic's JSON for the declared types of its fields."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from scoutdi.cluster.event_differences import Difference, differences, is_equal
from scoutdi.cluster.event_fields import adapter_of, fields_of
from scoutdi.cluster.non_init_fields import NonInitField, non_init_fields

_MAX_REPORTED_ERRORS = 3


class PlainForm(NamedTuple):
    """The body of a message, and how the object that it gives differs from the original."""

    body: dict[str, Any]
    differences: list[Difference]


def plain_form(value: object, cls: type) -> PlainForm:
    """Return the plain form that comes closest to `value` when read as `cls`. Raise if none is readable.

    Field names are tried first, as a model may write other aliases than it reads. Aliases are the fallback,
    for a model whose validators or constructor need them.
    """
    readable = []
    errors = []
    for by_alias in (False, True):
        try:
            body = _dump(value, by_alias)
            form = PlainForm(body, differences(value, load_plain(cls, body)))
        except Exception as error:
            errors.append(error)
        else:
            if not form.differences:
                return form
            readable.append(form)
    if not readable:
        raise errors[0]
    return next((form for form in readable if is_equal(form.differences)), readable[0])


def load_plain(cls: type, body: Mapping[str, Any]) -> object:
    """Rebuild an object from the body of its plain form."""
    options = {"by_name": True, "by_alias": False} if body.get("by_alias") is False else {}
    instance = adapter_of(cls).validate_json(body["data"], **options)
    if non_init := body.get("late"):
        for field in non_init_fields(instance):
            if field.path in non_init:
                value = _adapter_of_field(field).validate_json(non_init[field.path], **options)
                object.__setattr__(field.owner, field.name, value)  # The dataclass may be frozen.
    return instance


def dump_json(adapter: Any, value: object, by_alias: bool = False) -> str:
    return str(adapter.dump_json(value, round_trip=True, by_alias=by_alias, warnings=False), "utf-8")


def describe_error(error: Exception) -> str:
    """Summarize the error without the values that pydantic would quote, which may be private."""
    if isinstance(error, ValidationError):
        details = error.errors()[:_MAX_REPORTED_ERRORS]
        return "; ".join(f"{'.'.join(map(str, detail['loc']))}: {detail['msg']}" for detail in details)
    first_line = str(error).partition("\n")[0]
    return first_line.partition(". ")[0]


def _dump(value: object, by_alias: bool) -> dict[str, Any]:
    """Serialize an object. The key `late` holds the `init=False` fields, which are set after construction."""
    data = dump_json(adapter_of(type(value)), value, by_alias)
    non_init = {
        field.path: dump_json(_adapter_of_field(field), getattr(field.owner, field.name), by_alias)
        for field in non_init_fields(value)
    }
    return {"data": data, "late": non_init, "by_alias": by_alias}


def _adapter_of_field(field: NonInitField) -> Any:
    return fields_of(type(field.owner))[field.name].adapter

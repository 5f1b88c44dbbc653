"""Says whether data fits the manifest's JSON Schema, without jsonschema, which is slow to import.

It knows only the keywords that the schema uses. jsonschema still explains what does not fit.
"""

import re
from typing import Any

from scoutdi.manifest.schema_shapes import schema_part

_TYPE_NAMES: dict[type, set[str]] = {
    dict: {"object"},
    list: {"array"},
    str: {"string"},
    bool: {"boolean"},
    int: {"integer", "number"},
    float: {"number"},
    type(None): {"null"},
}
_PARTS = ("anyOf", "if", "then", "else", "items", "additionalProperties", "propertyNames")
_NAMED_PARTS = ("properties", "patternProperties", "$defs")
_RULES = ("type", "enum", "$ref", "pattern", "required")
_NOTES = ("title", "description", "default", "examples", "patternErrorMessage")


def knows(schema: Any) -> bool:
    """Return whether `fits` knows every keyword of the schema, or of a list of schemas."""
    if isinstance(schema, bool):
        return True
    if isinstance(schema, list):
        return all(map(knows, schema))
    return all(
        word in _RULES + _NOTES
        or word.startswith("x-")
        or (word in _PARTS and knows(value))
        or (word in _NAMED_PARTS and knows(list(value.values())))
        for word, value in schema.items()
    )


def fits(data: Any, schema: Any) -> bool:
    if isinstance(schema, bool):
        return schema
    return (
        ("type" not in schema or _has_type(data, schema["type"]))
        and ("enum" not in schema or _is_among(data, schema["enum"]))
        and ("$ref" not in schema or fits(data, schema_part(schema["$ref"])))
        and ("anyOf" not in schema or any(fits(data, option) for option in schema["anyOf"]))
        and (
            "if" not in schema or fits(data, schema.get("then" if fits(data, schema["if"]) else "else", True))
        )
        and _content_fits(data, schema)
    )


def _has_type(data: Any, allowed: str | list[str]) -> bool:
    kind = int if isinstance(data, float) and data.is_integer() else type(data)
    names = next((_TYPE_NAMES[base] for base in kind.__mro__ if base in _TYPE_NAMES), set())
    return allowed in names if isinstance(allowed, str) else not names.isdisjoint(allowed)


def _is_among(data: Any, choices: list[Any]) -> bool:
    # Python takes True for 1, and JSON does not.
    return any(data == each and isinstance(data, bool) == isinstance(each, bool) for each in choices)


def _content_fits(data: Any, schema: Any) -> bool:
    if isinstance(data, str):
        return "pattern" not in schema or bool(re.search(schema["pattern"], data))
    if isinstance(data, list):
        return all(fits(item, schema.get("items", True)) for item in data)
    if isinstance(data, dict):
        has_required = all(key in data for key in schema.get("required", ()))
        return has_required and all(_entry_fits(key, value, schema) for key, value in data.items())
    return True


def _entry_fits(key: str, value: Any, schema: Any) -> bool:
    parts = [part for pattern, part in schema.get("patternProperties", {}).items() if re.search(pattern, key)]
    if key in schema.get("properties", ()):
        parts.append(schema["properties"][key])
    parts = parts or [schema.get("additionalProperties", True)]
    return fits(key, schema.get("propertyNames", True)) and all(fits(value, part) for part in parts)

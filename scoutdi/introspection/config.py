"""Describes the config properties, with their sources, as plain data."""

import dataclasses
import math
from enum import Enum
from typing import Any

from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.values.convert import text_of
from scoutdi.values.hints import is_model


def describe_property(snapshot: ConfigSnapshot, key: str) -> dict[str, Any]:
    """Describe a property's value, masked if it is a secret, and the sources that set it."""
    origins = snapshot.explain(key)
    return {
        "value": as_json(snapshot.display_value(key)),
        "source": origins[0].source if origins else "not set",
        "secret": snapshot.is_secret(key),
        "description": snapshot.declarations.by_name[key].description,
        "sources": [dataclasses.asdict(origin) for origin in origins],
    }


def describe_config(snapshot: ConfigSnapshot) -> dict[str, dict[str, Any]]:
    return {key: describe_property(snapshot, key) for key in snapshot}


def as_json(value: Any) -> Any:
    """Convert a property's value to JSON types. Whatever JSON cannot hold becomes its text."""
    if is_model(type(value)) or (dataclasses.is_dataclass(value) and hasattr(value, "__dict__")):
        value = vars(value)
    if isinstance(value, dict):
        return {text_of(key): as_json(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [as_json(item) for item in value]
    if isinstance(value, int) and not isinstance(value, (bool, Enum)):  # Such as pydantic's `ByteSize`.
        return int(value)
    is_native = type(value) in (str, int, bool, type(None)) or (type(value) is float and math.isfinite(value))
    return value if is_native else text_of(value)

"""Recognizes and finds the classes that published events are made of."""

import dataclasses
import sys
from collections.abc import Iterable

from scoutdi.values.code_names import code_name


def is_publishable(cls: type) -> bool:
    """Return whether `cls` is a dataclass or a pydantic model."""
    return dataclasses.is_dataclass(cls) or hasattr(cls, "__pydantic_validator__")


def version_of(cls: type) -> int:
    version = getattr(cls, "event_version", 1)
    return version if isinstance(version, int) else 1


def generic_origin(cls: type) -> type:
    """Return `Page` for the pydantic model `Page[int]`, and any other class as it is."""
    return getattr(cls, "__pydantic_generic_metadata__", {}).get("origin") or cls


def find_class(name: str, bases: Iterable[type]) -> type | None:
    """Return the loaded class of this name among `bases` and their subclasses. Nothing is imported."""
    candidates = list(bases)
    for cls in candidates:  # The list grows.
        candidates.extend(type.__subclasses__(cls))
    matches = [cls for cls in candidates if code_name(cls) == name]
    # A reloaded module, or `slots=True`, leaves an outdated class of the same name behind.
    return next((cls for cls in matches if _is_current(cls)), matches[-1] if matches else None)


def _is_current(cls: type) -> bool:
    found: object = sys.modules.get(cls.__module__)
    for name in cls.__qualname__.split("."):
        found = getattr(found, "__dict__", {}).get(name)
    return found is cls

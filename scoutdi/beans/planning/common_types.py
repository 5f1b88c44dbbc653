"""Tells the types by which no bean is injected."""

from typing import Any, Literal, TypeVar, get_origin

from scoutdi.config.config import Property
from scoutdi.values.hints import origin_class

_COMMON_TYPE_MODULES = (
    "builtins",
    "typing",
    "collections.abc",
    "datetime",
    "decimal",
    "pathlib",
    "pathlib._local",
    "uuid",
)


def is_common_type(hint: Any) -> bool:
    """Return whether the type, like `str` or `Path`, is too common to say which bean is meant."""
    if hasattr(hint, "__supertype__"):  # A `NewType` is specific, even one of `str`.
        return False
    if get_origin(hint) is Literal or isinstance(hint, TypeVar):
        return True
    cls = origin_class(hint)
    return cls is None or cls.__module__ in _COMMON_TYPE_MODULES or cls is Property

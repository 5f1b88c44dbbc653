"""Finds the properties that a model's type stands for, in `config[Model]` and in injection."""

from collections.abc import Iterable, Sequence
from typing import Any

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.diagnostics.problems import with_article
from scoutdi.values.hints import origin_class, type_name

# Nearly every model has base classes from these, so those do not say which model is meant.
_LIBRARIES = ("builtins", "abc", "typing", "typing_extensions", "pydantic", "pydantic_settings")


def properties_of_type(declarations: Iterable[PropertyDeclaration], hint: Any) -> list[PropertyDeclaration]:
    """Return the properties whose type is exactly the model `hint`, or else those of a subclass of it."""
    cls = origin_class(hint)
    if cls is None or cls.__module__.partition(".")[0] in _LIBRARIES:
        return []
    matches = [
        declaration
        for declaration in declarations
        if declaration.shape == "model" and cls in getattr(origin_class(declaration.item), "__mro__", ())
    ]
    return [declaration for declaration in matches if declaration.item in (hint, cls)] or matches


def describe_property_tie(hint: Any, declarations: Sequence[PropertyDeclaration]) -> str:
    listed = ", ".join(f"'{declaration.key}' ({declaration.where})" for declaration in declarations)
    return f"{len(declarations)} properties are {with_article(type_name(hint))}: {listed}"

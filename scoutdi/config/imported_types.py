"""Imports and checks a property type that is Python code: an enum, a model, or a type of pydantic's."""

from enum import Enum
from typing import Any, get_origin

from scoutdi.diagnostics.problems import closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.values import models
from scoutdi.values.aliases import expand_aliases, parts_of
from scoutdi.values.hints import is_subclass, unwrap
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import Node, ScalarNode


def pydantic_reference(name: str) -> str | None:
    """Return `pydantic:EmailStr` for `EmailStr` or `pydantic.EmailStr`. None if pydantic has no such name."""
    module, _, last = name.rpartition(".")
    if module.partition(".")[0] == "pydantic" or (not module and last in _pydantic_names()):
        return f"{module or 'pydantic'}:{last}"
    return None


def hint_for_type_name(name: str) -> str:
    """Return the hint for an unknown type that resembles Python code, or else ""."""
    if "." in name:
        return f"did you mean '{':'.join(name.rsplit('.', 1))}'?"
    match = None if name.islower() else closest_match(name, _pydantic_names())
    return f"did you mean 'pydantic:{match}'?" if match else ""


def import_type(node: Node, name: str, importer: Importer, report: Report) -> Any:
    """Return the type that `name` refers to. If it cannot be a property's, report that and return None."""
    reference = ScalarNode(name, node.where) if isinstance(node, ScalarNode) else node
    imported = importer.load(reference, report, dotted=True)
    if imported is None or is_subclass(imported, Enum) or models.fields_of(imported) is not None:
        return imported
    if name in ("pydantic:JsonValue", "pydantic.types:JsonValue"):
        return Any  # As a union, it would make text of numbers.
    if _imports_its_value(imported):
        message = f"'{name}' would import a config value"
        report.error("unknown-type", node.where, message, "use 'str', or name the code in a bean's 'args'")
        return None
    try:
        if _is_validated_by_pydantic(imported):
            return imported
    except ImportError as error:
        report.error("missing-extra", node.where, *models.describe_missing_library(imported, error))
        return None
    message = f"'{name}' is no enum, no model and no type that pydantic can check"
    report.error("unknown-type", node.where, message, "name one, or use a type such as str or map")
    return None


def _pydantic_names() -> list[str]:
    import pydantic

    return [name for name in pydantic.__all__ if name[0].isupper()]


def _imports_its_value(hint: Any) -> bool:
    import pydantic

    import_string: Any = pydantic.ImportString
    parts = (*parts_of(expand_aliases(hint)), *map(type, unwrap(hint)[1]))
    return any(part is import_string for part in parts)


def _is_validated_by_pydantic(hint: Any) -> bool:
    """Raise `ImportError` if it would be, but for a library that is not installed."""
    import pydantic

    bare, _ = unwrap(hint)
    if not (isinstance(bare, type) or get_origin(bare) or hasattr(bare, "__supertype__")):
        return False  # pydantic would take a function too.
    try:
        pydantic.TypeAdapter(hint)
    except ImportError:
        raise
    except Exception:
        return False
    return True

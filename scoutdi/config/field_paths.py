"""Lists the parts of a property that have a variable or a file of their own: the fields of its models."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, get_args

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.values.convert import MAPPINGS
from scoutdi.values.fields import alternatives, fields_by_key, models_in
from scoutdi.values.hints import origin_class
from scoutdi.values.nodes import MAX_NESTING

FieldPath = tuple[str, ...]

_LISTED_DEPTH = 4


def as_variable(name: str) -> str:
    """Return a key or a name in the spelling of an environment variable, without any prefix."""
    return name.replace(".", "_").replace("-", "_").upper()


def field_paths(
    declaration: PropertyDeclaration,
    entries: Iterable[str] = (),
    leads_on: Callable[[FieldPath], bool] = lambda path: len(path) < _LISTED_DEPTH,
) -> list[FieldPath]:
    """Return the empty path for the whole value, and then that of each field, before its own fields.

    Args:
        declaration: The property.
        entries: For a map of models, the names of the entries that it has so far.
        leads_on: Whether to go on below a path. A model may contain itself, so there has to be an end.
    """
    if not declaration.has_models or not leads_on(()):
        return [()]
    return list(dict.fromkeys([(), *_paths_below((), declaration.hint, entries, leads_on)]))


def _paths_below(
    path: FieldPath, hint: Any, entries: Iterable[Any], leads_on: Callable[[FieldPath], bool]
) -> Iterator[FieldPath]:
    # The aliases come after the name, so that their variables win.
    fields = [item for model in models_in(hint) for item in fields_by_key(model).items()]
    for key, field in fields:
        yield (*path, key)
        if len(path) < MAX_NESTING and leads_on((*path, key)):
            default = field.default() if _value_hint(field.hint) is not None else None
            names = default if isinstance(default, Mapping) else ()
            yield from _paths_below((*path, key), field.hint, names, leads_on)
    if (value_hint := _value_hint(hint)) is not None:
        for name in (name for name in entries if isinstance(name, str)):
            yield (*path, name)
            if leads_on((*path, name)):
                yield from _paths_below((*path, name), value_hint, (), leads_on)


def _value_hint(hint: Any) -> Any:
    """Return the type of a map's values. None if the hint allows no map."""
    maps = (option for option in alternatives(hint) if origin_class(option) in MAPPINGS)
    return next(((get_args(option) or [Any])[-1] for option in maps), None)

"""Finds the type of a part of a value: of a model's field, a map's entry or a list's item."""

import re
from typing import Any, get_args

from scoutdi.values.convert import MAPPINGS, SEQUENCES
from scoutdi.values.fields import alternatives, fields_by_key, models_in
from scoutdi.values.hints import origin_class
from scoutdi.values.nodes import MAX_NESTING


def typed_path(hint: Any, path: tuple[str, ...]) -> tuple[tuple[str, ...], Any]:
    """Return the steps that a key's parts stand for in a type, and the hint of the part that they lead to.

    `hosts[0]` is two steps, and `a.b` is one in a map of single values. The hint is None if it is unknown.
    """
    steps: list[str] = []
    pending = list(path)
    while pending and hint is not None:
        name = pending.pop(0)
        if (subscripts := re.fullmatch(r"([^\[\]]+)((?:\[[^\[\]]*\])+)", name)) and len(steps) < MAX_NESTING:
            name, pending = subscripts[1], [*subscripts[2][1:-1].split("]["), *pending]
        is_map = not models_in(hint) and collection_in(hint, MAPPINGS) is not None
        hint = part_hint(hint, name)
        if is_map and not has_parts(hint):
            name, pending = ".".join([name, *pending]), []
        steps.append(name)
    return (*steps, *pending[:MAX_NESTING]), hint


def part_hint(hint: Any, name: str) -> Any:
    for model in models_in(hint):
        if field := fields_by_key(model).get(name):
            return field.hint
    if (mapping := collection_in(hint, MAPPINGS)) is not None:
        return (get_args(mapping) or [Any])[-1]
    if (sequence := collection_in(hint, SEQUENCES)) is not None:
        return (get_args(sequence) or [Any])[0]
    return Any if hint is Any else None


def collection_in(hint: Any, kinds: Any) -> Any:
    """Return the first type that the hint allows whose class is one of `kinds`, or None."""
    return next((option for option in alternatives(hint) if origin_class(option) in kinds), None)


def has_parts(hint: Any) -> bool:
    return hint is Any or bool(models_in(hint)) or collection_in(hint, (*MAPPINGS, *SEQUENCES)) is not None

"""Converts an argument, and explains why text from outside the manifest cannot name a class or function."""

import re
from collections.abc import Iterator
from enum import Enum
from pathlib import PurePath
from typing import Any

from scoutdi.values import models
from scoutdi.values.code_hints import asks_for_code, typed_parts
from scoutdi.values.conversion_error import ConversionError, ConversionProblem
from scoutdi.values.convert import SEQUENCES, convert, text_of
from scoutdi.values.fields import alternatives, fields_by_key, nested_hints
from scoutdi.values.flat_text import parse_flat_collection
from scoutdi.values.hints import origin_class
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, from_python, leaves

_MESSAGE = "only the manifest's own text is ever imported, never a config value"
_REMEDY = "write module:name in the manifest; to choose between several, use `when` or a profile"
_CONSTANT_NAME = re.compile(r"[a-z_][\w.]*:[A-Z][A-Z0-9_]+")
_IMPORT_REMEDY = (
    "to pass that object, write {import: module:name}; where a mapping is hinted, "
    "declare a bean with 'value: {import: module:name}' and write {ref: its_id}"
)


def convert_argument(node: Node, hint: Any) -> Any:
    """Convert as `convert` does, with a better error for a config value where code is needed.

    Raises:
        ConversionError: The value does not fit, or it is outside text where code is needed.
    """
    try:
        return convert(node, hint)
    except ConversionError as error:
        is_from_outside = all(_is_from_outside(problem.node) for problem in error.problems)
        if is_from_outside and (text := next(_outside_texts(node, hint), None)):
            raise ConversionError([ConversionProblem(text, _MESSAGE, _REMEDY)]) from None
        raise


def suggest_import(error: ConversionError) -> None:
    """Mention `{import: ...}` for each text that does not fit, and that seems to name a constant."""
    for position, problem in enumerate(error.problems):
        node = problem.node
        if isinstance(node, ScalarNode) and node.style != "flat" and _CONSTANT_NAME.fullmatch(node.text):
            error.problems[position] = problem._replace(hint=_IMPORT_REMEDY)


def _is_from_outside(node: Node) -> bool:
    """Return whether a placeholder or the command line may have given the node."""
    if isinstance(node, ScalarNode):
        return node.style == "flat"
    return node.text is not None if isinstance(node, ObjectNode) else any(map(_is_from_outside, leaves(node)))


def _outside_texts(node: Node, hint: Any) -> Iterator[Node]:
    """Yield each text from outside whose hint asks for code. Where that is unknown, the outer hint counts."""
    if not _has_code(hint):
        return
    for option in alternatives(hint):
        opened = _opened(node, option)
        if isinstance(opened, (SequenceNode, MappingNode)):
            for part, part_hint in _parts(opened, option, hint):
                yield from _outside_texts(part, part_hint)
        elif isinstance(opened, ScalarNode) and opened.style == "flat" and option is not type(None):
            yield opened


def _opened(node: Node, option: Any) -> Node:
    """Return a property's value, or the JSON in a variable, as the nodes that conversion would see."""
    if isinstance(node, ObjectNode):
        value = node.value
        if isinstance(value, dict):
            value = {text_of(key): item for key, item in value.items()}
        elif isinstance(value, (list, tuple, set, frozenset)):
            value = list(value)
        elif isinstance(value, (str, PurePath, Enum)):
            value = text_of(value)
        return from_python(value, node.where, "flat", node.secret)
    is_sequence = origin_class(option) in SEQUENCES
    if is_sequence or models.fields_of(option) is not None or origin_class(option) is dict:
        try:
            return parse_flat_collection(node, "[" if is_sequence else "{")
        except ConversionError:
            return node
    return node


def _parts(node: SequenceNode | MappingNode, option: Any, hint: Any) -> list[tuple[Node, Any]]:
    if option is type(None):
        return []
    if isinstance(node, MappingNode) and (fields := fields_by_key(option)):
        return [
            (child, fields[name].hint if name in fields else hint) for name, child in node.entries.items()
        ]
    parts = typed_parts(node, option)
    return [(leaf, hint) for leaf in leaves(node)] if parts is None else parts


def _has_code(hint: Any) -> bool:
    return any(map(asks_for_code, nested_hints(hint)))

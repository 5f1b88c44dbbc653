"""Decides, from an argument's type hint, which parts of its value name code to import."""

import ast
from collections import abc
from collections.abc import Iterator
from functools import reduce
from operator import or_
from types import FunctionType, GenericAlias
from typing import Any, TypeVar, get_args

from scoutdi.values import models
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import MAPPINGS, SEQUENCES, convert, item_hints
from scoutdi.values.fields import alternatives
from scoutdi.values.hints import NoneType, is_subclass, origin_class, union_members, unwrap
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, to_python

_KNOWN_NAMES: dict[str, Any] = {
    **{cls.__name__.lower(): cls for cls in (*SEQUENCES, *MAPPINGS, set, type)},
    "callable": abc.Callable,
}


def is_class_hint(option: Any) -> bool:
    """Return whether the type is `type`, `type[...]` or a metaclass."""
    return is_subclass(option, type)


def is_callable_hint(option: Any) -> bool:
    """Return whether the type is `Callable`, or another way to write it, such as a callback Protocol."""
    cls: Any = origin_class(option)
    if getattr(cls, "_is_protocol", False):
        return any("__call__" in vars(base) for base in cls.__mro__)
    return option is callable or cls in (abc.Callable, FunctionType)


def asks_for_code(hint: Any) -> bool:
    """Return whether the hint allows a class or a function, as `Callable | None` does."""
    return any(is_class_hint(option) or is_callable_hint(option) for option in alternatives(hint))


def is_code_name(node: Node, hint: Any) -> bool:
    """Return whether the node is the manifest's own text, and the hint can take it only as a name of code."""
    if not isinstance(node, ScalarNode) or hint is Any or hint is str:
        return False
    if node.style == "flat" or "${" in node.text or not isinstance(to_python(node), str):
        return False
    if not asks_for_code(hint):
        return False
    bare, metadata = unwrap(hint)
    if not metadata and all(
        member is NoneType or is_class_hint(member) or is_callable_hint(member)
        for member in union_members(bare)
    ):
        return True  # Known without a conversion, which would import pydantic.
    try:
        convert(node, hint)
    except ConversionError:
        return True
    return False


def import_target(node: Node, hint: Any) -> ScalarNode | None:
    """Return the text of `{import: text}`. None for any other node, and where a mapping is hinted."""
    target = node.get("import") if isinstance(node, MappingNode) and len(node.entries) == 1 else None
    if not isinstance(target, ScalarNode) or not isinstance(to_python(target), str):
        return None
    is_data = any(
        is_subclass(option, abc.Mapping) or "import" in (models.fields_of(option) or ())
        for option in alternatives(hint)
    )
    return None if is_data else target


def takes_anything(option: Any) -> bool:
    return option is Any or option is object or isinstance(option, TypeVar)


def type_with_code(node: SequenceNode | MappingNode, hint: Any) -> Any:
    """Return the type that the list or mapping has if it names code at any depth, and otherwise None."""
    if not any(_may_name_code(part) for part in _texts(node)):
        return None
    found = None
    for option in alternatives(hint):
        parts = typed_parts(node, option)
        if parts is None:
            continue
        # A model's validator may read the text in its own way.
        by_name = not models.has_validators(option)
        if not any(_names_code(part, part_hint, by_name) for part, part_hint in parts):
            return None
        found = found or option
    return found


def typed_parts(node: SequenceNode | MappingNode, option: Any) -> list[tuple[Node, Any]] | None:
    """Return each item, key and value with its hint. None if the type is no collection of that shape."""
    cls = origin_class(option)
    if isinstance(node, SequenceNode):
        hints = item_hints(option, len(node.items)) if cls in SEQUENCES or takes_anything(option) else None
        return None if hints is None else list(zip(node.items, hints, strict=True))
    if (fields := models.fields_of(option)) is not None:
        return [(child, fields.get(name, Any)) for name, child in node.entries.items()]
    if cls not in MAPPINGS and not takes_anything(option):
        return None
    key_hint, value_hint = get_args(option) if len(get_args(option)) == 2 else (Any, Any)
    keys: list[tuple[Node, Any]] = [(key, key_hint) for key in node.keys.values()]
    return keys + [(child, value_hint) for child in node.entries.values()]


def outline_of(text: str) -> Any:
    """Return what can be told of a hint that cannot be evaluated. Each name that is not known gives `Any`.

    So `list[type[Base]]` gives `list[type[Any]]` if `Base` is imported only under `TYPE_CHECKING`.
    """
    try:
        return _outline(ast.parse(text, mode="eval").body)
    except (SyntaxError, TypeError, ValueError, IndexError):
        return Any


def _outline(tree: ast.expr) -> Any:
    if isinstance(tree, ast.Constant):
        if isinstance(tree.value, str):
            return outline_of(tree.value)
        return NoneType if tree.value is None else tree.value
    if isinstance(tree, ast.BinOp):
        return _outline(tree.left) | _outline(tree.right)
    head = tree.value if isinstance(tree, ast.Subscript) else tree
    name = ast.unparse(head).rpartition(".")[2].lower()
    known = _KNOWN_NAMES.get(name, Any)
    if not isinstance(tree, ast.Subscript) or known is abc.Callable:
        return known
    written = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else [tree.slice]
    arguments = [_outline(argument) for argument in written]
    if name == "annotated":
        return arguments[0]
    if name in ("union", "optional"):
        return reduce(or_, [*arguments, NoneType])
    return Any if known is Any else GenericAlias(known, tuple(arguments))


def _names_code(node: Node, hint: Any, by_name: bool) -> bool:
    if import_target(node, hint):
        return True
    if isinstance(node, (SequenceNode, MappingNode)):
        return type_with_code(node, hint) is not None
    return by_name and is_code_name(node, hint)


def _may_name_code(text: str) -> bool:
    """A quick test, which spares most values the walk through their hints."""
    return text == "import" or ":" in text or "." in text


def _texts(node: Node) -> Iterator[str]:
    if isinstance(node, ScalarNode):
        yield node.text
    elif isinstance(node, MappingNode):
        yield from node.entries
        for child in node.entries.values():
            yield from _texts(child)
    elif isinstance(node, SequenceNode):
        for item in node.items:
            yield from _texts(item)

"""Combines the values that several sources give one property, by the precedence of the sources."""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.sources import SourceValue
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import parse_flat_collection
from scoutdi.values.nodes import (
    MAX_NESTING,
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    is_null,
    mapping_of,
)

_MAX_INDEX_DIGITS = 9


def apply_precedence(
    declaration: PropertyDeclaration, source_values: list[SourceValue], expand: Callable[[SourceValue], Node]
) -> Node:
    """Return the node that results from `source_values`, which are ordered weakest first.

    The strongest source wins, except that maps and models merge entry by entry. Only the values that are
    used go through `expand`, so a placeholder in an overridden value need not be set.
    """
    if declaration.keeps_types:
        expand = partial(_expand_and_type, expand, declaration.shape == "single")
    if declaration.shape == "list" and source_values[-1].path:
        return _list_from_indexes(source_values, expand)
    if declaration.shape in ("map", "model"):
        return _merge_entries(declaration, source_values, expand)
    node = expand(source_values[-1])
    if declaration.shape == "list" and isinstance(node, ScalarNode):
        node = dataclasses.replace(node, style="flat")  # Flat text may spell a list, such as `a,b`.
        if declaration.keeps_types:
            return _typed_list(node)
    return node


def _expand_and_type(
    expand: Callable[[SourceValue], Node], is_single: bool, source_value: SourceValue
) -> Node:
    """Expand a value of the type `any`. One item from a source that has only text is read as JSON."""
    node = expand(source_value)
    is_text_only = isinstance(source_value.node, ScalarNode) and source_value.node.style == "flat"
    return _typed_item(node) if is_text_only and (source_value.path or is_single) else node


def _typed_item(node: Node) -> Node:
    """Return flat text as the number, boolean, null, list or map that it is in JSON, or else as it is."""
    if isinstance(node, ScalarNode) and node.text.strip() not in ("NaN", "Infinity", "-Infinity"):
        with suppress(ConversionError):
            parsed = parse_flat_collection(dataclasses.replace(node, text=f"[ {node.text}]"), "[", typed=True)
            if isinstance(parsed, SequenceNode) and len(parsed.items) == 1:
                return parsed.items[0]
    return node


def _typed_list(node: ScalarNode) -> Node:
    parsed = parse_flat_collection(node, "[", typed=True)
    if isinstance(parsed, SequenceNode) and not node.text.lstrip().startswith("["):
        return SequenceNode([_typed_item(item) for item in parsed.items], node.where)
    return parsed


def _list_from_indexes(source_values: list[SourceValue], expand: Callable[[SourceValue], Node]) -> Node:
    """Build a list from the `key[0]`, `key[1]`, ... assignments of the strongest source."""
    items: dict[int, Node] = {}
    for source_value in source_values:
        if source_value.layer != source_values[-1].layer:
            continue
        if not source_value.path:
            items.clear()
            continue
        index, *fields = source_value.path
        if not (index.isascii() and index.isdigit() and len(index) <= _MAX_INDEX_DIGITS):
            raise ConversionError.of(
                source_value.node, f"[{index}] is no index of a list", "number the items [0], [1], ..."
            )
        item = _nest(tuple(fields), expand(source_value))
        items[int(index)] = _deep_merge(items.get(int(index)), item)
    return SequenceNode([items[index] for index in sorted(items)], source_values[-1].node.where)


def _merge_entries(
    declaration: PropertyDeclaration, source_values: list[SourceValue], expand: Callable[[SourceValue], Node]
) -> Node:
    """Merge the values of a map or model entry by entry. A null removes an entry."""
    merged: Node | None = None
    layers: list[Node] = []
    typed = declaration.keeps_types or (declaration.is_open_map and declaration.item not in (Any, list, dict))
    # Single entries are collected here in place, because a file may set thousands of them one by one.
    entries = MappingNode(source_values[-1].node.where)
    for index, source_value in enumerate(source_values):
        if source_value.path:
            name, *rest = _path_in(merged, source_value.path, declaration) if typed else source_value.path
            entry = _nest(tuple(rest), expand(source_value))
            if declaration.keeps_types:
                layers.append(_nest((name,), entry))
            entries.put(name, _deep_merge(entries.get(name), entry))
            continue
        remaining = _without_overridden(source_value.node, source_values[index + 1 :])
        node = expand(dataclasses.replace(source_value, node=remaining))
        if isinstance(node, ScalarNode):
            node = parse_flat_collection(dataclasses.replace(node, style="flat"), "{", typed=typed)
        elif isinstance(node, ObjectNode):
            node = from_python(node.value, node.where, secret=node.secret)
        layers.append(node)
        merged = _deep_merge(_deep_merge(merged, entries), node)
        entries = MappingNode(entries.where)
    if entries.entries or merged is None:
        merged = _deep_merge(merged, entries)
    return _without_removed(merged, layers) if declaration.keeps_types else _without_nulls(merged)


def _path_in(merged: Node | None, path: tuple[str, ...], declaration: PropertyDeclaration) -> tuple[str, ...]:
    """Return the path for `a.b`: an existing entry of that name, or else `b` in an existing map `a`."""
    dotted = ".".join(path)
    if not isinstance(merged, MappingNode):
        return path
    if dotted in merged:
        return (dotted,)
    first, *rest = dotted.split(".", MAX_NESTING)
    return (first, *rest) if declaration.is_open_map and isinstance(merged.get(first), MappingNode) else path


def _without_overridden(node: Node, stronger: list[SourceValue]) -> Node:
    """Return `node` with a dummy for each scalar entry that a stronger source replaces, not to expand it."""
    if not isinstance(node, MappingNode):
        return node
    node = node.copy()
    for source_value in stronger:
        later = _nest(source_value.path, source_value.node)
        if not isinstance(later, MappingNode):
            continue
        for name, child in later.entries.items():
            if isinstance(node.get(name), ScalarNode) and not isinstance(child, MappingNode):
                node.put(name, ObjectNode(False, child.where))
    return node


def _nest(path: tuple[str, ...], node: Node) -> Node:
    """Wrap `node` in one mapping for each name in `path`."""
    for name in reversed(path):
        node = mapping_of({name: node}, node.where)
    return node


def _deep_merge(base: Node | None, later: Node) -> Node:
    if not (isinstance(base, MappingNode) and isinstance(later, MappingNode)):
        return later
    mapping = MappingNode(later.where, dict(base.entries), base.keys | later.keys)
    for name, node in later.entries.items():
        mapping.entries[name] = _deep_merge(base.get(name), node)
    return mapping


def _without_removed(node: Node, layers: Sequence[Node]) -> Node:
    """Drop each null that stands where one of the merged `layers` has a value. Any other null is a value."""
    if not isinstance(node, MappingNode):
        return node
    entries = {}
    for name, child in node.entries.items():
        if isinstance(child, MappingNode) or is_null(child):
            below = [layer[name] for layer in layers if isinstance(layer, MappingNode) and name in layer]
            if not is_null(child) or all(map(is_null, below)):
                entries[name] = _without_removed(child, below)
        else:
            entries[name] = child
    return MappingNode(node.where, entries, node.keys)


def _without_nulls(node: Node) -> Node:
    if not isinstance(node, MappingNode):
        return node
    entries = {name: _without_nulls(child) for name, child in node.entries.items() if not is_null(child)}
    return MappingNode(node.where, entries, node.keys)

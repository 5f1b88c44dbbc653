"""Combines the values that several sources give one property, by the precedence of the sources."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.list_indexes import list_from_indexes
from scoutdi.config.merged_values import ValueMerger, merge_entries, nest, open_collection
from scoutdi.config.sources import SourceValue
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.fields import alternatives, is_model_type
from scoutdi.values.flat_text import parse_flat_collection, parse_json_value
from scoutdi.values.nodes import (
    MAX_NESTING,
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    is_null,
)
from scoutdi.values.parts import typed_path
from scoutdi.values.placeholders import PlaceholderError

_Expander = Callable[[SourceValue], Node]


def apply_precedence(
    declaration: PropertyDeclaration, source_values: list[SourceValue], expand: _Expander, merger: ValueMerger
) -> Node:
    """Return the node that results from `source_values`, which are ordered weakest first.

    The strongest source wins, except that maps and models merge entry by entry. Only the values that are
    used go through `expand`, so a placeholder in an overridden value need not be set. `merger` collects
    the causes for warnings.
    """
    if declaration.keeps_types:
        expand = partial(_expand_and_type, expand, declaration.shape == "single")
    if declaration.shape == "list":
        return _merge_list(declaration, source_values, expand, merger)
    if declaration.shape == "single":
        return expand(source_values[-1])
    return _merge_mapping(declaration, source_values, expand, merger)


def _expand_and_type(expand: _Expander, is_single: bool, source_value: SourceValue) -> Node:
    """Expand a value of the type `any`. One item from a source that has only text is read as JSON."""
    node = expand(source_value)
    is_text_only = isinstance(source_value.node, ScalarNode) and source_value.node.style == "flat"
    if is_text_only and isinstance(node, ScalarNode) and (source_value.path or is_single):
        return parse_json_value(node)
    return node


def _groups(source_values: list[SourceValue]) -> Iterator[list[SourceValue]]:
    """Yield each whole value by itself, and together the parts that one source sets in a row."""
    for (_, is_part), values in groupby(source_values, lambda value: (value.layer, bool(value.path))):
        if is_part:
            yield list(values)
        else:
            yield from ([value] for value in values)


def _merge_list(
    declaration: PropertyDeclaration, source_values: list[SourceValue], expand: _Expander, merger: ValueMerger
) -> Node:
    """Return the list of the strongest source, which has written it whole or as `key[0]`, `key[1]`, ..."""
    strongest = list(_groups(source_values))[-1]
    if not strongest[0].path:
        node = expand(strongest[0])
        if isinstance(node, ScalarNode):
            node = dataclasses.replace(node, style="flat")  # Flat text may spell a list, such as `a,b`.
            if declaration.keeps_types:
                return parse_flat_collection(node, "[", typed=True)
        return merger.merge(None, node, declaration.hint) if declaration.has_models else node
    by_index = _parts_as_mapping(declaration, strongest, expand)
    weaker = source_values[: -len(strongest)]
    earlier: Node | None = None
    if weaker and declaration.has_models and all(len(value.path) > 1 for value in strongest):
        with suppress(ConversionError, PlaceholderError):
            earlier = _merge_list(declaration, weaker, expand, ValueMerger())
    elif weaker:
        with suppress(ConversionError):  # Only its length matters, so it is not expanded.
            earlier = _merge_list(declaration, weaker, lambda value: value.node, ValueMerger())
    with suppress(ConversionError):
        earlier = earlier and parse_flat_collection(earlier, "[")
    if declaration.has_models:
        return merger.merge_indexes(earlier, by_index, declaration.hint)
    length = len(earlier.items) if isinstance(earlier, SequenceNode) else 0
    return list_from_indexes(by_index, length, merger.index_warnings)


def _parts_as_mapping(
    declaration: PropertyDeclaration, parts: list[SourceValue], expand: _Expander, base: Node | None = None
) -> MappingNode:
    """Return the entries, fields or items that one source sets one by one, as a mapping."""
    # They are collected in place, because a file may set thousands of them.
    mapping = MappingNode(parts[-1].node.where)
    parents = {part.path[:length] for part in parts for length in range(1, len(part.path))}
    for part in parts:
        path, node = part.path, expand(part)
        if declaration.has_models:
            path, hint = typed_path(declaration.hint, path)
            if part.path in parents:
                node = open_collection(node, hint)  # So that a longer key adds to its JSON.
        elif declaration.shape == "map" and _has_typed_entries(declaration):
            path = _path_in(base, path, declaration)
        name, *rest = path
        mapping.put(name, merge_entries(mapping.get(name), nest(tuple(rest), node)))
    return mapping


def _has_typed_entries(declaration: PropertyDeclaration) -> bool:
    return declaration.keeps_types or (declaration.is_open_map and declaration.item not in (Any, list, dict))


def _merge_mapping(
    declaration: PropertyDeclaration, source_values: list[SourceValue], expand: _Expander, merger: ValueMerger
) -> Node:
    """Merge the values of a map or model entry by entry. A null removes an entry."""
    merged: Node | None = None
    layers: list[Node] = []
    position = 0
    for group in _groups(source_values):
        position += len(group)
        if group[0].path:
            node: Node = _parts_as_mapping(declaration, group, expand, merged)
        else:
            remaining = _without_overridden(group[0].node, source_values[position:], declaration.has_models)
            node = _whole_mapping(declaration, expand(dataclasses.replace(group[0], node=remaining)))
        layers.append(node)
        if declaration.has_models:
            merged = merger.merge(merged, node, declaration.hint)
        else:
            merged = merge_entries(merged, node)
    assert merged is not None
    return _without_removed(merged, layers) if declaration.keeps_types else _without_nulls(merged)


def _whole_mapping(declaration: PropertyDeclaration, node: Node) -> Node:
    if isinstance(node, ObjectNode):
        return from_python(node.value, node.where, secret=node.secret)
    if not isinstance(node, ScalarNode):
        return node
    is_union = declaration.shape == "model" and not is_model_type(declaration.item)
    if is_union and (str in alternatives(declaration.item) or not node.text.strip()):
        return node
    typed = _has_typed_entries(declaration)
    return parse_flat_collection(dataclasses.replace(node, style="flat"), "{", typed=typed)


def _path_in(merged: Node | None, path: tuple[str, ...], declaration: PropertyDeclaration) -> tuple[str, ...]:
    """Return the path for `a.b`: an existing entry of that name, or else `b` in an existing map `a`."""
    dotted = ".".join(path)
    if not isinstance(merged, MappingNode):
        return path
    if dotted in merged:
        return (dotted,)
    first, *rest = dotted.split(".", MAX_NESTING)
    return (first, *rest) if declaration.is_open_map and isinstance(merged.get(first), MappingNode) else path


def _without_overridden(node: Node, stronger: list[SourceValue], has_models: bool) -> Node:
    """Return `node` with a dummy for each scalar entry that a stronger source replaces, not to expand it."""
    if not isinstance(node, MappingNode):
        return node
    node = node.copy()
    for source_value in stronger:
        later = nest(source_value.path, source_value.node)
        if not isinstance(later, MappingNode):
            continue
        for name, child in later.entries.items():
            entry = node.get(name)
            if not isinstance(entry, ScalarNode) or isinstance(child, MappingNode):
                continue
            if not has_models:
                node.put(name, ObjectNode(False, child.where))
            elif "${" in entry.text:  # Any other text may be JSON, whose fields are to be kept.
                node.put(name, ObjectNode(None, child.where))
    return node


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
    return dataclasses.replace(node, entries=entries)

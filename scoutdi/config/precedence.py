"""Combines the settings of one property: the strongest wins, but maps merge entry by entry."""

import dataclasses
from collections.abc import Callable

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.sources import SourceValue
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import structured
from scoutdi.values.nodes import (
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    is_null,
    mapping_of,
)


def apply_precedence(
    declared: PropertyDeclaration, settings: list[SourceValue], expand: Callable[[SourceValue], Node]
) -> Node:
    """Only the settings that count are expanded, so an overridden `${...}` need not be set."""
    if declared.shape == "list" and settings[-1].path:
        return _indexed(settings, expand)
    if declared.shape in ("map", "model"):
        return _merged(settings, expand)
    node = expand(settings[-1])
    if declared.shape == "list" and isinstance(node, ScalarNode):
        return dataclasses.replace(node, style="flat")
    return node


def _indexed(settings: list[SourceValue], expand: Callable[[SourceValue], Node]) -> Node:
    items: dict[int, Node] = {}
    for setting in settings:
        if setting.layer != settings[-1].layer:
            continue
        if not setting.path:
            items.clear()
            continue
        index, *fields = setting.path
        if not (index.isascii() and index.isdigit() and len(index) < 10):
            raise ConversionError.of(
                setting.node, f"[{index}] is no index of a list", "number the items [0], [1], ..."
            )
        items[int(index)] = _overlaid(items.get(int(index)), _nested(tuple(fields), expand(setting)))
    return SequenceNode([items[index] for index in sorted(items)], settings[-1].node.where)


def _merged(settings: list[SourceValue], expand: Callable[[SourceValue], Node]) -> Node:
    merged: Node | None = None
    entries = MappingNode(
        settings[-1].node.where
    )  # Gathered in place, as a file may set thousands one by one.
    for at, setting in enumerate(settings):
        if setting.path:
            name = setting.path[0]
            entries.put(name, _overlaid(entries.get(name), _nested(setting.path[1:], expand(setting))))
            continue
        node = expand(
            dataclasses.replace(setting, node=_without_overridden(setting.node, settings[at + 1 :]))
        )
        if isinstance(node, ScalarNode):
            node = structured(dataclasses.replace(node, style="flat"), "{")
        elif isinstance(node, ObjectNode):
            node = from_python(node.value, node.where, secret=node.secret)
        merged = _overlaid(_overlaid(merged, entries), node)
        entries = MappingNode(entries.where)
    return _without_nulls(_overlaid(merged, entries) if entries.entries or merged is None else merged)


def _without_overridden(node: Node, stronger: list[SourceValue]) -> Node:
    if not isinstance(node, MappingNode):
        return node
    node = node.copy()
    for setting in stronger:
        later = _nested(setting.path, setting.node)
        for name, child in later.entries.items() if isinstance(later, MappingNode) else ():
            if isinstance(node.get(name), ScalarNode) and not isinstance(child, MappingNode):
                node.put(name, ObjectNode(None, child.where))
    return node


def _nested(path: tuple[str, ...], node: Node) -> Node:
    for name in reversed(path):
        node = mapping_of({name: node}, node.where)
    return node


def _overlaid(base: Node | None, later: Node) -> Node:
    if not (isinstance(base, MappingNode) and isinstance(later, MappingNode)):
        return later
    mapping = MappingNode(later.where, dict(base.entries), base.keys | later.keys)
    for name, node in later.entries.items():
        mapping.entries[name] = _overlaid(base.get(name), node)
    return mapping


def _without_nulls(node: Node) -> Node:
    if not isinstance(node, MappingNode):
        return node
    kept = {name: _without_nulls(child) for name, child in node.entries.items() if not is_null(child)}
    return MappingNode(node.where, kept, node.keys)

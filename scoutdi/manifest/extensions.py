"""Runs the manifest's extensions: user functions that change the merged manifest as plain data."""

import inspect
from dataclasses import dataclass
from typing import Any

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.merging import normalise
from scoutdi.manifest.schema import validate
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, SequenceNode, from_python, to_python


def apply_extensions(manifest: MappingNode, importer: Importer, report: Report) -> MappingNode:
    """Run each extension in turn, and return the changed manifest, validated and normalised again."""
    for name in manifest.sequence("extensions"):
        extension = importer.load(name, report)
        if extension is None:
            continue
        float_nodes: dict[int, tuple[float, Node]] = {}
        data: dict[str, Any] = {"beans": {}, "jobs": {}} | _to_plain_data(manifest, float_nodes)
        try:
            _call_extension(extension, data)
            changed = _NodeRebuilder(name.where, float_nodes).rebuild(data, manifest)
        except Exception as error:
            message = f"the extension {to_python(name)} failed with {type(error).__name__}: {error}"
            report.error("extension-failed", name.where, message, "do what it asks, or mend the extension")
            continue
        assert isinstance(changed, MappingNode)
        manifest = normalise(validate(changed, report))
    return manifest


def _call_extension(extension: Any, data: dict[str, Any]) -> None:
    """Call the extension on `data`, and raise if it breaks a rule for extensions."""
    if inspect.iscoroutinefunction(extension):
        raise TypeError("an extension cannot be async")
    result = extension(data)
    if isinstance(result, dict) and result is not data and "beans" in result:
        raise TypeError("it must change the manifest in place, not return another")
    if data.get("imports") or data.get("profiles"):
        raise ValueError("imports and profiles have been applied already")


def _to_plain_data(node: Node, float_nodes: dict[int, tuple[float, Node]]) -> Any:
    """Convert a node to the dicts, lists and scalars that an extension receives.

    Each float's node is recorded in `float_nodes`, so that `1.10` keeps its text wherever the extension
    copies it to.
    """
    if isinstance(node, MappingNode):
        return {key: _to_plain_data(child, float_nodes) for key, child in node.entries.items()}
    if isinstance(node, SequenceNode):
        return [_to_plain_data(item, float_nodes) for item in node.items]
    value = to_python(node)
    if type(value) is float:
        float_nodes[id(value)] = value, node
    return value


@dataclass(frozen=True)
class _NodeRebuilder:
    """Converts the plain data that an extension has changed back to nodes.

    An unchanged value keeps its text and location. A new value gets the location `added_at`, which is where
    the manifest names the extension.

    Attributes:
        float_nodes: Each original float and its node, by the float's `id`.
    """

    added_at: Location
    float_nodes: dict[int, tuple[float, Node]]

    def rebuild(self, value: object, old: Node | None) -> Node:
        """Return the node for `value`. `old` is the node that was in its place before, if any."""
        if isinstance(value, dict):
            old_mapping = old if isinstance(old, MappingNode) else MappingNode(self.added_at)
            mapping = MappingNode(old_mapping.where, has_errors=old_mapping.has_errors)
            for key, item in value.items():
                name = str(key)
                mapping.put(name, self.rebuild(item, old_mapping.get(name)), self.added_at)
                mapping.keys[name] = old_mapping.keys.get(name, mapping.keys[name])
            return mapping
        if isinstance(value, (list, tuple)):
            old_items = old.items if isinstance(old, SequenceNode) else []
            items = [self.rebuild(item, _find_node(old_items, item)) for item in value]
            return SequenceNode(items, old.where if old else self.added_at)
        if id(value) in self.float_nodes:
            _, float_node = self.float_nodes[id(value)]
            return float_node
        return old if old and _has_value(old, value) else from_python(value, self.added_at)


def _find_node(nodes: list[Node], value: object) -> Node | None:
    for node in nodes:
        if _has_value(node, value):
            return node
    return None


def _has_value(node: Node, value: object) -> bool:
    node_value = to_python(node)
    return type(node_value) is type(value) and node_value == value

"""Validates a manifest against the JSON Schema."""

import re
from typing import Any

from scoutdi.diagnostics.report import Report
from scoutdi.manifest.schema_match import fits, knows
from scoutdi.manifest.schema_shapes import built_in_plugins, layers_of, plugin_keys, schema_part
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, SequenceNode, to_python

# The schema constrains only the JSON type of these bean keys.
_TYPE_ONLY_KEYS = frozenset(("class", "factory", "provider", "value", "args", "attributes"))


def _validator() -> Any:
    from jsonschema import Draft202012Validator

    return Draft202012Validator(schema_part("#"))


def is_valid(manifest: MappingNode) -> bool:
    sample = _to_json(_with_sample_beans(manifest))
    outside = _admit_outside_keys(manifest)
    is_known = all(knows(schema_part("#/properties").get(key, {})) for key in outside)
    is_fit = fits(sample, schema_part("#")) if is_known else _validator().is_valid(sample)
    return bool(is_fit) and _has_valid_ids(manifest.mapping("beans"))


def _admit_outside_keys(manifest: MappingNode) -> set[str]:
    """Return the keys that only an outside plugin can own, and add the installed ones to the schema."""
    keys = {key for layer in layers_of(manifest) for key in plugin_keys(layer)}.difference(built_in_plugins())
    if keys:
        from scoutdi.manifest.plugin_schemas import admit_sections

        admit_sections(keys)
    return keys


def validate(manifest: MappingNode, report: Report) -> MappingNode:
    """Report each violation of the schema, and return the manifest without the invalid parts.

    Later checks can then run on the rest.
    """
    if is_valid(manifest):
        return manifest
    from scoutdi.manifest.violations import without_violations

    return without_violations(manifest, lambda node: _validator().iter_errors(_to_json(node)), report)


def _with_sample_beans(manifest: MappingNode) -> MappingNode:
    """Return the manifest with only one bean of each shape.

    Validating each of thousands of beans would take most of the load time.
    """
    beans = manifest.mapping("beans")
    sample = MappingNode(beans.where)
    ids_by_shape = {_bean_shape(node): bean_id for bean_id, node in beans.entries.items()}
    for bean_id in ids_by_shape.values():
        sample.copy_entry(bean_id, beans)
    if len(sample.entries) == len(beans.entries):
        return manifest
    manifest = manifest.copy()
    manifest.put("beans", sample)
    return manifest


def _bean_shape(bean: Node) -> object:
    """Return a hashable summary of a bean. The schema treats beans with equal summaries alike."""
    if not isinstance(bean, MappingNode):
        return _json_type(bean)
    return tuple((key, _value_shape(key, node)) for key, node in bean.entries.items())


def _value_shape(key: str, node: Node) -> object:
    """Return as much of the value of a bean key as the schema looks at: its type, or the whole value."""
    json_type = _json_type(node)
    return (
        json_type if key in _TYPE_ONLY_KEYS or (key == "order" and json_type is int) else repr(_to_json(node))
    )


def _json_type(node: Node) -> type:
    return type(node) if isinstance(node, (MappingNode, SequenceNode)) else type(_to_json(node))


def _has_valid_ids(beans: MappingNode) -> bool:
    id_pattern = re.compile(schema_part("#/$defs/id/pattern"))
    return all(map(id_pattern.search, beans.entries))


def _to_json(node: Node) -> Any:
    """Convert a node to the JSON data that the validator checks."""
    if isinstance(node, MappingNode):
        return {key: _to_json(child) for key, child in node.entries.items()}
    if isinstance(node, SequenceNode):
        return [_to_json(item) for item in node.items]
    if isinstance(node, ObjectNode) and not isinstance(node.value, (bool, int, float, type(None))):
        return "${object}"  # Valid wherever text is. The code that reads the value checks it.
    return to_python(node)

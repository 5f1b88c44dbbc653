"""Validates a manifest against the JSON Schema, and turns each violation into a readable problem."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from scoutdi.diagnostics.problems import Location, closest_match, quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.redaction import may_be_a_value
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, to_python

NodePath = Sequence[str | int]

_JSON_TYPE_NAMES = {
    "object": "a mapping",
    "array": "a list",
    "string": "text",
    "number": "a number",
    "integer": "a number",
    "boolean": "a boolean",
}
# The schema constrains only the JSON type of these bean keys.
_TYPE_ONLY_KEYS = frozenset(("class", "factory", "provider", "value", "args", "attributes"))
# Keys that other containers use, each with the key that scoutdi has for it.
_KEY_SYNONYMS = {
    "services": "beans",
    "arguments": "args",
    "kwargs": "args",
    "singleton": "scope",
    "prefix": "config_prefix",
    "config": "config_prefix",
}


def manifest_schema() -> dict[str, Any]:
    """Load the manifest's JSON Schema. Each call returns a new copy."""
    package = Path(__file__).parents[1]
    # The folder is inside the package in a wheel, and beside the package in a checkout.
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    schema: dict[str, Any] = json.loads((folder / "manifest.schema.json").read_text(encoding="utf-8"))
    return schema


@cache
def _validator() -> Any:
    from jsonschema import Draft202012Validator

    return Draft202012Validator(manifest_schema())


def validate(manifest: MappingNode, report: Report) -> MappingNode:
    """Report each violation of the schema, and return the manifest without the invalid parts.

    Later checks can then run on the rest.
    """
    sample = _to_json(_with_sample_beans(manifest))
    if _validator().is_valid(sample) and _has_valid_ids(manifest.mapping("beans")):
        return manifest
    invalid_paths: set[tuple[str | int, ...]] = set()
    for error in _validator().iter_errors(_to_json(manifest)):
        invalid_paths.update(_report_error(error, manifest, report))
    # Remove later list items first, so that the indexes of the earlier ones stay valid.
    for path in sorted(invalid_paths, key=_path_sort_key, reverse=True):
        if entry_path := _entry_with_bad_condition(path):
            # Leaving out a condition, or a part of one, would switch the entry on.
            void = MappingNode(_node_at(manifest, entry_path)[0].where, has_errors=True)
            pruned = _without_path(_without_path(manifest, path), (*entry_path, "when"), void)
        else:
            pruned = _without_path(manifest, path)
        assert isinstance(pruned, MappingNode)
        manifest = pruned
    return manifest


def _entry_with_bad_condition(path: NodePath) -> NodePath | None:
    """Return the path of the bean, job or scan, if `path` leads into its `when` or misspells that key."""
    start = 2 if path[0] == "profiles" else 0
    if len(path) <= start + 1 or path[start] not in ("beans", "jobs", "stereotypes", "scan"):
        return None
    is_lone_scan = path[start] == "scan" and isinstance(path[start + 1], str)
    end = start + (1 if is_lone_scan else 2)
    return path[:end] if len(path) > end and closest_match(str(path[end]), ["when"]) else None


def _path_sort_key(path: NodePath) -> list[tuple[str, str | int]]:
    """Return a sort key for a path that never compares a list index with a mapping key."""
    return [(str(type(step)), step) for step in path]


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
    id_pattern = re.compile(_validator().schema["$defs"]["id"]["pattern"])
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


def _report_error(error: Any, manifest: MappingNode, report: Report) -> Iterator[tuple[str | int, ...]]:
    """Report one jsonschema error, and yield the path of each part to leave out because of it."""
    path = tuple(error.absolute_path)
    node, key_at = _node_at(manifest, path)
    subject = _subject_of(path)
    if error.validator == "additionalProperties":
        assert isinstance(node, MappingNode)
        known_keys = list(error.schema["properties"])
        for key in node.entries:
            is_ignored = not path and key.startswith("x-")
            if key not in known_keys and not is_ignored:
                _report_unknown_key(key, node, path, known_keys, report)
                yield (*path, key)
        return
    if "propertyNames" in error.absolute_schema_path:
        assert isinstance(node, MappingNode)
        message = f"'{error.instance}' is not a valid name"
        report.error(
            "bad-id", node.key_location(error.instance), message, error.schema["patternErrorMessage"]
        )
        yield (*path, error.instance)
        return
    if error.validator == "required":
        for key in error.validator_value:
            if key not in error.instance and not closest_match(key, error.instance):
                hint = f"add it: {_as_hint(error.schema['properties'][key]['description'])}"
                report.error("missing-key", key_at, f"this entry of {subject} needs '{key}'", hint)
    elif error.validator == "type":
        expected = _describe_types(_as_list(error.validator_value))
        hint = _type_hint(node, error.schema)
        report.error("wrong-type", node.where, f"{subject} must be {expected}", hint)
    else:
        first_alternative = error.schema.get("anyOf", [error.schema])[0]
        options = [option for option in first_alternative.get("enum", ()) if option]
        text = node.text if isinstance(node, ScalarNode) else "this"
        hint = error.schema.get("patternErrorMessage") or suggest(text, map(str, options))
        report.error("bad-value", node.where, f"{subject} cannot be '{text}'", hint)
    yield path


def _subject_of(path: NodePath) -> str:
    """Return what a message calls the value at `path`: its nearest key, in quotes."""
    for step in reversed(path):
        if isinstance(step, str):
            return f"'{step}'"
    return "the manifest"


def _report_unknown_key(
    key: str, mapping: MappingNode, path: NodePath, known_keys: list[str], report: Report
) -> None:
    subject = _subject_of(path)
    where = mapping.key_location(key)
    if "secret" in mapping and may_be_a_value(key, mapping[key], known_keys):
        report.redact(where)
        hint = "write 'key: value' with a space, and put a value that has a comma in quotes"
        report.error("unknown-key", where, f"{subject} has a key without a value", hint)
    else:
        hint = _key_hint(key, path, known_keys)
        report.error("unknown-key", where, f"{subject} has no key '{key}'", hint)


def _describe_types(json_types: list[str]) -> str:
    """Return the words for a list of JSON types, such as "text or a list"."""
    non_null_types = [json_type for json_type in json_types if json_type != "null"]
    if non_null_types == ["string", "number", "boolean"]:  # Any scalar, which is read as text.
        return _JSON_TYPE_NAMES["string"]
    return " or ".join(dict.fromkeys(_JSON_TYPE_NAMES[json_type] for json_type in non_null_types))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _key_hint(key: str, path: NodePath, known_keys: list[str]) -> str:
    """Return the hint for an unknown key in the mapping at `path`."""
    if _KEY_SYNONYMS.get(key) in known_keys:
        return f"did you mean '{_KEY_SYNONYMS[key]}'?"
    if ":" in key or "=" in key:
        return "write 'key: value', with a space after the colon"
    if not closest_match(key, known_keys):
        if list(path[-3:-1]) == ["config", "properties"]:
            return f"declare nested keys with dots, as '{path[-1]}.{key}'; a map's entries go under 'default'"
        if list(path[-3:-1]) == ["logging", "loggers"]:
            return f"a logger takes only 'level'; write a logger's name with dots, as '{path[-1]}.{key}'"
        if "class" in known_keys:
            return "constructor arguments go under 'args'; " + suggest(key, known_keys)
    return suggest(key, known_keys)


def _type_hint(node: Node, schema: Any) -> str:
    """Return the hint for a value of the wrong type."""
    if isinstance(node, ScalarNode) and ":" in node.text:
        return "write 'key: value', with a space after the colon, on an indented line of its own"
    # YAML reads an unquoted `{name}` as a mapping with one key and no value.
    has_one_key = isinstance(node, MappingNode) and len(node.entries) == 1
    if has_one_key and list(to_python(node).values()) == [None]:
        return "if this is text that starts with {, put it in quotes"
    keys = schema.get("properties")
    return f"write it with the keys {quoted(keys)}" if keys else f"give it {_as_hint(schema['description'])}"


def _as_hint(description: str) -> str:
    """Return the first sentence of a schema description, in a form that fits inside a hint."""
    return description[0].lower() + description[1:].partition(". ")[0].rstrip(".")


def _node_at(node: Node, path: NodePath) -> tuple[Node, Location]:
    """Return the node at `path`, and the location of its key, or of the node itself in a list."""
    key_at = node.where
    for step in path:
        if isinstance(node, MappingNode):
            key_at = node.key_location(str(step))
            node = node[str(step)]
        elif isinstance(node, SequenceNode):
            node = node.items[int(step)]
            key_at = node.where
    return node, key_at


def _blank_out_prefix(entry: MappingNode, invalid_key: str, where: Location) -> None:
    """Keep a blank `config_prefix` for an invalid one, so that its keys are not reported as unknown."""
    is_bean = "class" in entry or "factory" in entry
    if is_bean and closest_match(_KEY_SYNONYMS.get(invalid_key, invalid_key), ["config_prefix"]):
        entry.put("config_prefix", entry.get("config_prefix") or ScalarNode("", where, "quoted"))


def _without_path(node: Node, path: NodePath, stand_in: Node | None = None) -> Node:
    """Return `node` without the part at `path`, or with `stand_in` under that key.

    Each mapping on the way is marked with `has_errors`.
    """
    step, rest = path[0], path[1:]
    if isinstance(node, MappingNode) and isinstance(step, str) and (step in node or stand_in is not None):
        mapping = node.copy()
        if rest:
            mapping.put(step, _without_path(node[step], rest, stand_in))
        elif stand_in is not None:
            mapping.put(step, stand_in)
        else:
            mapping.drop(step)
            _blank_out_prefix(mapping, step, node[step].where)
        mapping.has_errors = True
        return mapping
    if isinstance(node, SequenceNode) and isinstance(step, int) and step < len(node.items):
        replacement = [_without_path(node.items[step], rest, stand_in)] if rest else []
        return SequenceNode([*node.items[:step], *replacement, *node.items[step + 1 :]], node.where)
    return node

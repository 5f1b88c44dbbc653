"""Reads the manifest's JSON Schema, and answers quick questions about which key belongs where."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from scoutdi.values.nodes import MappingNode, Node, SequenceNode, is_null

KeyPath = tuple[str | int, ...]

_PLACES = {
    "at the top level": "#",
    "in a bean": "#/$defs/bean",
    "in a job": "#/$defs/job",
    "under 'config'": "#/$defs/config",
    "in a property": "#/$defs/property",
    "under 'texts'": "#/$defs/texts",
    "under 'when'": "#/$defs/condition",
    "under a method in 'observes'": "#/$defs/observer",
    "under a job's 'retry'": "#/$defs/job/properties/retry",
    "under a job's 'context'": "#/$defs/job/properties/context",
    "under 'web'": "#/properties/web",
    "under 'logging'": "#/properties/logging",
    "under 'executor'": "#/properties/executor",
    "under 'cluster'": "#/properties/cluster",
}

# These plugins add no beans. Their running halves are in the core, which reads their attribute `settings`.
SETTINGS_SECTIONS = frozenset(("web", "cluster"))

# The schemas of the installed outside plugins, once a manifest has had a key that the file lacks.
_outside_sections: dict[str, dict[str, Any]] = {}


def manifest_schema() -> dict[str, Any]:
    """Load the manifest's JSON Schema. Each call returns a new copy."""
    package = Path(__file__).parents[1]
    # The folder is inside the package in a wheel, and beside the package in a checkout.
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    schema: dict[str, Any] = json.loads((folder / "manifest.schema.json").read_text(encoding="utf-8"))
    return schema


@cache
def schema_part(pointer: str) -> Any:
    """Return the part of the schema that a `$ref` points to. It has the outside sections known so far."""
    parent, _, name = pointer.rpartition("/")
    if parent:
        return schema_part(parent)[name]
    schema = manifest_schema()
    for key, section in _outside_sections.items():
        add_section(schema, key, section)
    return schema


def add_section(schema: dict[str, Any], key: str, section: dict[str, Any]) -> None:
    """Allow a plugin's key at the top level of `schema`, and in a profile."""
    schema["properties"][key] = section
    reference = {"description": section.get("description", ""), "$ref": f"#/properties/{key}"}
    schema["$defs"]["profile"]["properties"][key] = reference


def outside_sections() -> dict[str, dict[str, Any]]:
    return _outside_sections


def set_outside_sections(sections: dict[str, dict[str, Any]]) -> None:
    global _outside_sections
    if sections != _outside_sections:
        _outside_sections = sections
        schema_part.cache_clear()


@cache
def built_in_plugins() -> dict[str, str]:
    """Return the `module:name` of each plugin that comes with scoutdi, by its key."""
    return {key: part["x-plugin"] for key, part in schema_part("#/properties").items() if "x-plugin" in part}


@cache
def core_keys() -> frozenset[str]:
    return frozenset(schema_part("#/properties")).difference(built_in_plugins(), _outside_sections)


def layers_of(manifest: MappingNode) -> list[MappingNode]:
    """Return the manifest, and then each of its profiles."""
    return [manifest, *(profile for _, profile in manifest.mapping("profiles").mappings())]


def plugin_keys(layer: MappingNode) -> list[str]:
    """Return the keys of a manifest or a profile that are not the core's."""
    return [key for key in layer.entries if key not in core_keys() and not key.startswith("x-")]


def keys_at(path: KeyPath) -> list[str]:
    """Return the keys of the mapping at `path`. There are none where the user chooses the names."""
    schema = schema_part("#")
    for step in path:
        schema = resolved(schema, "array" if isinstance(step, int) else "object")
        inner = schema.get("properties", {}).get(step, schema.get("additionalProperties"))
        schema = schema.get("items", {}) if isinstance(step, int) else inner or {}
    return list(resolved(schema, "object").get("properties", ()))


def resolved(schema: Any, kind: str) -> Any:
    """Follow `$ref` and `if` to the schema that applies to a value of this JSON type."""
    while isinstance(schema, dict) and ("$ref" in schema or "if" in schema):
        if "$ref" in schema:
            schema = schema_part(schema["$ref"])
        else:
            is_of_kind = kind in schema["if"].get("type", ())
            schema = schema.get("then" if is_of_kind else "else", {})
    return schema if isinstance(schema, dict) else {}


def places_with_key(key: str) -> list[str]:
    """Return the words for each place in a manifest that has this key, such as "in a job"."""
    return [words for words, pointer in _PLACES.items() if key in schema_part(pointer)["properties"]]


def misshapen(node: Node, schema: Any = None, path: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the path of each unknown key, and of each scalar, list or mapping where another kind belongs.

    This is far faster than validating, so it can compare many readings of one file.
    """
    kind = {MappingNode: "object", SequenceNode: "array"}.get(type(node), "string")
    schema = resolved(schema_part("#") if schema is None else schema, kind)
    if is_null(node):
        return
    if kind not in schema.get("type", "string" if "anyOf" in schema or "enum" in schema else kind):
        yield path
    elif isinstance(node, SequenceNode):
        for index, item in enumerate(node.items):
            yield from misshapen(item, schema.get("items", {}), (*path, index))
    elif isinstance(node, MappingNode):
        is_incomplete = any(key not in node for key in schema.get("required", ()))
        if is_incomplete and node.entries.keys() <= schema["properties"].keys():
            yield path
        for key, child in node.entries.items():
            inner = schema.get("properties", {}).get(key, schema.get("additionalProperties", {}))
            if inner is not False:
                yield from misshapen(child, inner, (*path, key))
            elif path or not key.startswith("x-"):
                yield (*path, key)

"""Makes a plugin's JSON Schema a part of the manifest's.

A file's part of a section is validated before the merge, so any value may be null or a `${...}`, and
`required` is checked only afterwards.
"""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import Location, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.plugin_registry import installed_plugins, load_plugin
from scoutdi.manifest.schema_shapes import (
    add_section,
    built_in_plugins,
    manifest_schema,
    outside_sections,
    resolved,
    schema_part,
    set_outside_sections,
)
from scoutdi.values.nodes import MappingNode, Node, SequenceNode

_NAMED_PARTS = ("properties", "patternProperties", "$defs")
_PARTS = ("items", "additionalProperties", "then", "else", "anyOf", "allOf", "oneOf", "prefixItems")
_TYPES = {"object", "array", "string", "number", "integer", "boolean", "null"}
_TEXT_RULES = {"enum", "const", "pattern", "minLength", "maxLength"}
_NOT_YET_KNOWN = {"type": ["string", "null"], "pattern": r"\$\{"}


def admit_sections(keys: Collection[str]) -> None:
    """Let the schema know every installed outside plugin. Only those of `keys` are imported."""
    known, installed, sections = outside_sections(), installed_plugins(), {}
    for key in sorted(installed.keys() - built_in_plugins().keys()):
        sections[key] = known.get(key, {})
        if key in keys:
            sections[key] = {}
            with suppress(Exception, SystemExit):  # The load reports it, if the merge leaves the section.
                sections[key] = section_schema(key, load_plugin(key, installed))
    set_outside_sections(sections)


def full_schema() -> tuple[dict[str, Any], dict[str, Exception | SystemExit]]:
    """Return the manifest's schema with every installed plugin's section, and those that failed to load."""
    schema, failures = manifest_schema(), {}
    for key, targets in installed_plugins().items():
        try:
            add_section(schema, key, section_schema(key, load_plugin(key)) | {"x-plugin": targets[0]})
        except (Exception, SystemExit) as error:
            failures[key] = error
    return schema, failures


def section_schema(key: str, plugin: Any) -> dict[str, Any]:
    schema = _lenient({**plugin.schema, "type": "object"}, f"#/properties/{key}", plugin.schema)
    summary = (plugin.__doc__ or f"The section of the plugin {key}.").strip().partition("\n")[0]
    return {"description": summary, **schema}


def _lenient(schema: Any, root: str, own: Mapping[str, Any]) -> Any:
    """Return the schema for what may be written where `schema` describes the final value."""
    if isinstance(schema, list | tuple):
        return [_lenient(part, root, own) for part in schema]
    if isinstance(schema, bool):
        return schema
    if fault := _fault_of(schema):
        raise InvalidValueError(f"its schema has {fault}")
    result: dict[str, Any] = {}
    for word, value in schema.items():
        if word in _NAMED_PARTS:
            result[word] = {name: _lenient(part, root, own) for name, part in value.items()}
        elif word in _PARTS:  # A null or a placeholder would fit several choices of `oneOf`.
            result["anyOf" if word == "oneOf" else word] = _lenient(value, root, own)
        elif word not in ("$schema", "$id"):
            result["x-required" if word == "required" else word] = _relocated({word: value}, root, own)[word]
    return _widened(result)


def _fault_of(schema: Any) -> str:
    """Describe the slip that would make the validator raise, or return ""."""
    if not isinstance(schema, Mapping):
        return f"{schema!r} in place of a mapping"
    if unknown := set(_types_of(schema)) - _TYPES:
        return f"the type {quoted(sorted(unknown))}, which JSON Schema lacks"
    try:
        re.compile(schema.get("pattern", ""))
    except re.error:
        return f"the invalid pattern {schema['pattern']}"
    return ""


def _types_of(schema: Mapping[str, Any]) -> list[str]:
    written = schema.get("type", [])
    return [written] if isinstance(written, str) else list(written)


def _relocated(data: Any, root: str, own: Mapping[str, Any]) -> Any:
    """Make each `$ref` start at `root`, except one to a definition that only the core has."""
    if isinstance(data, list | tuple):
        return [_relocated(item, root, own) for item in data]
    if not isinstance(data, Mapping):
        return data
    result = {word: _relocated(value, root, own) for word, value in data.items()}
    if isinstance(pointer := result.get("$ref"), str):
        _, place, name, *_ = *pointer.split("/"), "", ""
        if place != "$defs" or name in own.get("$defs", ()):
            result["$ref"] = root + pointer.removeprefix("#")
        elif name not in schema_part("#/$defs"):
            raise InvalidValueError(f"its schema refers to {pointer}, which is not defined")
    return result


def _widened(schema: dict[str, Any]) -> dict[str, Any]:
    """Allow null, a placeholder, and every spelling of a scalar that a property of its type may have."""
    types = _types_of(schema)
    needs_exception = types == ["array"] or not _TEXT_RULES.isdisjoint(schema)
    if "string" in types:
        types = ["string", "number", "boolean", *types]
    elif types in (["boolean"], ["integer"], ["number"]):
        core = schema_part(f"#/$defs/{'flag' if types == ['boolean'] else 'number'}")
        types = core["type"]
        schema = {"pattern": core["pattern"], "patternErrorMessage": core["patternErrorMessage"]} | schema
    if types:
        schema["type"] = list(dict.fromkeys([*types, "null"]))
    if not needs_exception or "${" in schema.get("pattern", "").replace("\\", ""):
        return schema
    notes = {word: schema[word] for word in ("description", "default") if word in schema}
    return notes | {"if": _NOT_YET_KNOWN, "else": schema}


def report_missing_keys(key: str, root: MappingNode, report: Report) -> None:
    """Report what `required` asks for, and the merged section `key` lacks."""
    _check(key, root[key], root.key_location(key), schema_part("#/properties").get(key, {}), report)


def _check(name: str, node: Node, where: Location, schema: Any, report: Report) -> None:
    if isinstance(schema, bool):
        return
    if isinstance(node, SequenceNode):
        for item in node.items:
            _check(name, item, item.where, resolved(schema, "array").get("items", {}), report)
    elif isinstance(node, MappingNode):
        schema = resolved(schema, "object")
        known = schema.get("properties", {})
        missing = [] if node.has_errors else [key for key in schema.get("x-required", ()) if key not in node]
        for key in missing:  # Worded as by `Section.require`, so that the two make one problem.
            report.error(
                "missing-key", where, f"'{name}' needs a value for '{key}'", f"add '{key}: ...' to it"
            )
        for key, child in node.entries.items():
            inner = known.get(key, schema.get("additionalProperties", {}))
            _check(key, child, node.key_location(key), inner, report)

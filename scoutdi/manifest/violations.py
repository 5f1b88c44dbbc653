"""Turns each violation of the manifest's schema into a readable problem, and leaves its cause out."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from scoutdi.diagnostics.problems import Location, quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.follow_on import hide_after_unread, mute
from scoutdi.manifest.foreign_keys import place_of
from scoutdi.manifest.job_shapes import job_type_hint
from scoutdi.manifest.schema_shapes import KeyPath, core_keys, keys_at
from scoutdi.manifest.unknown_keys import NodePath, meant_key, report_unknown_keys, subject_of
from scoutdi.values.code_names import REFERENCE
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, to_python

_JSON_TYPE_NAMES = {
    "object": "a mapping",
    "array": "a list",
    "string": "text",
    "number": "a number",
    "integer": "a number",
    "boolean": "a boolean",
}
# Only plugins' schemas have these keywords.
_RULE_HINTS = {
    "minimum": "write {} or more",
    "maximum": "write {} or less",
    "exclusiveMinimum": "write more than {}",
    "exclusiveMaximum": "write less than {}",
    "multipleOf": "write a multiple of {}",
    "minLength": "write {} or more characters",
    "maxLength": "write at most {} characters",
    "minItems": "list {} or more",
    "maxItems": "list at most {}",
    "const": "write {}",
}


def without_violations(
    manifest: MappingNode, find_errors: Callable[[MappingNode], Iterable[Any]], report: Report
) -> MappingNode:
    """Report the errors that jsonschema finds, and return the manifest without the invalid parts.

    An unknown key that stands for a known one is renamed, so that the rest of the manifest finds what it
    declares. Nothing is reported about its value.
    """
    while True:
        # For each invalid part, the key to rename it to, or "" to leave it out.
        invalid: dict[KeyPath, str] = {}
        for error in find_errors(manifest):
            invalid.update(_report_error(error, manifest, report))
        is_renamed = False
        # Remove later list items first, so that the indexes of the earlier ones stay valid.
        for path in sorted(invalid, key=_path_sort_key, reverse=True):
            parent = _node_at(manifest, path[:-1])[0]
            node, key_at = _node_at(manifest, path)
            new_key = invalid[path]
            is_condition = new_key == "when" or place_of(path[:-1]) == "when"
            if new_key and isinstance(parent, MappingNode) and new_key not in parent and not is_condition:
                report.mute([key_at])
                if new_key == "config_prefix":  # A blank one, so that its keys are not reported as unknown.
                    node = ScalarNode("", node.where, "quoted")
                mute(node, report)
                pruned = _without_path(_without_path(manifest, path), (*path[:-1], new_key), node, key_at)
                is_renamed = True
            elif entry_path := _entry_with_bad_condition(path, new_key):
                # Leaving out a condition, or a part of one, would switch the entry on.
                void = MappingNode(_node_at(manifest, entry_path)[0].where, has_errors=True)
                pruned = _without_path(_without_path(manifest, path), (*entry_path, "when"), void)
            elif path[-1] == "optional" and "optional" in keys_at(path[:-1]):
                # Its file or value is then not reported as missing.
                pruned = _without_path(manifest, path, ScalarNode("true", node.where))
            else:
                hide_after_unread((*path[:-1], new_key or path[-1]), node, report)
                pruned = _without_path(manifest, path)
            assert isinstance(pruned, MappingNode)
            manifest = pruned
        if not is_renamed:
            return manifest


def _entry_with_bad_condition(path: NodePath, new_key: str) -> NodePath | None:
    """Return the path of the bean, job or scan, if `path` leads into its `when` or misspells that key."""
    start = 2 if path[0] == "profiles" else 0
    if len(path) <= start + 1 or path[start] not in ("beans", "jobs", "stereotypes", "scan"):
        return None
    is_lone_scan = path[start] == "scan" and isinstance(path[start + 1], str)
    end = start + (1 if is_lone_scan else 2)
    is_switch = len(path) > end and (
        path[end] in ("when", "profile", "profiles", "enabled") or new_key == "when"
    )
    return path[:end] if is_switch else None


def _path_sort_key(path: NodePath) -> list[tuple[str, str | int]]:
    """Return a sort key for a path that never compares a list index with a mapping key."""
    return [(str(type(step)), step) for step in path]


def _report_error(error: Any, manifest: MappingNode, report: Report) -> Iterator[tuple[KeyPath, str]]:
    """Report one jsonschema error, and yield the path of each part at fault, with the key meant if any."""
    path = tuple(error.absolute_path)
    node, key_at = _node_at(manifest, path)
    subject = subject_of(path)
    if error.validator == "additionalProperties":
        assert isinstance(node, MappingNode)
        patterns = error.schema.get("patternProperties", ()) if path else ()
        known_keys = list(error.schema.get("properties", ()))
        known_keys += [key for key in node.entries if any(re.search(pattern, key) for pattern in patterns)]
        for key, meant in report_unknown_keys(node, path, known_keys, report).items():
            yield (*path, key), meant
        return
    if "propertyNames" in error.absolute_schema_path:
        assert isinstance(node, MappingNode)
        message = f"'{error.instance}' is not a valid name"
        hint = error.schema.get("patternErrorMessage", "choose another name")
        valid = re.sub(r"[^\w-]+", "_", error.instance.strip()).strip("_")
        if error.instance == "_defaults":  # Symfony's.
            hint = "declare shared keys under 'stereotypes', and list that in each bean's 'stereotypes'"
        elif re.search(error.schema.get("pattern", "(?!)"), valid) and path[-1] != "properties":
            hint += f", such as '{valid}'"
        report.error("bad-id", node.key_location(error.instance), message, hint)
        yield (*path, error.instance), ""
        return
    if error.validator == "required":
        known_keys = list(error.schema["properties"])
        meant_keys = {
            key if key in known_keys else meant_key(key, path, known_keys) for key in error.instance
        }
        if meant_keys.issuperset(error.validator_value):
            return  # The key that stands for it is reported, and renamed.
        for key in error.validator_value:
            if key not in meant_keys and "" not in meant_keys:
                hint = f"add it: {_as_hint(error.schema['properties'][key]['description'])}"
                report.error("missing-key", key_at, f"this entry of {subject} needs '{key}'", hint)
    elif error.validator == "type":
        expected = _describe_types(_as_list(error.validator_value))
        hint = _type_hint(node, path, error.schema)
        report.error("wrong-type", node.where, f"{subject} must be {expected}", hint)
    else:
        text = node.text if isinstance(node, ScalarNode) else "this"
        report.error("bad-value", node.where, f"{subject} cannot be '{text}'", _value_hint(text, error))
    yield path, ""


def _value_hint(text: str, error: Any) -> str:
    if error.validator in _RULE_HINTS:
        return _RULE_HINTS[error.validator].format(error.validator_value)
    first_alternative = error.schema.get("anyOf", [error.schema])[0]
    first_alternative = first_alternative.get("else", first_alternative)  # A plugin's allows `${...}` first.
    options = [str(option) for option in first_alternative.get("enum", ()) if option]
    if message := error.schema.get("patternErrorMessage"):
        return str(message)
    if options:
        return suggest(text, options)
    if error.validator == "pattern":
        return f"write text that matches {error.validator_value}"
    return _described(error.schema)


def _described(schema: Any) -> str:
    return f"give it {_as_hint(schema.get('description') or 'another value')}"


def _describe_types(json_types: list[str]) -> str:
    """Return the words for a list of JSON types, such as "text or a list"."""
    non_null_types = [json_type for json_type in json_types if json_type != "null"]
    if non_null_types == ["string", "number", "boolean"]:  # Any scalar, which is read as text.
        return _JSON_TYPE_NAMES["string"]
    return " or ".join(dict.fromkeys(_JSON_TYPE_NAMES[json_type] for json_type in non_null_types))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _type_hint(node: Node, path: KeyPath, schema: Any) -> str:
    """Return the hint for a value of the wrong type."""
    key, types = path[-1] if path else "", _as_list(schema["type"])
    if isinstance(node, ScalarNode) and "x-type-hint" in schema:
        return str(schema["x-type-hint"])
    if len(path) == 1 and key not in core_keys() and isinstance(switch := to_python(node), bool):
        return f"write '{key}: {{}}' to switch it on" if switch else "to switch it off, remove the key"
    if place_of(path).startswith("jobs.") and (hint := job_type_hint(str(key), node)):
        return hint
    if key == "factory" and isinstance(node, SequenceNode):  # Symfony's.
        return "write 'factory: bean_id.method' or 'factory: module:Class.method'"
    if isinstance(node, SequenceNode) and "object" in types:
        if all(isinstance(item, MappingNode) and {"id", "name"} & set(item.entries) for item in node.items):
            return "remove the dashes, and write each entry's name as its key: 'name: {...}'"
        if all(isinstance(item, MappingNode) for item in node.items):
            return f"remove the dash before each entry of '{key}'"
    if isinstance(node, ScalarNode) and place_of(path) == "when" and re.fullmatch(r"[\w.${}-]+", node.text):
        name = node.text.strip("${}")
        return f"write {{property: {name}}} for a property that is true, or {{profile: {name}}} for a profile"
    test = re.fullmatch(
        r"[${]*([\w.-]+)}? *(==?|!=) *['\"]?([\w.-]+)['\"]?", getattr(node, "text", None) or ""
    )
    if test and place_of(path) == "when":
        condition = f"{{property: {test[1]}, equals: {test[3]}}}"
        return f"write {{not: {condition}}}" if test[2] == "!=" else f"write {condition}"
    if isinstance(node, ScalarNode) and path[-2:-1] == ("jobs",) and REFERENCE.fullmatch(node.text):
        return f"write it as {{run: \"{node.text}\"}}, with a schedule such as 'every' or 'cron'"
    if isinstance(node, MappingNode) and list(node.entries) == ["ref"] and "string" in types:
        return "write the bean's id alone, without {ref: ...}"
    if isinstance(node, MappingNode) and key in ("class", "factory", "run") and len(node.entries) == 1:
        return "write module:name, with no space after the colon"
    if isinstance(node, ScalarNode) and ":" in node.text:
        return "write 'key: value', with a space after the colon, on an indented line of its own"
    # YAML reads an unquoted `{name}` as a mapping with one key and no value.
    has_one_key = isinstance(node, MappingNode) and len(node.entries) == 1
    if has_one_key and list(to_python(node).values()) == [None]:
        return "if this is text that starts with {, put it in quotes"
    keys = schema.get("properties")
    return f"write it with the keys {quoted(keys)}" if keys else _described(schema)


def _as_hint(description: str) -> str:
    """Return the first sentence of a schema description, in a form that fits inside a hint."""
    return description[0].lower() + description[1:].partition(". ")[0].rstrip(".")


def _node_at(node: Node, path: NodePath) -> tuple[Node, Location]:
    """Return the node at `path`, and the location of its key, or of the node itself in a list."""
    key_at = node.where
    for step in path:
        if isinstance(node, MappingNode) and str(step) in node:
            key_at = node.key_location(str(step))
            node = node[str(step)]
        elif isinstance(node, SequenceNode) and isinstance(step, int) and step < len(node.items):
            node = node.items[step]
            key_at = node.where
    return node, key_at


def _blank_out_prefix(entry: MappingNode, invalid_key: str, where: Location) -> None:
    """Keep a blank `config_prefix` for an invalid one, so that its keys are not reported as unknown."""
    is_bean = "class" in entry or "factory" in entry
    if is_bean and invalid_key == "config_prefix":
        entry.put("config_prefix", entry.get("config_prefix") or ScalarNode("", where, "quoted"))


def _without_path(
    node: Node, path: NodePath, stand_in: Node | None = None, key_at: Location | None = None
) -> Node:
    """Return `node` without the part at `path`, or with `stand_in` under that key.

    Each mapping on the way is marked with `has_errors`.
    """
    step, rest = path[0], path[1:]
    if isinstance(node, MappingNode) and isinstance(step, str) and (step in node or stand_in is not None):
        mapping = node.copy()
        if rest:
            mapping.put(step, _without_path(node[step], rest, stand_in, key_at))
        elif stand_in is not None:
            mapping.put(step, stand_in, key_at)
        else:
            mapping.drop(step)
            _blank_out_prefix(mapping, step, node[step].where)
        mapping.has_errors = True
        return mapping
    if isinstance(node, SequenceNode) and isinstance(step, int) and step < len(node.items):
        replacement = [_without_path(node.items[step], rest, stand_in, key_at)] if rest else []
        return SequenceNode([*node.items[:step], *replacement, *node.items[step + 1 :]], node.where)
    return node

"""Reports the keys that the manifest format does not have, and says which key each one stands for."""

import re
from collections.abc import Sequence

from scoutdi.diagnostics.problems import closest_match, quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.foreign_keys import ForeignKey, bare_key, foreign_key, place_of
from scoutdi.manifest.job_shapes import schedule_in_keys
from scoutdi.manifest.redaction import may_be_a_value
from scoutdi.manifest.schema_shapes import core_keys, keys_at, places_with_key
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode

NodePath = Sequence[str | int]

_NAME = re.compile(r"[\w./:-]{1,100}")
_SLOT = re.compile(r"<(value|code|key)(?:=([^>]*))?>")


def subject_of(path: NodePath) -> str:
    """Return what a message calls the value at `path`: its nearest key, in quotes."""
    for step in reversed(path):
        if isinstance(step, str):
            return f"'{step}'"
    return "the manifest"


def report_unknown_keys(
    mapping: MappingNode, path: NodePath, known_keys: list[str], report: Report
) -> dict[str, str]:
    """Report the unknown keys of a mapping. Return each with the key that it stands for, or with ""."""
    unknown = [key for key in mapping.entries if key not in known_keys and (path or not key.startswith("x-"))]
    meant = {key: meant_key(key, path, known_keys) for key in unknown}
    subject = subject_of(path)
    arguments = _loose_arguments(mapping, path, meant)
    if place_of(tuple(path)) == "jobs":
        together, hint = schedule_in_keys(mapping, unknown)
        if together:
            message = f"{subject} has no key {quoted(together)}"
            report.error("unknown-key", mapping.key_location(together[0]), message, hint)
            unknown = [key for key in unknown if key not in together]
            if cron := mapping.get("cron"):  # What a comma has left of it is no expression.
                report.mute([cron.where])
            meant |= dict.fromkeys(together, "")
    if values := loose_values(mapping, path):
        hint = f"put {quoted(values)} under 'values' in the profile's 'config'"
        report.error(
            "unknown-key", mapping.key_location(values[0]), f"{subject} has no key {quoted(values)}", hint
        )
        unknown = [key for key in unknown if key not in values]
        meant |= dict.fromkeys(values, "")
    for key in unknown:
        where = mapping.key_location(key)
        if "secret" in mapping and may_be_a_value(key, mapping[key], known_keys):
            report.redact(where)
            hint = "write 'key: value' with a space, and put a value that has a comma in quotes"
            report.error("unknown-key", where, f"{subject} has a key without a value", hint)
        elif key in arguments and "_target_" in mapping:
            meant[key] = ""
        elif key not in arguments[1:]:
            hint = _hint(key, mapping[key], path, known_keys)
            if key == "_target_" and arguments:
                hint += f"; put {quoted(arguments)} under 'args'"
            names = quoted(arguments) if key in arguments else f"'{key}'"
            report.error("unknown-key", where, f"{subject} has no key {names}", hint)
    return meant


def meant_key(key: str, path: NodePath, known_keys: list[str]) -> str:
    """Return the known key that `key` is a misspelling or another tool's name of, or ""."""
    if row := foreign_key(key, path):
        return row.means if row.means in known_keys else ""
    if re.search("[:= ]", key):
        return ""
    return closest_match(key, known_keys) or ""


def loose_values(mapping: MappingNode, path: NodePath) -> list[str]:
    """Return the keys of a profile, or of its `config`, that seem to set properties without `values`."""
    if len(path) < 2 or path[0] != "profiles" or tuple(path[2:]) not in ((), ("config",)):
        return []
    known = keys_at(tuple(path))
    return [
        key
        for key, node in mapping.entries.items()
        if re.fullmatch(r"[\w.-]+", key) and ("." in key or len(path) > 2)
        if key not in (*known, *keys_at(())) and not foreign_key(key, path)
        if "." in key or not meant_key(key, path, known)
        if not (
            isinstance(node, MappingNode) and node.entries.keys() & {"type", "default", "class", "factory"}
        )
    ]


def _loose_arguments(mapping: MappingNode, path: NodePath, meant: dict[str, str]) -> list[str]:
    """Return the unknown keys of a bean that look like arguments, which are one mistake together."""
    if place_of(tuple(path)) != "beans":
        return []
    if "_target_" in mapping:  # Hydra passes every key but its own to the class.
        return [key for key in meant if not key.startswith("_")]
    return [key for key in meant if not meant[key] and not foreign_key(key, path) and key.isidentifier()]


def _nested_key_hint(key: str, path: NodePath, known_keys: list[str]) -> str:
    """In a plugin's section, return the hint for `size` or `pool_size` in place of `pool: {size: ...}`."""
    section = path[2:3] if path and path[0] == "profiles" else path[:1]
    for outer in known_keys if section and section[0] not in core_keys() else ():
        if (inner := re.sub(rf"^{re.escape(outer)}[-_.]", "", key)) in keys_at((*path, outer)):
            return f"write it as '{outer}: {{{inner}: ...}}'"
    return ""


def _hint(key: str, value: Node, path: NodePath, known_keys: list[str]) -> str:
    if row := foreign_key(key, path):
        return _foreign_hint(row, key, value)
    if key.partition(" ")[0] in known_keys:
        return f"put a colon after '{key.partition(' ')[0]}'"
    if ":" in key or "=" in key:
        name = re.split("[:=]", key)[0].strip()
        return f"write '{name if name in known_keys else 'key'}: value', with a space after the colon"
    if closest_match(key, known_keys):
        return suggest(key, known_keys)
    if hint := _nested_key_hint(key, path, known_keys):
        return hint
    place = place_of(tuple(path))
    if place == "config.properties":
        return f"declare nested keys with dots, as '{path[-1]}.{key}'; a map's entries go under 'default'"
    if place in ("", "config") and "." in key:
        return (
            "declare a property under 'config: {properties: ...}', and set one under 'config: {values: ...}'"
        )
    if place == "logging.loggers":
        return f"a logger takes only 'level'; write a logger's name with dots, as '{path[-1]}.{key}'"
    if isinstance(value, MappingNode) and "_target_" in value:
        return "put it under 'beans', with 'class' in place of '_target_' and its arguments under 'args'"
    if isinstance(value, MappingNode) and ("class" in value or "factory" in value):
        return f"a bean goes directly under 'beans'; move '{key}' there"
    choices = suggest(key, known_keys)
    if "class" in known_keys:
        return f"constructor arguments go under 'args'; {choices}"
    places = places_with_key(key)
    if not (place or places) and isinstance(value, MappingNode):
        return f"if a plugin has this key, install it; otherwise, {choices}"
    return f"'{key}' belongs {' or '.join(places[:3])}; here, {choices}" if places else choices


def _foreign_hint(row: ForeignKey, key: str, value: Node) -> str:
    items = value.items if isinstance(value, SequenceNode) else [value]
    texts = [item.text if isinstance(item, ScalarNode) else "" for item in items]
    names = ", ".join(texts) if all(map(_NAME.fullmatch, texts)) else ""
    if row.if_false and names.lower() in ("false", "no", "off", "0"):
        return row.if_false
    if bare_key(key) == "singleton" and re.search("[:.]", names):  # As dependency-injector's provider.
        return f"write 'class: {_as_code(names)}' and 'scope: application'"
    if row.means == "run" and names.count(".") == 1 and ":" not in names:
        return f"write 'run: {_as_code(names)}' for a function, or 'run: {names}' for a method of a bean"
    slots = {"key": key, "value": names, "code": _as_code(names)}
    return _SLOT.sub(lambda slot: slots[slot[1]] or slot[2] or "...", row.hint)


def _as_code(name: str) -> str:
    """Return a dotted name as `module:name`, or "" if the text names no code."""
    if ":" in name:
        return name
    return ":".join(name.rsplit(".", 1)) if "." in name else ""

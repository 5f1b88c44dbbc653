"""Parses config files (properties, YAML, JSON and TOML) into lists of key-value assignments."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.properties_reader import BACKSLASH_HINT, read_properties
from scoutdi.manifest.yaml_hints import QUOTED_DRIVE, WINDOWS_PATH_PROBLEM, too_deep
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.convert import text_of
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ScalarNode, SequenceNode
from scoutdi.values.scalars import CURLY_QUOTES, NO_BREAK_SPACES

Assignment = tuple[ScalarNode, Node]  # A key and its value.
# Takes a file's text and name, and returns the assignments in the order in which they are written.
FileParser = Callable[[str, str, Report], list[Assignment]]

_MAX_TOML_KEY_COLUMNS = 500
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_TOML_KEY = re.compile(r"""\s*(\[*)\s*((?:[\w-]+|"[^"]*"|'[^']*'|[. ])+?)\s*(\]|=\s*)""")


def parser_for(path: Path) -> FileParser | None:
    """Return the parser for a file, going by its name. None if the format is unknown."""
    parsers = {
        ".properties": _parse_properties,
        ".yaml": _parse_yaml,
        ".yml": _parse_yaml,
        ".json": _parse_yaml,
        ".toml": _parse_toml,
    }
    return parsers.get(path.suffix.lower())


def assignments_in(mapping: MappingNode) -> list[Assignment]:
    return [(mapping.keys[key], node) for key, node in mapping.entries.items()]


def _parse_yaml(text: str, file: str, report: Report) -> list[Assignment]:
    mapping = read_yaml(text, file, report)
    return assignments_in(mapping) if mapping else []


def _parse_properties(text: str, file: str, report: Report) -> list[Assignment]:
    assignments: list[Assignment] = []
    for entry in read_properties(text, file, report):
        loses_backslash = any(
            char.isalnum() and char not in "tnrfu" for char in _ESCAPE.findall(entry.raw_value)
        )
        if loses_backslash or entry.has_windows_path():
            message = "properties syntax would swallow a backslash in this value"
            report.error("backslash", entry.value.where, message, BACKSLASH_HINT)
        elif check_typing_mistakes(entry.key, entry.raw_value.strip(" \t\n"), entry.value.where, report):
            assignments.append((entry.key, entry.value))
    return assignments


def report_windows_path(where: Location, report: Report) -> None:
    code, message, hint = WINDOWS_PATH_PROBLEM
    report.error(code, where, message, hint)


def check_typing_mistakes(key: ScalarNode, value: str, where: Location, report: Report) -> bool:
    """Report a no-break space, or curly quotes around the value. Return True if there is neither."""
    if any(char in NO_BREAK_SPACES for char in key.text + value[:1] + value[-1:]):
        hint = "delete it, or type an ordinary space"
        report.error("no-break-space", key.where, "this line has a no-break space", hint)
        return False
    if len(value) > 1 and value[0] in CURLY_QUOTES and value[-1] in CURLY_QUOTES:
        message = "this value is in curly quotes, which would become part of it"
        report.error("curly-quotes", where, message, "remove them")
        return False
    return True


def _parse_toml(text: str, file: str, report: Report) -> list[Assignment]:
    import tomllib

    if drive := re.search(rf"(?m)^[^#\n]*?[=,\[] *{QUOTED_DRIVE.pattern}", text):
        report_windows_path(Location(file, text.count("\n", 0, drive.end()) + 1), report)
        return []
    # tomllib takes quadratic time and memory for a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*(?:[\w-]+\.){{{MAX_NESTING}}}", text):
        report.error(*too_deep(Location(file, 1)))
        return []
    try:
        # A float keeps its text, so that `1.10` does not become `1.1`.
        data = tomllib.loads(
            text, parse_float=lambda literal: ScalarNode(literal.replace("_", ""), Location(file))
        )
        mapping = _toml_node(data, (), dict(_toml_locations(text, file)), Location(file, 1))
    except RecursionError:
        report.error(*too_deep(Location(file, 1)))
    except ValueError as error:
        report.error(*_explain_toml_error(str(error), text, file))
    else:
        assert isinstance(mapping, MappingNode)
        return assignments_in(mapping)
    return []


def _explain_toml_error(error: str, text: str, file: str) -> tuple[str, Location, str, str]:
    """Return the code, location, message and hint for an error message of tomllib."""
    position = re.search(r"line (\d+), column (\d+)", error)
    if position:
        where = Location(file, int(position[1]), int(position[2]))
    else:
        where = Location(file, text.count("\n") + 1)
    line = text.split("\n")[where.line - 1]
    for characters, code, cause, hint in (
        (CURLY_QUOTES, "curly-quotes", "curly quotes", "use straight quotes"),
        (NO_BREAK_SPACES, "no-break-space", "a no-break space", "type an ordinary space in its place"),
        ("\\", "backslash", "a backslash, which starts an escape", "use single quotes, or forward slashes"),
    ):
        if any(char in line for char in characters):
            return code, where, f"this line has {cause}", hint
    hint = 'write key = "text", key = 1.5 or key = true'
    return "syntax", where, f"invalid TOML: {error.partition(' (at ')[0]}", hint


def _toml_locations(text: str, file: str) -> Iterator[tuple[tuple[str, ...], tuple[Location, Location]]]:
    """Yield the path of each key, with the locations of the key and its value, which tomllib omits."""
    section: tuple[str, ...] = ()
    for line_number, line in enumerate(text.split("\n"), 1):
        if match := _TOML_KEY.match(line[:_MAX_TOML_KEY_COLUMNS]):
            path = tuple(
                part.strip(" \"'") for part in re.findall(r"""(?:"[^"]*"|'[^']*'|[^.])+""", match[2])
            )
            is_section_header = bool(match[1])
            if is_section_header:
                section = path
            else:
                path = section + path
            key_at = Location(file, line_number, match.start(2) + 1, len(match[2]))
            yield path, (key_at, Location(file, line_number, match.end() + 1, REST_OF_LINE))


def _toml_node(value: Any, path: tuple[str, ...], locations: dict[Any, Any], where: Location) -> Node:
    """Convert a parsed TOML value to a node. Raise `RecursionError` if it is nested too deeply."""
    if len(path) > MAX_NESTING:
        raise RecursionError
    if isinstance(value, list):
        return SequenceNode([_toml_node(item, (*path, ""), locations, where) for item in value], where)
    if not isinstance(value, dict):
        text = value.text if isinstance(value, ScalarNode) else text_of(value)
        return ScalarNode(text, where, "quoted" if isinstance(value, str) else "plain")
    mapping = MappingNode(where)
    for key, item in value.items():
        key_at, value_at = locations.get((*path, key), (where, where))
        mapping.put(key, _toml_node(item, (*path, key), locations, value_at), key_at)
    return mapping

"""Parses config files (properties, YAML, JSON and TOML) into lists of key-value assignments."""

import re
from collections.abc import Callable
from pathlib import Path

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.properties_reader import BACKSLASH_HINT, read_properties
from scoutdi.manifest.yaml_hints import WINDOWS_PATH_PROBLEM
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.nodes import MappingNode, Node, ScalarNode
from scoutdi.values.scalars import CURLY_QUOTES, NO_BREAK_SPACES

Assignment = tuple[ScalarNode, Node]  # A key and its value.
# Takes a file's text and name, and returns the assignments in the order in which they are written.
FileParser = Callable[[str, str, Report], list[Assignment]]

_ESCAPE = re.compile(r"\\(.)", re.DOTALL)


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
    from scoutdi.config.toml_reader import read_toml

    mapping = read_toml(text, file, report)
    return assignments_in(mapping) if mapping else []

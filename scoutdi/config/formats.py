"""Parses config files (properties, YAML, JSON and TOML) into lists of key-value assignments."""

import re
from collections.abc import Callable
from itertools import count, pairwise
from pathlib import Path

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.properties_reader import BACKSLASH_HINT, PropertiesEntry, read_properties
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
    entries = read_properties(text, file, report)
    for index, entry in enumerate(entries):
        if foreign := _foreign_line(entries, index):
            report.error("syntax", entry.key.where, *foreign)
            if entry.key.text.startswith(("[", "<", "/*")):
                break  # It changes what the lines below it mean.
            continue
        if _lacks_continuation(entries[index : index + 2]):
            _warn_of_lacking_continuation(entries[index:], report)
        loses_backslash = any(
            char.isalnum() and char not in "tnrfu" for char in _ESCAPE.findall(entry.raw_value)
        )
        if loses_backslash or entry.has_windows_path():
            message = "properties syntax would swallow a backslash in this value"
            report.error("backslash", entry.value.where, message, BACKSLASH_HINT)
        elif check_typing_mistakes(entry.key, entry.raw_value.strip(" \t\n"), entry.value.where, report):
            assignments.append((entry.key, _value_of(entry)))
    _warn_of_repeated_indexes(assignments, report)
    return assignments


def _warn_of_repeated_indexes(assignments: list[Assignment], report: Report) -> None:
    """Warn of a copied line that has kept its index, and so drops the item above it."""
    seen: dict[str, Assignment] = {}
    for key, value in assignments:
        if indexed := re.fullmatch(r"(.+)\[\d{1,9}\]", key.text):
            first, first_value = seen.setdefault(key.text, (key, value))
            if getattr(first_value, "text", "") != getattr(value, "text", ""):
                taken = {other.text for other, _ in assignments}
                free = next(each for index in count() if (each := f"{indexed[1]}[{index}]") not in taken)
                message = f"'{key.text}' is set twice, so the item on line {first.where.line} is dropped"
                report.warning("duplicate-key", key.where, message, f"write {free}, or keep one of them")


def _value_of(entry: PropertiesEntry) -> ScalarNode:
    raw_value = entry.raw_value.removesuffix("\n")
    if not (raw_value.startswith(("'", '"')) or "#" in raw_value or raw_value[-1:].isspace()):
        return entry.value
    from scoutdi.config.stray_characters import strays_in_properties, with_strays

    return with_strays(entry.value, strays_in_properties(raw_value))


def _lacks_continuation(entries: list[PropertiesEntry]) -> bool:
    """Return whether the first entry ends in a comma, and the next is indented and has no value."""
    first, last = entries[0], entries[-1]
    is_item = last.key.where.column > first.key.where.column and not last.raw_value.strip()
    has_no_equals = last.value.where.column == last.key.where.column + last.key.where.length
    return first.value.text.rstrip().endswith(",") and is_item and has_no_equals


def _warn_of_lacking_continuation(entries: list[PropertiesEntry], report: Report) -> None:
    """Warn of the first entry. That stands for the errors of its items, unless they are valid keys."""
    first = entries[0]
    hint = "end this line with a backslash; if the next line is a key, put = after it"
    report.warning(
        "syntax", first.value.where, "this value seems to go on in the next line", hint, suspect=True
    )
    report.mute([first.value.where])
    for above, item in pairwise(entries):
        is_continued = (above.value.text or above.key.text).rstrip().endswith(",")
        if not is_continued or item.key.where.column <= first.key.where.column:
            break
        report.mute([item.key.where, item.value.where])


def _foreign_line(entries: list[PropertiesEntry], index: int) -> tuple[str, str] | None:
    """Return the message and the hint for a line in the syntax of another format, or else None."""
    key, value = entries[index].key.text, entries[index].value.text
    if key.startswith("[") and (section := re.fullmatch(r"\[+ *([\w. -]+?) *\]+", f"{key} {value}".strip())):
        following = [entry.key.text for entry in entries[index + 1 : index + 2] if entry.value.text]
        example = f"{section[1]}.{following[0] if following else 'key'}=..."
        hint = f"remove it, and put its name before each key below it: {example}"
        if following and following[0].startswith(f"{section[1]}."):
            hint = "remove this section's heading, or start it with # to make it a comment"
        return "a properties file has no [sections]", hint
    if key.startswith((";", "//", "/*")):
        return "this is not a comment in a properties file", "start a comment with #"
    return None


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

"""Reads one `.properties` or YAML file of a bundle, and checks how its entries are written."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import REST_OF_LINE, Location, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.properties_reader import BACKSLASH_HINT, PropertiesEntry, read_properties
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.values.nodes import MappingNode, ScalarNode, is_null
from scoutdi.values.scalars import NO_BREAK_SPACES

IGNORE_HINT = "if it is meant, put '# scoutdi: ignore' on the line above"

_MAX_ALIKE = 5  # More warnings of one kind in one file become a single one.
_CONFLICT_MARKERS = ("<<<<<<<", "|||||||", "=======", ">>>>>>>")
# A letter that starts a sequence of UTF-8, before a sign that is no letter: garbled text may look so.
_MAY_BE_GARBLED = "[Â-í][^\x00-\x7fÀ-ÿ]"


class TextWarning(NamedTuple):
    """A warning about the entry with this key, before it is known how many like it the file has."""

    key: str
    where: Location
    message: str
    hint: str


class TextFile:
    """The entries of one file of a bundle.

    Attributes:
        locale: The file's locale, which is "" for the base file.
        source: The whole text of the file.
        entries: The texts, by key.
        blanks: The YAML entries that are null, and so untranslated.
        keys: Where each key is written, including the keys of YAML sections.
        reported: The keys that have a problem already, and need no other.
        is_comparable: False if a reported problem affects all the keys.
        has_lost_keys: True if a line that was reported may have been meant to define another key.
    """

    # Not a dataclass, whose making would add half a millisecond to each start.
    def __init__(self, path: Path, locale: str, source: str, report: Report) -> None:
        self.path = path
        self.locale = locale
        self.source = source
        self.report = report
        self.entries: dict[str, ScalarNode] = {}
        self.blanks: dict[str, ScalarNode] = {}
        self.keys: dict[str, Location] = {}
        self.reported: set[str] = set()
        self.is_comparable = True
        self.has_lost_keys = False

    @property
    def is_yaml(self) -> bool:
        return self.path.suffix.lower() != ".properties"

    @cached_property
    def lines(self) -> list[str]:
        return self.source.split("\n")

    def ignores(self, where: Location) -> bool:
        """Return whether a comment switches the warnings off, for this line or for the whole file."""
        above = self.lines[where.line - 2] if where.line > 1 else ""
        return self._ignores_all or bool(re.match(r"\s*[#!]\s*scoutdi: *ignore\s*$", above))

    @cached_property
    def _ignores_all(self) -> bool:
        return bool(re.search(r"(?m)^[ \t]*[#!][ \t]*scoutdi: *ignore-file\b", self.source))

    def warn(self, code: str, warnings: Sequence[TextWarning], limit: int = _MAX_ALIKE) -> None:
        """Report warnings of one kind. If there are more than `limit`, the first one stands for all."""
        self.reported.update(warning.key for warning in warnings)
        shown = sorted(
            (each for each in warnings if not self.ignores(each.where)), key=lambda each: each.where
        )
        for warning in fewer(shown, limit):
            self.report.warning(code, warning.where, warning.message, warning.hint)


def fewer(warnings: Sequence[TextWarning], limit: int = _MAX_ALIKE) -> Sequence[TextWarning]:
    """Return the warnings, or one that stands for all if there are more than `limit`."""
    return [_first_for_all(warnings)] if len(warnings) > limit else warnings


def joined(file: TextFile, causes: Iterable[list[TextWarning]]) -> list[TextWarning]:
    """Return one warning for each group of warnings that have the same cause."""
    groups = ([each for each in warnings if not file.ignores(each.where)] for warnings in causes)
    return [_first_for_all(warnings) for warnings in groups if warnings]


def _first_for_all(warnings: Sequence[TextWarning]) -> TextWarning:
    first, *others = warnings
    see_also = f"; see also {quoted(other.key for other in others)}" if others else ""
    return first._replace(message=first.message + see_also)


def parse_text_file(path: Path, locale: str, source: str | None, report: Report) -> TextFile:
    """Return the entries in `source`, which is None if the file could not be read."""
    file = TextFile(path, locale, source or "", report)
    errors_before = report.error_count
    is_decoded_well = not report.lines_with_problems(str(path))
    if not file.is_yaml:
        _add_properties(file, read_properties(file.source, str(path), report))
    elif mapping := read_yaml(file.source, str(path), report):
        _add_yaml(file, mapping, "")
        _check_yaml_values(file)
    file.is_comparable &= source is not None and report.error_count == errors_before
    if is_decoded_well:
        _check_encoding(file)
    return file


def _add_properties(file: TextFile, entries: list[PropertiesEntry]) -> None:
    # These are only warnings, because Java accepts such files.
    repeats = []
    for entry in entries:
        key = entry.key.text
        if "\\" in entry.raw_value and entry.has_windows_path():
            message = "properties syntax swallows the backslashes of this Windows path"
            file.report.warning("backslash", entry.value.where, message, BACKSLASH_HINT)
        if "\n" in entry.raw_value.rstrip():
            _check_continuation(file, entry)
        if not key.isascii() and any(space in key for space in NO_BREAK_SPACES):
            message = "this key has a no-break space in it"
            hint = "type an ordinary space in its place"
            file.report.warning("no-break-space", entry.key.where, message, hint)
            file.reported.add(key)
        if key in file.keys:
            hint = f"it is also on line {file.keys[key].line}; keep one of them, or correct this key"
            repeats.append(
                TextWarning(key, entry.key.where, f"'{key}' is set twice, and the last one wins", hint)
            )
        file.entries[key] = entry.value
        file.keys[key] = entry.key.where
    _check_separators(file, entries)
    if file.is_comparable:
        file.warn("duplicate-key", [repeat for repeat in repeats if repeat.key not in file.reported])


def _check_continuation(file: TextFile, entry: PropertiesEntry) -> None:
    """Warn if a text ends in a backslash by mistake, and so swallows the next entry."""
    if match := re.search(r"(?<![&?;])(?<!\\n)\\\n([a-z][\w.-]*) ?=(?![\"'])", entry.raw_value):
        where = Location(str(file.path), entry.key.where.line + entry.raw_value.count("\n", 0, match.start()))
        message = f"this line ends in \\, so the entry '{match[1]}' becomes part of its text"
        hint = "remove the \\, or write it twice to keep it; if the text goes on, indent the next line"
        file.warn("syntax", [TextWarning(entry.key.text, where, message, hint)])
        file.reported.add(match[1])
        file.has_lost_keys |= not file.ignores(where)


def _check_separators(file: TextFile, entries: list[PropertiesEntry]) -> None:
    """Warn of the lines without `=`, unless that is the style of the whole file."""
    lines = file.lines
    odd = []
    for key, value, _ in entries:
        gap = lines[key.where.line - 1][key.where.column + key.where.length - 1 : value.where.column - 1]
        if key.text.startswith(("<<<<<<<", "//", ";", '"')) or not (gap.strip() or "\\" in key.text):
            odd.append((key, value))
    if any(key.text.startswith(_CONFLICT_MARKERS) for key, _ in odd):  # Reported when the file was read.
        file.is_comparable = False
        return
    is_style = len(odd) > max(1, len(entries) / 2)
    warnings = [
        TextWarning(key.text, key.where, *_explain_odd_line(key, value, lines))
        for key, value in odd
        if key.text not in file.reported and not (is_style and value.text)
    ]
    file.warn("syntax", warnings)
    file.has_lost_keys |= not all(file.ignores(warning.where) for warning in warnings)


def _explain_odd_line(key: ScalarNode, value: ScalarNode, lines: list[str]) -> tuple[str, str]:
    """Return the message and the hint for a line of a properties file that is no `key=text`."""
    if key.text.startswith(("//", "/*", ";")):
        return "this line is read as a text, and not as a comment", "start a comment with #"
    if key.text.startswith('"'):
        return "the quotes are part of this key", "remove the quotes, and write 'key=text'"
    if key.text.startswith("["):
        return (
            "a properties file has no sections",
            "remove the line, and write each key in full: 'menu.open=...'",
        )
    above = lines[key.where.line - 2] if key.where.line > 1 else ""
    if above.rstrip().endswith("\\"):
        message = "this line is read as a new entry, since the line above has a space after its \\"
        return message, "remove the space at the end of the line above"
    message = f"this line has no '=' after its key, so the key is '{key.text}'"
    if spaced := re.match(r"([\w.-]+) ?=", value.text):
        return message, f"a key cannot have a space; write '{key.text.rstrip('.')}.{spaced[1].lstrip('.')}='"
    hint = f"write '{key.text}=' before the text"
    if "=" in above and value.text:
        hint += ", or end the line above with \\ if its text goes on here"
    return message, hint


def _add_yaml(file: TextFile, mapping: MappingNode, prefix: str) -> None:
    """Add the texts in `mapping` to `file`, joining nested keys with dots."""
    report = file.report
    for name, node in mapping.entries.items():
        key = prefix + name
        where = mapping.keys[name].where
        if isinstance(node, ScalarNode):
            earlier = file.entries.get(key) or file.blanks.get(key)
            if earlier and earlier is not node:
                hint = f"it is also on line {earlier.where.line}; keep one of them"
                report.error("duplicate-key", where, f"'{key}' is set twice", hint)
            else:
                is_blank = len(node.text) <= len("null") and is_null(node)
                (file.blanks if is_blank else file.entries)[key] = node
                file.keys[key] = where
        elif not isinstance(node, MappingNode):
            report.error("wrong-type", node.where, f"the text '{key}' is a list", "put the text in quotes")
        # `key: {name}` on one line is a text placeholder that lacks its quotes.
        elif node.where.line == where.line and _is_placeholder(node):
            message = f"the text '{key}' starts with {{, so YAML reads it as a mapping"
            report.error("wrong-type", node.where, message, "put the text in quotes")
        else:
            file.keys.setdefault(key, where)
            _add_yaml(file, node, f"{key}.")


def _is_placeholder(mapping: MappingNode) -> bool:
    """Return whether the mapping has only keys without values, which is how YAML reads `{name}`."""
    return all(isinstance(node, ScalarNode) and not node.text for node in mapping.entries.values())


def _check_yaml_values(file: TextFile) -> None:
    """Warn of the texts that YAML reads as something else, because they lack quotes."""
    warnings = [
        TextWarning(
            key, node.where, f"YAML reads {node.text} as no text", f'write "{node.text}", or ~ for no text'
        )
        for key, node in file.blanks.items()
        if node.text.startswith("N")  # It is the German word for zero.
    ]
    if re.search(r" #[{\d]", file.source):
        for key, node in (file.entries | file.blanks).items():
            line = file.lines[min(node.where.line, len(file.lines)) - 1]
            rest = line[node.where.column - 1 + len(node.text) :]
            if node.style == "plain" and re.match(r" #[{\d]", rest):
                message = f"YAML reads the rest of the text '{key}', from the #, as a comment"
                warnings.append(TextWarning(key, node.where, message, "put the text in quotes"))
    file.warn("syntax", warnings)


def _check_encoding(file: TextFile) -> None:
    source = file.source
    if source.isascii() or not ("\ufffd" in source or re.search(_MAY_BE_GARBLED, source)):
        return
    from scoutdi.texts.garbled import find_garbled

    if found := find_garbled(source):
        start, fix = found
        line, column = source.count("\n", 0, start) + 1, start - source.rfind("\n", 0, start)
        where = Location(str(file.path), line, column, REST_OF_LINE)
        message = "this file has characters that were saved in the wrong encoding"
        file.warn("encoding", [TextWarning("", where, message, f"{fix}, and save the file as UTF-8")])

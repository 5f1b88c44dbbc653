"""Parses Java `.properties` files, keeping the location of each entry."""

import re
from typing import NamedTuple

from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import ScalarNode

BACKSLASH_HINT = "write each backslash twice, or use forward slashes in a path"

_KEY = re.compile(r"([ \t\f]*)((?:\\.|[^\\=: \t\f\n])*)[ \t\f]*[=:]?[ \t\f]*")
_WINDOWS_PATH = re.compile(r"(?<![A-Za-z])[A-Za-z]:\\(?![\\\n ])|^\\\\[\w.-]+\\\w")


class PropertiesEntry(NamedTuple):
    """One key and its value in a `.properties` file."""

    key: ScalarNode
    value: ScalarNode
    raw_value: str  # The value before its escapes were applied.

    def has_windows_path(self) -> bool:
        """Return whether the value looks like a Windows path whose backslashes are not doubled."""
        return bool(_WINDOWS_PATH.search(self.raw_value))


def read_properties(text: str, file: str, report: Report) -> list[PropertiesEntry]:
    """Return the entries of a file, in order. An invalid Unicode escape is reported, and ends the file."""
    import javaproperties

    entries = []
    line = 1
    try:
        for element in javaproperties.parse(text):
            if isinstance(element, javaproperties.KeyValue):
                entries.append(
                    _locate_entry(element.key, element.value, element.source, Location(file, line))
                )
            line += element.source.count("\n")
    except javaproperties.InvalidUEscapeError:
        message = "this entry has a backslash and a 'u' without four hex digits, as in a Windows path"
        report.error("backslash", Location(file, line, 1, REST_OF_LINE), message, BACKSLASH_HINT)
    return entries


def _locate_entry(key: str, value: str, source: str, where: Location) -> PropertiesEntry:
    """Build an entry, finding the columns of its key and value in `source`, the entry's original text."""
    match = _KEY.match(source)
    assert match, "the pattern matches the empty text"
    key_at = where._replace(column=len(match[1]) + 1, length=len(match[2]))
    value_at = where._replace(column=match.end() + 1, length=REST_OF_LINE)
    return PropertiesEntry(
        ScalarNode(key, key_at, "quoted"), ScalarNode(value, value_at, "flat"), source[match.end() :]
    )

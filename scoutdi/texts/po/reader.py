"""Parses a `.po` or `.pot` file, and reports its broken lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import REST_OF_LINE, Location, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker, read_bytes_or_none

_KEYWORDS = ("msgctxt", "msgid", "msgid_plural", "msgstr")
_STRING = r'"([^"\\]*+(?:\\.[^"\\]*+)*+)"'
_ONE_STRING = re.compile(_STRING)
_STRINGS = re.compile(rf"((?:{_STRING}\s*)+)(?:#.*)?")
_KEYWORD = re.compile(r"(\w*)(?:\s*\[\s*([0-9]{1,3})\s*\])?\s*")
_ESCAPE = re.compile(r"((?:\\[0-3]?[0-7]{1,2}|\\x[0-9A-Fa-f]{1,2})+)|\\(.)")
_ESCAPED = dict(zip('ntrabfv"\\', '\n\t\r\a\b\f\v"\\', strict=True))
_CHARSET = re.compile(rb"Content-Type:[^\n]*charset=\s*([\w-]+)", re.IGNORECASE)


@dataclass(slots=True)
class Entry:
    """One message of a file. `lines` has the line of each keyword, such as `msgid` or `msgstr[1]`."""

    flags: set[str] = field(default_factory=set)
    strings: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)

    @property
    def key(self) -> str:
        context = self.strings.get("msgctxt")
        return f"{context}|{self.strings['msgid']}" if context else self.strings["msgid"]

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.strings[name] for name in ("msgid", "msgid_plural") if name in self.strings)

    @property
    def translations(self) -> dict[str, str]:
        """The translation by its keyword, or each plural form in order."""
        return {name: text for name, text in self.strings.items() if name.startswith("msgstr")}

    @property
    def is_translated(self) -> bool:
        return "fuzzy" not in self.flags and any(self.translations.values())


class _BrokenLine(ScoutError):
    def __init__(self, message: str, hint: str) -> None:
        super().__init__(message)
        self.hint = hint


def read_po(path: Path, named_at: Location, files: FileTracker) -> dict[str, Entry]:
    """Return the entries of a file by key, without obsolete and broken ones. The header has the key ""."""
    charset = _CHARSET.search(read_bytes_or_none(path) or b"")
    text = files.read(path, named_at, declared_encoding=charset[1].decode() if charset else None)
    entries: dict[str, Entry] = {}
    for entry in _parse(text or "", str(path), files.report):
        first = entries.setdefault(entry.key, entry)
        if first is not entry:
            where = Location(str(path), entry.lines["msgid"], 1, REST_OF_LINE)
            hint = f"it is also on line {first.lines['msgid']}; keep one of them, or give one a msgctxt"
            files.report.error("duplicate-key", where, f"the msgid '{entry.key}' is there twice", hint)
    return entries


def _parse(text: str, file: str, report: Report) -> Iterator[Entry]:
    for flags, lines in _split_entries(text):
        entry = Entry(flags)
        number = 0
        try:
            for number, line in lines:
                _add_line(entry, line, number)
            if not entry.translations:
                raise _BrokenLine("this entry has no msgstr", 'add msgstr "" after it')
        except _BrokenLine as error:
            where = Location(file, number, 1, REST_OF_LINE)
            report.error("bad-text", where, str(error), error.hint)
        else:
            yield entry


def _split_entries(text: str) -> Iterator[tuple[set[str], list[tuple[int, str]]]]:
    """Yield the flags and the numbered lines of each entry. Blank lines between entries are optional."""
    flags: set[str] = set()
    next_flags: set[str] = set()
    lines: list[tuple[int, str]] = []
    has_msgid = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("#,"):
            next_flags.update(flag.strip() for flag in line[2:].split(","))
        elif line.startswith("#~"):
            next_flags = set()  # They were those of this obsolete entry.
        elif line and line[0] != "#":
            is_msgid = line.startswith("msgid") and not line.startswith("msgid_")
            if has_msgid and (is_msgid or line.startswith("msgctxt")):
                yield flags, lines
                lines, has_msgid = [], False
            if not lines:
                flags, next_flags = next_flags, set()
            has_msgid |= is_msgid
            lines.append((number, line))
    if lines:
        yield flags, lines


def _add_line(entry: Entry, line: str, number: int) -> None:
    match = _KEYWORD.match(line)
    assert match, "the pattern matches the empty text"
    word, index = match.groups()
    if line[0] == '"':
        if not entry.strings:
            raise _BrokenLine("this text belongs to no entry", "write msgid before it")
        entry.strings[next(reversed(entry.strings))] += _read_strings(line)
        return
    if word not in _KEYWORDS:
        hint = suggest(word, _KEYWORDS, 'put a continued text in "quotes", and start a comment with #')
        raise _BrokenLine("this line starts with neither a keyword nor a quote", hint)
    keyword = f"{word}[{int(index)}]" if index else word
    _check_order(entry, keyword)
    entry.strings[keyword] = _read_strings(line[match.end() :])
    entry.lines[keyword] = number


def _check_order(entry: Entry, keyword: str) -> None:
    previous = next(reversed(entry.strings), "")
    if not previous:
        allowed = ["msgid", "msgctxt"]
    elif previous == "msgctxt":
        allowed = ["msgid"]
    elif previous == "msgid":
        allowed = ["msgstr", "msgid_plural"]
    else:
        allowed = [] if previous == "msgstr" else [f"msgstr[{len(entry.translations)}]"]
    if keyword in allowed:
        return
    if previous == "msgid" and keyword == "msgstr[0]":
        hint = "add msgid_plural before it, or write msgstr"
    elif allowed and previous:
        hint = f"write {allowed[0]}"
    else:
        hint = "start the entry with a msgid, or remove this line"
    raise _BrokenLine(f"{keyword} cannot come after {previous or 'the start of the file'}", hint)


def _read_strings(written: str) -> str:
    if match := _ONE_STRING.fullmatch(written):
        text = match[1]
    elif match := _STRINGS.fullmatch(written):
        text = "".join(_ONE_STRING.findall(match[1]))
    elif not written.startswith('"'):
        raise _BrokenLine(
            "this text is not in double quotes", 'put it in "quotes", directly after the keyword'
        )
    elif _ONE_STRING.match(written):
        raise _BrokenLine("this line goes on after the closing quote", 'write a quote inside the text as \\"')
    else:
        raise _BrokenLine("this text has no closing quote", 'end the line with "')
    return _ESCAPE.sub(_unescape, text) if "\\" in text else text


def _unescape(match: re.Match[str]) -> str:
    if match[1]:
        codes = bytes(
            int(code[1:], 16) if code[0] == "x" else int(code, 8) for code in match[1].split("\\")[1:]
        )
        try:
            return codes.decode()
        except UnicodeDecodeError:
            return codes.decode("latin-1")
    if match[2] not in _ESCAPED:
        hint = (
            "remove the backslash"
            if match[2] == "'"
            else "write the backslash twice, or the character itself"
        )
        raise _BrokenLine(f"\\{match[2]} is not an escape of gettext", hint)
    return _ESCAPED[match[2]]

"""Splits TOML into tokens, to find what tomllib does not tell: where each key and value is written."""

import re
import tomllib
from bisect import bisect_right
from collections.abc import Iterator

from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.values.tokens import TextToken, tokens_of

TomlPath = tuple[str | int, ...]

_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    |(?P<string>"{3}(?:[^"\\]|\\.|"(?!""))*+"{3,5}|'{3}(?:[^']|'(?!''))*+'{3,5}
        |"(?!"")(?:[^"\\\n]|\\[^\n])*+"|'(?!'')[^'\n]*+')
    |(?P<mark>[\[\]{}=,\n])
    |(?P<word>[^ \t\n\[\]{}=,\#"']+)
    |(?P<open_quote>["']+)""",
    re.VERBOSE | re.DOTALL,
)
_TIME_WITHOUT_SECONDS = re.compile(r"^((?:[\d-]{10}[Tt])?\d\d:\d\d)(?!:)")


def toml_tokens(text: str) -> list[TextToken]:
    """Return the tokens of the text, without its comments. The last one is always a line break."""
    return list(tokens_of(text + "\n", _TOKEN))


def as_toml_1_0(text: str) -> str:
    """Rewrite what TOML 1.1 has added, which tomllib may refuse. Each statement keeps its line."""
    parts: list[str] = []
    brackets: list[str] = []
    joined_lines = 0
    previous = TextToken("", "", 0)
    for token in toml_tokens(text):
        if token.kind == "open_quote":
            return text
        gap = text[previous.end : token.start]
        part = token.text
        if part in ("[", "{"):
            brackets.append(part)
        elif part in ("]", "}") and brackets:
            brackets.pop()
            while part == "}" and parts[-1] == " ":
                parts.pop()
            if part == "}" and parts[-1].strip() == "," and parts[-2].strip() != "{":
                parts.pop()
        elif part == "\n" and brackets[-1:] == ["{"]:
            gap, part, joined_lines = "", " ", joined_lines + 1
        elif part == "\n" and not brackets:
            part, joined_lines = "\n" * (joined_lines + 1), 0
        elif part[0] == '"':
            part = re.sub(r"\\(x(?=[0-9A-Fa-f]{2})|.)", _older_escape, part)
        elif token.kind == "word":
            part = _TIME_WITHOUT_SECONDS.sub(r"\1:00", part)
        parts.append(gap + part)
        previous = token
    return "".join(parts)


def _older_escape(match: re.Match[str]) -> str:
    is_byte = match[1] == "x" and re.match("[0-9A-Fa-f]{2}", match.string[match.end() : match.end() + 2])
    return "\\u00" if is_byte else "\\u001b" if match[1] == "e" else match[0]


class TomlLayout:
    """The locations in a valid TOML file.

    Attributes:
        keys: Where each key is first written, by its path. An item of an array has its index in the path.
        values: Where each value starts.
        strings: The tokens of the values that are strings.
    """

    def __init__(self, text: str, tokens: list[TextToken], file: str) -> None:
        self.keys: dict[TomlPath, Location] = {}
        self.values: dict[TomlPath, Location] = {}
        self.strings: list[TextToken] = []
        self._file = file
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", text))]
        self._pending = tokens[::-1]
        self._last_indexes: dict[TomlPath, int] = {}  # For each array of tables.
        table: TomlPath = ()
        while self._pending:
            if self._pending[-1].text == "\n":
                self._pending.pop()
            elif self._pending[-1].text == "[":
                table = self._read_header()
            else:
                self._read_value(self._read_key(table))

    def locate(self, token: TextToken, length: int = 0) -> Location:
        line = bisect_right(self._line_starts, token.start)
        column = token.start - self._line_starts[line - 1] + 1
        return Location(self._file, line, column, length or len(token.text))

    def _next(self) -> TextToken:
        while (token := self._pending.pop()).text == "\n":
            pass
        return token

    def _read_header(self) -> TomlPath:
        self._pending.pop()
        is_array = self._pending[-1].text == "["
        if is_array:
            self._pending.pop()
        path = self._read_key(())
        if is_array:
            self._pending.pop()
            index = self._last_indexes[path] = self._last_indexes.get(path, -1) + 1
            self.values[*path, index] = self._last_key
            return (*path, index)
        return path

    def _read_key(self, path: TomlPath) -> TomlPath:
        """Read a dotted key and the mark after it, and return its whole path."""
        for name, token in self._key_parts():
            if path in self._last_indexes:
                path = (*path, self._last_indexes[path])
            path = (*path, name)
            self._last_key = self.locate(token)
            self.keys.setdefault(path, self._last_key)
        return path

    def _key_parts(self) -> Iterator[tuple[str, TextToken]]:
        while (token := self._next()).kind != "mark":
            if token.kind == "string":
                yield tomllib.loads(as_toml_1_0(f"key = {token.text}"))["key"], token
            else:
                yield from ((name, token) for name in token.text.split(".") if name)

    def _read_value(self, path: TomlPath) -> None:
        token = self._next()
        self.values[path] = self.locate(token, REST_OF_LINE)
        if token.kind == "string":
            self.strings.append(token)
        elif token.kind == "word":
            if self._pending[-1].kind == "word":  # The time after a date.
                self._pending.pop()
        else:
            self._read_items(path, is_table=token.text == "{")

    def _read_items(self, path: TomlPath, is_table: bool) -> None:
        index = 0
        while self._pending[-1].text not in ("]", "}"):
            if self._pending[-1].text in (",", "\n"):
                self._pending.pop()
            else:
                self._read_value(self._read_key(path) if is_table else (*path, index))
                index += 1
        self._pending.pop()

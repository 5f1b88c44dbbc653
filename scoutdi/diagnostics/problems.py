"""The errors and warnings found in a manifest, their locations, and helpers that word and print them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from scoutdi.diagnostics.escaping import UNSAFE_CHARACTER

Severity = Literal["error", "warning"]

# A `Location.length` that reaches the end of any line.
REST_OF_LINE = 1 << 30

_EXCERPT_WIDTH = 120
_MIN_CHARS_AFTER_MARK = 20
_CHARS_BEFORE_MARK = 40  # Kept before the marked span when the start of a long line is cut.
_ELLIPSIS = "..."

_MAX_COMPARED_LENGTH = 200


class Location(NamedTuple):
    """A span of text in a file. Lines and columns count from 1.

    Line 0 means that there is no line to show, as for a value from an environment variable.
    """

    file: str
    line: int = 0
    column: int = 1
    length: int = 1

    def __str__(self) -> str:
        return f"{display_path(self.file)}:{self.line}" if self.line else display_path(self.file)


def location_at(text: str, offset: int, file: str) -> Location:
    """Return the location of one character in the text of a file."""
    return Location(file, text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset))


@dataclass(frozen=True, slots=True)
class Problem:
    """One error or warning that scoutdi found when it checked a manifest and the files that it names.

    Get problems from `ManifestError.problems`. `str(problem)` is the text that `scoutdi check` prints.

    Attributes:
        code: The kind of problem, such as `unknown-scope`. It keeps its meaning from release to release.
        severity: `"error"` or `"warning"`. Only an error stops the app from loading or reloading.
        file: The file's path, relative to the working directory if the file is inside it. For a value
            from the environment or from `--set`, the name of that source.
        line: The line, counted from 1. None if the source has no lines.
        column: The column, counted from 1. None if `line` is None.
        message: What is wrong. The wording may change between releases.
        hint: What to do about it.
        excerpt: The text of the line, with secrets masked. None if it cannot be shown.
        marked: The part of `excerpt` to underline, as its start, counted from 0, and its length.
    """

    code: str
    severity: Severity
    file: str
    line: int | None
    column: int | None
    message: str
    hint: str
    excerpt: str | None = field(default=None, repr=False, compare=False)
    marked: tuple[int, int] = field(default=(0, 1), repr=False, compare=False)

    def __str__(self) -> str:
        """Return the problem as several lines: its message, location, underlined excerpt and hint."""
        location = f"{self.file}:{self.line}:{self.column}" if self.line else self.file
        lines = [f"{self.severity}[{self.code}]: {self.message}", f"  --> {location}"]
        if self.excerpt:
            text, marks = _underline(self.excerpt, *self.marked)
            number = f"{self.line:>2}"
            lines += [f"{number} | {text}", f"{' ' * len(number)} | {marks}"]
        lines.append(f"  hint: {self.hint}")
        return "\n".join(map(printable, lines))

    def as_json(self) -> dict[str, object]:
        """Return the attributes, except `excerpt` and `marked`, as a dict that `json.dumps` accepts."""
        names = ("code", "severity", "file", "line", "column", "message", "hint")
        return {name: getattr(self, name) for name in names}


def render_problems(problems: Sequence[Problem]) -> str:
    """Return the text of all problems, followed by a summary such as "2 errors, 1 warning"."""
    errors = sum(problem.severity == "error" for problem in problems)
    counts = {"error": errors, "warning": len(problems) - errors}
    summary = ", ".join(with_count(count, severity) for severity, count in counts.items() if count)
    return "\n\n".join([*map(str, problems), summary])


def with_count(number: int, noun: str, plural: str = "") -> str:
    """Return the number with its noun, such as "1 error" or "2 errors"."""
    if number == 1:
        return f"{number} {noun}"
    return f"{number} {plural or noun + 's'}"


def with_article(noun: object) -> str:
    """Return the noun after "a" or "an", chosen by its first letter. "u" takes "a", as in User and UUID."""
    return f"an {noun}" if str(noun)[:1].lower() in "aeio" else f"a {noun}"


def quoted(names: Iterable[object], limit: int = 12) -> str:
    """Return the names in quotes and separated by commas. Those beyond `limit` are only counted."""
    shown = [f"'{name}'" for name in names]
    text = ", ".join(shown[:limit])
    if len(shown) > limit:
        text += f" and {len(shown) - limit} more"
    return text


def closest_match(name: str, names: Iterable[str]) -> str | None:
    """Return the one of `names` that `name` most likely misspells, or None if none is close."""
    from scoutdi.diagnostics.spelling import nearest

    return nearest(name[:_MAX_COMPARED_LENGTH], names)


def suggest(name: str, names: Iterable[str], otherwise: str = "") -> str:
    """Return a hint for an unknown name: the nearest name, else `otherwise`, else the valid names."""
    names = list(names)
    if match := closest_match(name, names):
        return f"did you mean '{match}'?"
    if otherwise:
        return otherwise
    return f"choose from {quoted(names, limit=30)}" if names else "remove it"


def display_path(file: str) -> str:
    """Return the path relative to the working directory if the file is inside it. Editors can open both."""
    try:
        return str(Path(file).relative_to(Path.cwd()))
    except (ValueError, OSError):
        return file


def _underline(text: str, start: int, length: int) -> tuple[str, str]:
    """Return the line, cut to fit, and a line of carets that marks the span."""
    text = text.replace("\t", " ").rstrip(" ")
    start = min(start, len(text))
    if start > _EXCERPT_WIDTH - _MIN_CHARS_AFTER_MARK:
        text = _ELLIPSIS + text[start - _CHARS_BEFORE_MARK :]
        start = len(_ELLIPSIS) + _CHARS_BEFORE_MARK
    if len(text) > _EXCERPT_WIDTH:
        text = text[:_EXCERPT_WIDTH] + _ELLIPSIS
    indent = " " * _display_width(text[:start])
    carets = "^" * max(1, _display_width(text[start : start + length]))
    return text, indent + carets


def _display_width(text: str) -> int:
    """Return the number of terminal columns that the text takes. A wide character takes two."""
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def printable(line: str) -> str:
    """Replace control characters and the like with "?", so that a user's text cannot drive the terminal."""
    return line if line.isprintable() else re.sub(rf"{UNSAFE_CHARACTER}|[\t\n]", "?", line)

"""A problem: what is wrong, where, and what to do about it."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

Severity = Literal["error", "warning"]

# As a span's length: to the end of the line.
REST_OF_LINE = 1 << 30

_EXCERPT_WIDTH = 120
_MIN_CHARS_AFTER_MARK = 20
_CHARS_BEFORE_MARK = 40  # What remains of the start of a line that is cut.
_ELLIPSIS = "..."

_MAX_COMPARED_LENGTH = 200
_MIN_SIMILARITY = 0.65


class Location(NamedTuple):
    """A span in a file, counted from 1. Line 0 marks a source that is no file, such as a variable."""

    file: str
    line: int = 0
    column: int = 1
    length: int = 1

    def __str__(self) -> str:
        return f"{display_path(self.file)}:{self.line}" if self.line else display_path(self.file)


@dataclass(frozen=True, slots=True)
class Problem:
    """One finding of a check. `code` is stable; the wording may improve."""

    code: str
    severity: Severity
    file: str
    line: int | None
    column: int | None
    message: str
    hint: str
    excerpt: str | None = field(default=None, repr=False, compare=False)
    marked: tuple[int, int] = field(default=(0, 1), repr=False, compare=False)  # start and length

    def __str__(self) -> str:
        location = f"{self.file}:{self.line}:{self.column}" if self.line else self.file
        lines = [f"{self.severity}[{self.code}]: {self.message}", f"  --> {location}"]
        if self.excerpt:
            text, marks = _underline(self.excerpt, *self.marked)
            number = f"{self.line:>2}"
            lines += [f"{number} | {text}", f"{' ' * len(number)} | {marks}"]
        lines.append(f"  hint: {self.hint}")
        return "\n".join(map(printable, lines))

    def as_json(self) -> dict[str, object]:
        names = ("code", "severity", "file", "line", "column", "message", "hint")
        return {name: getattr(self, name) for name in names}


def render_problems(problems: Sequence[Problem]) -> str:
    errors = sum(problem.severity == "error" for problem in problems)
    counts = {"error": errors, "warning": len(problems) - errors}
    summary = ", ".join(counted(count, severity) for severity, count in counts.items() if count)
    return "\n\n".join([*map(str, problems), summary])


def counted(number: int, noun: str, plural: str = "") -> str:
    if number == 1:
        return f"{number} {noun}"
    return f"{number} {plural or noun + 's'}"


def with_article(noun: object) -> str:
    """The noun after "a" or "an", by its first letter. A "u" takes "a", as in User and UUID."""
    return f"an {noun}" if str(noun)[:1].lower() in "aeio" else f"a {noun}"


def quoted(names: Iterable[object], limit: int = 12) -> str:
    shown = [f"'{name}'" for name in names]
    text = ", ".join(shown[:limit])
    if len(shown) > limit:
        text += f" and {len(shown) - limit} more"
    return text


def nearest(name: str, names: Iterable[str]) -> str | None:
    """The name that was most likely meant, if any is close."""
    by_casefold = {candidate.casefold(): candidate for candidate in names}
    matches = difflib.get_close_matches(
        name.casefold()[:_MAX_COMPARED_LENGTH], by_casefold, n=1, cutoff=_MIN_SIMILARITY
    )
    return by_casefold[matches[0]] if matches else None


def suggest(name: str, names: Iterable[str], otherwise: str = "") -> str:
    """A hint that gives the nearest name, else `otherwise`, else the names to choose from."""
    names = list(names)
    if match := nearest(name, names):
        return f"did you mean '{match}'?"
    if otherwise:
        return otherwise
    return f"choose from {quoted(names, limit=30)}" if names else "remove it"


def display_path(file: str) -> str:
    """The path from the working directory if it lies below it, which editors can open."""
    try:
        return str(Path(file).relative_to(Path.cwd()))
    except (ValueError, OSError):
        return file


def _underline(text: str, start: int, length: int) -> tuple[str, str]:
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
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def printable(line: str) -> str:
    """Users' text must not steer the terminal that shows it."""
    if line.isprintable():
        return line
    return "".join("?" if unicodedata.category(char) in ("Cc", "Cs") else char for char in line)

"""Splits text into literal parts and placeholders, and defines the errors of a placeholder."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from scoutdi.diagnostics.errors import InvalidValueError, ScoutError
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import NO_NAMES, About, Explanation, Report
from scoutdi.values.scalars import parse_duration

_OPENING = re.compile(r"\$?\$\{")
_BRACE = re.compile(r"[{}]")
_URL_FILTER = re.compile(r"\| *+url *$")
_NUMBER = r"(?:\d[\d_]*+(?:\.\d*+)?|\.\d+)(?:[eE][-+]?\d+)?"
# What may be meant with a minus before it: numbers, infinity, and the offset of a time zone.
_SIGNED = rf"{_NUMBER}(?:, *-?{_NUMBER})*|(?i:inf|infinity)|[01]\d:[0-5]\d"
_ESCAPE_HINT = "for the characters themselves, write $${"


class PlaceholderError(ScoutError):
    """A placeholder cannot be expanded. An empty `code` means that the cause is already reported.

    Attributes:
        where: The location of the value.
        name: The name in the placeholder, if the problem quotes it.
        openings_before: How often the value has `${` before this placeholder, which tells its line.
        cause: Problems with the same cause are reported once.
    """

    def __init__(self, code: str = "", message: str = "", hint: str = "") -> None:
        super().__init__()
        self.code = code
        self.message = message
        self.hint = hint
        self.where: Location | None = None
        self.name = ""
        self.openings_before = 0
        self.cause: tuple[str, str] | None = None
        self.about = NO_NAMES

    def redact(self) -> None:
        """Reword the problem for a secret value, where the text after `${` may be part of a password."""
        if self.code == "bad-placeholder" and not ("_" in self.name and is_safe_to_show(self.name)):
            self.hint = f"write ${{name}}, with its closing }}; {_ESCAPE_HINT}"

    def report(self, report: Report) -> None:
        if self.code and self.where:
            where = report.locate(self.where, "${", self.openings_before)
            report.error(self.code, where, self.message, self.hint, cause=self.cause, about=self.about)


class UnsetVariableError(PlaceholderError):
    """A placeholder has no fallback, and nothing sets its name. `why` is the text after `:?`."""

    def __init__(self, name: str, hint: str, why: str = "") -> None:
        super().__init__("unset-variable", f"${{{name}}} is not set" + (f": {why}" if why else ""), hint)
        self.name = name
        self.cause = (self.code, name)
        if re.search("[a-z]", name):
            self.about = About(unknown_key=name)
        # A password does not happen to have `${name:?some words}` in it.
        self._is_explained = bool(re.fullmatch(r"[A-Za-z_][\w.-]*", name) and re.match(r"[A-Za-z]{2}", why))

    def redact(self) -> None:
        if not (is_safe_to_show(self.name) or self._is_explained):
            self.message = "a ${...} in this secret is not set"
            self.about = NO_NAMES
            self.hint = re.sub(r"(:\??)[^{}]*\}", r"\1...}", self.hint)  # Another tool's fallback.
            if re.search(rf"(?<![\w.]){re.escape(self.name)}(?![\w.])", self.hint, re.IGNORECASE):
                self.hint = "set what it names"
        self.hint += (" F" if self.hint.endswith("?") else "; f") + _ESCAPE_HINT[1:]


def is_safe_to_show(name: str) -> bool:
    """Return whether a name in a secret is surely that of a variable or property, not part of a password."""
    variable = r"[A-Z_]+|[A-Z][A-Z0-9]*(?:_[A-Z0-9]+)+"
    return bool(
        re.fullmatch(rf"(?:env\.)?(?:{variable}|[a-z_]{{2,}}(?:\.[a-z_-]{{2,}})+)(?:\|[a-z_]+)?", name)
    )


class Placeholder(NamedTuple):
    """One parsed `${...}`.

    Attributes:
        operator: What follows the name. After `:?` comes the reason why the name is required, and after
            the others comes the fallback.
        argument: That reason or fallback.
        encodes: Whether it has the filter `|url`.
        start: The index of its `$` in the text.
        end: The index after its `}`.
    """

    name: str
    operator: Literal["", ":", ":-", ":?"]
    argument: str
    encodes: bool
    start: int
    end: int

    @property
    def has_fallback(self) -> bool:
        return self.operator in (":", ":-")

    @property
    def may_be_negative(self) -> bool:
        """Whether its `:-` may be the shell's, or else a colon and the sign of a number."""
        text = self.argument.strip()
        return self.operator == ":-" and bool(re.fullmatch(_SIGNED, text) and text.strip("0.:"))

    @property
    def may_be_time_ago(self) -> bool:
        """Whether its `:-` may be the shell's, or else a colon and text such as `-5m`."""
        if self.operator != ":-" or not re.match(r"[0.]*[1-9]", self.argument):
            return False
        try:
            parse_duration(self.argument)
        except InvalidValueError:
            return False
        return True

    def explain_sign(self, where: Location) -> Explanation:
        """Return the warning for a `:-` that may be a sign."""
        name, text = self.name, self.argument
        message = f"the fallback of ${{{name}:-{text}}} is -{text}, where a shell would give {text}"
        hint = f"write ${{{name}:{text}}} for {text}, or ${{{name}:--{text}}} for -{text}"
        shown = name if is_safe_to_show(name) else "name"
        for_secret = (
            "the fallback in this value starts with a minus, which a shell would drop",
            f"write ${{{shown}:...}} without the minus, or ${{{shown}:--...}} to keep it",
        )
        return Explanation("ambiguous-fallback", where, message, hint, for_secret=for_secret)


def split_segments(text: str) -> Iterator[str | Placeholder]:
    """Split a string into literal text and placeholders, or raise `PlaceholderError`."""
    position = 0
    while opening := _OPENING.search(text, position):
        start = opening.start()
        if start > position:
            yield text[position:start]
        if opening[0] == "$${":
            yield "${"
            position = opening.end()
            continue
        end = find_closing_brace(text, opening.end())
        placeholder = _parse(text[opening.end() : end - 1], start, end) if end else None
        if placeholder is None or not placeholder.name or "{" in placeholder.name:
            error = malformed(text[start : end or None], is_closed=bool(end))
            error.openings_before = text.count("${", 0, start)
            raise error
        yield placeholder
        position = end
    if text[position:]:
        yield text[position:]


def _parse(content: str, start: int, end: int) -> Placeholder:
    name, colon, argument = content.partition(":")
    name, filters = _URL_FILTER.subn("", name)
    argument, late_filters = _URL_FILTER.subn("", argument)
    operator: Literal["", ":", ":-", ":?"] = ":" if colon else ""
    if argument.startswith(("-", "?")):
        operator = ":-" if argument[0] == "-" else ":?"
        argument = argument[1:]
    return Placeholder(name.strip(), operator, argument, bool(filters or late_filters), start, end)


def find_closing_brace(text: str, start: int) -> int:
    """Return the index after the `}` that closes a placeholder, skipping nested pairs. 0 if there is none."""
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    return 0


def malformed(written: str, is_closed: bool) -> PlaceholderError:
    """Return the error for text that starts with `${`, and is no placeholder."""
    if doubled := re.fullmatch(r"\$\{\{ *(?:(?:env|secrets|vars|inputs)\.)?([\w.-]{1,200}) *\}\}", written):
        error = PlaceholderError("bad-placeholder", "${{ ... }} is another tool's syntax")
        error.name, error.hint = doubled[1], f"write ${{{doubled[1]}}}; {_ESCAPE_HINT}"
    elif is_closed:
        error = PlaceholderError("bad-placeholder", "this ${...} has no proper name")
        error.hint = f"write ${{name}} or ${{name:fallback}}; {_ESCAPE_HINT}"
    else:
        name = re.match(r"\$\{[\w.-]{1,200}(?![\w.:-])", written)
        error = PlaceholderError("bad-placeholder", "this ${ is never closed")
        error.name = name[0][2:] if name else ""
        error.hint = "close it with }" + (f", as in {name[0]}}}" if name else "") + f"; {_ESCAPE_HINT}"
    return error

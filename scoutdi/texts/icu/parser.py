"""Parses ICU MessageFormat, and explains what is wrong with a text that does not parse."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import suggest
from scoutdi.texts.icu.date_styles import read_date_style
from scoutdi.texts.icu.message import (
    CATEGORIES,
    Argument,
    Branch,
    Choice,
    Count,
    Message,
    Mistake,
    Placeholder,
    Plural,
    Range,
    Select,
)
from scoutdi.texts.icu.number_styles import read_number_style
from scoutdi.texts.icu.style_error import StyleError
from scoutdi.values.nodes import MAX_NESTING

_TYPES = ("plural", "selectordinal", "select", "choice", "number", "date", "time")
# Types that ICU has and scoutdi has not, and types that people expect ICU to have.
_OTHER_TYPES = {
    "spellout": "number",
    "duration": "number",
    "ordinal": "selectordinal, one {#st} two {#nd} few {#rd} other {#th}",
    "integer": "number, integer",
    "int": "number, integer",
    "percent": "number, percent",
    "currency": "number, currency",
    "datetime": "date, ::yMMMdjm",
    "gender": "select, female {...} male {...} other {...}",
}

_SPACE = re.compile(r"[\s\u200e\u200f]*")
_WORD = re.compile(r"[^\s\u200e\u200f!-/:-@\[-^`{-~]*")
_NUMBER = re.compile(r"[-+]?(?:∞|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)")
_OFFSET = re.compile(r"offset:\s*")
_ORDINARY = re.compile(r"[^'{}#|]+")
_QUOTED = re.compile(r"'((?:[^']|'')*+)('?)")
_STYLE = re.compile(r"(?:[^'{}]|'[^']*')*+")
_LOOKS_LIKE_PLACEHOLDER = re.compile(r"\{\s*(\w+)\s*[,}]")
_ENDS_IN_SELECTOR = re.compile(rf"(?<!\w)({'|'.join(CATEGORIES)}|=[0-9]+)\s*$")
_QUOTE_BRACE = "for a brace that is only text, write '{' with the apostrophes"


class Parsed(NamedTuple):
    """The result of parsing a text. If the text has an `error`, the message is empty."""

    message: Message
    error: Mistake | None
    warnings: tuple[Mistake, ...]


@lru_cache(maxsize=4096)
def parse(text: str) -> Parsed:
    """Parse a text. Parsing ends at the first error."""
    parser = _Parser(text)
    try:
        message = parser.message()
    except _ParseError as error:
        return Parsed((), parser.likely_cause or error.mistake, ())
    return Parsed(message, None, tuple(parser.warnings))


class _ParseError(ScoutError):
    def __init__(self, at: int, message: str, hint: str, code: str = "bad-text") -> None:
        super().__init__(message)
        self.mistake = Mistake(at, message, hint, code)


class _Parser:
    """Reads one text from left to right.

    Attributes:
        likely_cause: An earlier mistake that explains an error better than the place where parsing fails.
    """

    def __init__(self, text: str) -> None:
        self.warnings: list[Mistake] = []
        self.likely_cause: Mistake | None = None
        self._text = text
        self._at = 0
        self._parents: list[tuple[str, str]] = []  # The type and name of each enclosing placeholder.
        self._lacks_closing_brace = text.count("{") > text.count("}")

    def message(self, opened_at: int = 0) -> Message:
        """Read up to the end of the text, or of the branch that starts at `opened_at`."""
        parent = self._parents[-1][0] if self._parents else ""
        special = "{}" + {"plural": "#", "selectordinal": "#", "choice": "|"}.get(parent, "")
        parts: list[str | Count | Placeholder] = []
        literal = ""
        while char := self._peek():
            if char == "'":
                literal += self._apostrophe(special)
            elif char not in special:
                self._check_idle_count(char)
                literal += self._take(_ORDINARY) or self._next()
            elif char in "{#":
                if char == "{" and parent and self._lacks_closing_brace and _ENDS_IN_SELECTOR.search(literal):
                    self.likely_cause = self.likely_cause or _unclosed(opened_at).mistake
                parts += [literal, Count() if self._skip("#") else self._placeholder()]
                literal = ""
            elif parent:
                break
            else:
                hint = "remove it or add the {; for a brace that is only text, write '}' with the apostrophes"
                self.warnings.append(Mistake(self._at, "this } closes nothing, so it is shown", hint))
                literal += self._next()
        if parent and not char:
            raise _unclosed(opened_at)
        return tuple(part for part in (*parts, literal) if part)

    def _apostrophe(self, special: str) -> str:
        """Read an apostrophe, and the text that it quotes if a special character follows."""
        start = self._at
        following = self._text[start + 1 : start + 2]
        if not following or following not in special:
            self._at += 2 if following == "'" else 1
            return "'"
        match = _QUOTED.match(self._text, start)
        assert match, "an apostrophe is enough for the pattern"
        self._at = match.end()
        quoted, is_closed = match[1], bool(match[2])
        hint = "write the apostrophe twice ('') or as ’"  # noqa: RUF001
        if swallowed := _LOOKS_LIKE_PLACEHOLDER.search(quoted):
            name = swallowed[1]
            message = f"this apostrophe starts a quotation, so {{{name}}} is not filled in"
            hint += f"; to show the braces, write '{{'{name}'}}'"
            self.warnings.append(Mistake(start, message, hint, "swallowed-placeholder"))
        if not is_closed or quoted.count("{") != quoted.count("}") or (swallowed and self._parents):
            is_deliberate = is_closed and not quoted.strip("{}#|")
            if not is_deliberate and not self.likely_cause:
                message = f"this apostrophe starts a quotation, which swallows the {following} after it"
                self.likely_cause = Mistake(start, message, hint)
        return quoted.replace("''", "'")

    def _check_idle_count(self, char: str) -> None:
        """Warn of a `#` in a select inside a plural, which ICU shows as it is."""
        if char == "#" and self._text.startswith("# ", self._at):
            for kind, name in reversed(self._parents):
                if kind in ("plural", "selectordinal"):
                    message = "# stands for the number only directly inside a plural, so it is shown"
                    self.warnings.append(Mistake(self._at, message, f"write {{{name}}}"))
                    return

    def _placeholder(self) -> Placeholder:
        start = self._at
        self._next()
        name = self._name(start)
        if self._skip("}"):
            return Argument(name)
        self._next()  # The comma.
        self._take(_SPACE)
        kind = self._type(name, start)
        self._take(_SPACE)
        has_style = self._skip(",")
        if not has_style and self._peek() != "}":
            if not self._peek():
                raise _unclosed(start)
            hint = f"write {{{name}, {kind}, ...}}, or end the placeholder with }}"
            raise _ParseError(self._at, f"there is no comma after '{kind}'", hint)
        if kind in ("number", "date", "time"):
            return self._styled(name, kind, start)
        if len(self._parents) == MAX_NESTING:
            raise _ParseError(start, f"placeholders are nested over {MAX_NESTING} deep", "split the text")
        self._parents.append((kind, name))
        placeholder = self._choice(name, start) if kind == "choice" else self._selection(name, kind, start)
        self._parents.pop()
        return placeholder

    def _name(self, start: int) -> str:
        """Read a placeholder's name, and stop at the comma or brace after it."""
        self._take(_SPACE)
        name = self._take(_WORD)
        self._take(_SPACE)
        if name and self._peek() in (",", "}"):
            if re.fullmatch("0[0-9]+|[0-9]{6,}", name):
                raise _ParseError(start, f"'{name}' is not the number of an argument", "count from {0}: {1}")
            return name
        rest = self._text[start:]
        if doubled := re.match(r"\{\{\s*(\w+)\s*\}\}", rest):
            raise _ParseError(start, "a placeholder has single braces", f"write {{{doubled[1]}}}")
        if typed := re.match(rf"\{{\s*(\w+)[\s:;]+({'|'.join(_TYPES)})\b", rest):
            hint = f"write {{{typed[1]}, {typed[2]}, ...}}"
            raise _ParseError(start, f"there is no comma after '{typed[1]}'", hint)
        if joined := re.match(r"\{\s*(\w+(?:[-. ]\w+)+)\s*[,}]", rest):
            hint = f"write {{{re.sub('[-. ]', '_', joined[1])}}}; {_QUOTE_BRACE}"
            if not self._lacks_closing_brace:
                raise _ParseError(start, f"'{joined[1]}' cannot be the name of a placeholder", hint)
        if name and re.match(r"[:!][^{}]*\}", self._text[self._at :]):
            hint = f"write {{{name}}}, or a style such as {{{name}, number, ::.00}} or {{{name}, date, long}}"
            raise _ParseError(start, "ICU does not have Python's format specifications", hint)
        if name:
            raise _ParseError(start, f"{{{name} is not closed", f"write {{{name}}}; {_QUOTE_BRACE}")
        hint = f"write a name or a number after it, as in {{name}} or {{0}}; {_QUOTE_BRACE}"
        raise _ParseError(start, "this { does not start a placeholder", hint)

    def _type(self, name: str, start: int) -> str:
        at = self._at
        written = self._take(_WORD)
        kind = written.lower()
        if kind in _TYPES:
            return kind
        if not self._peek() and not written:
            raise _unclosed(start)
        if kind in _OTHER_TYPES:
            hint = f"write {{{name}, {_OTHER_TYPES[kind]}}}"
        elif kind in CATEGORIES or self._peek() == "=":
            hint = f"write {{{name}, plural, ...}}"
        else:
            hint = suggest(kind, _TYPES, f"write {{{name}}}, or one of these types: {', '.join(_TYPES)}")
        raise _ParseError(at, f"'{written}' is not a supported type of placeholder", hint)

    def _styled(self, name: str, kind: str, start: int) -> Argument:
        at = self._at
        written = self._take(_STYLE)
        if self._peek() == "'":
            raise _ParseError(
                self._at, "this quotation in a style is not closed", "add the second apostrophe"
            )
        if not self._skip("}"):
            raise _unclosed(start)
        at += len(written) - len(written.lstrip())
        try:
            if kind == "number":
                return Argument(name, read_number_style(written))
            style = read_date_style(kind, written)
        except StyleError as error:
            raise _ParseError(at, str(error), error.hint) from None
        if doubt := style.doubt():
            self.warnings.append(Mistake(at, *doubt))
        return Argument(name, style)

    def _selection(self, name: str, kind: str, start: int) -> Plural | Select:
        self._take(_SPACE)
        offset = Decimal(0)
        if kind != "select" and self._take(_OFFSET):
            offset = self._number("write a number, as in offset:1")
        branches: list[Branch] = []
        while self._take(_SPACE) or not self._skip("}"):
            if not self._peek():
                raise _unclosed(start)
            if self._peek() != "}":
                branches.append(self._branch(kind, branches, start))
        selectors = [branch.selector for branch in branches if isinstance(branch.selector, str)]
        if "other" not in selectors:
            if re.match(r"\s*(other|one|few|many|=\d+)\s*\{", self._text[self._at :]):
                raise _ParseError(self._at - 1, f"this }} ends the {kind} before 'other'", "remove it")
            misspelt = [selector for selector in selectors if selector.lower() in ("other", "others", "else")]
            hint = f"write 'other' for '{misspelt[0]}'" if misspelt else "add other {...} as its last branch"
            raise _ParseError(start, f"the {kind} of '{name}' has no branch 'other'", hint)
        if kind == "select":
            return Select(name, tuple(branches))
        return Plural(name, tuple(branches), kind == "selectordinal", offset, start)

    def _branch(self, kind: str, earlier: list[Branch], start: int) -> Branch:
        at = self._at
        selector: str | Decimal
        if kind != "select" and self._skip("="):
            selector = self._number("write a number directly after the =, as in =0")
        else:
            selector = self._take(_WORD)
        written = self._text[at : self._at]
        self._take(_SPACE)
        opened_at = self._at
        if not written or not self._skip("{"):
            if self._lacks_closing_brace and any(branch.selector == "other" for branch in earlier):
                raise _unclosed(start)
            raise self._bad_branch(written, at)
        if kind != "select" and isinstance(selector, str) and selector not in CATEGORIES:
            if selector.isdecimal():
                hint = f"write ={selector}"
            else:
                choices = f"write one of {', '.join(CATEGORIES)}, which are not translated, or a number as =1"
                hint = suggest(selector, CATEGORIES, choices)
            raise _ParseError(at, f"'{selector}' is not a plural category", hint, "plural-category")
        if any(branch.selector == selector for branch in earlier):
            self.warnings.append(
                Mistake(at, f"'{written}' has a branch already", "rename or remove this one")
            )
        message = self.message(opened_at)
        self._next()
        return Branch(selector, message, at)

    def _bad_branch(self, selector: str, at: int) -> _ParseError:
        char = self._peek()
        if selector == "offset":
            return _ParseError(
                at, "this offset is misplaced", "write offset:1 before a plural's first branch"
            )
        if selector and char == "-":
            return _ParseError(at, "a selector cannot have a hyphen", "write an underscore in its place")
        if selector:
            return _ParseError(at, f"there is no {{ after '{selector}'", f"write {selector} {{...}}")
        if char == "{":
            return _ParseError(at, "this branch has no selector", "write one before it, as in other {...}")
        hint = f"remove the {char}; branches are separated by spaces, as in one {{...}} other {{...}}"
        return _ParseError(at, f"a branch cannot start with {char}", hint)

    def _choice(self, name: str, start: int) -> Choice:
        hint = "write each case as a limit, # or <, and a text, as in 0#none|1#one|1<several"
        ranges = []
        while True:
            self._take(_SPACE)
            limit = self._number(hint)
            self._take(_SPACE)
            relation = self._next()
            if relation not in ("#", "<", "≤"):
                raise _ParseError(self._at - 1, "there is no # or < after this limit", hint)
            ranges.append(Range(limit, relation != "<", self.message(start)))
            if self._next() == "}":
                return Choice(name, tuple(ranges))

    def _number(self, hint: str) -> Decimal:
        if written := self._take(_NUMBER):
            return Decimal(written.replace("∞", "Infinity"))
        raise _ParseError(self._at, "a number is missing here", hint)

    def _peek(self) -> str:
        return self._text[self._at : self._at + 1]

    def _next(self) -> str:
        char = self._peek()
        self._at += 1
        return char

    def _skip(self, char: str) -> bool:
        is_next = self._peek() == char
        self._at += is_next
        return is_next

    def _take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self._text, self._at)
        if not match:
            return ""
        self._at = match.end()
        return match[0]


def _unclosed(at: int) -> _ParseError:
    return _ParseError(at, "this { is not closed", "add the missing }")

"""Expands the `${NAME}` in a value of a `.env` file, by the rules of Docker Compose."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from scoutdi.values.nodes import MAX_NESTING
from scoutdi.values.placeholder_syntax import find_closing_brace
from scoutdi.values.placeholders import MAX_EXPANDED_SIZE, too_deep, too_large
from scoutdi.values.url_parts import UrlPart, percent_encoded

_DOLLAR = re.compile(r"\$(\$|\{|[A-Za-z_]\w*)", re.ASCII)
_REFERENCE = re.compile(r"([A-Za-z_][\w.]*)( *\| *url)?(?:(:?[-?+])(.*?)(\| *url)?)?", re.DOTALL | re.ASCII)


class Unexpanded(NamedTuple):
    """A `${...}` that stays as it is written.

    Attributes:
        name: The variable that is not set. For a malformed reference, all that is between the braces.
        why: The text after the `?` of a required variable.
        start: The index in the value of the outermost reference that holds it.
    """

    reason: Literal["unset", "required", "malformed", "unclosed"]
    name: str
    start: int
    why: str = ""


class DotenvExpansion:
    """Expands one value.

    Attributes:
        used: The variables whose values it has inserted.
        unexpanded: The references that it has left as they are.
    """

    def __init__(self, find: Callable[[str], str | None]) -> None:
        self._find = find
        self._size = 0
        self.used: list[str] = []
        self.unexpanded: list[Unexpanded] = []

    def parts(self, text: str, depth: int = 0, outer_start: int = 0) -> list[UrlPart]:
        """Return the pieces of the expanded text. Raise `PlaceholderError` if it exceeds a limit."""
        if depth > MAX_NESTING:
            raise too_deep()
        parts = []
        position = 0
        while dollar := _DOLLAR.search(text, position):
            parts.append(UrlPart(text[position : dollar.start()], ""))
            position = dollar.end()
            start = outer_start if depth else dollar.start()
            part = None
            if dollar[1] == "$":
                part = UrlPart("$", "")
            elif dollar[1] != "{":
                part = self._value_of(dollar[1])
            elif end := find_closing_brace(text, position):
                part = self._reference(text[position : end - 1], depth, start)
                position = end
            else:
                self.unexpanded.append(Unexpanded("unclosed", text[position:], start))
                position = len(text)
            parts.append(part or UrlPart(text[dollar.start() : position], ""))
        return [*parts, UrlPart(text[position:], "")]

    def _reference(self, content: str, depth: int, start: int) -> UrlPart | None:
        """Return what `${content}` stands for, or None if it stays as it is."""
        match = _REFERENCE.fullmatch(content)
        if match is None:
            self.unexpanded.append(Unexpanded("malformed", content, start))
            return None
        name, encodes, operator, argument, encodes_late = match.groups("")
        value = self._find(name)
        is_set = bool(value) if operator.startswith(":") else value is not None
        if operator.endswith("+" if is_set else "-"):
            text = "".join(part.text for part in self.parts(argument, depth + 1, start))
        elif operator.endswith("+"):
            text = ""
        elif is_set and (part := self._value_of(name)):
            text = part.text
        else:
            self.unexpanded.append(Unexpanded("required" if operator else "unset", name, start, argument))
            return None
        return UrlPart(percent_encoded(text) if encodes or encodes_late else text, name)

    def _value_of(self, name: str) -> UrlPart | None:
        value = self._find(name)
        if value is None:
            return None
        self.used.append(name)
        self._size += len(value)
        if self._size > MAX_EXPANDED_SIZE:
            raise too_large()
        return UrlPart(value, name)

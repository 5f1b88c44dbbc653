"""Finds the comments and the mistakes in JSON text, and rewrites Python's spelling of it as JSON.

No message quotes the text, which may be a secret.
"""

import json
import re
from typing import NamedTuple

from scoutdi.values.scalars import CURLY_QUOTES, NO_BREAK_SPACES
from scoutdi.values.tokens import TextToken, tokens_of

_CONSTANT = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false|null"
_TOKEN = re.compile(
    rf"""(?P<comment>(?:(?<!\w:)//|\#)[^\n]*|/\*.*?\*/)
    |(?P<string>"(?:[^"\\\n]|\\.)*+")
    |(?P<single_quoted>'(?:[^'\\\n]|\\.)*+')
    |(?P<mark>[\[\]{{}}(),:])
    |(?P<constant>(?:{_CONSTANT})(?=[\s\[\]{{}}),:\#"]|/[/*]|\Z))
    |(?P<word>/\*.*|[^ \t\r\n\[\]{{}}(),:]+)""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"{": "}", "[": "]"}
_FROM_PYTHON = {"True": "true", "False": "false", "None": "null", "(": "[", ")": "]"}
_MISSPELT_CONSTANTS = {"true": "true", "false": "false", "null": "null", "none": "null", "undefined": "null"}


class JsonMistake(NamedTuple):
    """What is wrong at an offset of the text. `changes_data` if a lenient reader would misread it."""

    offset: int
    message: str
    hint: str
    code: str = "syntax"
    changes_data: bool = False


def without_comments(text: str) -> str:
    """Return the text with spaces in place of its comments, so that every position stays the same."""
    if "/" not in text and "#" not in text:
        return text
    return _TOKEN.sub(lambda match: re.sub(".", " ", match[0]) if match["comment"] else match[0], text)


def as_json(text: str) -> str:
    """Rewrite single quotes, tuples, `True`, `False`, `None` and trailing commas. Drop the comments."""
    parts: list[str] = []
    for token in tokens_of(text, _TOKEN):
        part = _FROM_PYTHON.get(token.text, token.text)
        if token.kind == "single_quoted":
            escapes = {"\\'": "'", '"': '\\"'}
            part = '"' + re.sub(r'\\.|"', lambda match: escapes.get(match[0], match[0]), part[1:-1]) + '"'  # noqa: B023
        if part in ("]", "}") and parts[-1:] == [","] and parts[-2:-1] not in (["["], ["{"]):
            parts.pop()
        parts.append(part)
    return " ".join(parts)


def find_mistake(text: str) -> JsonMistake | None:
    """Return the first thing that keeps the text from being JSON, apart from comments."""
    checker = _JsonChecker(text)
    for token in tokens_of(text, _TOKEN):
        if mistake := checker.read(token):
            return mistake
    return checker.unclosed() if checker.open else None


class _JsonChecker:
    """Follows the tokens, and knows which kind must come next."""

    def __init__(self, text: str) -> None:
        self.open: list[TextToken] = []
        self._text = text
        self._expected = "value"  # Or "key", "colon" or "comma".
        self._previous = TextToken("", "", 0)
        # The first bracket that was closed by a line with less indentation, which was meant for another.
        self._suspect: TextToken | None = None

    def read(self, token: TextToken) -> JsonMistake | None:
        mistake = _typing_mistake(token) or self._misplaced(token)
        self._previous = token
        return mistake

    def unclosed(self) -> JsonMistake:
        opener = self._suspect or self.open[-1]
        hint = f"add the {_CLOSERS[opener.text]} after its last entry"
        return JsonMistake(opener.start, f"this {opener.text} is never closed", hint)

    def _misplaced(self, token: TextToken) -> JsonMistake | None:
        if self._expected == "comma" and not self.open:
            if self._previous.kind == "string" and token.text == ":":
                return JsonMistake(self._previous.start, "the keys are not in braces", "put { } around them")
            hint = f"remove this {self._previous.text}, or whatever follows it"
            if self._suspect is None and self._previous.kind == "mark":
                at = token if token.text in ("}", "]") else self._previous
                return JsonMistake(at.start, "the text goes on after the last bracket is closed", hint)
            return JsonMistake(token.start, "the text goes on after its end", "remove the rest")
        if self._expected == "colon":
            self._expected = "value"
            if token.text == ":":
                return None
            return JsonMistake(self._previous.end, "a colon is missing after the key", 'write "key": value')
        if token.text in ("}", "]") and self.open:
            return self._close(token)
        if self._expected == "comma":
            return self._after_value(token)
        if token.text == ",":
            if self._previous.text == ":":
                return self._missing_value()
            return JsonMistake(token.start, "this comma follows no entry", "remove the comma")
        return self._key(token) if self._expected == "key" else self._value(token)

    def _close(self, token: TextToken) -> JsonMistake | None:
        opener = self.open[-1]
        if self._previous.text == ":":
            return self._missing_value()
        if _CLOSERS[opener.text] != token.text:
            return self.unclosed()
        if self._previous.text == ",":
            hint = f"remove the trailing comma before {token.text}"
            return JsonMistake(self._previous.start, "a comma follows the last entry", hint)
        starts_line = "\n" in self._text[self._previous.end : token.start]
        if self._suspect is None and starts_line and self._indentation(token) < self._indentation(opener):
            self._suspect = opener
        self.open.pop()
        self._expected = "comma"
        return None

    def _after_value(self, token: TextToken) -> JsonMistake | None:
        in_object = self.open[-1].text == "{"
        previous = self._previous
        if token.text == ",":
            self._expected = "key" if in_object else "value"
            return None
        if token.text == ":" and not in_object and previous.kind == "string":
            return self.unclosed()
        is_next_line = "\n" in self._text[previous.end : token.start]
        is_next_item = token.kind == "constant" and not in_object
        if is_next_line or is_next_item or token.kind == "string" or token.text in _CLOSERS:
            hint = "add a comma after this entry"
            return JsonMistake(previous.end - 1, "a comma is missing", hint, changes_data=is_next_line)
        if token.text == ";":
            return JsonMistake(token.start, "a semicolon separates nothing", "write a comma, or remove it")
        if previous.kind == "string":
            return JsonMistake(token.start, "this follows the closing quote", 'write \\" for a quote in text')
        return _unquoted(previous)

    def _key(self, token: TextToken) -> JsonMistake | None:
        self._expected = "colon"
        if token.kind == "string":
            return None
        if token.text in _CLOSERS and len(self.open) > 1:
            return self.unclosed()
        if re.match(r"\d,\d+\s*[,}]", self._text[token.start - 2 : token.start + 40]):
            hint = "write it like 1000 or 1.5"
            return JsonMistake(token.start - 1, "a number has a comma", hint, changes_data=True)
        return JsonMistake(token.start, "this key has no quotes", "put it in double quotes")

    def _value(self, token: TextToken) -> JsonMistake | None:
        if token.text in _CLOSERS:
            self.open.append(token)
            self._expected = "key" if token.text == "{" else "value"
            return None
        self._expected = "comma"
        return None if token.kind in ("string", "constant") else _unquoted(token)

    def _missing_value(self) -> JsonMistake:
        return JsonMistake(self._previous.start, "this key has no value", "give it a value, or null")

    def _indentation(self, token: TextToken) -> int:
        start = self._text.rfind("\n", 0, token.start) + 1
        line = self._text[start : min(token.start, start + 200)]
        return len(line) - len(line.lstrip())


def _unquoted(token: TextToken) -> JsonMistake:
    if constant := _MISSPELT_CONSTANTS.get(token.text.lower()) if token.kind == "word" else None:
        return JsonMistake(token.start, "this is not how JSON spells it", f"write {constant}")
    hint = "put it in double quotes, unless it is a number like 1000 or 1.5"
    return JsonMistake(token.start, "this value has no quotes", hint)


def _typing_mistake(token: TextToken) -> JsonMistake | None:
    """Return what is wrong with the token itself, wherever it stands."""
    start, text = token.start, token.text
    if token.kind == "single_quoted":
        return JsonMistake(start, "this is in single quotes", "use double quotes")
    if token.kind == "string" and "\\" in text:
        try:
            json.loads(text, strict=False)
        except json.JSONDecodeError as error:
            hint = "write each backslash twice, or use forward slashes in a path"
            return JsonMistake(start + error.pos, "a backslash starts an escape", hint, "backslash")
    if token.kind != "word":
        return None
    if text[0] in CURLY_QUOTES:
        return JsonMistake(start, "these are curly quotes", 'use straight ones: "', "curly-quotes")
    if any(char in NO_BREAK_SPACES for char in text):
        hint = "type an ordinary space in its place"
        return JsonMistake(start, "this line has a no-break space", hint, "no-break-space")
    if text[0] in "\"'":
        return JsonMistake(start, "this quote is never closed", 'end the text with " on the same line')
    if text.startswith("/*"):
        return JsonMistake(start, "this comment is never closed", "end it with */", changes_data=True)
    if text.startswith("```"):
        return JsonMistake(start, "this is a Markdown code fence", "remove the lines that start with ```")
    if text.startswith("<<<<<<<"):
        hint = "keep one side of the merge conflict, and remove its markers"
        return JsonMistake(start, "this is a merge conflict", hint, changes_data=True)
    return None

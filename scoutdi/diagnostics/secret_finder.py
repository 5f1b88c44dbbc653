"""Finds secrets in a text that may have escaped them, indented them or cut them short.

There are too many ways to escape a secret, one inside another, to list the results. So the finder undoes the
escapes in the text, looks for the plain secret, and works out where in the original text it was.
"""

import json
import re
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from scoutdi.diagnostics.secret_forms import LINE_BREAK, MIN_LENGTH, forms_of

Span = tuple[int, int]

_MAX_LAYERS = 3  # Such as a URL, inside JSON, inside a repr.
# With more keys than this, one pass over the text is quicker than a search for each of them.
_MAX_SEARCHES = 100

# How much of a secret must be left after a cut to be recognised, with and without an ellipsis at the cut.
_MIN_BESIDE_ELLIPSIS = 8
_MIN_WITHOUT_ELLIPSIS = 16
_ELLIPSIS = re.compile(r"(?:\.\.\.|…) ?")
_ELLIPSIS_REACH = 8  # Half of an escape sequence may stand between a secret and the ellipsis.
# A path, a URL or a phrase, which may well begin as harmless ones do.
_HAS_COMMON_BEGINNING = re.compile(r"^/|:[/\\]|\s")

_CONTROL_LETTERS = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t"}


class _Escapes(NamedTuple):
    """One kind of escape sequence. `undo` returns the single character that a sequence stands for."""

    pattern: re.Pattern[str]
    undo: Callable[[re.Match[str]], str]

    def original_spans(self, text: str, spans: Iterable[Span]) -> list[Span]:
        """Convert spans of the unescaped text into spans of `text`."""
        positions, shifts = [0], [0]
        for match in self.pattern.finditer(text):
            shifts.append(shifts[-1] + len(match[0]) - 1)
            positions.append(match.end() - shifts[-1])

        def original(position: int) -> int:
            return position + shifts[bisect_right(positions, position) - 1]

        return [(original(start), original(end)) for start, end in spans]


def _undo_backslash(match: re.Match[str]) -> str:
    letter, digits = match[0][1], match[0][2:]
    if not digits:
        return _CONTROL_LETTERS.get(letter, letter)
    if "\\" in digits:  # A surrogate pair.
        return str(json.loads(f'"{match[0]}"'))
    return chr(min(int(digits, 16), sys.maxunicode))


_BACKSLASHES = _Escapes(
    re.compile(
        r"\\(?:u[dD][89abAB]HH\\u[dD][c-fC-F]HH|xHH|uH{4}|UH{8}|[bfnrt\\/'\"])".replace("H", "[0-9a-fA-F]")
    ),
    _undo_backslash,
)
_PERCENT_SIGNS = _Escapes(re.compile("%([0-9a-fA-F]{2})"), lambda match: chr(int(match[1], 16)))
_MARGINS = _Escapes(LINE_BREAK, lambda match: "\n")


class SecretFinder:
    """Finds secrets in texts, in a time that hardly depends on how many secrets there are.

    One thread may add a secret while others search. There is no lock, as a signal handler may log too.
    """

    def __init__(self) -> None:
        self._secrets: set[str] = set()
        self._by_beginning: dict[str, set[str]] = {}
        self._by_ending: dict[str, set[str]] = {}
        self._escapes = [_BACKSLASHES, _PERCENT_SIGNS]

    def add(self, secret: str) -> None:
        if secret in self._secrets:
            return
        for form in forms_of(secret):
            self._by_beginning.setdefault(form[:MIN_LENGTH], set()).add(form)
            self._by_ending.setdefault(form[-MIN_LENGTH:], set()).add(form)
        if "\n" in secret.strip():
            self._escapes = [_BACKSLASHES, _PERCENT_SIGNS, _MARGINS]
        self._secrets.add(secret)

    def find(self, text: str, *, whole_only: bool = False) -> list[Span]:
        """Return the spans of `text` that show a secret, or what a cut has left of one. They may overlap."""
        return self._find_in_layers(text, whole_only, _MAX_LAYERS, {})

    def _find_in_layers(self, text: str, whole_only: bool, layers: int, seen: dict[str, int]) -> list[Span]:
        """Search `text`, and what it turns into when up to `layers` layers of escapes are undone.

        `seen` has the number of layers to which each text has been searched already.
        """
        seen[text] = layers
        spans = list(self._find_beginnings(text, whole_only))
        if not whole_only:
            spans += self._find_endings(text)
        for escapes in self._escapes if layers else ():
            unescaped = escapes.pattern.sub(escapes.undo, text)
            is_new = seen.get(unescaped, -1) < layers - 1
            if is_new and (found := self._find_in_layers(unescaped, whole_only, layers - 1, seen)):
                spans += escapes.original_spans(text, found)
        return spans

    def _find_beginnings(self, text: str, whole_only: bool) -> Iterator[Span]:
        """Yield the spans of whole secrets, and of secrets whose end was cut off."""
        for start, form in _candidates(text, self._by_beginning):
            if text.startswith(form, start):
                yield start, start + len(form)
            elif not whole_only and text.startswith(form[:_MIN_BESIDE_ELLIPSIS], start):
                end = start + _MIN_BESIDE_ELLIPSIS
                while text.startswith(form[end - start], end):
                    end += 1
                if _is_cut_secret(form, text, start, end):
                    yield start, end

    def _find_endings(self, text: str) -> Iterator[Span]:
        """Yield the spans of the ends of secrets that follow an ellipsis."""
        cuts = [ellipsis.end() for ellipsis in _ELLIPSIS.finditer(text)]
        for position, form in _candidates(text, self._by_ending) if cuts else ():
            end = position + MIN_LENGTH
            cuts_before = bisect_right(cuts, end - _MIN_BESIDE_ELLIPSIS)
            start = cuts[cuts_before - 1]
            if cuts_before and end - start <= len(form) and form.endswith(text[start:end]):
                yield start, end


def _candidates(text: str, index: dict[str, set[str]]) -> Iterator[tuple[int, str]]:
    """Yield each position at which `text` has a key of `index`, with each form under that key."""
    if len(index) > _MAX_SEARCHES:
        positions = [at for at in range(len(text)) if text[at : at + MIN_LENGTH] in index]
    else:
        positions = [at for key in list(index) if key in text for at in _positions_of(key, text)]
    for position in positions:
        for form in list(index[text[position : position + MIN_LENGTH]]):
            yield position, form


def _positions_of(key: str, text: str) -> Iterator[int]:
    position = -1
    while (position := text.find(key, position + 1)) >= 0:
        yield position


def _is_cut_secret(form: str, text: str, start: int, end: int) -> bool:
    """Return whether `text[start:end]`, with which `form` begins, is more than a chance likeness."""
    if _ELLIPSIS.search(text, end - 1, end + _ELLIPSIS_REACH):
        after_scheme = text[start:end].split("://", 1)[-1]
        return len(after_scheme) >= _MIN_BESIDE_ELLIPSIS
    return end - start >= _MIN_WITHOUT_ELLIPSIS and not _HAS_COMMON_BEGINNING.search(form)

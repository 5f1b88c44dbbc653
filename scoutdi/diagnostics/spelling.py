"""Decides whether one name is a misspelling of another, or just another name."""

import difflib
import re
from collections.abc import Iterable

_MIN_SIMILARITY = 0.65
_MIN_SIMILARITY_OF_A_SLIP = 0.5  # Two swapped letters make up much of a short name.
_MAX_CANDIDATES = 8
_LETTERS_FOR_EACH_SLIP = 3
_ENDING = re.compile(r"(?<=[a-z]{3})(ing|ion|er|or|ed|e)?s?$")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")


def nearest(name: str, names: Iterable[str]) -> str | None:
    """Return the one of `names` that `name` most likely misspells, or None if none is close."""
    by_casefold = {candidate.casefold(): candidate for candidate in names}
    folded = name.casefold()
    matches = difflib.get_close_matches(folded, by_casefold, _MAX_CANDIDATES, _MIN_SIMILARITY_OF_A_SLIP)
    for match in sorted(matches, key=lambda match: slips_between(folded, match) > 1):
        is_similar = difflib.SequenceMatcher(None, match, folded).ratio() >= _MIN_SIMILARITY
        is_swap = sorted(match) == sorted(folded) and slips_between(folded, match) == 1
        if is_swap or (is_similar and _differs_by_a_slip(name, by_casefold[match])):
            return by_casefold[match]
    return None


def with_same_stem(name: str, names: Iterable[str]) -> str | None:
    """Return the one of `names` that is another form of the same word, as `timing` is of `timer`."""
    stem = _ENDING.sub("", name.casefold())
    return next((other for other in names if _ENDING.sub("", other.casefold()) == stem), None)


def words_of(name: str) -> list[str]:
    """Return the words of a name in lower case, whether it is in snake_case, CamelCase or dotted."""
    return [word.casefold() for word in _WORD.findall(name)]


def slips_between(first: str, second: str) -> int:
    """Return how many letters must be added, dropped, changed or swapped to turn one text into the other."""
    rows = [list(range(len(second) + 1))]
    for i, letter in enumerate(first, 1):
        row = [i]
        for j, other in enumerate(second, 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other))
            if i > 1 and j > 1 and letter == second[j - 2] and other == first[i - 2]:
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows = [rows[-1], row]
    return rows[-1][-1]


def _differs_by_a_slip(name: str, other: str) -> bool:
    """Compare what is left without the shared words, so that `mail.port` is not taken for `mail.host`."""
    if slips_between(name.casefold(), other.casefold()) <= 1:
        return True
    words, other_words = words_of(name), words_of(other)
    rests = [
        "".join(word for word in these if word not in those)
        for these, those in ((words, other_words), (other_words, words))
    ]
    short, long = sorted(rests, key=len)
    letters = iter(long)
    is_shortened = short[:1] == long[:1] and all(letter in letters for letter in short)
    if is_shortened or long.endswith(short):
        return True
    return slips_between(short, long) <= max(1, len(long) // _LETTERS_FOR_EACH_SLIP)

"""Finds the name that differs from another only by a slip, so that a hint never offers an unrelated one."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import lru_cache

_MIN_SIMILARITY = 0.75
_MAX_LENGTH = 200


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """Return the words that all spellings of a name share, such as `db.host`, `DB_HOST` and `dbHost`."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name[:_MAX_LENGTH]).lower()))


def near_miss(name: str, names: Iterable[str]) -> str | None:
    """Return the one of `names` that is `name` in another style, or with a slip in one word.

    A mere likeness is not enough: `DB_PORT` is no misspelling of `DB_HOST`.
    """
    words = words_of(name)
    others = {other: words_of(other) for other in names if other != name}
    restyled = (other for other, its_words in others.items() if "".join(its_words) == "".join(words))
    misspelt = (other for other, its_words in others.items() if _has_one_slip(words, its_words))
    return next(restyled, None) or next(misspelt, None)


def _has_one_slip(words: tuple[str, ...], others: tuple[str, ...]) -> bool:
    if len(words) != len(others):
        return False
    differing = [sorted(pair, key=len) for pair in zip(words, others, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    short, long = differing[0]
    if short.rstrip("0123456789") == long.rstrip("0123456789"):  # Numbered siblings.
        return False
    is_cut_short = len(short) > 3 and long.startswith(short) and len(words) > 1
    is_swapped = sorted(short) == sorted(long) or {short, long} == {"url", "uri"}
    return is_cut_short or is_swapped or SequenceMatcher(None, short, long).ratio() >= _MIN_SIMILARITY

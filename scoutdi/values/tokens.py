"""Splits text into tokens by the named groups of a pattern."""

import re
from collections.abc import Iterator
from typing import NamedTuple


class TextToken(NamedTuple):
    """One piece of a text. `kind` is the name of the group that has matched it."""

    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def tokens_of(text: str, pattern: re.Pattern[str]) -> Iterator[TextToken]:
    """Yield the tokens, apart from those of the group `comment`."""
    for match in pattern.finditer(text):
        if match.lastgroup != "comment":
            yield TextToken(match.lastgroup or "", match[0], match.start())

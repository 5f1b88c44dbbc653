"""The tree of a parsed ICU text, and the mistakes that a text can have."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from scoutdi.texts.icu.date_styles import DateStyle
from scoutdi.texts.icu.number_styles import NumberStyle

CATEGORIES = ("zero", "one", "two", "few", "many", "other")


class Mistake(NamedTuple):
    """Something wrong with a text. `at` is its offset in the text."""

    at: int
    message: str
    hint: str
    code: str = "bad-text"


@dataclass(frozen=True)
class Argument:
    """`{name}`, or with a style `{name, number}`, `{name, date}` or `{name, time}`."""

    name: str
    style: NumberStyle | DateStyle | None = None


@dataclass(frozen=True)
class Count:
    """The `#` in a branch of a plural."""


class Branch(NamedTuple):
    """One case of a plural or a select. An exact match, such as `=0`, has a number as its selector."""

    selector: str | Decimal
    message: "Message"
    at: int


@dataclass(frozen=True)
class Select:
    """`{name, select, ...}`."""

    name: str
    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class Plural:
    """`{name, plural, ...}` or `{name, selectordinal, ...}`."""

    name: str
    branches: tuple[Branch, ...]
    is_ordinal: bool
    offset: Decimal
    at: int


class Range(NamedTuple):
    """One case of a choice, for the numbers from `limit` upwards."""

    limit: Decimal
    includes_limit: bool
    message: "Message"


@dataclass(frozen=True)
class Choice:
    """`{name, choice, ...}`."""

    name: str
    branches: tuple[Range, ...]


Placeholder: TypeAlias = Argument | Select | Plural | Choice
Message: TypeAlias = tuple[str | Count | Placeholder, ...]


def placeholders_in(message: Message) -> Iterator[Placeholder]:
    """Yield every placeholder of a message, at any depth."""
    for part in message:
        if isinstance(part, str | Count):
            continue
        yield part
        if not isinstance(part, Argument):
            for branch in part.branches:
                yield from placeholders_in(branch.message)

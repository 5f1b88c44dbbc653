"""`GettextFormat`, the format of a bundle with `format: gettext`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar, NamedTuple

from scoutdi.texts import template
from scoutdi.texts.formats import TextFormat
from scoutdi.texts.numeric import as_number
from scoutdi.texts.po.placeholders import Syntax, fill, slots_in, split
from scoutdi.texts.po.plural_forms import rule_of

# The usual names of the count in a plural message. `n=` fills each of them.
COUNT_NAMES = ("n", "count", "num")

# A fraction, or no number at all, gets the form of this count, which is a plural in most languages.
_SOME_COUNT = 2


class Message(NamedTuple):
    """A text in one language.

    Attributes:
        forms: The text, or its plural forms. A form that is not translated is empty.
        sources: The `msgid`, and the `msgid_plural` if there is one.
        plural_forms: The expression that selects a form.
    """

    forms: tuple[str, ...]
    sources: tuple[str, ...]
    syntax: Syntax
    plural_forms: str

    @property
    def is_plural(self) -> bool:
        return len(self.sources) > 1

    def count_names(self) -> list[str]:
        """Return the names of the placeholders that stand for the count of a plural."""
        names = slots_in(self.sources, self.syntax) or slots_in(self.forms, self.syntax)
        positions = [name for name in names if name.isdecimal()]
        is_count = positions == ["0"] and (len(names) == 1 or names["0"][-1] in "diu")
        return [*COUNT_NAMES, "0"] if is_count else [*COUNT_NAMES]


@dataclass(frozen=True)
class GettextFormat(TextFormat):
    """Messages of gettext, by the locale of their file, then by key."""

    name: ClassVar[str] = "gettext"
    messages: Mapping[str, Mapping[str, Message]]

    def compile(self, key: str, text: str, file_locale: str, locale: str) -> template.Shortcut:
        message = self.messages[file_locale][key]
        if message.is_plural:
            return text, template.ANY_ARGUMENTS, _PluralFiller(message)
        parts = split(text, message.syntax)
        if parts == (text,):
            return template.verbatim(text)
        # Code that is used to gettext applies `%` or `format` itself, and needs the doubled signs.
        unfilled = text if slots_in([text], message.syntax) else fill(parts, {})

        def fill_in(args: Sequence[object], named: Mapping[str, object]) -> str:
            return fill(parts, _by_name(args, named)) if args or named else unfilled

        return text, template.ANY_ARGUMENTS, fill_in

    def placeholders(self, key: str, text: str, file_locale: str) -> set[str] | None:
        message = self.messages[file_locale][key]
        names = set(slots_in(message.forms, message.syntax))
        if not message.is_plural:
            return names
        # A call can pass the count under any of its names, so none of them is required.
        count_names = message.count_names()
        in_source = set(slots_in(message.sources, message.syntax)) or names
        needs_n = len(in_source) != 1 and in_source.isdisjoint(count_names)
        return names.difference(count_names) | ({"n"} if needs_n else set())


class _PluralFiller:
    """Picks the form of a plural message, and fills it in."""

    def __init__(self, message: Message) -> None:
        self._rule = rule_of(message.plural_forms)
        self._forms = {index: split(form, message.syntax) for index, form in enumerate(message.forms) if form}
        self._sources = [split(source, message.syntax) for source in message.sources]
        self._count_names = message.count_names()
        names = slots_in(message.sources, message.syntax) or slots_in(message.forms, message.syntax)
        self._deciding_names = [*self._count_names, *(names if len(names) == 1 else ())]

    def __call__(self, args: Sequence[object], named: Mapping[str, object]) -> str:
        arguments = _by_name(args, named)
        count = _SOME_COUNT
        for name in self._deciding_names:
            if name in arguments:
                count = _as_count(arguments[name])
                arguments = {**dict.fromkeys(self._count_names, arguments[name]), **arguments}
                break
        try:
            parts = self._forms[self._rule(count)]
        except (KeyError, ArithmeticError):
            parts = self._sources[count != 1]
        return fill(parts, arguments)


def _by_name(args: Sequence[object], named: Mapping[str, object]) -> Mapping[str, object]:
    return {**named, **{str(index): value for index, value in enumerate(args)}} if args else named


def _as_count(value: object) -> int:
    number = value if type(value) is int else as_number(value)
    if isinstance(number, Decimal):
        number = int(number) if number.is_finite() and number == int(number) else None
    return _SOME_COUNT if number is None else abs(number)

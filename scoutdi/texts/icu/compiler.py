"""Turns a parsed ICU text into a function that fills in its arguments, and never raises."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, time, tzinfo
from decimal import Decimal, localcontext
from enum import Enum
from functools import cache, lru_cache, partial
from typing import assert_never

from babel import Locale

from scoutdi.texts.icu import cldr
from scoutdi.texts.icu.date_styles import DateStyle
from scoutdi.texts.icu.dates import DateFormat
from scoutdi.texts.icu.message import Argument, Choice, Count, Message, Placeholder, Plural, Select
from scoutdi.texts.icu.number_styles import DEFAULT_STYLE, NumberStyle
from scoutdi.texts.icu.numbers import EXACT, NumberFormat
from scoutdi.texts.numeric import as_number

_Arguments = Mapping[str, object]
# Each takes all arguments, and the text for `#`. A `_Filler` first takes the value of its own argument.
_Renderer = Callable[[_Arguments, str], str]
_Filler = Callable[[object, _Arguments], str]

_CACHED_COUNTS = range(1000)


class MessageCompiler:
    """Compiles texts in one language for callers in one locale.

    Args:
        language: The locale of the file that has the text. Its plural rules apply.
        locale: The caller's locale, for numbers and dates.
        default_locale: The locale for numbers and dates if Babel does not know the caller's.
    """

    def __init__(self, language: str, locale: str, default_locale: str, zone: tzinfo) -> None:
        if cldr.find(locale) is None:
            locale = default_locale
        self._language = language
        self._locale = locale
        self._data = cldr.find_or_english(locale)
        self._zone = zone

    def compile(self, message: Message) -> Callable[[Sequence[object], _Arguments], str]:
        """Return the function that takes the positional and the named arguments."""
        render = self._message(message)

        def fill_in(args: Sequence[object], named: _Arguments) -> str:
            if args:
                named = {**named, **{str(index): value for index, value in enumerate(args)}}
            return render(named, "")

        return fill_in

    def _message(self, message: Message) -> _Renderer:
        match message:
            case (Count(), str() as after):  # The usual branch of a plural.
                return lambda arguments, count: count + after
            case (str() as before, Count(), str() as after):
                return lambda arguments, count: before + count + after
        renderers = [self._part(part) for part in message]
        if len(renderers) == 1:
            return renderers[0]
        return lambda arguments, count: "".join([render(arguments, count) for render in renderers])

    def _part(self, part: str | Count | Placeholder) -> _Renderer:
        if isinstance(part, str):
            return lambda arguments, count: part
        if isinstance(part, Count):
            return lambda arguments, count: count
        name, fill = part.name, self._filler(part)
        as_written = f"{{{name}}}"

        def render(arguments: _Arguments, count: str) -> str:
            try:
                return fill(arguments[name], arguments)
            except Exception:  # The argument is missing, or cannot be shown, such as a date out of range.
                return as_written

        return render

    def _filler(self, placeholder: Placeholder) -> _Filler:
        match placeholder:
            case Argument(style=NumberStyle() as style):
                return partial(_show_number, self._number_format(style))
            case Argument(style=DateStyle() as style):
                return partial(_show_date, DateFormat(style, self._data, self._zone))
            case Argument():
                return self._unstyled()
            case Select():
                return self._select(placeholder)
            case Plural():
                return self._plural(placeholder)
            case Choice():
                return self._choice(placeholder)
            case _:
                assert_never(placeholder)

    def _number_format(self, style: NumberStyle) -> NumberFormat:
        return _number_format(style, self._data, self._locale if style.unit == "currency" else "")

    def _unstyled(self) -> _Filler:
        number_format = self._number_format(DEFAULT_STYLE)
        date_format = DateFormat(None, self._data, self._zone)

        def fill(value: object, arguments: _Arguments) -> str:
            if type(value) is str:
                return value
            if isinstance(value, int | float | Decimal) and not isinstance(value, bool | Enum):
                return _show_number(number_format, value, arguments)
            return _show_date(date_format, value, arguments)

        return fill

    def _branches(self, placeholder: Select | Plural) -> dict[object, _Renderer]:
        """Return the branches by selector. The first of two with one selector counts."""
        return {branch.selector: self._message(branch.message) for branch in reversed(placeholder.branches)}

    def _select(self, select: Select) -> _Filler:
        branches = self._branches(select)

        def fill(value: object, arguments: _Arguments) -> str:
            selector = next((word for word in _selectors_for(value) if word in branches), "other")
            return branches[selector](arguments, "")

        return fill

    def _plural(self, plural: Plural) -> _Filler:
        branches = self._branches(plural)
        rule = cldr.plural_rule(self._language, plural.is_ordinal)
        count_format = self._number_format(DEFAULT_STYLE)
        style = _deciding_style(plural)
        deciding_format = self._number_format(style) if style else None

        def choose(number: int | Decimal) -> tuple[_Renderer, str]:
            count = EXACT.subtract(number, plural.offset)
            if not count.is_nan() and number in branches:
                return branches[number], count_format(count)
            shown = deciding_format.shown(count) if deciding_format else count.normalize(EXACT)
            category = rule(shown.copy_abs()) if shown.is_finite() else "other"
            return branches.get(category, branches["other"]), count_format(count)

        choose_cached = cache(choose)

        def fill(value: object, arguments: _Arguments) -> str:
            if type(value) is int and value in _CACHED_COUNTS:
                render, count = choose_cached(value)
            elif (number := as_number(value)) is not None:
                with localcontext(EXACT):  # Babel's rules calculate in the thread's context.
                    render, count = choose(number)
            else:
                render, count = branches["other"], _as_text(value)
            return render(arguments, count)

        return fill

    def _choice(self, choice: Choice) -> _Filler:
        renderers = [self._message(branch.message) for branch in choice.branches]

        def fill(value: object, arguments: _Arguments) -> str:
            number = as_number(value)
            if number is None:
                return renderers[-1](arguments, "")
            chosen = 0
            for limit, includes_limit, _ in choice.branches[1:]:
                if number != number or number < limit or (number == limit and not includes_limit):
                    break
                chosen += 1
            return renderers[chosen](arguments, "")

        return fill


@lru_cache(maxsize=1024)
def _number_format(style: NumberStyle, data: Locale, currency_locale: str) -> NumberFormat:
    return NumberFormat(style, data, cldr.local_currency(currency_locale))


def _deciding_style(plural: Plural) -> NumberStyle | None:
    """Return the style whose digits decide the category, or None if the number itself decides.

    As in ICU, it is the first style in which the branch `other` shows the number, unless that is a skeleton.
    """
    other = next(branch.message for branch in plural.branches if branch.selector == "other")
    for part in other:
        if isinstance(part, Count):
            break
        if isinstance(part, Argument) and part.name == plural.name:
            if isinstance(part.style, NumberStyle):
                return None if part.style.is_skeleton else part.style
            break
    return DEFAULT_STYLE


def _selectors_for(value: object) -> list[str]:
    """Return the words by which a select can name a value, best first."""
    if isinstance(value, Enum):
        return [str(value.value), str(value.name), str(value.name).lower()]
    if isinstance(value, bool):
        return [str(value).lower(), str(value)]
    return [] if value is None else [str(value)]


def _show_number(number_format: NumberFormat, value: object, arguments: _Arguments) -> str:
    number = as_number(value)
    return _as_text(value) if number is None else number_format(number)


def _show_date(date_format: DateFormat, value: object, arguments: _Arguments) -> str:
    return date_format(value) if isinstance(value, date | time) else _as_text(value)


def _as_text(value: object) -> str:
    return "" if value is None else str(value)

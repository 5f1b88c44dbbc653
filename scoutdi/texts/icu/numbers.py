"""Shows a number in a style and a locale, as ICU does.

Babel supplies the patterns and symbols. Its own formatter is not used, because it has no minimum grouping,
native digits or spacing of currency codes, and depends on the thread's decimal context.
"""

import decimal
import re
import unicodedata
from decimal import Decimal

from babel import Locale
from babel.numbers import (
    get_currency_name,
    get_currency_precision,
    get_currency_symbol,
    get_currency_unit_pattern,
)

from scoutdi.texts.icu import cldr
from scoutdi.texts.icu.number_styles import UNLIMITED, Layout, NumberStyle, Precision, layout_of

EXACT = decimal.Context(prec=decimal.MAX_PREC, traps=[])

_DIVISION = decimal.Context(prec=2 * UNLIMITED, traps=[])
_SKELETON_PRECISION = Precision(0, 6)
_AFFIX_TOKEN = re.compile(r"''|'((?:[^']|'')*)'|¤+|[-+%‰]")
_SYMBOL_NAMES = {"-": "minusSign", "+": "plusSign", "%": "percentSign", "‰": "perMille"}
_COMPACT_PATTERN = re.compile(r"([^0]*)(0*)(.*)")


class NumberFormat:
    """One style of number in one locale."""

    def __init__(self, style: NumberStyle, data: Locale, local_currency: str) -> None:
        self._style = style
        self._data = data
        self._digits = {} if style.latin_digits else cldr.native_digits(data)
        system = data.default_numbering_system if self._digits else "latn"
        symbols = self._symbols = {**data.number_symbols["latn"], **data.number_symbols.get(system, {})}
        self._currency = style.currency or local_currency
        self._is_money = style.unit == "currency"
        self._spells_currency = self._is_money and style.currency_width == "full-name"
        self._point = (self._is_money and symbols.get("currencyDecimal")) or symbols["decimal"]
        self._separator = (self._is_money and symbols.get("currencyGroup")) or symbols["group"]
        self._layout = style.layout or layout_of(self._locale_pattern())
        self._groups = None if style.grouping == "off" else self._layout.groups
        self._minimum_grouping = 1
        if style.grouping == "min2" or (style.compact and style.grouping == "auto"):
            self._minimum_grouping = max(2, cldr.minimum_grouping(data))
        elif style.grouping == "auto":
            self._minimum_grouping = cldr.minimum_grouping(data)
        self._precision = self._choose_precision()

    def __call__(self, number: int | Decimal) -> str:
        style = self._style
        value = EXACT.multiply(number, style.scale)
        if not value.is_finite():
            body = self._symbols["nan" if value.is_nan() else "infinity"]
            return self._surround(body, value, self._layout)
        layout, exponent = self._layout, ""
        if style.compact:
            value, layout, body = self._compact(value)
        else:
            if style.exponent_digits:
                value, exponent = self._scientific(value)
            value = self._round(value)
            body = self._digits_of(value) + exponent
        text = self._surround(body.translate(self._digits), value, layout)
        if not self._spells_currency:
            return text
        name = get_currency_name(self._currency, value, self._data)
        return get_currency_unit_pattern(self._currency, value, self._data).format(text, name)

    def shown(self, number: int | Decimal) -> Decimal:
        """Return the number with the digits that this format shows, which decide its plural category."""
        value = EXACT.multiply(number, self._style.scale)
        return self._round(value) if value.is_finite() else value

    def _locale_pattern(self) -> str:
        style, data = self._style, self._data
        if self._is_money and not self._spells_currency:
            # Arabic has no accounting form for its own digits.
            is_accounting = style.accounting and not (self._digits and data.language == "ar")
            return str(data.currency_formats["accounting" if is_accounting else "standard"].pattern)
        if style.unit in ("percent", "permille"):
            native = cldr.inherited(cldr.NATIVE_PERCENT, data) if self._digits else None
            pattern = native or str(data.percent_formats[None].pattern)
            return pattern.replace("%", "‰" if style.unit == "permille" else "%")
        return str(data.decimal_formats[None].pattern)

    def _choose_precision(self) -> Precision | None:
        """Return the precision, or None for that of compact numbers, which depends on the number."""
        style = self._style
        if style.precision or style.compact:
            return style.precision
        if self._is_money:
            places = get_currency_precision(self._currency)
            return Precision(places, places)
        return _SKELETON_PRECISION

    def _round(self, value: Decimal) -> Decimal:
        """Round a number, and give it exactly the fraction digits that are shown."""
        rounding = self._style.rounding
        least, most, significant, increment = self._precision or Precision(0, max(0, 1 - value.adjusted()))
        if increment:
            steps = _DIVISION.divide(value, increment).quantize(Decimal(1), rounding, EXACT)
            value = EXACT.multiply(steps, increment)
        elif most != UNLIMITED:
            places = most - 1 - value.adjusted() if significant else most
            value = value.quantize(_unit(-places), rounding, EXACT)
        value = value.normalize(EXACT)
        if significant:
            least -= 1 + value.adjusted()
        needed = -int(value.as_tuple().exponent)
        if self._style.hides_zero_fraction and needed <= 0:
            least = 0
        return value.quantize(_unit(-max(least, needed, 0)), context=EXACT)

    def _digits_of(self, value: Decimal) -> str:
        whole, _, fraction = f"{value.copy_abs():f}".partition(".")
        whole = whole.lstrip("0").zfill(self._style.integer_digits)
        if self._groups and len(whole) >= self._groups[0] + self._minimum_grouping:
            last, size = self._groups
            groups = [whole[max(0, end - size) : end] for end in range(len(whole) - last, 0, -size)]
            whole = self._separator.join([*reversed(groups), whole[-last:]])
        return f"{whole}{self._point}{fraction}" if fraction else whole or "0"

    def _scientific(self, value: Decimal) -> tuple[Decimal, str]:
        """Return the mantissa, and the exponent as text."""
        style = self._style
        power = 0
        magnitude = value.adjusted()
        for _ in range(2 if value else 0):  # Rounding can carry into the next power of ten.
            power = magnitude - magnitude % style.exponent_step
            if style.exponent_step == 1:
                power -= style.integer_digits - 1
            magnitude = self._round(value.scaleb(-power, EXACT)).adjusted() + power
        sign = self._symbols["minusSign"] if power < 0 else ""
        exponent = f"{self._symbols['exponential']}{sign}{abs(power):0{style.exponent_digits}}"
        return value.scaleb(-power, EXACT), exponent

    def _compact(self, value: Decimal) -> tuple[Decimal, Layout, str]:
        """Return the shortened number, the layout with its word, such as K, and its digits."""
        data = self._data
        with_symbol = self._is_money and not self._spells_currency
        if with_symbol:
            patterns = data.compact_currency_formats["short"]
        else:
            lengths = data.compact_decimal_formats
            patterns = lengths.get(self._style.compact) or lengths["short"]
        magnitude = value.adjusted()
        for _ in range(2):  # Rounding can carry into the next power of ten.
            step = max(
                (size for size in patterns["other"] if len(size) <= magnitude + 1), key=len, default=""
            )
            pattern = patterns["other"][step].pattern if step else "0"
            power = len(step) - pattern.partition(";")[0].count("0") if pattern != "0" else 0
            short = self._round(value.scaleb(-power, EXACT))
            magnitude = short.adjusted() + power
        if not power:
            return short, self._layout, self._digits_of(short)
        forms = ["1"] if short == 1 else []
        forms += [data.plural_form(short), "other"]
        pattern = next(patterns[form][step].pattern for form in forms if step in patterns.get(form, ()))
        match = _COMPACT_PATTERN.fullmatch(pattern.partition(";")[0])
        assert match, "the pattern matches any line"
        before, after = ("", "") if with_symbol else self._layout.positive
        layout = Layout((before + match[1], match[3] + after), None, None)
        return short, layout, self._digits_of(short) if match[2] else ""

    def _surround(self, body: str, value: Decimal, layout: Layout) -> str:
        """Add the sign, the percent sign or the currency to the digits."""
        prefix, suffix = layout.positive
        if sign := self._sign(value):
            if layout.negative and (sign == "-" or "-" in "".join(layout.negative)):
                prefix, suffix = (affix.replace("-", sign) for affix in layout.negative)
            else:
                prefix = sign + prefix
        before, after = (_AFFIX_TOKEN.sub(self._symbol, affix) for affix in (prefix, suffix))
        if prefix.endswith("¤") and _needs_space(before[-1], body[:1]):
            before += "\N{NO-BREAK SPACE}"
        if suffix.startswith("¤") and _needs_space(after[0], body[-1:]):
            after = "\N{NO-BREAK SPACE}" + after
        return before + body + after

    def _sign(self, value: Decimal) -> str:
        display = self._style.sign
        if display == "never" or (display in ("except-zero", "negative") and (value.is_nan() or not value)):
            return ""
        if value.is_signed():
            return "-"
        return "+" if display in ("always", "except-zero") else ""

    def _symbol(self, match: re.Match[str]) -> str:
        token = match[0]
        if token[0] == "'":
            return (match[1] or "'").replace("''", "'")
        if token in _SYMBOL_NAMES:
            return str(self._symbols[_SYMBOL_NAMES[token]])
        width = self._style.currency_width
        if token == "¤¤" or width == "iso-code":
            return self._currency
        if token == "¤¤¤":
            return get_currency_name(self._currency, 2, self._data)
        narrow = cldr.NARROW_SYMBOLS.get(self._currency) if width == "narrow" else None
        return narrow or get_currency_symbol(self._currency, self._data)


def _unit(power: int) -> Decimal:
    return Decimal((0, (1,), power))


def _needs_space(currency_char: str, digit: str) -> bool:
    """Return whether a currency's edge is kept apart from the number: in CHF 5, but not in $5."""
    return digit.isdecimal() and unicodedata.category(currency_char)[0] not in "SZ"

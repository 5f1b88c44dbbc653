"""Reads the style of a `number` placeholder: a name, a pattern such as `#,##0.00`, or a `::` skeleton."""

import decimal
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple

from scoutdi.diagnostics.problems import suggest
from scoutdi.texts.icu.style_error import StyleError

UNLIMITED = 999


class Precision(NamedTuple):
    """The least and most digits to show: after the decimal point, or in all if `significant`."""

    least: int
    most: int
    significant: bool = False
    increment: Decimal | None = None


class Layout(NamedTuple):
    """What a pattern puts around the digits, in pattern syntax, and the sizes of its groups of digits."""

    positive: tuple[str, str]
    negative: tuple[str, str] | None
    groups: tuple[int, int] | None  # The last group, and each one before it.


@dataclass(frozen=True)
class NumberStyle:
    """How to show a number, in any locale. Where a field is None, the locale or the currency decides."""

    unit: str = ""  # "percent", "permille" or "currency".
    currency: str | None = None
    currency_width: str = "short"
    scale: Decimal = Decimal(1)
    precision: Precision | None = None
    hides_zero_fraction: bool = False
    rounding: str = decimal.ROUND_HALF_EVEN
    integer_digits: int = 1
    grouping: str = "on-aligned"
    sign: str = "auto"
    accounting: bool = False
    compact: str | None = None
    exponent_digits: int = 0
    exponent_step: int = 1
    latin_digits: bool = False
    layout: Layout | None = None
    is_skeleton: bool = False


DEFAULT_STYLE = NumberStyle(precision=Precision(0, 3))
_NAMED = {
    "": DEFAULT_STYLE,
    "integer": NumberStyle(precision=Precision(0, 0)),
    "percent": NumberStyle(unit="percent", scale=Decimal(100), precision=Precision(0, 0)),
    "currency": NumberStyle(unit="currency"),
}

_AFFIX = r"((?:'[^']*'|[^'#0-9@,.;])*+)"
_SUFFIX = r"((?:'[^']*'|[^'#0-9@;])*+)"
_SUBPATTERN = rf"{_AFFIX}([#,]*@[@,]*[#,]*|[#,]*[0-9,]*(?:\.[0-9]*#*)?)(E0+)?{_SUFFIX}"
_PATTERN = re.compile(rf"{_SUBPATTERN}(?:;{_SUBPATTERN})?")

_ROUNDINGS = ("ceiling", "floor", "down", "up", "half-even", "half-down", "half-up")
_SIGNS = {"auto": "", "always": "!", "never": "_", "except-zero": "?", "negative": "-"}
_GROUPINGS = {"off": "_", "min2": "?", "auto": "", "on-aligned": "!"}
# The fields that each word of a skeleton sets.
_STEMS: dict[str, dict[str, Any]] = {
    **{name: {"unit": "percent"} for name in ("percent", "%")},
    "%x100": {"unit": "percent", "scale": Decimal(100)},
    "permille": {"unit": "permille"},
    **{name: {"compact": "short"} for name in ("compact-short", "K")},
    **{name: {"compact": "long"} for name in ("compact-long", "KK")},
    **{name: {"exponent_digits": 1} for name in ("scientific", "E0")},
    **{name: {"exponent_digits": 1, "exponent_step": 3} for name in ("engineering", "EE0")},
    **{name: {} for name in ("notation-simple", "base-unit", "decimal-auto", "precision-currency-standard")},
    "precision-integer": {"precision": Precision(0, 0)},
    "precision-unlimited": {"precision": Precision(0, UNLIMITED)},
    "latin": {"latin_digits": True},
    **{
        f"rounding-mode-{name}": {"rounding": f"ROUND_{name.upper().replace('-', '_')}"}
        for name in _ROUNDINGS
    },
    **{
        f"unit-width-{name}": {"currency_width": name}
        for name in ("short", "narrow", "iso-code", "full-name")
    },
    **{f"group-{name}": {"grouping": name} for name in _GROUPINGS},
    **{f",{mark}": {"grouping": name} for name, mark in _GROUPINGS.items() if mark},
    **{f"sign-{name}": {"sign": name} for name in _SIGNS},
    **{f"+{mark}": {"sign": name} for name, mark in _SIGNS.items() if mark},
    **{
        stem: {"sign": name, "accounting": True}
        for name, mark in _SIGNS.items()
        for stem in (f"sign-accounting-{name}".removesuffix("-auto"), f"(){mark}")
        if name != "never"
    },
}
_DECIMAL = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"


def read_number_style(written: str) -> NumberStyle:
    """Return the style for the text after `number,`, or raise `StyleError`."""
    name = written.strip()
    if name.lower() in _NAMED:
        return _NAMED[name.lower()]
    if name.startswith("::"):
        style = NumberStyle(grouping="auto", is_skeleton=True)
        for stem in name[2:].split():
            style = replace(style, **_read_stem(stem))
        return style
    match = _PATTERN.fullmatch(name)
    if match and match[2].strip(".,") and not name.startswith((":", "scale/")):
        return _from_pattern(match)
    if currency := re.fullmatch(r"(?::?currency\W+)?([A-Z]{3})", name):
        hint = f"write ::currency/{currency[1]}"
    elif name.startswith(":") or "/" in name or name in _STEMS:
        hint = f"a skeleton starts with two colons: write ::{name.lstrip(':')}"
    else:
        choices = "write integer, percent, currency, a pattern such as #,##0.00, or a skeleton such as ::.00"
        hint = suggest(name, filter(None, _NAMED), choices)
    raise StyleError(f"'{name}' is not a style of number", hint)


def layout_of(pattern: str) -> Layout:
    """Return the layout of one of a locale's own patterns."""
    match = _PATTERN.fullmatch(pattern)
    return _layout(match) if match else Layout(("", ""), None, None)


def _layout(match: re.Match[str]) -> Layout:
    _, *groups = match[2].partition(".")[0].split(",")
    sizes = [len(group) for group in groups if group]
    return Layout(
        positive=(match[1], match[4]),
        negative=(match[5], match[8]) if match[6] else None,
        groups=(sizes[-1], sizes[-2:][0]) if sizes else None,
    )


def _from_pattern(match: re.Match[str]) -> NumberStyle:
    digits = match[2].replace(",", "")
    whole, _, fraction = digits.partition(".")
    required = whole.lstrip("#")
    least = len(fraction.rstrip("#"))
    integer_digits = len(required) if required or least else 1
    if "@" in digits:
        precision, integer_digits = Precision(digits.count("@"), len(required), significant=True), 1
    elif match[3] and whole.startswith("#"):
        precision = Precision(1 + least, 1 + len(fraction), significant=True)
    else:
        increment = Decimal("0" + digits.replace("#", ""))
        precision = Precision(least, len(fraction), increment=increment or None)
    marks = re.sub("'[^']*'", "", match[1] + match[4])
    return NumberStyle(
        unit="currency" if "¤" in marks else "",
        scale=Decimal(100 if "%" in marks else 1000 if "‰" in marks else 1),
        precision=precision,
        integer_digits=integer_digits,
        exponent_digits=len(match[3] or "E") - 1,
        exponent_step=len(whole) if whole.startswith("#") else 1,
        layout=_layout(match),
    )


def _read_stem(stem: str) -> dict[str, Any]:
    """Return the fields of `NumberStyle` that one word of a skeleton sets."""
    if stem in _STEMS:
        return _STEMS[stem]
    if stem.endswith("/w"):
        return {**_read_stem(stem.removesuffix("/w")), "hides_zero_fraction": True}
    if match := re.fullmatch(r"currency/([A-Za-z]{3})", stem):
        return {"unit": "currency", "currency": match[1].upper()}
    if match := re.fullmatch(r"(?:\.(0*)|(@+))(?:(#*)|[*+])", stem):
        least = len(match[1] or match[2] or "")
        most = UNLIMITED if match[3] is None else least + len(match[3])
        return {"precision": Precision(least, most, significant=bool(match[2]))}
    if (match := re.fullmatch(rf"precision-increment/({_DECIMAL})", stem)) and Decimal(match[1]):
        places = len(match[1].partition(".")[2])
        return {"precision": Precision(places, places, increment=Decimal(match[1]))}
    if match := re.fullmatch(rf"scale/(-?{_DECIMAL})", stem):
        return {"scale": Decimal(match[1])}
    if match := re.fullmatch(r"integer-width/[*+](0*)|(0+)", stem):
        return {"integer_digits": len(match[1] or match[2] or "")}
    if stem.startswith("currency") or re.fullmatch("[A-Z]{3}", stem):
        code = re.search(r"\b[A-Z]{3}$", stem)
        hint = f"write currency/ and a code of three letters, as in ::currency/{code[0] if code else 'EUR'}"
    elif "unit/" in stem:
        hint = "write the unit in the text, after the placeholder"
    elif stem == "integer":
        hint = "write ::precision-integer"
    else:
        examples = "currency/EUR, percent, .00, @@@, compact-short, group-off, sign-always or scale/100"
        hint = suggest(stem, _STEMS, f"write words such as {examples}")
    raise StyleError(f"'{stem}' is not supported in a number skeleton", hint)

"""Finds Babel's data for a locale, and adds the parts of the Unicode CLDR that Babel leaves out."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import babel
from babel import Locale, UnknownLocaleError, localedata
from babel.core import get_global
from babel.numbers import get_territory_currencies

from scoutdi.texts import locales

PluralRule = Callable[[int | Decimal], str]

_T = TypeVar("_T")

_ZEROS = {
    "adlm": 0x1E950,
    "arab": 0x660,
    "arabext": 0x6F0,
    "beng": 0x9E6,
    "cakm": 0x11136,
    "deva": 0x966,
    "hmnp": 0x1E140,
    "mtei": 0xABF0,
    "mymr": 0x1040,
    "nkoo": 0x7C0,
    "olck": 0x1C50,
    "tibt": 0xF20,
}
# How many digits must stand before the first separator. Spanish writes 1234, but 12.345.
_MINIMUM_GROUPING = {
    **dict.fromkeys(("be", "bg", "es", "et", "hu", "hy", "ia", "ie", "it", "ka", "lv", "pl", "sl", "sq"), 2),
    "pt_PT": 2,
    "ru_UA": 2,
    "ee": 3,
    "es_419": 1,
    "pt_AO": 1,
}
# Babel has only the patterns for Latin digits. These are the ones that differ for a locale's own digits.
NATIVE_PERCENT = {"bn": "#,##0%", "ne": "#,##,##0%"}
_NARROW_SYMBOLS = """
    AFN=؋ AMD=֏ AOA=Kz ARS=$ AUD=$ AZN=₼ BAM=KM BBD=$ BDT=৳ BMD=$ BND=$ BOB=Bs BRL=R$ BSD=$ BWP=P BZD=$
    CAD=$ CLP=$ CNY=¥ COP=$ CRC=₡ CUP=$ CZK=Kč DKK=kr DOP=$ EGP=E£ EUR=€ FJD=$ FKP=£ GBP=£ GEL=₾ GHS=GH₵
    GIP=£ GNF=FG GTQ=Q GYD=$ HKD=$ HNL=L HUF=Ft IDR=Rp ILS=₪ INR=₹ ISK=kr JMD=$ JPY=¥ KGS=⃀ KHR=៛ KMF=CF
    KPW=₩ KRW=₩ KYD=$ KZT=₸ LAK=₭ LBP=L£ LKR=Rs LRD=$ MGA=Ar MMK=K MNT=₮ MUR=Rs MXN=$ MYR=RM NAD=$ NGN=₦
    NIO=C$ NOK=kr NPR=Rs NZD=$ PHP=₱ PKR=Rs PLN=zł PYG=₲ RON=lei RUB=₽ RWF=RF SBD=$ SEK=kr SGD=$ SHP=£
    SRD=$ SSP=£ STN=Db SYP=£ THB=฿ TOP=T$ TRY=₺ TTD=$ TWD=$ UAH=₴ USD=$ UYU=$ VND=₫ XAF=FCFA XCD=$
    XCG=Cg. XPF=CFPF ZAR=R ZMW=ZK
"""
NARROW_SYMBOLS = dict(pair.split("=") for pair in _NARROW_SYMBOLS.split())


class _UnsharedLocale(Locale):
    """A locale with its own copy of Babel's data.

    Before 2.19, Babel writes what it looks up into tables that all locales inherit. After a Hebrew month has
    been shown, it would give the Hebrew name in Chinese too. Each public way to the data leads through those
    tables.
    """

    @cached_property
    def _data(self) -> localedata.LocaleDataDict:
        data: dict[Any, Any] = {}
        for name in reversed([*_lineage(str(self)), "root"]):
            content = Path(localedata.resolve_locale_filename(name)).read_bytes()
            localedata.merge(data, pickle.loads(content))
        return localedata.LocaleDataDict(data)


def _lineage(name: str) -> Iterator[str]:
    """Yield a locale, and those that it inherits its data from: es_MX, es_419 and es."""
    while name not in ("", "root"):
        yield name
        shorter, _, last = name.rpartition("_")
        # Serbian in Latin letters inherits nothing from Serbian in Cyrillic ones.
        if len(last) == len("Latn") and last not in get_global("likely_subtags").get(shorter, last):
            shorter = "root"
        name = get_global("parent_exceptions").get(name) or shorter


@lru_cache(maxsize=256)
def _unshared(data: Locale) -> Locale:
    if not babel.__version__.startswith(("2.17.", "2.18.")):
        return data
    return _UnsharedLocale(data.language, data.territory, data.script, data.variant)


@lru_cache(maxsize=256)
def find(locale: str) -> Locale | None:
    """Return the data of the most specific known locale: that of `de` for `de_US`."""
    subtags = locales.normalise(locale).split("_")[:3]
    for length in range(len(subtags), 0, -1):
        name = "_".join(subtags[:length])
        if locales.is_locale(name) and subtags[0] != "und":
            try:
                return _unshared(Locale.parse(name))
            except (UnknownLocaleError, ValueError):
                continue
    return None


def find_or_english(locale: str) -> Locale:
    return find(locale) or _unshared(Locale("en"))


def plural_rule(locale: str, is_ordinal: bool) -> PluralRule:
    """Return the function that gives a number's category. An unknown language counts as English does."""
    data = find_or_english(locale)
    return data.ordinal_form if is_ordinal else data.plural_form


def local_currency(locale: str) -> str:
    """Return the code of the currency of a locale's country, or XXX if it names no country."""
    countries = [subtag for subtag in locales.normalise(locale).split("_")[1:] if len(subtag) == 2]
    currencies = get_territory_currencies(countries[0]) if countries else []
    own = [code for code in currencies if code.startswith(countries[0])]
    return (own or currencies or ["XXX"])[0]


def native_digits(data: Locale) -> dict[int, int]:
    """Return the table for `str.translate` from ASCII digits to the locale's. It may be empty."""
    zero = _ZEROS.get(data.default_numbering_system)
    return {ord("0") + digit: zero + digit for digit in range(10)} if zero else {}


def minimum_grouping(data: Locale) -> int:
    return inherited(_MINIMUM_GROUPING, data) or 1


def inherited(table: Mapping[str, _T], data: Locale) -> _T | None:
    """Return a table's entry for the locale, or for the nearest one that it inherits from."""
    return next((table[name] for name in _lineage(str(data)) if name in table), None)

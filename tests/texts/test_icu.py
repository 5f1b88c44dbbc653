"""What the texts of a bundle with `format: icu` give."""

import decimal
import enum
import json
import subprocess
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal
from fractions import Fraction

import pytest

from scoutdi import TextProvider
from tests.support import eventually
from tests.texts import icu_cases

MANIFEST = "{timezone: Europe/Zurich, texts: {bundles: {path: T, format: icu}}}"
ITEMS = "{n, plural, =0 {empty} one {# item} other {# items}}"
GENDER = "{n, select, female {she} true {yes} 1 {first} other {they}}"
MOMENT = datetime(2026, 7, 4, 22, 30, tzinfo=UTC)


class Gender(enum.Enum):
    FEMALE = "f"
    WOMAN = "female"


class Size(enum.IntEnum):
    ONE = 1


class Unprintable:
    def __str__(self):
        raise RuntimeError


def plain_spaces(text):
    return text.replace("\xa0", " ").replace("\u202f", " ").replace("\u2019", "'")


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        *[(ITEMS, value, "1 item") for value in (1, 1.0, Decimal("1.00"), "1", True, Size.ONE, 1.0004)],
        (ITEMS, 0.0, "empty"),
        (ITEMS, Fraction(3, 2), "1.5 items"),
        (ITEMS, 10**30, f"{10**30:,} items"),
        (ITEMS, None, " items"),
        (ITEMS, "some", "some items"),
        (ITEMS, float("nan"), "NaN items"),
        (ITEMS, float("-inf"), "-∞ items"),
        (ITEMS, Decimal("1e999999999"), "1E+999999999 items"),
        ("{n, plural, one {{n, number, 0.0} star} other {{n, number, 0.0} stars}}", 1, "1.0 stars"),
        (
            "{n, plural, offset:1 =1 {you} one {you and # other} other {you and # others}}",
            2,
            "you and 1 other",
        ),
        ("{n, selectordinal, one {#st} two {#nd} few {#rd} other {#th}}", 23, "23rd"),
        ("{n,choice,0#none|1#one|1<{n,number,integer} files}", 1234, "1,234 files"),
        ("{n,choice,0#none|1#one|1<some}", None, "some"),
        *[(GENDER, value, "she") for value in ("female", Gender.FEMALE, Gender.WOMAN)],
        (GENDER, True, "yes"),
        (GENDER, 1, "first"),
        (GENDER, None, "they"),
        ("Year {n}", 2026, "Year 2,026"),
        ("{n}", "2026", "2026"),
        ("{n}", True, "True"),
        ("<{n}{n, number}{n, date}>", None, "<>"),
        ("{n}", "{n}", "{n}"),
        ("a {n}", Unprintable(), "a {n}"),
        ("{absent} {absent, plural, other {#}} {0, number}", 1, "{absent} {absent} {0}"),
        ("it''s l'ami '{'{n}'}'", 1, "it's l'ami {1}"),
        ("{n, number, integer}", 2.5, "2"),
        ("{n, number, ::.00}", 2.675, "2.68"),
        ("{n, number, percent}", 0.256, "26%"),
        ("{n, number, ::currency/CHF}", Decimal("9.5"), "CHF 9.50"),
        ("{n, number, ::currency/USD unit-width-full-name}", 2, "2.00 US dollars"),
        ("{n, number, ::currency/CAD unit-width-narrow K}", 1234, "$1.2K"),
        ("{n, number, ##0.0E0}", 13596, "14E3"),
        ("{n, number}", "n/a", "n/a"),
        ("{n}", MOMENT, "7/5/26, 12:30 AM"),
        ("{n}", MOMENT.replace(tzinfo=None), "7/4/26, 10:30 PM"),
        ("{n}", date(2026, 7, 4), "7/4/26"),
        ("{n}", time(9, 5), "9:05 AM"),
        ("{n, date, long}", MOMENT, "July 5, 2026"),
        ("{n, time, long}", MOMENT, "12:30:00 AM GMT+2"),
        ("{n, time, full}", MOMENT, "12:30:00 AM Central European Summer Time"),
        ("{n, time, ::HmsSSS}", MOMENT, "00:30:00.000"),
        ("{n, date, ::yMMMdjm}", MOMENT, "Jul 5, 2026, 12:30 AM"),
        ("{n, date}", "today", "today"),
        ("{n, date}", datetime.max.replace(tzinfo=UTC), "{n}"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_text_with_an_argument(project, text, value, expected):
    project.write("T.yaml", f"a: {json.dumps(text)}")
    texts = project.load(MANIFEST).texts
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_UP):
        assert plain_spaces(texts.get("a", n=value)) == expected


@pytest.mark.parametrize(
    ("locale", "expected"),
    [
        ("de", "1.234.567,5 1.234,00 ¤"),
        ("de-CH", "1'234'567.5 CHF 1'234.00"),
        ("de_US", "1.234.567,5 1.234,00 $"),
        ("es_ES", "1.234.567,5 1.234,00 €"),
        ("mr_IN", "१२,३४,५६७.५ ₹१,२३४.००"),  # noqa: RUF001
        *[(nonsense, "1 234 567,5 1 234,00 €") for nonsense in ("", "xx", "*", "../x", "root", "a_" * 500)],
    ],
)
def test_numbers_follow_the_callers_locale_and_else_the_default(project, locale, expected):
    project.write("T.properties", "a={0} {price, number, currency}")
    texts = project.load("texts: {locale: fr_FR, bundles: {path: T, format: icu}}").texts
    assert plain_spaces(texts.get("a", 1234567.5, price=1234, locale=locale)) == expected


def test_plural_rules_follow_the_file_that_has_the_text(project):
    project.write("T.properties", f"a={ITEMS}\nb={ITEMS}")
    project.write("T_ru.properties", "a={n, plural, one {# one} few {# few} many {# many} other {#}}")
    texts = project.load(MANIFEST).texts
    assert plain_spaces(texts.get("a", n=1021, locale="ru_RU")) == "1 021 one"
    assert plain_spaces(texts.get("b", n=1021, locale="ru_RU")) == "1 021 items"


def test_one_locales_names_do_not_leak_into_anothers(project):
    project.write("T.properties", "a={0, date, LLLL}")
    texts = project.load(MANIFEST).texts
    months = [texts.get("a", MOMENT, locale=locale) for locale in ("he", "zh", "sr_Latn")]
    assert months == ["יולי", "七月", "jul"]


@pytest.mark.parametrize(
    ("locale", "style", "shown"),
    [
        ("en", "date, ::yMMMMdjm", "July 4, 2026 at 10:30 PM"),
        ("de_CH", "date, ::yMMMMdjm", "4. Juli 2026 um 22:30"),
        ("nb", "date, ::MMMMdHm", "4. juli kl. 22:30"),
        ("pt_BR", "date, ::yMdjm", "04/07/2026, 22:30"),
        ("fr", "time, long", "22:30:00 UTC"),
    ],
)
def test_a_time_with_its_date_or_zone(project, locale, style, shown):
    project.write("T.properties", f"a={{0, {style}}}")
    texts = project.load("texts: {bundles: {path: T, format: icu}}").texts
    assert plain_spaces(texts.get("a", MOMENT, locale=locale)) == shown


def test_the_output_is_that_of_icu_itself(tmp_path):
    locales = [locale for locale in icu_cases.LOCALES if locale not in icu_cases.WITH_OTHER_DATA]
    cases = list(icu_cases.compare(tmp_path, seed=15, count=12, locales=locales))
    assert len(cases) > 1000
    assert [case for case in cases if case[-2].replace("\u2019", "'") != case[-1]] == []


def test_each_bundle_keeps_its_format_and_a_provider_is_plain(project):
    class Provider(TextProvider):
        def text(self, key, locale):
            return "l'{0}" if key == "provided" else None

    project.write("T.properties", "icu=it''s {0}")
    project.write("P.properties", 'plain=l\'{0} {"a": 1}')
    manifest = "{texts: {bundles: [P, {path: T, format: ICU}]}, beans: {p: {class: m:Provider, order: 1}}}"
    texts = project.start(manifest, Provider).texts
    shown = [texts.get(key, 2026) for key in ("icu", "plain", "provided")]
    assert shown == ["it's 2,026", 'l\'2026 {"a": 1}', "l'2026"]
    assert texts.all()["icu"] == "it''s {0}"


def test_show_keys(project):
    project.write("T.properties", f"a={ITEMS}")
    assert (
        project.load("texts: {show_keys: true, bundles: {path: T, format: icu}}").texts.get("a", n=1) == "a"
    )


def test_a_reload_applies_a_good_edit_and_refuses_a_broken_one(project, caplog):
    project.write("T.properties", "a=it''s")
    app = project.start("texts: {bundles: T}", dev=True)
    project.write("app.yaml", "texts: {bundles: {path: T, format: icu}}")
    eventually(lambda: app.texts.get("a") == "it's")
    project.write("T.properties", "a={n, plural, one {x}}")
    eventually(lambda: "no branch 'other'" in caplog.text)
    assert app.texts.get("a") == "it's"
    project.write("T.properties", f"a={ITEMS}")
    eventually(lambda: app.texts.get("a", n=2) == "2 items")


def test_coverage_compares_the_names_of_arguments(project):
    project.write("T.properties", "a={n, plural, one {item} other {items}}\nb={day, date}")
    project.write("T_de.properties", "a={n, plural, one {Ding} other {Dinge}}\nb={tag, date}")
    project.write("app.yaml", MANIFEST)
    [mismatch] = project.cli("texts", "--json").json()["locales"]["de"]["mismatched"]
    assert (mismatch["key"], mismatch["expected"], mismatch["found"]) == ("b", ["day"], ["tag"])


def test_the_command_lists_what_a_switch_to_icu_would_change(project):
    lines = [
        "quote=l'{0}",
        "year=Year {0}",
        "twice=it''s",
        'json={"a": 1}',
        "count={0,number}",
        "space={ a }",
    ]
    project.write("P.properties", "\n".join([*lines, "same=it's # here", "hello=Hello, {name}!"]))
    project.write("T.properties", "already=it''s")
    project.write("app.yaml", "texts: {bundles: [P, {path: T, format: icu}]}")
    changes = project.cli("texts", "--as", "icu", "--json").json()["changes"]
    assert [(change["key"], change["line"], change["certain"]) for change in changes] == [
        ("count", 5, True),
        ("json", 4, True),
        ("quote", 1, True),
        ("space", 6, True),
        ("twice", 3, True),
        ("year", 2, False),
    ]


def test_other_formats_do_not_import_babel(project):
    project.write("P.properties", "a=b")
    project.write("po/de.po", 'msgid "c"\nmsgstr "d"')
    project.write("app.yaml", "texts: {bundles: [P, {path: po, format: gettext}]}")
    code = "import scoutdi, sys; scoutdi.load('app.yaml'); print('babel' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"

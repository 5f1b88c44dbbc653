"""Generates ICU texts with arguments, and compares scoutdi's output with that of ICU itself.

For a large run, which prints the differences: `python -m tests.texts.icu_cases SEED TEXTS_PER_LOCALE`.
"""

import json
import random
import sys
import tempfile
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

from icu4py.messageformat import MessageFormat

import scoutdi

LOCALES = """
    en en_US en_GB en_IN de de_DE de_CH fr fr_FR fr_CA es es_ES es_MX it pt pt_BR pt_PT nl sv da nb fi pl cs
    sk sl hr ro hu bg ru uk lt lv et el tr he ar ar_EG hi bn mr ne my ja ko zh zh_TW vi id cy ga
""".split()  # noqa: SIM905
# Some of their patterns or names differ between Babel's edition of the locale data and ICU's.
WITH_OTHER_DATA = "en_GB en_IN it fi cs sl bn ko zh_TW ga".split()  # noqa: SIM905

NUMBER_STYLES = [
    *("", ",integer", ", percent", ",#,##0.00", ",0.#", ",000", ",#,##0.0;(#)", ",0.0%", ",@@#", ",0.00E0"),
    *(",0.05", ",'#'0 'it''s'", ",::currency/CHF", ", ::currency/EUR", ",::currency/JPY", ",::percent"),
    *(
        ",::percent scale/100 .0",
        ",::%x100",
        ",::.00",
        ",::.0#",
        ",::@@@",
        ",::precision-integer",
        ",::.00/w",
    ),
    *(",::compact-short", ",::compact-long", ",::group-off", ",::sign-always", ",::+? .0", ",::scale/0.5"),
    *(",::sign-never", ",::group-min2", ",::000", ",::. rounding-mode-floor", ",::precision-increment/0.05"),
    *(",::currency/USD unit-width-iso-code", ",::currency/EUR sign-accounting", ",::scientific .00"),
    ",::currency/PLN unit-width-narrow",
]
DATE_STYLES = [
    *("date", "date,short", "date, medium", "date,long", "date,full", "time", "time,short"),
    *(
        "date,yyyy-MM-dd",
        "date,EEEE d MMMM y 'at' HH:mm:ss",
        "time,h 'o''clock'",
        "date,::yMMMd",
        "date,::yMd",
    ),
    *("date,::yMMMMd", "date,::MMMMEEEEd", "date,::yMMMM", "time,::Hm", "time,::jms", "date,::yyMMdd"),
    *("date,::yMMMdjm", "date,::yMMMMdjm", "date,::yMMMMEEEEdHm"),
]
WORDS = ["a", " b ", "it's", "''", "'{'", "'}'", "'{x}' ", "é", " # ", "|x", "l'x", "'#' ", "'{''}' "]
CATEGORIES = ["zero", "one", "two", "few", "many", "=0", "=1", "=2", "=1.5"]


def random_text(rng, depth=0, in_choice=False):
    words = [word for word in WORDS if not (in_choice and "|" in word)]
    parts = [
        random_placeholder(rng, depth) if rng.random() < 0.7 / (depth + 1) else rng.choice(words)
        for _ in range(rng.randint(1, 3))
    ]
    return "-".join(parts) + "."


def random_placeholder(rng, depth):
    name = rng.choice("nm")
    kinds = ["plain", "number", "number", "date"]
    kind = rng.choice(kinds + ["plural", "plural", "selectordinal", "select", "choice"] * (depth < 2))
    if kind == "plain":
        return rng.choice(["{n}", "{ m }", "{who}", "{day}", "{absent}"])
    if kind == "number":
        return f"{{{name},number{rng.choice(NUMBER_STYLES)}}}"
    if kind == "date":
        return f"{{day, {rng.choice(DATE_STYLES)}}}"
    if kind == "choice":
        cases = [limit + random_text(rng, depth + 1, in_choice=True) for limit in ("0#", "1#", "1<", "20≤")]
        return f"{{{name},choice,{'|'.join(cases)}}}"
    selectors = ["she", "he"] if kind == "select" else rng.sample(CATEGORIES, rng.randint(0, 6))
    branches = " ".join(f"{each} {{{each}{random_text(rng, depth + 1)}}}" for each in [*selectors, "other"])
    if kind == "select":
        return f"{{who, select, {branches}}}"
    return f"{{{name}, {kind}, {rng.choice(['', '', 'offset:1 '])}{branches}}}"


def random_arguments(rng):
    def number():
        return rng.choice(
            [
                rng.randint(0, 3),
                rng.randint(0, 125),
                rng.randint(-2000, 20000),
                rng.randint(0, 10 ** rng.randint(3, 12)),
                rng.choice([1000, 1_000_000, 999_999, 0.5, 1.0, 1.5, 2.5, 0.125, 1.0004]),
                round(rng.uniform(-10, 3000), rng.randint(1, 4)),
                Decimal(rng.randint(0, 300000)).scaleb(-2),
            ]
        )

    # At noon or so, no zone's clocks change.
    day = datetime(2020, 1, 1, 9) + timedelta(days=rng.randint(0, 4000), seconds=rng.randint(0, 30000))
    return {"n": number(), "m": number(), "who": rng.choice(["she", "he", "it"]), "day": day}


def compare(folder, seed, count, locales=LOCALES):
    """Yield the locale, text, arguments, scoutdi's output and ICU's output of each case."""
    rng = random.Random(seed)
    texts = {locale: {f"{locale}.{index}": random_text(rng) for index in range(count)} for locale in locales}
    for locale, by_key in texts.items():
        lines = [f"{key}: {json.dumps(text)}" for key, text in by_key.items()]
        (folder / f"T_{locale}.yaml").write_text("\n".join(lines))
    (folder / "app.yaml").write_text("texts: {bundles: {path: T, format: icu}}")
    app = scoutdi.load(folder / "app.yaml", env={})
    for locale, by_key in texts.items():
        for key, text in by_key.items():
            icu = MessageFormat(text, locale)
            for _ in range(3):
                arguments = random_arguments(rng)
                yield (
                    locale,
                    text,
                    arguments,
                    app.texts.get(key, locale=locale, **arguments),
                    icu.format(arguments),
                )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        cases = list(compare(Path(scratch), int(sys.argv[1]), int(sys.argv[2])))
    different = [case for case in cases if case[-2] != case[-1]]
    print(*different, f"{len(cases) - len(different)} of {len(cases)} agree", sep="\n")

"""Each mistake in an ICU bundle gives one problem, at its line and with its fix."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from icu4py.messageformat import MessageFormat

from scoutdi import ManifestError

MANIFEST = "texts: {bundles: {path: T, format: icu}}"
ERROR, WARNING = "error[bad-text]", "warning[bad-text]"
CATEGORY, SWALLOWED = "warning[plural-category]", "warning[swallowed-placeholder]"


@pytest.mark.parametrize(
    ("text", "kind", "fix"),
    [
        ("{n, plural, one {a}}", ERROR, "add other {...}"),
        ("{g, select, a {a} Other {b}}", ERROR, "'other' for 'Other'"),
        ("{n, plural, one {a} other {b}", ERROR, "add the missing }"),
        ("{n, plural, one {a} other {b} left.", ERROR, "add the missing }"),
        ("{n, plural, one {a}} other {b}}", ERROR, "remove it"),
        ("{n, plural, one {a}, other {b}}", ERROR, "remove the ,"),
        ("{n, plural, one a other {b}}", ERROR, "one {...}"),
        ("{n, plural, {a} other {b}}", ERROR, "write one before it"),
        ("{n, plural, = 0 {a} other {b}}", ERROR, "=0"),
        ("{n, plural, one {a} offset:1 other {b}}", ERROR, "before a plural's first branch"),
        ("{n, plural one {a} other {b}}", ERROR, "{n, plural, ...}"),
        ("{n plural, one {a} other {b}}", ERROR, "{n, plural, ...}"),
        ("{n, one {a} other {b}}", ERROR, "{n, plural, ...}"),
        ("{n, plurals, one {a} other {b}}", ERROR, "'plural'"),
        ("{n, plural, one {l'#} other {b}}", ERROR, "twice"),
        ("{n, plural, one {user's} other {users'}}", ERROR, "twice"),
        ("{g, select, non-binary {a} other {b}}", ERROR, "underscore"),
        ("{n, choice, 0=none|1#one}", ERROR, "0#none"),
        ("{n, currency}", ERROR, "{n, number, currency}"),
        ("{n, ordinal}", ERROR, "selectordinal"),
        ("{n, number, interger}", ERROR, "'integer'"),
        ("{n, number, currency/CHF}", ERROR, "::currency/CHF"),
        ("{n, number, CHF}", ERROR, "::currency/CHF"),
        ("{n, number, ::currency}", ERROR, "::currency/EUR"),
        ("{n, number, :percent}", ERROR, "::percent"),
        ("{n, number, ::compact-shrot}", ERROR, "'compact-short'"),
        ("{d, date, medum}", ERROR, "'medium'"),
        ("{d, date, %d.%m.%Y}", ERROR, "dd.MM.yyyy"),
        ("{d, date, d MMM at HH:mm}", ERROR, "'at'"),
        ("Hello, {name", ERROR, "{name}"),
        ("Hello, {name!", ERROR, "{name}"),
        ("Hello, {name, welcome", ERROR, "{name}"),
        ("{{name}}", ERROR, "write {name}"),
        ("{user.name}", ERROR, "{user_name}"),
        ("{n:.2f}", ERROR, "{n, number, ::.00}"),
        ("{}", ERROR, "{0}"),
        ('{"a": 1}', ERROR, "'{'"),
        ("{a, select, other {" * 100, ERROR, "split"),
        ("{n, plural, eins {a} other {b}}", "error[plural-category]", "not translated"),
        ("{n, plural, one {a} others {b}}", "error[plural-category]", "'other'"),
        ("{n, plural, 1 {a} other {b}}", "error[plural-category]", "=1"),
        ("{n, plural, other {b}}", CATEGORY, "add one {...}"),
        ("{n, plural, other {{m, plural, other {b}}}}", CATEGORY, "add one {...}"),
        ("{n, plural, zero {z} one {a} other {b}}", CATEGORY, "=0"),
        ("{n, plural, one {a} few {z} other {b}}", CATEGORY, "remove the branch"),
        ("{n, selectordinal, one {a} two {b} other {c}}", CATEGORY, "add few {...} for counts such as 3"),
        ("l'{0}", SWALLOWED, "twice"),
        ("File '{name}' is gone", SWALLOWED, "'{'name'}'"),
        ("name}", WARNING, "'}'"),
        ("{g, select, a {a} a {b} other {c}}", WARNING, "remove"),
        ("{n, plural, one {a} other {{g, select, other {# b}}}}", WARNING, "write {n}"),
        ("{d, date, YYYY-MM-DD}", WARNING, "yyyy-MM-dd"),
        ("{d, date, dd.mm.yyyy}", WARNING, "dd.MM.yyyy"),
    ],
    ids=lambda value: value[:50],
)
def test_a_mistake_in_a_text(found, text, kind, fix):
    problem, hint = found(MANIFEST, {"T.properties": f"fine=yes\nkey={text}\nlast={{0}}"})
    assert problem == f"{kind} T.properties:2" and fix in hint


@pytest.mark.parametrize(
    ("one", "line"),
    [("eins {ü}", 4), ("one {# Stück", 4), ("one {{name ü}", 4), ("one {d'{name}}", 4), ("one {a} }", 4)],
)
@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("T.properties", "a=b\nkey=\\u00fc {{n, plural, \\\n  =0 {{it''s}} \\\n  {} \\\n  other {{# x}}}}"),
        ("T.yaml", "key: >- \n  {{n, plural,\n  =0 {{it''s}}\n    {}\n  other {{# x}}}}"),
        ("T.yaml", 'a: b\nkey: "\\u00fc {{n, plural,\n  =0 {{\\"}}\n  {}\n  other {{# x}}}}"'),
    ],
)
def test_the_line_of_a_mistake_in_a_text_of_several_lines(found, name, layout, one, line):
    assert found(MANIFEST, {name: layout.format(one)})[0].endswith(f"{name}:{line}")


def test_a_translation_needs_the_categories_of_its_own_language(found):
    text = "a={n, plural, one {a} other {b}}"
    problem, hint = found(MANIFEST, {"T.properties": text, "T_pl.properties": text})
    assert problem == f"{CATEGORY} T_pl.properties:1" and "few {...}" in hint and "many {...}" in hint


@pytest.mark.parametrize(
    ("locale", "text"),
    [
        *[(locale, "{n, plural, one {a} other {b}}") for locale in ("fr", "es", "it", "pt_BR", "ja", "tlh")],
        *[(locale, "{n, plural, =1 {a} other {b}}") for locale in ("en", "fr")],
        ("en", "{n, plural, =0 {No} other {<b>#</b>}} {n, plural, one {request} other {requests}}"),
        ("fr", "{n, plural, one {a} many {m} other {b}}"),
        ("cs", "{n, plural, one {a} few {f} other {b}}"),
        ("he", "{n, plural, one {a} two {t} many {b} other {b}}"),
        ("en", "{n, plural, offset:1 =1 {a} =2 {b} other {c}}"),
        ("de", "{n, selectordinal, other {#.}}"),
        ("fr", "l''{0} l'ami '{'name'}' d'{' #1 ''{0}'' {d, date, YYYY-'W'ww} {d, time, mm:ss}"),
    ],
)
def test_a_correct_text_is_quiet(project, caplog, locale, text):
    project.write(f"T_{locale}.properties", f"a={text}")
    project.load(f"texts: {{locale: {locale}, bundles: {{path: T, format: icu}}}}")
    assert not caplog.text


def test_a_translation_may_do_without_a_selection_but_not_without_a_number(found):
    files = {
        "T.properties": "a={g, select, f {{name}} other {They}}\nb={n, plural, one {# x} other {# xs}}",
        "T_tr.properties": "a=O\nb=öğe",
    }
    assert found(MANIFEST, files)[0] == "warning[text-placeholder] T_tr.properties:2"


def test_a_comment_switches_a_warning_off(project, caplog):
    project.write("T.yaml", "# scoutdi: ignore\na: |\n  Selected:\n  {n, plural, other {#}}")
    project.load(MANIFEST)
    assert not caplog.text


def test_an_unquoted_text_in_yaml(found):
    problem, hint = found(MANIFEST, {"T.yaml": "a: b\nc: {n, plural, one {# item} other {# items}}"})
    assert problem.endswith("T.yaml:2") and "quotes" in hint


@pytest.mark.parametrize(
    ("keys", "kind", "fix"),
    [
        ("format: icv", "error[bad-value]", "'icu'"),
        ("format: po", "error[bad-value]", "'gettext'"),
        ("domain: shop", "error[bad-value]", "format: gettext"),
    ],
)
def test_a_mistake_in_the_bundles_keys(found, keys, kind, fix):
    problem, hint = found(f"texts:\n  bundles:\n    - path: T\n      {keys}", {})
    assert problem == f"{kind} app.yaml:4" and fix in hint


def test_a_wrong_timezone_is_reported_once(found):
    problem, _ = found(f"{MANIFEST}\ntimezone: Nowhere", {"T.properties": "a=b"})
    assert problem == "error[unknown-timezone] app.yaml:2"


def test_without_babel(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "babel", None)
    manifest = "texts: {bundles: [{path: T, format: icu}, {path: U, format: icu}]}"
    problem = found(manifest, {"T.properties": "a=b", "U.properties": "c=d"})
    assert problem == ("error[missing-extra] app.yaml:1", "pip install 'scoutdi[icu]'")


def test_the_babel_that_drops_swiss_grouping(found, monkeypatch):
    monkeypatch.setattr("babel.__version__", "2.19.0")
    assert found(MANIFEST, {"T.properties": "a=b"})[0] == "warning[missing-extra] app.yaml:1"


PIECES = [
    "{",
    "}",
    "'",
    "#",
    "|",
    " ",
    "a",
    "{n}",
    "{n,plural,",
    "{s,select,",
    "{n,choice,0#",
    "other{",
    "=1{",
    "}}",
]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_a_jumble_is_refused_or_shown_as_icu_does_it(project, text):
    project.write("T.properties", f"a=.{text}.")
    try:
        expected = MessageFormat(f".{text}.", "en").format({"n": 1, "s": "a"})
    except ValueError:
        with pytest.raises(ManifestError):
            project.load(MANIFEST)
    else:
        assert project.load(MANIFEST).texts.get("a", n=1, s="a") == expected

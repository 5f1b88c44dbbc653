"""Bundles with `format: gettext`."""

import gettext
import re
from decimal import Decimal
from pathlib import Path

import django
import pytest

from tests.support import eventually

MANIFEST = "texts: {bundles: {path: locale, domain: shop, format: gettext}}"
FILE = "locale/de/LC_MESSAGES/shop.po"
HELLO = 'msgid "Hello"\nmsgstr "Hallo"\n'
HEADER = 'msgid ""\nmsgstr ""\n"Plural-Forms: nplurals=2; plural=(n != 1);\\n"\n\n'
FILES = 'msgid "%d file"\nmsgid_plural "%d files"\n'
POLISH = r"""
#, fuzzy
msgid ""
msgstr ""
"Content-Type: text/plain; charset=ISO-8859-2\n"
"Plural-Forms: nplurals=3; plural=(n==1 ? 0 : n%10>=2 && n%10<=4 && "
"(n%100<10 || n%100>=20) ? 1 : 2);\n"

#: shop.py:1
msgid "%d file"
msgid_plural "%d files"
msgstr[0] "jeden plik"
msgstr[1] "%d pliki"
msgstr[2] "%d plików"

#, fuzzy
#~ msgid "Old"
#~ msgstr "Stary"

msgid "Open"
msgstr "Otwórz \"ż\"\t" "\303\244"
msgctxt "door"
msgid "Open"
msgstr ""
"Otwar"
"te"

#, fuzzy, python-format
#| msgid "Bye"
msgid "Bye, %(name)s"
msgstr "Pa"

msgid "{count} day"
msgid_plural "{count} days"
msgstr[0] ""
msgstr[1] ""
msgstr[2] ""
"""


@pytest.fixture
def texts(project, caplog):
    project.write("locale/pl/LC_MESSAGES/shop.po", POLISH.replace("\n", "\r\n").encode("iso-8859-2"))
    project.write("locale/pl/LC_MESSAGES/other.po", HELLO)
    project.write("locale/shop.pot", 'msgid "New"\nmsgstr ""')
    texts = project.load(MANIFEST).texts
    assert not caplog.text
    return texts


def test_entries_with_their_context_and_without_fuzzy_empty_or_obsolete_ones(texts):
    assert texts.all("pl_PL") == {
        "%d file": "jeden plik",
        "Bye, %(name)s": "Bye, %(name)s",
        "New": "New",
        "Open": 'Otwórz "ż"\tä',
        "door|Open": "Otwarte",
        "{count} day": "{count} day",
    }
    assert (texts.get("door|Open"), texts.get("Old")) == ("Open", "{undefined text Old}")


@pytest.mark.parametrize(
    ("n", "polish", "english"),
    [
        (1, "jeden plik", "1 file"),
        (22, "22 pliki", "22 files"),
        (12, "12 plików", "12 files"),
        (Decimal(5), "5 plików", "5 files"),
        ("1", "jeden plik", "1 file"),
        (None, " pliki", " files"),
        (float("inf"), "inf pliki", "inf files"),
    ],
)
def test_n_picks_the_form_by_the_rule_of_the_file(texts, n, polish, english):
    assert (texts.get("%d file", n=n, locale="pl"), texts.get("%d file", n=n)) == (polish, english)


def test_the_count_has_several_names(texts):
    assert texts.get("%d file", 5, locale="pl") == "5 plików"
    assert texts.get("{count} day", n=1, locale="pl") == texts.get("{count} day", count=1) == "1 day"
    assert texts.get("{count} day", n=1000, count="1,000") == "1,000 days"
    assert texts.get("%d file") == "%d files"


@pytest.mark.parametrize(
    ("flag", "text", "expected"),
    [
        ("", "%(name)s %(absent)s 100%%", "Ada %(absent)s 100%"),
        ("", "%s %05.1f %d", "a 002.5 %d"),
        ("c-format", "%2$s %1$ld", "2.5 a"),
        ("", "<%(nothing)s>", "<>"),
        ("", "{name!r} {1:.2f} {absent} {{x}}", "'Ada' 2.50 {absent} {x}"),
        ("", "{} {} {name:d}", "a 2.5 Ada"),
        ("python-format", "%(name)s {name}", "Ada {name}"),
        ("python-brace-format", "%(name)s {name}", "%(name)s Ada"),
        ("no-python-format", "%s", "%s"),
        ("", "%d.%m.%Y", "%d.%m.%Y"),
        ("", "100% sure, 5%%", "100% sure, 5%%"),
    ],
)
def test_placeholders(project, flag, text, expected):
    project.write(FILE, f'#, {flag}\nmsgid "key"\nmsgstr "{text}"')
    texts = project.load(MANIFEST).texts
    assert texts.get("key", "a", 2.5, name="Ada", nothing=None, locale="de") == expected


def test_the_caller_can_fill_a_text_in(project):
    project.write(FILE, 'msgid "%d%% off"\nmsgstr "%d%% Rabatt"')
    assert project.load(MANIFEST).texts.get("%d%% off", locale="de") % 5 == "5% Rabatt"


@pytest.mark.parametrize("keys", ["path: po", "path: po, domain: shop"])
@pytest.mark.parametrize(
    "name",
    ["{}/LC_MESSAGES/shop.po", "{}/shop.po", "shop/{}.po", "{}.po", "shop_{}.po", "shop-{}.po", "shop.{}.PO"],
)
def test_layouts(project, caplog, keys, name):
    for locale in ("de", "pt_BR", "zh-Hans"):
        project.write(f"po/{name.format(locale)}", f'msgid "Hello"\nmsgstr "{locale}"')
    texts = project.load(f"texts: {{bundles: {{{keys}, format: gettext}}}}").texts
    shown = [texts.get("Hello", locale=locale) for locale in ("de_CH", "pt-BR", "zh_Hans", "fr")]
    assert shown == ["de", "pt_BR", "zh-Hans", "Hello"] and not caplog.text


def test_a_template_alone_is_a_bundle(project, caplog):
    project.write("locale/shop.pot", f'{FILES}msgstr[0] ""\nmsgstr[1] ""')
    assert project.load(MANIFEST).texts.get("%d file", n=2) == "2 files" and not caplog.text


def test_an_untranslated_entry_hides_no_other_translation(project):
    project.write(FILE, HELLO + 'msgid "Bye"\nmsgstr ""')
    project.write("locale/de_CH/LC_MESSAGES/shop.po", '#, fuzzy\nmsgid "Hello"\nmsgstr "Hoi"')
    project.write("T_de.properties", "Bye=Ciao")
    texts = project.load("texts: {bundles: [{path: locale, format: gettext}, T]}").texts
    assert texts.all("de_CH") == {"Bye": "Ciao", "Hello": "Hallo"}


@pytest.mark.parametrize(
    ("files", "asked", "answer"),
    [
        ("de de_CH", "de-CH", "de_CH"),
        ("de de_AT", "de_CH", "de"),
        ("zh_Hans zh_Hant", "zh-TW", "zh_Hant"),
        ("zh_CN zh_TW", "zh-Hant", "zh_TW"),
        ("sr sr@latin", "sr-Latn-RS", "sr@latin"),
        ("no", "nb_NO", "no"),
        ("he", "iw", "he"),
        ("de en", "fr", "en"),
        ("de", "fr", "Open"),
    ],
)
def test_locales_fall_back_as_in_other_bundles(project, caplog, files, asked, answer):
    for name in files.split():
        project.write(f"locale/{name}/LC_MESSAGES/shop.po", f'msgid "Open"\nmsgstr "{name}"')
    assert project.load(MANIFEST).texts.get("Open", locale=asked) == answer
    assert not caplog.text


@pytest.mark.parametrize(
    "regional",
    ["", f'{FILES}msgstr[0] ""\nmsgstr[1] ""', f'#, fuzzy\n{FILES}msgstr[0] "%d x"\nmsgstr[1] "%d x"'],
)
def test_a_plural_falls_back_with_the_rule_of_the_file_that_has_it(project, regional):
    french = HEADER.replace("n != 1", "n > 1")
    project.write("locale/fr/shop.po", f'{french}{FILES}msgstr[0] "%d fichier"\nmsgstr[1] "%d fichiers"')
    project.write("locale/fr_CA/shop.po", HEADER + regional)
    texts = project.load(MANIFEST).texts
    assert [texts.get("%d file", n=0, locale=each) for each in ("fr_CA", "it")] == ["0 fichier", "0 files"]


def test_msgids_that_are_keys_fall_back_to_the_default_locale(project):
    project.write(FILE, 'msgid "cart.title"\nmsgstr ""')
    project.write("locale/en/LC_MESSAGES/shop.po", 'msgid "cart.title"\nmsgstr "Your cart"')
    assert project.load(MANIFEST).texts.get("cart.title", locale="de") == "Your cart"


def test_english_msgids_serve_english_under_another_default_locale(project):
    project.write(FILE, HELLO)
    texts = project.load("texts: {locale: de, bundles: {path: locale, format: gettext}}").texts
    assert (texts.get("Hello"), texts.get("Hello", locale="en_US")) == ("Hallo", "Hello")
    assert list(project.cli("texts", "--json").json()["locales"]) == ["de", "en"]


def test_coverage(project, texts):
    locales = project.cli("texts", "--json").json()["locales"]
    assert locales["pl"]["missing"] == ["Bye, %(name)s", "New", "{count} day"]
    assert (locales["en"]["missing"], locales["pl"]["mismatched"]) == ([], [])


def test_a_reload_notices_a_plural_form_and_a_new_locale(project):
    project.write(FILE, f'{FILES}msgstr[0] "Datei"\nmsgstr[1] "alt"')
    app = project.start(MANIFEST, dev=True)
    project.write(FILE, f'{FILES}msgstr[0] "Datei"\nmsgstr[1] "neu"')
    eventually(lambda: app.texts.get("%d file", n=2, locale="de") == "neu")
    project.write("locale/nl/LC_MESSAGES/shop.po", HELLO)
    eventually(lambda: app.texts.get("Hello", locale="nl") == "Hallo")


@pytest.mark.parametrize("locale", ["de", "ru", "ar", "ja", "pt_BR", "sr_Latn"])
def test_djangos_catalogs_are_quiet_and_give_what_gettext_gives(project, caplog, locale):
    folder = Path(django.__file__).parent / "conf" / "locale"
    project.write(f"po/{locale}.po", (folder / locale / "LC_MESSAGES" / "django.po").read_bytes())
    texts = project.load("texts: {bundles: {path: po, format: gettext}}").texts
    peer = gettext.translation("django", folder, [locale])
    assert not caplog.text and len(texts.all(locale)) > 300
    for key, text in texts.all(locale).items():
        context, _, msgid = key.rpartition("|")
        if text != msgid and not re.match(r"%\((num|size)\)d|Ensure|Please submit", msgid):  # Not plurals.
            assert text == (peer.pgettext(context, msgid) if context else peer.gettext(msgid))
    for n in range(120):
        expected = peer.ngettext("%(num)d day", "%(num)d days", n) % {"num": n}
        assert texts.get("%(num)d day", n=n, locale=locale) == expected


ERROR = "error[bad-text]"


@pytest.mark.parametrize(
    ("entry", "kind", "line", "fix"),
    [
        ('msgid "a"\nmsgstr "b', ERROR, 6, 'end the line with "'),
        ('msgid "a"\nmsgstr "say "b""', ERROR, 6, '\\"'),
        ('msgid "a"\nmsgstr b', ERROR, 6, "quotes"),
        ('msgid "a"\nmsgstr ""\nmore words', ERROR, 7, "quotes"),
        ('msgid "a"\nmsgtsr "b"', ERROR, 6, "'msgstr'"),
        ('msid "a"\nmsgstr "b"', ERROR, 5, "'msgid'"),
        ('msgid "a"', ERROR, 5, "add msgstr"),
        ('msgstr "b"', ERROR, 5, "msgid"),
        ('msgid "a"\nmsgstr "C:\\path"', ERROR, 6, "twice"),
        ('msgid "a"\nmsgstr[0] "b"\nmsgstr[1] "c"', ERROR, 6, "msgid_plural"),
        (f'{FILES}msgstr "b"', ERROR, 7, "msgstr[0]"),
        (f'{FILES}msgstr[0] "b"\nmsgstr[2] "c"', ERROR, 8, "msgstr[1]"),
        (
            'msgid "a"\n<<<<<<< HEAD\nmsgstr "b"\n=======\nmsgstr "c"\n>>>>>>> x',
            "error[merge-conflict]",
            6,
            "merge conflict",
        ),
        (HELLO, "error[duplicate-key]", 9, "line 5"),
        (f'{FILES}msgstr[0] "b"\nmsgstr[1] ""', "warning[plural-category]", 8, "msgstr[1]"),
        (f'{FILES}msgstr[0] "b"', "warning[plural-category]", 7, "msgstr[1]"),
        ('msgid "%(name)s"\nmsgstr "%(nom)s"', "warning[text-placeholder]", 6, "write %(name)s"),
        ('msgid "%(name)s"\nmsgstr "%(name)"', "warning[text-placeholder]", 6, "add %(name)s"),
        ('msgid "{name}"\nmsgstr "{name} {x}"', "warning[text-placeholder]", 6, "only {name}"),
        (
            'msgid "%(x)s a"\nmsgid_plural "%(x)s b"\nmsgstr[0] "%(x).s c"\nmsgstr[1] "%(x)s d"',
            "warning[text-placeholder]",
            7,
            "write %(x)s",
        ),
        (
            'msgid "{who} {n}"\nmsgid_plural "{who} {n}s"\nmsgstr[0] "{who} eins"\nmsgstr[1] "{n}"',
            "warning[text-placeholder]",
            8,
            "write {who}",
        ),
        (
            "\n".join(f'msgid "%(name)s {each}"\nmsgstr "%(nom)s"' for each in range(9)),
            "warning[text-placeholder]",
            6,
            "write %(name)s",
        ),
    ],
)
def test_a_mistake_in_an_entry(found, entry, kind, line, fix):
    problem, hint = found(MANIFEST, {FILE: f"{HEADER}{entry}\n\n{HELLO}"})
    assert problem == f"{kind} {FILE}:{line}" and fix in hint


@pytest.mark.parametrize("expression", ["(n != 1", "n / 0", "__import__('os')", ""])
def test_a_broken_plural_rule(found, expression):
    content = HEADER.replace("(n != 1)", expression) + HELLO
    assert found(MANIFEST, {FILE: content})[0] == f"{ERROR} {FILE}:3"


def test_where_msgids_are_keys_the_default_locale_has_the_placeholders(found):
    files = {
        FILE: 'msgid "hi"\nmsgstr "{nom}"',
        "locale/en/LC_MESSAGES/shop.po": 'msgid "hi"\nmsgstr "{name}"',
    }
    assert found(MANIFEST, files) == (f"warning[text-placeholder] {FILE}:2", "write {name}")


def test_three_forms_without_a_rule(found):
    problem, hint = found(MANIFEST, {FILE: f'{FILES}msgstr[0] "a"\nmsgstr[1] "b"\nmsgstr[2] "c"'})
    assert problem == f"warning[plural-category] {FILE}:5" and "Plural-Forms" in hint


@pytest.mark.parametrize(
    ("keys", "other", "expected", "fix"),
    [
        ("path: locale, domain: shpo", None, "error[missing-file] app.yaml:1", "'shop'"),
        ("path: locales, domain: shop", None, "error[missing-file] app.yaml:1", "'locale'"),
        ("path: locales", None, "error[missing-file] app.yaml:1", "'locale'"),
        (f"path: {FILE}", None, "error[missing-file] app.yaml:1", "name the folder"),
        ("path: mo", "mo/de/LC_MESSAGES/messages.mo", "error[missing-file] app.yaml:1", "msgunfmt"),
        ("path: locale", "locale/de/LC_MESSAGES/admin.po", "error[missing-key] app.yaml:1", "domain: admin"),
        ("path: locale", "locale/de.po", f"error[duplicate-texts] {FILE}:1", "keep one"),
        ("path: locale", "locale/fr/LC_MESSAGES/shop.mo", "warning[unread-texts] {}", "shop.po"),
        ("path: locale", "locale/french/LC_MESSAGES/shop.po", "warning[unread-texts] {}:1", "language code"),
        (
            "path: locale, domain: shop",
            "locale/fr/LC_MESSAGES/shpo.po",
            "warning[unread-texts] {}:1",
            "shop.po",
        ),
    ],
)
def test_a_mistake_in_the_names_of_files(found, keys, other, expected, fix):
    files = dict.fromkeys(filter(None, [FILE, other]), HELLO)
    problem, hint = found(f"texts: {{bundles: {{{keys}, format: gettext}}}}", files)
    assert problem == expected.format(other) and fix in hint

"""Which file answers a lookup: fallback to the default locale, scripts and aliases, and coverage."""

import pytest
from werkzeug.test import Client

from scoutdi import TextProvider
from scoutdi.integrations.wsgi import ScoutMiddleware
from tests.support import eventually


def write(project, files):
    for name, content in files.items():
        project.write(name, content)


def text_for_browser(app, accepted):
    def web_app(environ, start_response):
        start_response("200 OK", [])
        return [app.texts.get("k").encode()]

    return Client(ScoutMiddleware(web_app, app)).get(headers={"Accept-Language": accepted}).text


@pytest.mark.parametrize(
    ("files", "asked", "answer"),
    [
        ("zh_Hans zh_Hant", "zh-TW", "zh_Hant"),
        ("zh_Hans zh_Hant", "zh-HK", "zh_Hant"),
        ("zh_Hans zh_Hant", "zh-CN", "zh_Hans"),
        ("zh_Hans zh_Hant", "zh", "zh_Hans"),
        ("zh_CN zh_TW", "zh-Hant", "zh_TW"),
        ("zh_CN zh_TW", "zh-Hans", "zh_CN"),
        ("zh_CN zh_TW", "zh-Hant-CN", "zh_TW"),
        ("zh_CN zh_HK", "zh-Hans-HK", "zh_CN"),
        ("zh zh_TW", "zh-HK", "zh_TW"),
        ("zh zh_HK zh_TW", "zh-MO", "zh_HK"),
        ("zh", "zh-TW", "zh"),
        ("sr sr@latin", "sr-Latn-RS", "sr@latin"),
        ("sr_Cyrl sr_Latn", "sr", "sr_Cyrl"),
        ("sr_RS sr_Latn_RS", "sr-Latn", "sr_Latn_RS"),
        ("no", "nb-NO", "no"),
        ("nb nn", "no", "nb"),
        ("nb nn", "nn-NO", "nn"),
        ("iw", "he-IL", "iw"),
        ("he", "iw", "he"),
        ("he iw", "iw", "iw"),
        ("in", "id", "in"),
        ("tl", "fil-PH", "tl"),
        ("es es_419", "es-MX", "es_419"),
        ("es es_419", "es-ES", "es"),
        ("ca ca_valencia", "ca-ES-valencia", "ca_valencia"),
        ("ca ca@valencia", "ca-valencia", "ca@valencia"),
        ("ca ca_valencia", "ca-ES", "ca"),
    ],
)
def test_locales_match_by_script_and_alias(project, files, asked, answer):
    write(project, {"T.yaml": "k: base", **{f"T_{name}.yaml": f"k: {name}" for name in files.split()}})
    app = project.start("texts: {bundles: T}")
    assert app.texts.get("k", locale=asked) == answer
    with app.context(locale=asked):
        assert app.texts.all() == {"k": answer}
    assert text_for_browser(app, f"{asked}, en;q=0.1") == answer
    assert project.load(f"texts: {{bundles: T, locale: '{asked}'}}").texts.get("k") == answer


@pytest.mark.parametrize(
    ("files", "accepted", "answer"),
    [
        ("zh_Hans zh_Hant", "zh-TW,zh;q=0.9", "zh_Hant"),
        ("zh_CN zh_Hant_SG", "zh-TW", "zh_Hant_SG"),
        ("zh_CN", "zh-TW", "zh_CN"),
        ("zh_HK zh_TW", "zh-Hant, zh-TW;q=0", "zh_HK"),
        ("es_ES es_MX", "es-419", "es_MX"),
        ("es_ES es_MX", "es-AR", "es_MX"),
        ("nn", "nb", "nn"),
        ("nb", "nn", "nb"),
        ("iw_IL", "he", "iw_IL"),
    ],
)
def test_a_browser_gets_the_closest_file_of_its_language(project, files, accepted, answer):
    write(project, {"T.yaml": "k: base", **{f"T_{name}.yaml": f"k: {name}" for name in files.split()}})
    assert text_for_browser(project.start("texts: {bundles: T}"), accepted) == answer


@pytest.mark.parametrize(("default", "neighbour"), [("nn", "nb"), ("zh_TW", "zh_HK")])
def test_the_base_file_is_closer_to_the_default_locale_than_a_neighbours_file(project, default, neighbour):
    write(project, {"T.yaml": "k: base", f"T_{neighbour}.yaml": "k: neighbour"})
    assert project.load(f"texts: {{bundles: T, locale: {default}}}").texts.get("k") == "base"
    assert project.load("texts: {bundles: T}").texts.get("k", locale=default) == "neighbour"


def test_the_default_locale_is_asked_after_every_base_file_and_provider(project):
    class Database(TextProvider):
        def __init__(self):
            self.rows = {("d", ""): "db", ("e", "en"): "db en"}

        def text(self, key, locale):
            return self.rows.get((key, locale))

    write(project, {"A_en.yaml": "{a: en, b: en, c: en, d: en}", "A_de.yaml": "a: de", "B.yaml": "b: base"})
    app = project.start(
        "texts: {locale: en_GB, bundles: [A, B]}\nbeans: {db: {class: m.Database, scope: application}}",
        Database,
    )
    assert [app.texts.get(key, locale="de") for key in "abcde"] == ["de", "base", "en", "db", "db en"]
    assert app.texts.all("fr") == {"a": "en", "b": "base", "c": "en", "d": "db"}
    app.get("db").rows["c", "de"] = "added"
    assert app.texts.get("c", locale="de") == "added"


@pytest.mark.parametrize(
    ("written", "text"), [("", "Save"), ("~", "Save"), ("null", "Save"), ('""', ""), ("'~'", "~")]
)
@pytest.mark.parametrize("base", ["T.yaml", "T_en.yaml"])
def test_an_untranslated_entry_falls_back(project, caplog, base, written, text):
    write(project, {base: "menu:\n  save: Save", "T_de.yaml": f"menu:\n  save: {written}"})
    assert project.load("texts: {bundles: T}").texts.all("de") == {"menu.save": text}
    assert not caplog.text


def test_an_empty_base_text_falls_back_if_it_can_and_else_stays_empty(project, caplog):
    write(project, {"T.yaml": "a:\nb:", "T_en.yaml": "a: en", "T_de.yaml": "b: de"})
    texts = project.load("texts: {bundles: T}").texts
    assert (texts.all("fr"), texts.all("de")) == ({"a": "en", "b": ""}, {"a": "en", "b": "de"})
    assert not caplog.text


def test_an_empty_translation_with_nothing_to_fall_back_to_stays_empty(project):
    write(project, {"T.yaml": "x: x", "T_de.yaml": "a:\nb: ~\nc: de", "T_de_CH.yaml": "c:"})
    texts = project.load("texts: {bundles: T}").texts
    assert [texts.get(key, locale="de_CH") for key in "abc"] == ["", "{undefined text b}", "de"]


def test_coverage_counts_the_base_file_for_the_default_language_only(project):
    write(
        project,
        {"T.yaml": "{a: x, b: x}", "T_en.yaml": "c: x", "T_en_GB.yaml": "", "T_de.yaml": "{a: x, b: ~}"},
    )
    project.write("app.yaml", "texts: {bundles: T}")
    found = project.cli("texts", "--json").json()["locales"]
    assert {name: row["missing"] for name, row in found.items()} == {"de": ["b", "c"], "en": [], "en_GB": []}


def test_a_reload_notices_variants_and_misnamed_files(project, caplog):
    write(project, {"T.yaml": "k: base", "de/other.txt": ""})
    app = project.start("texts: {bundles: T}\nconfig: {watch: true}")
    project.write("T_ca_valencia.yaml", "k: ca")
    eventually(lambda: app.texts.get("k", locale="ca-valencia") == "ca")
    project.write("de/T.yaml", "k: de")
    eventually(lambda: "move it to 'T_de.yaml'" in caplog.text)

import json
from pathlib import Path

import pytest

from scoutdi import ManifestError, TextProvider

JAVA_CASES = [
    json.loads(line) for line in Path(__file__).with_name("java_properties.jsonl").read_text().splitlines()
]


@pytest.fixture
def app(project):
    project.write("texts/Texts.properties", "a=base\nb=base\nc=base\nimport=${a}")
    project.write("texts/Texts_de.properties", "a=de\nb=de\nonly=de")
    project.write("texts/Texts_de_CH.yaml", "a: NO\nnested: {key: 1.10}")
    project.write("texts/Texts_backup.properties", "a=not a locale")
    return project.start("texts: {locale: fr, bundles: [texts/Texts]}")


@pytest.mark.parametrize("locale", ["de_CH", "de-CH", "de_ch", "de_CH.UTF-8", "DE-ch-1996"])
def test_each_key_falls_back_by_itself(app, locale):
    assert app.texts.all(locale) == {
        "a": "NO",
        "b": "de",
        "c": "base",
        "import": "${a}",
        "nested.key": "1.10",
        "only": "de",
    }
    assert [app.texts.get(key, locale=locale) for key in "abc"] == ["NO", "de", "base"]


def test_the_locale_is_the_argument_else_the_contexts_else_the_apps(app):
    assert (app.texts.get("a"), app.texts.get("only")) == ("base", "{undefined text only}")
    with app.context(locale="de"):
        assert (app.texts.get("a"), app.texts.get("a", locale="de-CH"), app.texts.get("a", locale="en")) == (
            "de",
            "NO",
            "base",
        )


@pytest.mark.parametrize(
    ("text", "args", "named", "expected"),
    [
        ("{0} of {1}: 100%", (1, (2,)), {}, "1 of (2,): 100%"),
        ("{1} {0} {1}", ("a", "b"), {}, "b a b"),
        ("{0}|{1}", (None, 0), {}, "|0"),
        ("{0} {1} {name}", ("a",), {}, "a {1} {name}"),
        ("{key} {größe}", (), {"key": "{größe}", "größe": 5}, "{größe} 5"),
        ("{0}{1}", ("{1}%s", "b"), {}, "{1}%sb"),
        ("it's {{0}} {} {0:>9} {0.real} { 0 }", (1,), {}, "it's {1} {} {0:>9} {0.real} { 0 }"),
        ("50% %s", (), {}, "50% %s"),
        ("50% %s", ("unused",), {}, "50% %s"),
    ],
)
def test_placeholders(project, text, args, named, expected):
    project.write("T.properties", f"k={text}")
    texts = project.load("texts: {bundles: T}").texts
    assert [texts.get("k", *args, **named) for _ in range(2)] == [expected] * 2


def test_a_missing_key_and_show_keys(project):
    project.write("T.properties", "k=text {0}")
    assert project.load("texts: {bundles: T}").texts.get("0", "x") == "{undefined text 0}"
    assert project.load("texts: {bundles: T, show_keys: true}").texts.get("k", "x") == "k"


def test_bundles_and_providers_are_asked_by_order_each_with_its_whole_chain(project):
    class Database(TextProvider):
        def __init__(self):
            self.rows = {}

        def text(self, key, locale):
            return self.rows.get((key, locale))

    project.write("lib/base.yaml", "texts: {bundles: [Lib, {path: Urgent, order: 1}]}")
    project.write("lib/Lib_de.properties", "a=lib\nb=lib\nc=lib")
    project.write("lib/Urgent.properties", "c=urgent")
    project.write("Mine.properties", "a=mine\nc=mine")
    manifest = (
        "imports: lib/base.yaml\ntexts: {locale: de_CH, bundles: Mine}\n"
        "beans: {db: {class: m.Database, scope: application, order: 10}}"
    )
    app = project.start(manifest, Database)
    assert [app.texts.get(key) for key in "abc"] == ["mine", "lib", "urgent"]
    app.get("db").rows.update({("a", "de"): "db {0}", ("b", ""): "db", ("c", "de_CH"): "db"})
    assert [app.texts.get(key, 1) for key in "abc"] == ["db 1", "db", "urgent"]


def test_properties_syntax_is_javas(project):
    def entries(text):
        project.write("T.properties", text.encode())
        try:
            return project.load("texts: {bundles: T}").texts.all()
        except ManifestError:
            return "error"

    assert [entries(case["text"]) for case in JAVA_CASES] == [
        case.get("entries", "error") for case in JAVA_CASES
    ]


def test_wrong_bundles(project):
    project.write("Texts.properties", "a=1")
    assert project.problem("texts: {bundles: Text}").hint == "did you mean 'Texts'?"
    assert "without its ending" in project.problem("texts: {bundles: Texts.properties}").hint
    project.write("Texts.yaml", "a: 1")
    assert project.problem("texts: {bundles: Texts}").code == "duplicate-texts"

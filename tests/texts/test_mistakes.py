"""Each everyday mistake in a bundle gives one warning, at its line and with its fix."""

import re
import subprocess
import sys

import pytest

BASE = "hello=Hello, {name}!\nleft={0} of {1} left\nsave=Save\nmenu.open=Open\nmenu.close=Close\n"
GERMAN = "hello: Hallo, {name}!\nleft: Noch {0} von {1}\nsave: Sichern\nmenu:\n  open: Öffnen\n  close: Zu\n"
FRENCH = "hello=Salut, {name} !\nleft={0} sur {1}\nsave=Garder\nmenu.open=Ouvrir\nmenu.close=Fermer\n"
FILES = {
    "app.yaml": "texts:\n  locale: en\n  bundles: [texts/Texts]\n",
    "texts/Texts.properties": BASE,
    "texts/Texts_de.yaml": GERMAN,
    "texts/Texts_fr.properties": FRENCH,
}
APP, EN, DE, FR = FILES


@pytest.fixture
def warnings(project, caplog):
    """Loads FILES with changes, and gives each warning as its code, its place and its whole text."""

    def warnings(changes):
        for name, content in (FILES | changes).items():
            if content is not None:
                project.write(name, content)
        project.load()
        texts = [record.getMessage() for record in caplog.records]
        return [(*re.search(r"warning\[(.*?)\].*\n *--> (.*?:\d+)", text).groups(), text) for text in texts]

    return warnings


def assert_one(found, code, place, fix):
    assert [warning[:2] for warning in found] == [(code, place)], found
    assert fix in found[0][2].partition("hint:")[2], found


@pytest.mark.parametrize(
    ("file", "old", "new", "line", "code", "fix"),
    [
        (DE, "{name}", "{nmae}", 1, "text-placeholder", "write {name}"),
        (DE, "{name}", "{Name}", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "{nom}", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "{0}", 1, "text-placeholder", "write {name}"),
        (FR, ", {name}", "", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "name}", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "$name", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "{ name }", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "{name", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "\uff5bname\uff5d", 1, "text-placeholder", "write {name}"),
        (FR, "{0} sur", "{0 sur", 2, "text-placeholder", "write {0}"),
        (FR, "{1}", "{2}", 2, "text-placeholder", "write {1}"),
        (FR, "Garder", "Garder {file}", 3, "text-placeholder", "remove {file}"),
        (EN, "{name}", "{nmae}", 1, "text-placeholder", "write {name}"),
        (EN, "{name}", "{name", 1, "text-placeholder", "write {name}"),
        (EN, "{name}", "{first-name}", 1, "text-placeholder", "write {first_name}"),
        (EN, ", {name}", "", 1, "text-placeholder", "write {name}"),
        (FR, "{name}", "{name}}", 1, "text-placeholder", "write {name}"),
        (EN, "{name}", "{locale}", 1, "text-placeholder", "another name"),
        (EN, "{name}", "%s", 1, "text-syntax", "write {0}"),
        (FR, "{name}", "%s", 1, "text-syntax", "write {name}"),
        (FR, "{0} sur {1}", "%d sur %d", 2, "text-syntax", "{0} {1}"),
        (FR, "save", "svae", 3, "unknown-text-key", "'save'"),
        (FR, "save", "Save", 3, "unknown-text-key", "'save'"),
        (FR, "save", "garder", 3, "unknown-text-key", "'save'"),
        (FR, "menu.open", "menu_open", 4, "unknown-text-key", "'menu.open'"),
        (FR, "menu.open", "open", 4, "unknown-text-key", "'menu.open'"),
        (FR, "Fermer\n", "Fermer\nold=Vieux", 6, "unknown-text-key", "add 'old' to 'Texts.properties'"),
        (EN, "save=", "svae=", 3, "unknown-text-key", "'save'"),
        (EN, "menu.", "mneu.", 4, "unknown-text-key", "'menu.open'"),
        (DE, "menu", "mneu", 4, "unknown-text-key", "'menu.open'"),
        (DE, "menu", "auswahl", 4, "unknown-text-key", "'menu.open'"),
        (DE, "  close", "close", 6, "unknown-text-key", "under 'menu'"),
        (DE, "\n  ", "\n", 5, "unknown-text-key", "under 'menu'"),
        (DE, "open: Öffnen\n  close: Zu", "open:Öffnen", 4, "unknown-text-key", "space after the colon"),
        (DE, "Noch {0}", "Nr. #{0}", 2, "syntax", "quotes"),
        (DE, "Sichern", "Null", 3, "syntax", '"Null"'),
        (FR, "Fermer\n", "Fermer\nsave=Sauver", 6, "duplicate-key", "line 3"),
        (FR, "save=", "save ", 3, "syntax", "'save='"),
        (FR, "save=", "save", 3, "syntax", "="),
        (EN, "save=Save", "save", 3, "syntax", "'save='"),
        (FR, "menu.open", "menu open", 4, "syntax", "'menu.open='"),
        (FR, "Garder", "Garder\ntout cela", 4, "syntax", "\\"),
        (EN, "Save", "Save\\", 3, "syntax", "remove the \\"),
        (EN, "Save", "Save \\ \n  it all", 4, "syntax", "remove the space"),
        (EN, "save=", '"save"=', 3, "syntax", "remove the quotes"),
        (FR, "save=", "// Boutons\nsave=", 3, "syntax", "#"),
        (FR, "menu.open", "[menu]\nmenu.open", 4, "syntax", "remove the line"),
        (
            FR,
            "save=Garder",
            "<<<<<<< HEAD\nsave=A\n=======\nsave=B\n>>>>>>> x",
            3,
            "merge-conflict",
            "merge conflict",
        ),
        (DE, "Öffnen", "Öffnen".encode().decode("cp1252"), 5, "encoding", "'Ö'"),
        (FR, "Garder", "Сохранить".encode().decode("latin-1"), 3, "encoding", "UTF-8"),
        (FR, "Garder", "Gard\ufffd", 3, "encoding", "retype"),
        (APP, "en", "ed", 2, "unknown-locale", "'de'"),
        (APP, "en", "english", 2, "unknown-locale", "'en'"),
        (APP, "en", "germna", 2, "unknown-locale", "'de'"),
        (APP, "en", "en_UK", 2, "unknown-locale", "'en_GB'"),
        (APP, "en", "jp", 2, "unknown-locale", "'ja'"),
        (APP, "en", "it", 2, "unknown-locale", "'en', 'de', 'fr'"),
        (APP, "texts/Texts", "texts/Texts_de", 3, "unread-texts", "'Texts'"),
    ],
)
def test_an_edit_gives_one_warning(warnings, file, old, new, line, code, fix):
    assert_one(warnings({file: FILES[file].replace(old, new)}), code, f"{file}:{line}", fix)


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("{0,choice,0#none|1#one}", "format: icu"),
        ("{0,number} left", "format: icu"),
        ("{n, plural, one {# item} other {# items}}", "format: icu"),
        ("It''s here", "one apostrophe"),
        ("No file ''{0}''", "format: icu"),
        *(
            (f"Hi {form}!", "write {x}")
            for form in ("%{x}", "%(x)s", "%x%", "{{x}}", "{{ x }}", "${x}", "{x:.2f}", "{x!r}", "{ $x }")
        ),
        *((f"Hi {form}", "write {0}") for form in ("%s", "%d", "'%s'", "%.2f", "%1$s", "{}", "%s's", "%d件")),
        ("The total for ${name}", "write {name}"),
        ("Hi {user.name}", "write {user_name}"),
    ],
)
def test_other_tools_syntax_gets_one_warning_for_a_file(warnings, text, fix):
    found = warnings({EN: f"{BASE}a={text}\nb={text}\nc=%(other)s"})
    assert_one(found, "text-syntax", f"{EN}:6", fix)


@pytest.mark.parametrize(
    "text",
    [
        "50% off, 20 % de plus, 100%d'accord, 100 %d\u2019accord, 5%ige, 50%sure, {0}%, {0}% done",
        "https://example.com/a%20b%2fc%c3%a9?q=%s1%d0%b0",
        'Send {"a": {"b": 1}} or {"a": {}}',
        "p {color:red} a { margin: 0; opacity:.5 } b{width:100%}",
        "A 5'' disk, 6' 2'' tall, or ''",
        "Only ${price}, or ${0}; order #{id}",
        "%d.%m.%Y",
        "%m月%d日",
        "One \\\n  two=three",
        "Look in %APPDATA%",
        "import { name } from 'x'",
        "NÃO, «AMANHÃ», Âge, à « côté », voilà\u00a0! Å ja",
    ],
)
def test_ordinary_prose_is_quiet(warnings, text):
    assert warnings({EN: f"{BASE}a={text}"}) == []


@pytest.mark.parametrize("root", ["de", "en"])
def test_a_root_locale_key(warnings, root):
    nested = f"# Rails\n{root}:\n" + re.sub("(?m)^(?=.)", "  ", GERMAN.replace("{name}", "%{name}"))
    assert_one(warnings({DE: nested}), "text-syntax", f"{DE}:2", f"remove the root key '{root}:'")


@pytest.mark.parametrize(
    ("name", "fix"),
    [
        *(
            (name, "'Texts_it.yaml'")
            for name in (
                "Texts.it.yaml",
                "Texts+intl-icu.it.yaml",
                "Texts-it.yaml",
                "TextsIt.yaml",
                "texts_it.yaml",
                "Text_it.yaml",
                "it_Texts.yaml",
                "Texts_italian.yaml",
                "Texts_italain.yaml",
                "Texts_it.json",
                "Texts_it.xlf",
                "Texts_it.csv",
                "Texts_it.yaml.txt",
                "it.yaml",
            )
        ),
        *((name, "'texts/Texts_it.yaml'") for name in ("it/Texts.yaml", "Texts/it.yaml", "../Texts_it.yaml")),
        *(
            (f"Texts_it{ending}", "'Texts_it.properties'")
            for ending in (".properties.txt", ".propertes", ".txt", "")
        ),
        ("Texts_it.po", "format: gettext"),
        ("Texts_ptBR.yaml", "'Texts_pt_BR.yaml'"),
        ("Texts.zh-Hant.yaml", "'Texts_zh_Hant.yaml'"),
        ("Texts.fr.yaml", "into 'Texts_fr.properties'"),
    ],
)
def test_a_misnamed_translation_is_reported(warnings, name, fix):
    found = warnings({f"texts/{name}": "save: Salva"})
    assert_one(found, "unread-texts", f"texts/{name}:1".replace("texts/../", ""), fix)


def test_a_file_with_the_bundles_keys_in_a_locales_folder_is_reported(warnings):
    found = warnings({"texts/it/messages.yaml": "save: Salva\nhello: Ciao, {name}!"})
    assert_one(found, "unread-texts", "texts/it/messages.yaml:1", "'texts/Texts_it.yaml'")


@pytest.mark.parametrize(
    ("base", "french", "place"),
    [
        ("Total: {amount}", "Total : ${amount}", FR),
        ("Total: ${amount}", "Total : {amount}", EN),
        ("Total: ${amount}", "Total : {amount} $", None),
        ("Total: ${amount}", "{amount} dollars", None),
        ("Total: {amount} USD", "Total : ${amount}", None),
        ("Total: ${amount}", "Total : ${amount}", None),
    ],
)
def test_a_dollar_sign_is_template_syntax_if_the_other_text_has_no_currency(warnings, base, french, place):
    found = warnings({EN: f"{BASE}due={base}", FR: f"{FRENCH}due={french}"})
    assert [warning[:2] for warning in found] == ([("text-syntax", f"{place}:6")] if place else [])
    assert all("write {amount}" in warning[2] for warning in found)


@pytest.mark.parametrize(
    ("base", "french", "place", "other", "fix"),
    [
        ("a=Hi {nmae}", "a=Salut {name}", EN, FR, "write {name}"),
        ("a=Hi {name}", "a=Salut {nmae}", FR, EN, "write {name}"),
        ("a=Tracking: {trackng}", "a=Suivi : {tracking}", EN, FR, "write {tracking}"),
        ("a=Hi {sku}", "a=Salut {ksu}", FR, EN, "write {sku} in place of {ksu}, or else correct"),
        ("cart.titel=Basket", "cart.title=Panier", EN, FR, "'cart.title'"),
        ("cart.title=Basket", "cart.titel=Panier", FR, EN, "'cart.title'"),
        ("refnud=Your refund", "refund=Remboursement", EN, FR, "'refund'"),
        ("upsell=More", "upsel=Plus", FR, EN, "'upsell'? Or else correct"),
    ],
)
def test_a_slip_between_the_base_and_its_only_translation_names_both(
    warnings, base, french, place, other, fix
):
    found = warnings({EN: base, FR: french, DE: None})
    assert_one(found, "text-placeholder" if "{" in base else "unknown-text-key", f"{place}:1", fix)
    assert f"{other}:1" in found[0][2]


def test_correct_texts_start_without_the_modules_that_explain_mistakes(project):
    for name, content in FILES.items():
        project.write(name, content)
    code = "import scoutdi, sys; scoutdi.load('app.yaml'); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=project.folder, capture_output=True, text=True, check=True
    )
    loaded = {name.rpartition(".")[2] for name in done.stdout.split()}
    assert "base_texts" in loaded
    assert not loaded & {
        "misnamed_files",
        "foreign_syntax",
        "unknown_keys",
        "placeholder_check",
        "spelling",
        "babel",
    }


@pytest.mark.parametrize(
    ("locale", "text", "fix"),
    [
        ("jp", "保存", "_ja."),
        ("ita", "Salva", "_it."),
        ("en_UK", "Save", "_en_GB."),
        ("kr", "저장", "_ko."),
        ("zt", "x", "ISO"),
    ],
)
def test_a_file_with_a_wrong_code_is_read_and_reported(warnings, project, locale, text, fix):
    name = f"texts/Texts_{locale}.yaml"
    assert_one(warnings({name: f"save: {text}"}), "unknown-locale", f"{name}:1", fix)
    assert project.load().texts.get("save", locale=locale) == text


def test_a_bundle_path_that_names_a_locales_json_file(found):
    files = {"locale/ar.json": '{"a": "x"}', "locale/en.json": '{"a": "y"}'}
    problem, hint = found("texts: {bundles: locale/en}", files)
    assert problem == "error[missing-file] app.yaml:1" and "'Texts_en.yaml'" in hint


def test_a_misnamed_base_file_is_the_only_problem(warnings):
    found = warnings({EN: None, "texts/texts.properties": BASE})
    assert_one(found, "unread-texts", "texts/texts.properties:1", "'Texts.properties'")


def test_a_broken_file_of_a_variant_does_not_stop_the_app(warnings):
    name = "texts/Texts_ca_valencia.yaml"
    assert_one(warnings({name: "hello: x\nsave: [a]"}), "wrong-type", f"{name}:2", "quotes")


def test_two_names_of_one_script_do_not_stop_the_app(warnings):
    found = warnings({"texts/Texts_sr_Latn.yaml": "save: a", "texts/Texts_sr@latin.yaml": "save: b"})
    assert_one(found, "duplicate-texts", "texts/Texts_sr@latin.yaml:1", "keep one")


def test_a_default_locale_that_no_file_has_without_a_base_file(warnings):
    assert_one(warnings({EN: None}), "unknown-locale", "app.yaml:2", "'de' or 'fr'")


@pytest.mark.parametrize(("locale", "fix"), [("de_HC", "'de_CH'"), ("it", "'en', 'de_CH'")])
def test_a_default_locale_that_no_file_has_beside_a_base_file(warnings, locale, fix):
    files = {EN: "a=Invoice", DE: None, FR: None, "texts/Texts_de_CH.yaml": "a: Rechnung"}
    assert_one(warnings(files | manifest(locale)), "unknown-locale", "app.yaml:1", fix)


def test_without_a_base_file_the_default_locales_file_is_the_base(warnings):
    found = warnings({EN: None, "texts/Texts_en.properties": BASE, FR: FRENCH.replace("{name}", "{nom}")})
    assert_one(found, "text-placeholder", f"{FR}:1", "write {name}")


def test_many_stale_keys_are_one_warning(warnings):
    found = warnings({FR: FRENCH + "".join(f"gone{number}=x\n" for number in range(40))})
    assert_one(found, "unknown-text-key", f"{FR}:6", "remove it")


def manifest(locale="en", bundles="texts/Texts"):
    return {APP: f"texts: {{locale: {locale}, bundles: [{bundles}]}}"}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        dict.fromkeys(
            (
                f"texts/Texts{ending}"
                for ending in (
                    *(
                        "_it.yaml.bak",
                        "_it.yaml~",
                        "_it.old.yaml",
                        "_it copy.yaml",
                        "_it_backup.yaml",
                        "_old.yaml",
                    ),
                    *(
                        "_de_copy.yaml",
                        "_admin.yaml",
                        "_admin_it.yaml",
                        "_de.json",
                        ".json",
                        "_it.md",
                        "2_it.yaml",
                    ),
                )
            ),
            "save: x %s\nown: y",
        ),
        {"texts/it.yaml": "database: test", "texts/it/Other.yaml": "save: x"},
        {"texts/Texts_ui.yaml": "own: x", "texts/Texts_ui_de.yaml": "own: y"}
        | manifest("en", "texts/Texts, texts/Texts_ui"),
        {"texts/Shop_de.yaml": "left: Nur noch {0}"} | manifest("en", "texts/Shop, texts/Texts"),
        {"texts/Texts_en.yaml": "only: English", FR: FRENCH + "only=Anglais"},
        {
            EN: BASE + "n.one=An item\nn.other={n} items",
            FR: FRENCH + "n.one={n} article\nn.many={n} d'articles",
        },
        {EN: "save=Sichern", DE: None, FR: "save=Garder"} | manifest("de_CH"),
        {"texts/Texts_it.properties": ""} | manifest("it"),
        manifest("de_AT"),
        manifest("en_US"),
        manifest("C.UTF-8"),
        {FR: FRENCH.replace("=", " ")},
        {"texts/Texts_tr.yaml": "left: '%{0} {1}'\nhello: '%{name}'", "texts/Texts_se.yaml": "save: Vurke"},
        {FR: "# scoutdi: ignore\nhello=Salut\n# scoutdi: ignore\nmine=%s"},
        {FR: "# scoutdi: ignore-file\nsave=x\nhello=Salut %s\nmine=x"},
    ],
)
def test_correct_bundles_are_quiet(warnings, changes):
    assert warnings(changes) == []


@pytest.mark.parametrize(
    ("path", "fix"),
    [
        ("Texts", "'texts/Texts'"),
        ("text/Texts", "'texts/Texts'"),
        ("texts", "'texts/Texts'"),
        ("texts/texts", "'Texts'"),
        ("texts/messages", "'Texts'"),
        ("texts/Texts_de.yaml", "without its ending: 'texts/Texts'"),
        ("translations/messages", "rename it to 'messages_en.yaml'"),
    ],
)
def test_a_wrong_bundle_path_is_one_error(project, path, fix):
    for name, content in (FILES | manifest(bundles=path)).items():
        project.write(name, content)
    if path.startswith("translations"):
        project.write("translations/messages.en.yaml", "a: b")
    problem = project.problem()
    assert (problem.code, problem.file) == ("missing-file", APP) and fix in problem.hint


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("T.yaml", "en:\n  save: Save\n  open: Open", "text-syntax"),
        ("T.properties", "saveSave\nopen=Open", "syntax"),
        ("T.properties", "open=Open\\\nsave=Save", "syntax"),
    ],
)
def test_code_that_uses_a_key_lost_to_a_mistake_is_no_second_problem(project, name, content, code):
    project.write(name, content)
    project.write(
        "menus.py",
        """
        from scoutdi import Texts

        class Menu:
            def __init__(self, texts: Texts):
                self.label = texts.get("save")
        """,
    )
    project.write("app.yaml", "texts: {bundles: T}\nbeans: {menu: menus:Menu}")
    assert [problem["code"] for problem in project.cli("check", "--json").json()["problems"]] == [code]


def test_an_icu_bundle_is_compared_and_falls_back_too(warnings, project):
    cart = "cart: '{n, plural, one {# item} other {# items}}'"
    files = {EN: None, FR: None, "texts/Texts_en.yaml": cart, DE: cart.replace("{n,", "{zahl,")}
    found = warnings(
        files | manifest(bundles="{path: texts/Texts, format: icu}") | {"texts/Texts_it.yaml": "cart:"}
    )
    assert_one(found, "text-placeholder", f"{DE}:1", "write {n}")
    assert project.load().texts.get("cart", n=1, locale="it") == "1 item"

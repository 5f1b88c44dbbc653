"""Files as people and their editors save them."""

import codecs
import json
import os
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scoutdi

FILES = {
    "app.yaml": """\
name: Café
config:
  files: [a.properties, b.yml, c.json, d.toml, .env, {dir: secrets}]
  properties:
    a.text: {type: str}
    a.number: {type: int, min: 1}
    b.flag: {type: bool}
    b.list: {type: list, of: duration}
    c.text: {type: str}
    d.number: {type: float}
    e.text: {type: str}
    token: {secret: true}
texts:
  bundles: [Texts]
beans:
  box: &box
    class: "types:SimpleNamespace"
    args: {text: "${a.text}", other: {ref: value}}
  value: {value: [1, {property: token}]}
jobs:
  tick: {run: "os:getcwd", cron: "0 0 * * *", retry: {attempts: 2}}
profiles:
  dev:
    beans: {copy: *box}
""",
    "a.properties": "# comment\na.text=Grüße €\na.number=5\n",
    "b.yml": "b:\n  flag: true\n  list:\n    - 1s\n",
    "c.json": '{\n  "c": {"text": "é"}\n}\n',
    "d.toml": "[d]\nnumber = 1.5\n",
    ".env": "E_TEXT=é\n",
    "secrets/token": "säsame\n",
    "Texts.properties": "bye=Bye\nhello=Grüße \\\n  an {0}\n",
    "Texts_de.yaml": "bye: Tschüß\n",
}
SAVED_AS = {
    "utf-8 with a mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16 le": lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"),
    "utf-16 be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
}
EXPECTED = {
    "name": "Café",
    "config": ["Grüße €", "5", "True", "[datetime.timedelta(seconds=1)]", "é", "1.5", "é", "säsame"],
    "texts": {"bye": "Tschüß", "hello": "Grüße an {0}"},
}
SUMMARY = (
    "{'name': app.name, 'config': [str(each) for each in app.config.values()], 'texts': app.texts.all('de')}"
)


def write_all(project, save=str.encode, folder=""):
    for name, text in FILES.items():
        project.write(folder + name, save(text))


def summary(app):
    return eval(SUMMARY)


@pytest.mark.parametrize("way", SAVED_AS)
def test_encodings_and_line_ends(project, caplog, way):
    write_all(project, SAVED_AS[way])
    assert (summary(project.load()), caplog.text) == (EXPECTED, "")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("app.yaml", "name:", "%YAML 1.2\n---\nname:"),
        ("app.yaml", "*box}\n", "*box}\n...\n"),
        ("b.yml", "b:", "---\nb:"),
        ("b.yml", "1s\n", "1s\n---\n"),
        ("b.yml", "true", "YES  "),
        ("b.yml", "true", "True # really"),
        ("a.properties", "=5", " = 5 \t"),
        (".env", "E_TEXT=é", 'export E_TEXT="é"'),
        (".env", "E_TEXT=é", "\n# note\nOTHER=1\nE_TEXT = 'é' # note"),
    ],
)
def test_other_spellings(project, name, old, new):
    write_all(project)
    project.write(name, FILES[name].replace(old, new).encode())
    assert summary(project.load()) == EXPECTED


@pytest.mark.parametrize("content", ["", "\n", "# nothing\n"])
def test_empty_files(project, content):
    for name in ("a.properties", "b.yml", "c.json", "d.toml", ".env", "Texts.yaml", "base.yaml"):
        project.write(name, content)
    app = project.load(
        "imports: base.yaml\nconfig: {files: [a.properties, b.yml, c.json, d.toml, .env]}\n"
        "texts: {bundles: Texts}"
    )
    assert (dict(app.config), app.texts.all(), project.load(content).name) == ({}, {}, project.folder.name)


def test_any_folder_working_directory_and_system_locale(project):
    write_all(project, folder="mön dossier [1]/")
    code = (
        f"import scoutdi, json, sys; app = scoutdi.load(sys.argv[1], env={{}}); print(json.dumps({SUMMARY}))"
    )
    env = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    output = subprocess.check_output(
        [sys.executable, "-c", code, project.folder / "mön dossier [1]/app.yaml"], cwd="/", env=env
    )
    assert json.loads(output) == EXPECTED


@pytest.mark.parametrize(
    ("name", "old", "new", "line", "cause"),
    [
        ("app.yaml", "  files", "\tfiles", 3, "tab"),
        ("b.yml", "  list", "\tlist", 3, "tab"),
        ("Texts_de.yaml", "bye:", "a:\n\tbye:", 2, "tab"),
        ("app.yaml", "Café", "\u201cCafé\u201d", 1, "curly quotes"),
        ("app.yaml", '"${a.text}"', "${a.text}", 18, "needs quotes"),
        ("b.yml", "true", "\u2018true\u2019", 2, "curly quotes"),
        ("c.json", '"é"', "\u201cé\u201d", 2, "curly quotes"),
        ("d.toml", "1.5", "\u201c1.5\u201d", 2, "curly quotes"),
        (".env", "é", "\u201cé\u201d", 1, "curly quotes"),
        ("a.properties", "=5", "=\u201c5\u201d", 3, "curly quotes"),
        ("a.properties", "=5", '="5"', 3, "quotes are part of the value"),
        ("a.properties", "=5", "=5 # five", 3, "comment is part of the value"),
        ("app.yaml", "name: ", "name:\xa0", 1, "no-break space"),
        ("app.yaml", "  bundles", "\xa0\xa0bundles", 14, "no-break space"),
        ("b.yml", "flag: ", "flag:\xa0", 2, "no-break space"),
        ("b.yml", "true", "true\xa0", 2, "no-break space"),
        ("a.properties", "a.number=", "a.number\xa0=", 3, "no-break space"),
        ("a.properties", "=5", "=5\xa0000", 3, "no-break space"),
        ("a.properties", "=5", "=1,5", 3, "comma"),
        ("a.properties", "=5", "=1.000", 3, "not a whole number"),
        ("a.properties", "Grüße €", r"C:\temp\new", 2, "backslash"),
        ("a.properties", "Grüße €", r"data\logs", 2, "backslash"),
        ("a.properties", "Grüße €", r"D:\users\me", 2, "backslash"),
        ("a.properties", "Grüße €", r"\\server\share", 2, "backslash"),
        ("a.properties", "Grüße €", r"\\nas\temp", 2, "backslash"),
        ("app.yaml", "Café", r'"C:\temp\new"', 1, "backslash"),
        ("app.yaml", "Café", r'"C:\Users\me"', 1, "backslash"),
        ("c.json", "é", r"C:\temp", 2, "backslash"),
        ("d.toml", "1.5", r'"C:\temp\new"', 2, "backslash"),
        (".env", "é", r'"C:\temp\new"', 1, "backslash"),
        ("app.yaml", "jobs:", "---\njobs:", 21, "several YAML documents"),
        ("Texts_de.yaml", "Tschüß", "{name}", 1, "quotes"),
        ("Texts_de.yaml", "Tschüß", "{name} geht", 1, "quotes"),
        ("Texts_de.yaml", "Tschüß", "Achtung: Tür", 1, "quotes"),
        ("app.yaml", "Café", "!!python/object/apply:os.getcwd []", 1, "tag"),
        ("app.yaml", "texts:", "name: again\ntexts:", 13, "set twice"),
        ("app.yaml", "name:", "scoutdi: 2\nname:", 1, "format version"),
        (".env", "E_TEXT=é", "\nE_TEXT é", 2, "sets no variable"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(project, name, old, new, line, cause):
    write_all(project)
    project.write(name, FILES[name].replace(old, new, 1).encode())
    problem = project.problems()[0]
    assert (problem.file, problem.line) == (name, line) and cause in problem.message + problem.hint


@pytest.mark.parametrize(
    ("name", "content", "code"),
    [
        ("Texts.properties", "hello=\u041f\u0440\u0438\u0432\u0435\u0442".encode("cp1251"), "encoding"),
        ("Texts.properties", "a=é\n".encode() + "b=é".encode("cp1252"), "encoding"),
        ("Texts.properties", rb"hello=See C:\temp", "backslash"),
        ("secrets/token", b"sesame \n\n", "stray-whitespace"),
    ],
)
def test_what_is_read_by_the_rules_but_is_likely_a_slip_is_a_warning(project, caplog, name, content, code):
    write_all(project)
    project.write(name, content)
    project.load()
    assert f"warning[{code}]" in caplog.text and name in caplog.text


def test_utf16_without_a_mark_is_refused(project):
    assert "byte-order mark" in project.problem("name: x".encode("utf-16-le")).message


SCRAPS = [
    *"\t\n\r :-,#&*!|>'\"%@`[]{}\\=.$?\0\xa0\u2028\ufeff",
    *[
        "${",
        "${a.text}",
        "${token}",
        "$${",
        "null",
        "<<: ",
        "*box",
        "&box ",
        "- ",
        "  ",
        "---\n",
        "1e999",
        "[]",
        "{}",
    ],
    *[
        "!!binary ",
        "\\u",
        "import=",
        "{ref: box}",
        "{literal: 1}",
        "type: map",
        "of: ",
        "when: ",
        "-1",
        "9" * 30,
    ],
]


@settings(max_examples=600)
@given(st.data())
def test_mangled_files_only_ever_raise_manifest_error(project, data):
    write_all(project)
    name = data.draw(st.sampled_from(["app.yaml"] * 8 + list(FILES)))
    content, rng = FILES[name].encode(), data.draw(st.randoms(use_true_random=True))
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, len(content))
        scrap = rng.choice([rng.choice(SCRAPS).encode(), rng.randbytes(1), b""])
        content = content[:at] + scrap + content[at + rng.choice([0, 0, 1, 4, 20]) :]
    project.write(name, content)
    try:
        scoutdi.load("app.yaml", env={}, dev=True)
    except scoutdi.ManifestError as error:
        assert all(problem.code and problem.message and problem.hint for problem in error.problems), content

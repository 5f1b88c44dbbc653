"""A plugin's schema checks its section, in the load and in an editor."""

import json
import subprocess
import sys
import tomllib
from typing import ClassVar

import jsonschema
import pytest
import yaml

from scoutdi.plugins import Plugin
from tests.support import ROOT


class Printers(Plugin):
    """The printers of an office."""

    schema: ClassVar = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "type": "object",
        "propertyNames": {"pattern": "^[a-z]+$"},
        "additionalProperties": {"$ref": "#/$defs/printer"},
        "$defs": {
            "printer": {
                "type": "object",
                "required": ["host"],
                "properties": {
                    "host": {"type": "string", "pattern": "^[a-z.]+$"},
                    "port": {"type": "integer", "minimum": 1},
                    "color": {"type": "boolean"},
                    "paper": {"enum": ["a4", "letter"]},
                    "trays": {"type": "array", "items": {"type": "integer"}, "maxItems": 2},
                    "wait": {"$ref": "#/$defs/duration"},
                    "size": {"oneOf": [{"const": "auto"}, {"type": "integer"}]},
                    "token": {"type": "string", "minLength": 20},
                    "extra": {"additionalProperties": False},
                    "any": True,
                },
                "patternProperties": {"^note_": {"type": "string"}},
                "additionalProperties": False,
            }
        },
    }


CORRECT = [
    "printers: {a: {host: a.b, port: 631, color: yes, paper: a4, trays: [1, 2], wait: 5s, size: auto}}",
    "printers: {a: {host: a, note_x: 1, any: {b: [1]}, size: 3}}",
    "printers: {a: {host: '${H}', port: '${P}', color: '${C}', paper: '${S}', trays: '${T}', size: '${S}'}}",
    "printers: {a: {host: a, paper: a4}}\nprofiles: {p: {printers: {a: {paper: null, port: 2}}}}",
]


@pytest.mark.parametrize("manifest", CORRECT)
def test_placeholders_nulls_and_parts_of_entries_fit(project, install, manifest):
    install(printers=Printers)
    assert project.start(manifest, profiles=["p"] if "profiles" in manifest else []).state == "STARTED"


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("port: 0", "bad-value", "write 1 or more"),
        ("port: many", "bad-value", "write a number"),
        ("color: red", "bad-value", "write true or false"),
        ("paper: leter", "bad-value", "did you mean 'letter'"),
        ("trays: [1, 2, 3]", "bad-value", "list at most 2"),
        ("trays: 1", "wrong-type", "must be a list"),
        ("wait: [1]", "wrong-type", "a duration"),
        ("size: big", "bad-value", "'size' cannot be 'big'"),
        ("token: hunter2-pw", "bad-value", "20 or more characters"),
        ("note_x: [1]", "wrong-type", "must be text"),
        ("extra: {b: 1}", "unknown-key", "no key 'b'"),
        ("prot: 1", "unknown-key", "did you mean 'port'"),
    ],
)
def test_a_value_that_does_not_fit_is_one_problem(project, install, line, code, words):
    install(printers=Printers)
    problem = project.problem(f"printers:\n  a:\n    host: a\n    note_y: b\n    {line}")
    assert (problem.code, problem.line) == (code, 5)
    assert words in str(problem) and "hunter2" not in str(problem)


@pytest.mark.parametrize(
    ("manifest", "code", "line"),
    [
        ("printers:\n  a: {port: 1}", "missing-key", 2),
        ("printers:\n  a: {hots: a}", "unknown-key", 2),
        ("printers:\n  a: {host: A}", "bad-value", 2),
        ("printers:\n  A1: {host: a}", "bad-id", 2),
        ("printers:\n  a:\n    host: a\n   port: 1\nname: x", "syntax", 4),
    ],
)
def test_an_entry_that_does_not_fit_is_one_problem(project, install, manifest, code, line):
    install(printers=Printers)
    problem = project.problem(manifest)
    assert (problem.code, problem.line) == (code, line)


@pytest.mark.parametrize("part", [{"type": "int"}, {"pattern": "("}, {"$ref": "#/$defs/absent"}, "string"])
def test_a_schema_that_is_not_one_is_a_problem_of_the_plugin(project, install, part):
    install(odd=type("Odd", (Plugin,), {"schema": {"properties": {"a": part}}}))
    problem = project.problem("odd: {a: 1}")
    assert problem.code == "plugin-failed" and "schema" in problem.message


def test_the_command_prints_the_installed_sections(project, install):
    project.write("office.py", f"from scoutdi.plugins import *\nclass P(Plugin): schema = {Printers.schema}")
    install(printers="office:P", broken="absent:Plugin")
    done = project.cli("schema", env={"PYTHONPATH": ":".join([str(project.folder), *sys.path])})
    validator = jsonschema.Draft202012Validator(done.json())
    validator.check_schema(done.json())
    assert all(validator.is_valid(yaml.safe_load(manifest)) for manifest in CORRECT)
    assert not validator.is_valid({"profiles": {"p": {"printers": {"a": {"port": 0}}}}})
    assert "The schema lacks 'broken'" in done.stderr


def test_the_schema_file_has_the_built_in_sections_as_their_plugins_give_them(project):
    saved = json.loads((ROOT / "schemas" / "manifest.schema.json").read_text())
    assert project.cli("schema").json() == saved, "run: make schema"
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    owners = {key: part["x-plugin"] for key, part in saved["properties"].items() if "x-plugin" in part}
    assert owners == declared["entry-points"]["scoutdi.plugins"]
    extras = declared["optional-dependencies"]
    assert owners.keys() <= extras.keys()
    assert set(extras["all"][0].removeprefix("scoutdi[").rstrip("]").split(",")) == extras.keys() - {"all"}


def test_an_app_without_sections_imports_no_plugin_and_reads_no_metadata(project):
    project.write("app.yaml", "beans: {a: {value: 1}}")
    script = "import scoutdi, sys; scoutdi.load().start(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "scoutdi.app" in modules
    assert [name for name in modules if name.startswith(("scoutdi.plugins", "importlib.metadata"))] == []


def test_the_hint_for_a_choice_among_alternatives_names_it(project, install):
    class Speeds(Plugin):
        schema: ClassVar = {"properties": {"speed": {"anyOf": [{"enum": ["fast"]}, {"type": "array"}]}}}

    install(speeds=Speeds)
    assert project.problem("speeds: {speed: fsat}").hint == "did you mean 'fast'?"

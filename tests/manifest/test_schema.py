import json

import jsonschema
import pytest
import yaml

from tests.support import ROOT

SCHEMA = json.loads((ROOT / "schemas" / "manifest.schema.json").read_text())


def described_keys(schema):
    if isinstance(schema, dict):
        if schema.get("additionalProperties") is False:
            yield from schema["properties"].items()
        for child in schema.values():
            yield from described_keys(child)


def test_the_schema_is_valid_and_describes_every_key():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    keys = list(described_keys(SCHEMA))
    assert len(keys) > 100 and [key for key, schema in keys if not schema.get("description")] == []


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda path: path.parent.name + path.name
)
def test_editors_accept_the_examples(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)


def test_one_wrong_bean_among_many_alike_is_found(project):
    beans = [
        f"  b{number}: {{value: 1, eager: {'maybe' if number == 50 else 'no'}}}" for number in range(100)
    ]
    assert project.problem("\n".join(["beans:", *beans])).line == 52
    assert project.problem("beans: {1a: {value: 1}, b: {value: 1}}").code == "bad-id"


def test_an_apps_own_schema_knows_its_names(project):
    project.write("shop.py", "class Repo:\n    def __init__(self, timeout: int = 1, other=None): ...")
    project.write(
        "app.yaml",
        "config: {properties: {db.port: 1}}\nbeans: {repo: {class: 'shop:Repo', args: {timout: 1}}}",
    )
    validator = jsonschema.Draft202012Validator(project.cli("schema", "app.yaml").json())

    def accepts(text):
        return validator.is_valid(yaml.safe_load(text))

    for template, right, wrong in [
        ("beans: {repo: {args: {%s: 1}}}", "timeout", "timout"),
        ("beans: {repo: {args: {other: [{ref: %s}]}}}", "repo", "repoo"),
        ("beans: {repo: {args: {other: {property: %s}}}}", "db.port", "db.prot"),
        ("beans: {repo: {%s: request}}", "scope", "scoep"),
        ("profiles: {p: {beans: {repo: {args: {%s: 1}}}}}", "timeout", "timout"),
        ("beans: {new: {replaces: %s}}", "repo", "repoo"),
        ("config: {values: {db: {%s: 2}}}", "port", "prot"),
        ("config: {values: {db.%s: 2}}", "port", "prot"),
    ]:
        assert accepts(template % right) and not accepts(template % wrong), template

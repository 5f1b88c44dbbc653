"""The quick check of a manifest must give the answers of jsonschema."""

import copy
import json
import random
import subprocess
import sys
from pathlib import Path

import jsonschema
import yaml

from scoutdi.manifest.schema_match import fits
from scoutdi.manifest.schema_shapes import manifest_schema

SCHEMA = manifest_schema()
ROOT = Path(__file__).parents[2]
CHECKED = {"type", "enum", "$ref", "anyOf", "if", "then", "else", "pattern", "items", "required"}
CHECKED |= {"properties", "patternProperties", "additionalProperties", "propertyNames"}
DESCRIPTIVE = {"$schema", "$defs", "title", "description", "default", "examples", "patternErrorMessage"}
DESCRIPTIVE |= {"x-other-names", "x-plugin", "x-required", "x-type-hint"}
VALUES = [None, True, 1, 1.0, 1.5, "", "1", "a b", "${x}", "skip", [], ["a"], [1], [{}], {}, {"path": "a"}]


def parts_of(schema):
    if isinstance(schema, dict):
        yield schema
        inner = [schema.get(key) for key in ("if", "then", "else", "items", "additionalProperties")]
        inner += [schema.get("propertyNames"), *schema.get("anyOf", ())]
        for key in ("properties", "patternProperties", "$defs"):
            inner += schema.get(key, {}).values()
        for each in inner:
            yield from parts_of(each)


def containers_in(data):
    if isinstance(data, (dict, list)):
        yield data
        for each in data.values() if isinstance(data, dict) else data:
            yield from containers_in(each)


def test_the_schema_uses_no_keyword_that_the_quick_check_ignores():
    assert {keyword for part in parts_of(SCHEMA) for keyword in part} - DESCRIPTIVE == CHECKED


def test_each_part_of_the_schema_takes_the_values_that_jsonschema_takes():
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for part in parts_of(SCHEMA):
        expected = [validator.evolve(schema=part).is_valid(value) for value in VALUES]
        assert [fits(value, part) for value in VALUES] == expected, part


def test_changed_manifests_fit_as_jsonschema_says():
    validator, chance, answers = jsonschema.Draft202012Validator(SCHEMA), random.Random(1), []
    paths = [*ROOT.glob("configs/*/app.yaml"), ROOT / "tests/mistakes/app/app.yaml"]
    manifests = [json.loads(json.dumps(yaml.safe_load(p.read_text()), default=str)) for p in sorted(paths)]
    keys = [*sorted({key for part in parts_of(SCHEMA) for key in part.get("properties", ())}), "x-a", "_ b"]
    for _ in range(400):
        manifest = copy.deepcopy(chance.choice(manifests))
        container = chance.choice([each for each in containers_in(manifest) if each])
        if isinstance(container, list):
            container.append(chance.choice(VALUES))
        elif chance.random() < 0.2:
            del container[chance.choice(list(container))]
        else:
            container[chance.choice(chance.choice([keys, list(container)]))] = chance.choice(VALUES)
        answers.append(validator.is_valid(manifest))
        assert fits(manifest, SCHEMA) == answers[-1], manifest
    assert 100 < sum(answers) < 300


def test_a_correct_manifest_loads_without_jsonschema(project):
    path = project.write("app.yaml", "beans: {counts: {class: 'collections:Counter', scope: application}}")
    code = "import sys, scoutdi; scoutdi.load(sys.argv[1]); print('jsonschema' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "False"

"""`check --strict` is quiet on every example: in configs/, from `scoutdi init`, and in the manual."""

import ast
import contextlib
import json
import os
import re

import pytest

from tests.forking_cli import ForkingCli
from tests.run_page import BLOCK, UNRUN
from tests.support import ROOT

MANIFEST_KEYS = set(json.loads((ROOT / "schemas" / "manifest.schema.json").read_text())["properties"])
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOWS_A_PROBLEM = re.compile(r"^(error|warning)\[[\w-]+\]|except scoutdi\.ManifestError", re.MULTILINE)
SETS_A_VARIABLE = re.compile(r'^os\.environ\["(\w+)"\] = (.*)', re.MULTILINE)


@pytest.fixture(scope="module")
def cli():
    with ForkingCli() as cli:
        yield cli


def is_manifest(title, text):
    keys = set(re.findall(r"(?m)^(?!x-)([\w$-]+):", text))
    return title.endswith(".yaml") and bool(keys) and keys <= MANIFEST_KEYS


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def examples(page, folder):
    """Writes the page's files, and yields each manifest with the first block that runs after it."""
    blocks, unused = BLOCK.findall(page.read_text(encoding="utf-8")), {}
    for _, title, block in reversed(blocks):
        if title.endswith(".py"):  # A profile may name code that comes further down.
            write(folder / title, block)
    for language, title, block in [*blocks, ("python", "", "")]:
        if title in unused or not (title or language in UNRUN):
            # A manifest that another imports is checked as a part of that one.
            imports = " ".join(re.findall(r"(?m)^imports:.*(?:\n .*)*", "".join(unused.values())))
            yield from ((name, "" if title else block) for name in unused if name not in imports)
            unused = {}
        if title:
            write(folder / title, block)
            if is_manifest(title, block):
                unused[title] = block


def given(option, block):
    """The dict that the block passes as `values=` or `env=`, if it is written out."""
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(block)):
            if isinstance(node, ast.keyword) and node.arg == option:
                return ast.literal_eval(node.value)
    return {}


@pytest.mark.parametrize("folder", sorted((ROOT / "configs").iterdir()), ids=lambda folder: folder.name)
@pytest.mark.parametrize("mode", ["--all-profiles", "--dev"])
def test_the_example_apps(cli, folder, mode):
    assert cli.problems(folder, mode) == []


def test_what_init_writes(cli, tmp_path):
    templates = re.search(r"--template \[(.+?)\]", cli.run(tmp_path, "init", "--help")[1])[1].split("|")
    for template in templates:
        assert cli.run(tmp_path, "init", f"my-{template}", "--template", template)[0] == 0
        assert cli.problems(tmp_path / f"my-{template}", "--all-profiles") == []
        assert cli.problems(tmp_path / f"my-{template}", "--dev") == []


def test_the_manifests_of_the_manual(cli, tmp_path, monkeypatch):
    """A manifest is exempt if the block that follows it shows a problem."""
    monkeypatch.chdir(tmp_path)
    checked, alarms = 0, []
    for page in PAGES:
        folder, env = tmp_path / page.stem, {}
        for manifest, block in examples(page, folder):
            env |= {name: eval(value, {"os": os}) for name, value in SETS_A_VARIABLE.findall(block)}
            if not SHOWS_A_PROBLEM.search(block):
                flags = [f"--set={key}={value}" for key, value in given("values", block).items()]
                problems = cli.problems(
                    folder, manifest, "--all-profiles", *flags, env=env | given("env", block)
                )
                alarms += [f"{page.name}: {problem}" for problem in problems]
                checked += 1
    assert not alarms, "\n".join(alarms)
    assert checked > 60


def test_the_manifest_of_the_readme_once_its_hint_is_followed(cli, tmp_path):
    [(manifest, _)] = examples(ROOT / "README.md", tmp_path)
    write(tmp_path / "hello.py", (tmp_path / "hello.py").read_text().replace("names", "name"))
    assert cli.problems(tmp_path, manifest) == []

"""Whole reports against saved text. After a change of wording, read the diff of `expected.txt`."""

import os
import pickle
import re
from pathlib import Path

import pytest

import scoutdi
from tests.support import ROOT

CASES = sorted(path.parent for path in Path(__file__).parent.glob("reports/*/app.yaml"))


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_the_report(project, folder, monkeypatch):
    monkeypatch.chdir(folder)
    with pytest.raises(scoutdi.ManifestError) as raised:
        scoutdi.load("app.yaml", env={})
    saved = folder / "expected.txt"
    if os.environ.get("SAVE_REPORTS"):
        saved.write_text(f"{raised.value}\n", encoding="utf-8")
    assert f"{raised.value}\n" == saved.read_text(encoding="utf-8")
    assert pickle.loads(pickle.dumps(raised.value)).problems == raised.value.problems


def test_users_text_cannot_steer_the_terminal(project):
    assert "\x1b" not in str(project.problem('"\\e[2Jbeans": {}'))


def test_the_manual_lists_every_code_in_use():
    """tests/compatibility provokes each listed code, so the manual lists no other."""
    plugins = set((ROOT / "scoutdi" / "plugins").rglob("*.py"))
    source = "".join(path.read_text() for path in set((ROOT / "scoutdi").rglob("*.py")) - plugins)
    of_plugins = "".join(path.read_text() for path in plugins)
    section = (ROOT / "scoutdi" / "sections" / "section.py").read_text()
    listed = set(re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs" / "problems.md").read_text()))
    call = r"(?:\.error|\.warning|YamlError|ImportFailedError|PlaceholderError)\(\s*"
    used = set(re.findall(call + r'"([a-z-]+)",(?!\s*"[a-z-]+",)', source))
    # A plugin's `Section` takes the key before the code.
    used |= set(re.findall(call + r'(?:[\w.]+|"\w+"),\s*"([a-z-]+)",', of_plugins + section))
    assert len(used) > 50 and used - listed == set()

"""Each manifest key has a row in a table, in the section of the manual that is about its mapping."""

import json
import re

import pytest

from tests.compatibility.interface import schema_nodes
from tests.support import ROOT

SCHEMA = json.loads((ROOT / "schemas" / "manifest.schema.json").read_text())

TOP_LEVEL = "manifest.md", "Top-level keys"
BEAN = "beans.md", "Bean keys"

# By the end of a mapping's path, the most specific first: the sections in which its keys may stand.
SECTIONS = {
    "when": [("manifest.md", "Conditions")],
    "observes.*": [("events.md", "Observer keys")],
    "imports": [("manifest.md", "Imports and profiles")],
    "profiles.*": [TOP_LEVEL],
    "beans.*": [BEAN],
    "stereotypes.*": [BEAN],
    "scan": [("manifest.md", "Stereotypes and scans"), BEAN],
    "scopes.*": [("scopes.md", "Keyed scopes")],
    "config": [("config.md", "Config keys")],
    "config.files": [("config.md", "Sources")],
    "config.properties.*": [("config.md", "Property keys")],
    "texts": [("texts.md", "Texts keys")],
    "texts.bundles": [("texts.md", "Overriding texts")],
    "jobs.*": [("jobs.md", "Keys")],
    "jobs.*.retry": [("jobs.md", "Retries")],
    "jobs.*.context": [("jobs.md", "Contexts, cancellation and errors")],
    "executor": [("jobs.md", "The executor")],
    "cluster": [("cluster.md", "Settings")],
    "databases.*": [("databases.md", "Settings")],
    "databases.*.pool": [("databases.md", "Settings")],
    "databases.*.engine": [("databases.md", "Settings")],
    "telemetry": [("telemetry.md", "Settings")],
    "health": [("health.md", "Settings")],
    "health.ready.*": [("health.md", "Checks")],
    "logging.loggers.*": [("cli.md", "Logging")],
    "logging": [("cli.md", "Logging")],
    "main": [("cli.md", "Run")],
    "web": [("web.md", "Serving with `scoutdi run`")],
}


def mappings():
    """The keys of each mapping in the manifest, by its path. A list's items count as the list."""
    found = {}
    for path, node in schema_nodes(SCHEMA):
        if "properties" in node:
            found.setdefault(path.replace("[]", ""), set()).update(node["properties"])
    return found


def sections_for(path):
    if not path:
        return [TOP_LEVEL]
    for ending, sections in SECTIONS.items():
        if path.removesuffix(".not").endswith(ending):
            return sections
    pytest.fail(f"no section of the manual is named for '{path}'; add one to SECTIONS")


def keys_in(text, heading):
    """What stands in backticks in the first column of the section's tables."""
    prose = re.sub(r"(?ms)^```.*?^```$", "", text)
    section = re.search(rf"(?ms)^## {re.escape(heading)}$(.*?)(?=^## |\Z)", prose)
    assert section, f"there is no section '{heading}'"
    cells = re.findall(r"(?m)^\|([^|]*)\|", section[1])
    names = {name for cell in cells for name in re.findall(r"`([^`]+)`", cell)}
    return {key for name in names for key in name.split(".")}  # A row may name a nested key: `pool.size`.


@pytest.mark.parametrize("path", mappings(), ids=lambda path: path or "top level")
def test_each_key_is_in_its_own_section(path):
    documented = set()
    for page, heading in sections_for(path):
        documented |= keys_in((ROOT / "docs" / page).read_text(), heading)
    assert mappings()[path] - documented == set()


def test_a_mention_elsewhere_does_not_count():
    page = (
        "## Keys\n\nSet `a`.\n\n| `b`, `c` | Like `d`. |\n\n```text\n| `e` |\n```\n\n"
        "### Details\n\n| `f` | |\n\n## Other\n\n| `g` | |\n"
    )
    assert keys_in(page, "Keys") == {"b", "c", "f"}

"""Warns of manifest entries that are valid, but that do nothing of what they are surely meant to do."""

import re
from itertools import pairwise
from pathlib import Path

from scoutdi.diagnostics.problems import closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode, ScalarNode, is_null

# The keys of a property's declaration, each with the values that give it away among the properties.
_PROPERTY_KEYS = {
    "default": ".*",
    "type": "str|int|float|bool|duration|path|url|list|map",
    "secret": "true",
    "optional": "true",
    "min": r"\d.*",
    "max": r"\d.*",
}


def warn_of_misplaced_keys(root: MappingNode, report: Report) -> None:
    """Warn of a key that is one level off, and so declares an entry of its own name."""
    stereotypes = root.mapping("stereotypes")
    for (name, entry), _ in pairwise(stereotypes.mappings()):
        if name in ("beans", "jobs") and not entry.entries and name not in root:
            hint = "for the section, remove its indentation; otherwise give the stereotype a key"
            message = f"'{name}' is indented, so it declares an empty stereotype and starts no section"
            report.warning("no-effect", stereotypes.key_location(name), message, hint, suspect=True)
            report.names_may_be_missing = True
    properties = root.mapping("config").mapping("properties")
    if _PROPERTY_KEYS.keys().isdisjoint(properties.entries):
        return
    for (owner, declaration), (name, entry) in pairwise(properties.mappings()):
        where, owner_at, value = (
            properties.key_location(name),
            properties.key_location(owner),
            entry.get("default"),
        )
        if name not in _PROPERTY_KEYS or name in declaration or not isinstance(value, ScalarNode):
            continue
        lines = [key.where.line for key in declaration.keys.values()]
        follows_block = owner_at.line not in lines and where.line == max(lines, default=owner_at.line) + 1
        is_short = entry.key_location("default") == value.where and not is_null(value)
        if follows_block and is_short and re.fullmatch(_PROPERTY_KEYS[name], value.text):
            message = f"this declares a property '{name}', and says nothing about '{owner}'"
            hint = f"indent it under '{owner}'; for a property of this name, write '{name}: {{default: ...}}'"
            report.warning("no-effect", where, message, hint, suspect=True)
            report.mute([owner_at])
            if name == "secret":
                report.redact_file(where.file)


def warn_of_missed_import(name: ScalarNode, path: Path, report: Report) -> None:
    """Warn of an optional import or a glob that finds no file, where one slip away there is one."""
    from scoutdi.diagnostics.spelling import slips_between

    missing = next((part for part in reversed([path, *path.parents]) if not part.exists()), path)
    siblings = sorted(missing.parent.glob("*"))
    pattern = missing.name
    if "*" in pattern:
        other = re.sub(r"\.ya?ml$", lambda end: ".yml" if end[0] == ".yaml" else ".yaml", pattern)
        meant = (
            other if any(each.match(other) and str(each) != name.where.file for each in siblings) else None
        )
    else:
        meant = closest_match(pattern, (each.name for each in siblings if str(each) != name.where.file))
        is_slip = (
            meant
            and slips_between(meant, pattern) == 1
            and re.sub(r"\d", "", meant) != re.sub(r"\d", "", pattern)
        )
        meant = meant if is_slip and len(missing.stem) > 3 else None
    if meant:
        report.warning(
            "no-effect", name.where, "this import finds no file", f"did you mean '{meant}'?", suspect=True
        )
        report.names_may_be_missing = True

"""Says which errors may only follow from another: from a part that is not read, or from a bad switch.

A switch is a `when` condition or a profile's name. The report counts such errors, but does not show them.
"""

from collections.abc import Iterator, Sequence

from scoutdi.diagnostics.problems import Location, closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode

_LOOKUP_CODES = ("missing-bean", "ambiguous-bean", "ambiguous-replacement")
# The errors of a bean, or of its users, that go away if another bean takes its place.
_REPLACEMENT_CODES = (
    "abstract-class",
    "cycle",
    "import-failed",
    "missing-argument",
    "scope-mismatch",
    "unknown-method",
    "wrong-type",
)
_BEAN_CODES = (*_LOOKUP_CODES, *_REPLACEMENT_CODES, "unknown-bean", "missing-key", "missing-scope")
# By the section that a profile changes.
_PROFILE_CODES = {
    "beans": ("cycle", "missing-scope", "scope-mismatch"),
    "scan": _BEAN_CODES,
    "stereotypes": (*_BEAN_CODES, "unknown-stereotype"),
    "config": (
        "bad-value",
        "missing-file",
        "missing-property",
        "unknown-property",
        "unset-variable",
    ),
    "paths": ("import-failed",),
    "scopes": ("unknown-scope",),
    "semaphores": ("unknown-semaphore",),
    "cluster": ("missing-key", "missing-extra", "unset-variable"),
    "web": ("missing-key", "missing-extra", "import-failed"),
    "name": ("missing-key",),
}
# By the section that is not read.
_SECTION_CODES = {
    "beans": ("missing-bean", "unknown-bean"),
    "scan": ("missing-bean", "unknown-bean"),
    "config": ("missing-property", "unknown-property", "unknown-variable", "unset-variable"),
    "jobs": ("unknown-job",),
    "paths": ("import-failed",),
    "profiles": ("unknown-profile",),
    "roles": ("ungranted-permission",),
    "scopes": ("unknown-scope",),
    "semaphores": ("unknown-semaphore",),
    "stereotypes": ("unknown-stereotype",),
}
# The sections that the keys of other tools, and keys in the wrong place, stand in for.
_STAND_INS = {
    **dict.fromkeys(
        ("parameters", "params", "properties", "settings", "variables", "vars", "environment", "env"),
        "config",
    ),
    **dict.fromkeys(("env_file", "dotenv", "files", "values", "env_prefix", "secrets"), "config"),
    "defaults": "imports",
}


def mute(node: Node, report: Report) -> None:
    """Hide the problems with `node` and with all that it holds."""
    report.mute(_locations(node))


def _locations(node: Node) -> Iterator[Location]:
    yield node.where
    if isinstance(node, MappingNode):
        children = [*node.keys.values(), *node.entries.values()]
    else:
        children = node.items if isinstance(node, SequenceNode) else []
    for child in children:
        yield from _locations(child)


def hide_after_unread(path: Sequence[str | int], node: Node, report: Report) -> None:
    """Hide the errors that follow from leaving out `node`, which is at `path` in the manifest."""
    steps = [str(step) for step in (path[2:] if path[0] == "profiles" and len(path) > 2 else path)]
    section, key = steps[0], steps[-1]
    if isinstance(node, MappingNode):
        # Beans in the wrong place, such as under another bean or under a heading of their own.
        for name, entry in ((key, node), *node.mappings()):
            if any(factory_key in entry for factory_key in ("class", "factory", "_target_")):
                report.doubtful_beans[name] = entry
    if section == "beans" and len(steps) == 2 and not isinstance(node, ObjectNode):
        report.doubtful_beans[key] = node
    is_whole = len(steps) <= (1 if section == "beans" else 2) or section in ("scan", "imports", "paths")
    if section == "config" and len(steps) > 2:
        is_whole = steps[1] == "files" or len(steps) == 3 or isinstance(node, MappingNode)
        if key not in ("type", "min", "max", "description"):
            report.hidden_codes.add("missing-property")
    misplaced = _STAND_INS.get(key, key) if len(steps) <= 3 else ""
    for name in (section if is_whole else "", misplaced):
        report.hidden_codes.update(_SECTION_CODES.get(name, ()))
        report.names_may_be_missing |= name in ("imports", "extensions")


def hide_after_unknown_profile(name: str, root: MappingNode, report: Report) -> None:
    """Hide the errors that the profile which was meant may mend."""
    declared = root.mapping("profiles")
    closest = closest_match(name, declared.entries)
    for profile in [declared.mapping(closest)] if closest else [each for _, each in declared.mappings()]:
        for section, codes in _PROFILE_CODES.items():
            if profile.entries.keys() & {section, "imports", "extensions"}:
                report.hidden_codes.update(codes)
        for section in ("beans", "jobs"):
            entries = root.mapping(section)
            for key, entry in entries.mappings():
                if key in profile.mapping(section) or ("when" in entry and "config" in profile):
                    report.mute([entries.key_location(key)])
                    mute(entry, report)
                    if section == "beans":
                        hide_after_bad_condition(key, entry, report)
        for key, entry in profile.mapping("beans").mappings():
            if key not in root.mapping("beans") or entry.entries.keys() & {
                *BEAN_FACTORY_KEYS,
                "provides",
                "order",
            }:
                hide_after_bad_condition(key, entry, report)


def hide_after_bad_condition(bean_id: str | None, keys: MappingNode, report: Report) -> None:
    """Hide the errors that depend on whether a bean exists. For a scan, `bean_id` is None."""
    report.doubtful_beans[bean_id or f"scan at {keys.where}"] = keys
    if bean_id is None:
        report.hidden_codes.add("unknown-bean")
    if "order" in keys:
        report.hidden_codes.update(("cycle", "scope-mismatch"))
    if isinstance(replaced := keys.get("replaces"), ScalarNode):
        report.doubtful_beans[replaced.text] = keys
        report.hidden_codes.update(("ambiguous-replacement", *_REPLACEMENT_CODES))

"""Says which errors may only follow from another: from a part that is not read, or from a bad switch.

A switch is a `when` condition or a profile's name. The report counts such errors, but does not show them.
"""

from collections.abc import Iterator, Sequence

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode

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
    "beans": _BEAN_CODES,
    "scan": _BEAN_CODES,
    "stereotypes": (*_BEAN_CODES, "unknown-stereotype"),
    "config": (
        *_BEAN_CODES,
        "bad-value",
        "missing-file",
        "missing-property",
        "unknown-property",
        "unset-variable",
    ),
    "jobs": ("missing-argument", "missing-bean", "missing-key", "unknown-bean"),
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
    if section == "beans" and len(steps) == 2:
        report.doubtful_beans[key] = node
    elif section == "beans" and key in ("primary", "order", "qualifiers", "tags", "replaces", "decorates"):
        report.hidden_codes.add("ambiguous-bean")
    is_whole = len(steps) <= (1 if section == "beans" else 2) or section in ("scan", "imports", "paths")
    if section == "config" and len(steps) > 2:
        is_whole = steps[1] == "files" or len(steps) == 3 or isinstance(node, MappingNode)
        if key not in ("type", "min", "max", "description"):
            report.hidden_codes.add("missing-property")
    misplaced = _STAND_INS.get(key, key) if len(steps) <= 3 else ""
    for name in (section if is_whole else "", misplaced):
        report.hidden_codes.update(_SECTION_CODES.get(name, ()))
        report.names_may_be_missing |= name in ("imports", "extensions")


def hide_after_unknown_profile(declared_profiles: MappingNode, report: Report) -> None:
    """Hide the errors that the profile which was meant may mend."""
    sections = {section for _, profile in declared_profiles.mappings() for section in profile.entries}
    for section, codes in _PROFILE_CODES.items():
        if sections & {section, "imports", "extensions"}:
            report.hidden_codes.update(codes)


def hide_after_bad_condition(bean_id: str | None, keys: MappingNode, report: Report) -> None:
    """Hide the errors that depend on whether a bean exists. For a scan, `bean_id` is None."""
    report.hidden_codes.update(_LOOKUP_CODES)
    if bean_id is None:
        report.hidden_codes.add("unknown-bean")
    else:
        report.doubtful_beans[bean_id] = keys
    if "order" in keys:
        report.hidden_codes.update(("cycle", "scope-mismatch"))
    if isinstance(replaced := keys.get("replaces"), ScalarNode):
        report.doubtful_beans[replaced.text] = keys
        report.hidden_codes.update(_REPLACEMENT_CODES)

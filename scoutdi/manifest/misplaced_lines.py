"""Reads a manifest file that has mistakes, and reports a misplaced line once instead of all its effects."""

import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice

from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_nodes
from scoutdi.manifest.follow_on import mute
from scoutdi.manifest.foreign_keys import foreign_key
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.manifest.schema_shapes import KeyPath, keys_at, misshapen, places_with_key
from scoutdi.manifest.unknown_keys import loose_values, meant_key
from scoutdi.manifest.yaml_edits import LineEdit, has_content, punctuation_edits
from scoutdi.manifest.yaml_reader import read_yaml
from scoutdi.manifest.yaml_repair import (
    FAULT_COST,
    Reading,
    Repair,
    Repairer,
    keys_above,
    locations_on,
    restore_places,
)
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null

_MAX_REPAIRS = 5
_ANY_NAME = "Name"
_PARENT_KEYS = (
    _ANY_NAME,
    *("beans", "jobs", "config", "properties", "texts", "profiles", "web", "logging", "cluster", "args"),
    *("observes", "when", "retry", "context", "files", "imports", "bundles", "roles"),
)
_CLASS_NAME = re.compile(r"[\w.]+(:[\w.]+|\.[A-Z]\w*)")
_KEY_WITHOUT_VALUE = re.compile(r"(\w+)(?:[ =]|:[\w.]+:|:[a-z0-9_]+$)")


def read_with_repairs(
    text: str, file: str, report: Report, is_import: bool, profiles: Collection[str]
) -> MappingNode | None:
    """Parse a file as `read_yaml` does, but read a misplaced line as if it were where it belongs."""
    repairer = Repairer(text, file, partial(_judge, profiles), _PARENT_KEYS)
    reading = repairer.read(text, is_free=True)
    if reading is None:
        return _read_unparsed(repairer, text, file, report, is_import)
    repairs: list[Repair] = []
    while len(repairs) < _MAX_REPAIRS and (repair := _next_repair(repairer, reading)):
        if (repaired := repairer.apply(repair.edit)) is None:
            break
        # Lines that have slipped together are one mistake.
        is_next_line = bool(repairs and repair.edit.shift) and repair.where.line == repairs[-1].where.line + 1
        if not (is_next_line and repair.hint == repairs[-1].hint):
            cause = repair.where
        report.error("unknown-key", repair.where, repair.message, repair.hint, cause=cause)
        repairs.append(repair)
        reading = repaired
        if repair.edit.parent:
            break  # The lines below have other numbers in the repaired text.
    root = reading.root if repairs and repairs[-1].edit.parent else read_yaml(reading.text, file, report)
    assert root is not None, "a repaired text parses"
    for repair in reversed(repairs):
        restore_places(root, repair)
    for repair in repairs:
        report.mute(locations_on(root, repair.where.line))
        report.names_may_be_missing |= bool(repair.edit.parent)  # Its name or its line is a guess.
    return root


def _read_unparsed(
    repairer: Repairer, text: str, file: str, report: Report, is_import: bool
) -> MappingNode | None:
    """Report a syntax error. For an import that one edit mends, return what it declares."""
    try:
        yaml_nodes.build(text, file, Report())
    except yaml_nodes.YamlError as error:
        problem, repair = repairer.explain(error)
    else:
        return read_yaml(text, file, report)  # It is empty, or no mapping.
    report.error(*problem)
    reading = repairer.apply(repair.edit) if is_import and repair else None
    if not repair or not reading or reading.faults:
        return None
    # The other files can still be checked against what this one declares.
    restore_places(reading.root, repair)
    mute(reading.root, report)
    return reading.root


def _next_repair(repairer: Repairer, whole: Reading) -> Repair | None:
    """Return the edit for the first fault of the file that comes from a misplaced line."""
    paths = {_line_at(whole.root, path): path for path in misshapen(whole.root)} if whole.faults else {}
    lines = (
        line
        for line in sorted(set(whole.faults))
        if line not in paths or not _is_misspelt(whole.root, paths[line])
    )
    for line in islice(lines, _MAX_REPAIRS):
        before = repairer.focus(line - 1)
        if before and line in before.faults:
            edits = _edits_around(repairer, line - 1)
            if repair := repairer.best(edits, partial(_mends, repairer, before, line)):
                return repair
    return None


def _edits_around(repairer: Repairer, index: int) -> Iterator[LineEdit]:
    below = [each for each in range(index + 1, len(repairer.lines)) if has_content(repairer.lines[each])]
    # A section that is indented has no entries, and those below it seem to belong to the one above.
    sections = [
        each
        for each, line in enumerate(repairer.lines[:index])
        if line.startswith(" ") and line.strip().removesuffix(":") in keys_at(())
    ]
    for suspect in dict.fromkeys([*repairer.suspects(index), *below[:1], *sections[-2:]]):
        yield from repairer.moves(suspect)
    for suspect in [index, *below[:1]]:
        edits = punctuation_edits(repairer.lines, suspect)
        yield from (edit for edit in edits if has_content(edit.lines[0]))  # It must not become a comment.


def _mends(repairer: Repairer, before: Reading, line: int, edit: LineEdit, after: Reading) -> bool:
    """Return whether the edit removes the fault at `line`, and there is reason to think that it was meant."""
    faults = {fault - (bool(edit.parent) and fault > edit.row + 1) for fault in after.faults}
    removed = len(before.faults) - len(after.faults)
    # An edit that leaves a key without a value has only traded one mistake for another.
    if (
        faults & {line, edit.row + 1}
        or faults - set(before.faults)
        or before.score - after.score < FAULT_COST * removed
    ):
        return False
    if not edit.shift:
        return True
    key, _, value = repairer.lines[edit.row].strip().partition(":")
    keys = keys_above(after.root, edit.row + 1) or []
    if key in keys_at(tuple(keys)) or "." in key or key.startswith("- "):
        return True
    if removed > 1 and abs(edit.shift) <= repairer.step:
        return True
    if not keys or (key in keys_at(()) and keys[-1] != "args"):
        return False
    if keys[-1] in ("beans", "jobs") or (keys[-1] in ("properties", "profiles") and value.strip()[:1] in "{"):
        return True
    # Any key would be valid in `args`, `roles` and the like, so only the last line of one counts.
    return edit.shift == repairer.step and bool(repairer.lines[edit.row - 1].strip())


def _is_misspelt(root: MappingNode, path: KeyPath) -> bool:
    """Return whether the key at `path` is explained better by its spelling than by its place."""
    key, (node, _) = str(path[-1]), _find(root, path)
    if isinstance(node, MappingNode) and any(factory_key in node for factory_key in BEAN_FACTORY_KEYS[:2]):
        return False
    if path[-3:-2] in (("beans",), ("jobs",)) and path[-2] in keys_at(path[:-1]):
        return False  # What seems a bean or a job may be a key of the one above.
    parent, _ = _find(root, path[:-1])
    if (
        isinstance(parent, MappingNode)
        and path[-2:-1] == ("config",)
        and key in loose_values(parent, path[:-1])
    ):
        return "values" not in parent  # Beside that key, it may only be indented too little.
    siblings = parent.entries if isinstance(parent, MappingNode) and len(path) > 2 else ()
    if any(key in keys_at((*path[:-1], sibling)) for sibling in siblings if sibling != "when"):
        return False  # Such as `backoff` beside `retry`.
    if foreign_key(key, path[:-1]):
        # Such as Spring's `profiles: prod` in a bean, but not the section `profiles` under the last bean.
        return not places_with_key(key) or (
            len(path) > 1 and isinstance(node, ScalarNode) and not is_null(node)
        )
    known = keys_at(path[:-1])
    return not places_with_key(key) and key not in known and bool(meant_key(key, path[:-1], known))


def _judge(profiles: Collection[str], root: MappingNode) -> tuple[list[int], int]:
    faults = [_line_at(root, path) for path in misshapen(root)]
    oddities = 0
    bean_keys, property_keys = keys_at(("beans", "")), keys_at(("config", "properties", ""))
    observer_keys = keys_at(("beans", "", "observes", ""))
    changed_by_profiles = {
        name for _, layer in root.mapping("profiles").mappings() for name in layer.mapping("beans").entries
    }
    for profile, layer in (("", root), *root.mapping("profiles").mappings()):
        beans = layer.mapping("beans")
        follows_empty_bean = False
        for name, bean in beans.entries.items():
            key_line = beans.key_location(name).line
            if isinstance(bean, MappingNode):
                sources = (*BEAN_FACTORY_KEYS, "replaces", "stereotypes")
                oddities += not profile and not any(key in bean for key in sources)
                oddities += sum(key in bean_keys for key in bean.mapping("args").entries)
                observes = bean.mapping("observes")
                for key, node in observes.entries.items():
                    oddities += key in bean_keys or key in observer_keys
                    if (
                        isinstance(node, ScalarNode)
                        and node.style == "plain"
                        and node.text.rstrip(",") in ("true", "false")
                    ):
                        faults.append(node.where.line)
            text = bean.text if isinstance(bean, ScalarNode) and not is_null(bean) else ""
            is_odd = bool(text) and not _CLASS_NAME.fullmatch(text)
            is_loose_key = name in bean_keys and ((is_odd and "." not in text) or follows_empty_bean)
            is_empty = not profile and is_null(bean) and name not in changed_by_profiles
            is_section = is_empty and name in keys_at(())
            first_word = _KEY_WITHOUT_VALUE.match(text) if bean.where.line > key_line else None
            # These fail the load anyway, unless they are in a profile that is not active.
            is_used = not profile or profile in profiles
            if is_used and (is_loose_key or is_section):
                faults.append(key_line)
            elif is_used and first_word and first_word[1] in bean_keys:
                faults.append(bean.where.line)
            else:
                oddities += is_odd + (name in bean_keys)
            follows_empty_bean = is_empty
        oddities += sum(
            name in property_keys for name in layer.mapping("config").mapping("properties").entries
        )
        oddities += sum("run" not in job for _, job in layer.mapping("jobs").mappings() if not profile)
    return faults, oddities


def _line_at(root: MappingNode, path: KeyPath) -> int:
    return _find(root, path)[1]


def _find(node: Node, path: KeyPath) -> tuple[Node, int]:
    """Return the node at `path`, and the line of its key."""
    line = node.where.line
    for step in path:
        if isinstance(node, MappingNode):
            line, node = node.key_location(str(step)).line, node[str(step)]
        elif isinstance(node, SequenceNode):
            node = node.items[int(step)]
            line = node.where.line
    return node, line

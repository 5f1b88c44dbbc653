"""How imports and profiles combine into one manifest."""

from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode, Node, SequenceNode, dotted_leaves, is_null, mapping_of

SOURCE_KEYS = ("class", "factory", "value", "provider")
EXCLUSIVE_JOB_KEYS = (("cron", "every", "delay"), ("start_in", "start_at"))

_KeyPath = tuple[str, ...]

# Sections of named entries: what one is called, and the key that a bare value is short for.
_ENTRY_SECTIONS: dict[_KeyPath, tuple[str, str]] = {
    ("beans",): ("bean", "class"),
    ("jobs",): ("job", "run"),
    ("config", "properties"): ("property", "default"),
    ("stereotypes",): ("", ""),
    ("scopes",): ("", ""),
}
_JOINED_LISTS = {
    ("config", "files"),
    ("texts", "bundles"),
    ("scan",),
    ("paths",),
    ("extensions",),
    ("imports",),
}
# Left empty in a profile, as when their entries are commented out, these count as absent too.
_SECTIONS = {
    *_ENTRY_SECTIONS,
    ("config",),
    ("config", "values"),
    ("texts",),
    ("roles",),
    ("semaphores",),
    ("imports",),
}
_EXCLUSIVE_KEY_GROUPS = (SOURCE_KEYS, *EXCLUSIVE_JOB_KEYS)
_NULLABLE_KEYS = ("value", "default")


def normalise(mapping: MappingNode, *, in_profile: bool = False, path: _KeyPath = ()) -> MappingNode:
    """Short forms written out. Outside a profile, where null removes, empty keys are dropped."""
    result = MappingNode(mapping.where, has_errors=mapping.has_errors)
    for key, node in mapping.entries.items():
        key_path = (*path, key)
        if not path and key.startswith("x-"):
            continue
        if path == ("profiles",):
            if isinstance(node, MappingNode):
                node = normalise(node, in_profile=True)
            else:
                node = MappingNode(node.where)
        elif is_null(node) and (in_profile or path not in _ENTRY_SECTIONS):
            if not in_profile or key_path in _SECTIONS:
                continue
        elif path in _ENTRY_SECTIONS:
            _, short_for = _ENTRY_SECTIONS[path]
            node = _normalise_entry(node, short_for, in_profile)
        elif key_path in _JOINED_LISTS:
            node = SequenceNode(mapping.sequence(key), node.where)
        elif isinstance(node, MappingNode) and key_path != ("config", "values"):
            node = normalise(node, in_profile=in_profile, path=key_path)
        result.entries[key] = node
        result.keys[key] = mapping.keys[key]
    return result


def _normalise_entry(node: Node, short_for: str, in_profile: bool) -> MappingNode:
    if not isinstance(node, MappingNode):
        return MappingNode(node.where) if is_null(node) else mapping_of({short_for: node}, node.where)
    null_keys = [key for key, value in node.entries.items() if is_null(value) and key not in _NULLABLE_KEYS]
    if null_keys and not in_profile:
        node = node.copy()
        for key in null_keys:
            node.drop(key)
    return node


def merge_import(base: MappingNode, later: MappingNode, report: Report) -> MappingNode:
    return _merge(base, later, (), report, null_removes=False)


def apply_profile(base: MappingNode, profile: MappingNode) -> MappingNode:
    return _merge(base, profile, (), report=None, null_removes=True)


def _merge(
    base: MappingNode, later: MappingNode, path: _KeyPath, report: Report | None, null_removes: bool
) -> MappingNode:
    """With a report, an entry that both declare is an error."""
    if path == ("config", "values"):
        base = _without_leaves(base, {key for key, _, _ in dotted_leaves(later)})
        null_removes = False  # A null stays, as it may also have to remove an entry of a map's default.
    result = base.copy()
    result.has_errors |= later.has_errors
    for key, node in later.entries.items():
        old = base.get(key)
        key_path = (*path, key)
        if null_removes and is_null(node):
            result.drop(key)
        elif path == ("profiles",) and isinstance(old, MappingNode) and isinstance(node, MappingNode):
            result.put(key, _merge(old, node, (), report=None, null_removes=False))
        elif path in _ENTRY_SECTIONS and isinstance(node, MappingNode):
            noun, _ = _ENTRY_SECTIONS[path]
            if old is not None and report and noun:
                message = f"{noun} '{key}' is declared twice: here, and at {base.where_key(key)}"
                hint = "rename one; to change an imported one, use a profile, 'replaces' or config.values"
                report.error(f"duplicate-{noun}", later.where_key(key), message, hint)
            elif isinstance(old, MappingNode):
                result.put(key, _merge_entry(old, node, null_removes))
            else:
                result.put(key, _merge_entry(None, node, null_removes), later.where_key(key))
        elif key_path in _JOINED_LISTS and isinstance(old, SequenceNode) and isinstance(node, SequenceNode):
            # Bundles are asked first to last, and the later layer is to win.
            items = node.items + old.items if key == "bundles" else old.items + node.items
            result.put(key, SequenceNode(items, node.where))
        elif isinstance(node, MappingNode) and (isinstance(old, MappingNode) or null_removes):
            result.put(
                key, _merge(base.mapping(key), node, key_path, report, null_removes), later.where_key(key)
            )
        else:
            result.take(key, later)
    return result


def _merge_entry(old: MappingNode | None, new: MappingNode, null_removes: bool) -> MappingNode:
    if old is None and not null_removes:
        return new
    entry = old.copy() if old else MappingNode(new.where)
    entry.has_errors |= new.has_errors
    for key, node in new.entries.items():
        if null_removes and is_null(node) and (old is not None or key not in _NULLABLE_KEYS):
            entry.drop(key)
            continue
        for group in _EXCLUSIVE_KEY_GROUPS:
            if key in group:
                for other in group:
                    if other not in new:
                        entry.drop(other)
        entry.take(key, new)
    return entry


def _without_leaves(mapping: MappingNode, dotted_keys: set[str], prefix: str = "") -> MappingNode:
    """So that `db.name` in one layer and `db: {name}` in the next are one key."""
    result = mapping.copy()
    for key, node in mapping.entries.items():
        if isinstance(node, MappingNode):
            result.put(key, _without_leaves(node, dotted_keys, f"{prefix}{key}."))
        elif _is_overridden(prefix + key, dotted_keys):
            result.drop(key)
    return result


def _is_overridden(key: str, dotted_keys: set[str]) -> bool:
    """Itself, or a group that it is in."""
    return key in dotted_keys or any(
        char == "." and key[:index] in dotted_keys for index, char in enumerate(key)
    )

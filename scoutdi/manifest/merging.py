"""How imports and profiles combine into one manifest."""

from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MappingNode, Node, SequenceNode, dotted_leaves, is_null, mapping_of

SOURCE_KEYS = ("class", "factory", "value", "provider")
EXCLUSIVE_JOB_KEYS = (("cron", "every", "delay"), ("start_in", "start_at"))

_Path = tuple[str, ...]

# Sections of named entries: what one is called, and the key that a bare value is short for.
_ENTRIES: dict[_Path, tuple[str, str]] = {
    ("beans",): ("bean", "class"),
    ("jobs",): ("job", "run"),
    ("config", "properties"): ("property", "default"),
    ("stereotypes",): ("", ""),
    ("scopes",): ("", ""),
}
_ADDING = {("config", "files"), ("texts", "bundles"), ("scan",), ("paths",), ("extensions",), ("imports",)}
# Left empty in a profile, as when their entries are commented out, these count as absent too.
_SECTIONS = {
    *_ENTRIES,
    ("config",),
    ("config", "values"),
    ("texts",),
    ("roles",),
    ("semaphores",),
    ("imports",),
}
_EXCLUSIVE = (SOURCE_KEYS, *EXCLUSIVE_JOB_KEYS)
_NULL_IS_A_VALUE = ("value", "default")


def normalise(mapping: MappingNode, *, in_profile: bool = False, path: _Path = ()) -> MappingNode:
    """Short forms written out. Outside a profile, where null removes, empty keys are dropped."""
    result = MappingNode(mapping.where, has_errors=mapping.has_errors)
    for key, node in mapping.entries.items():
        at = (*path, key)
        if not path and key.startswith("x-"):
            continue
        if path == ("profiles",):
            node = (
                normalise(node, in_profile=True) if isinstance(node, MappingNode) else MappingNode(node.where)
            )
        elif is_null(node) and (in_profile or path not in _ENTRIES):
            if not in_profile or at in _SECTIONS:
                continue
        elif path in _ENTRIES:
            node = _entry(node, _ENTRIES[path][1], in_profile)
        elif at in _ADDING:
            node = SequenceNode(mapping.sequence(key), node.where)
        elif isinstance(node, MappingNode) and at != ("config", "values"):
            node = normalise(node, in_profile=in_profile, path=at)
        result.entries[key], result.keys[key] = node, mapping.keys[key]
    return result


def _entry(node: Node, short_for: str, in_profile: bool) -> MappingNode:
    if not isinstance(node, MappingNode):
        return MappingNode(node.where) if is_null(node) else mapping_of({short_for: node}, node.where)
    empty = [key for key, value in node.entries.items() if is_null(value) and key not in _NULL_IS_A_VALUE]
    if empty and not in_profile:
        node = node.copy()
        for key in empty:
            node.drop(key)
    return node


def merge_import(base: MappingNode, later: MappingNode, report: Report) -> MappingNode:
    return _merge(base, later, (), report, removing=False)


def apply_profile(base: MappingNode, profile: MappingNode) -> MappingNode:
    return _merge(base, profile, (), None, removing=True)


def _merge(
    base: MappingNode, later: MappingNode, path: _Path, report: Report | None, removing: bool
) -> MappingNode:
    """With a report, an entry that both declare is an error."""
    if path == ("config", "values"):
        base = _without_leaves(base, {key for key, _, _ in dotted_leaves(later)})
        removing = False  # A null stays, as it may also have to remove an entry of a map's default.
    result = base.copy()
    result.has_errors |= later.has_errors
    for key, node in later.entries.items():
        old, at = base.get(key), (*path, key)
        if removing and is_null(node):
            result.drop(key)
        elif path == ("profiles",) and isinstance(old, MappingNode) and isinstance(node, MappingNode):
            result.put(key, _merge(old, node, (), None, removing=False))
        elif path in _ENTRIES and isinstance(node, MappingNode):
            if old is not None and report and (noun := _ENTRIES[path][0]):
                message = f"{noun} '{key}' is declared twice: here, and at {base.where_key(key)}"
                hint = "rename one; to change an imported one, use a profile, 'replaces' or config.values"
                report.error(f"duplicate-{noun}", later.where_key(key), message, hint)
                continue
            entry = _set_keys(old if isinstance(old, MappingNode) else None, node, removing)
            result.put(key, entry, None if isinstance(old, MappingNode) else later.where_key(key))
        elif at in _ADDING and isinstance(old, SequenceNode) and isinstance(node, SequenceNode):
            # Bundles are asked first to last, and the later layer is to win.
            first, second = (node, old) if key == "bundles" else (old, node)
            result.put(key, SequenceNode(first.items + second.items, node.where))
        elif isinstance(node, MappingNode) and (isinstance(old, MappingNode) or removing):
            result.put(key, _merge(base.mapping(key), node, at, report, removing), later.where_key(key))
        else:
            result.take(key, later)
    return result


def _set_keys(old: MappingNode | None, new: MappingNode, removing: bool) -> MappingNode:
    if old is None and not removing:
        return new
    entry = old.copy() if old else MappingNode(new.where)
    entry.has_errors |= new.has_errors
    for key, node in new.entries.items():
        if removing and is_null(node) and (old is not None or key not in _NULL_IS_A_VALUE):
            entry.drop(key)
            continue
        for group in _EXCLUSIVE:
            for other in group if key in group else ():
                if other not in new:
                    entry.drop(other)
        entry.take(key, new)
    return entry


def _without_leaves(mapping: MappingNode, dotted: set[str], prefix: str = "") -> MappingNode:
    """So that `db.name` in one layer and `db: {name}` in the next are one key."""
    result = mapping.copy()
    for key, node in mapping.entries.items():
        if isinstance(node, MappingNode):
            result.put(key, _without_leaves(node, dotted, f"{prefix}{key}."))
        elif _is_among(prefix + key, dotted):
            result.drop(key)
    return result


def _is_among(key: str, dotted: set[str]) -> bool:
    """Itself, or a group that it is in."""
    return key in dotted or any(char == "." and key[:at] in dotted for at, char in enumerate(key))

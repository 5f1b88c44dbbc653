"""The rules for merging two manifests, and for expanding their short forms."""

from scoutdi.diagnostics.report import Report
from scoutdi.manifest.schema_shapes import core_keys
from scoutdi.values.nodes import (
    MappingNode,
    Node,
    ScalarNode,
    SequenceNode,
    dotted_leaves,
    is_null,
    mapping_of,
    to_python,
)

# The keys that say how a bean is made. They exclude each other, as do the keys in each group for jobs.
BEAN_FACTORY_KEYS = ("class", "factory", "value", "provider")
EXCLUSIVE_JOB_KEYS = (("cron", "every", "delay"), ("start_in", "start_at"))
SCHEDULE_KEYS = tuple(key for group in EXCLUSIVE_JOB_KEYS for key in group)

_KeyPath = tuple[str, ...]

# The sections that hold named entries. Each has the noun for an entry, and the key that a bare value is
# short for. Where there is no noun, two files may declare the same entry.
_ENTRY_SECTIONS: dict[_KeyPath, tuple[str, str]] = {
    ("beans",): ("bean", "class"),
    ("jobs",): ("job", "run"),
    ("config", "properties"): ("property", "default"),
    ("stereotypes",): ("", ""),
    ("scopes",): ("", ""),
}
# A merge joins these lists, and replaces any other list.
_JOINED_LISTS = {
    ("config", "files"),
    ("texts", "bundles"),
    ("scan",),
    ("paths",),
    ("extensions",),
    ("imports",),
}
# An empty one of these counts as absent even in a profile, since its entries may just be commented out.
_SECTIONS = {
    *_ENTRY_SECTIONS,
    ("config",),
    ("config", "values"),
    ("texts",),
    ("roles",),
    ("semaphores",),
    ("logging", "loggers"),
    ("imports",),
}
_EXCLUSIVE_KEY_GROUPS = (BEAN_FACTORY_KEYS, *EXCLUSIVE_JOB_KEYS)
_NULLABLE_KEYS = ("value", "default")  # Under these keys, null is a real value.


def normalise(mapping: MappingNode, *, in_profile: bool = False, path: _KeyPath = ()) -> MappingNode:
    """Return `mapping` with its short forms written out, and without its top-level `x-` keys.

    Keys without a value are dropped, except in a profile, where null means "remove this".
    """
    result = MappingNode(mapping.where, has_errors=mapping.has_errors)
    for key, node in mapping.entries.items():
        key_path = (*path, key)
        if not path and key.startswith("x-"):
            continue
        if not path and not in_profile and is_null(node) and key not in core_keys():
            node = MappingNode(node.where)  # A plugin's key alone switches it on.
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
        elif key_path == ("main",) and isinstance(node, MappingNode):
            node = _normalise_entry(node, "run", in_profile)
        elif key_path in _JOINED_LISTS:
            node = SequenceNode(mapping.sequence(key), node.where)
        elif isinstance(node, MappingNode) and key_path != ("config", "values"):
            node = normalise(node, in_profile=in_profile, path=key_path)
        result.entries[key] = node
        result.keys[key] = mapping.keys[key]
    return result


def _normalise_entry(node: Node, short_for: str, in_profile: bool) -> MappingNode:
    """Return the long form of a named entry, such as a bean. A bare value goes under the key `short_for`."""
    if not isinstance(node, MappingNode):
        return MappingNode(node.where) if is_null(node) else mapping_of({short_for: node}, node.where)
    null_keys = [key for key, value in node.entries.items() if is_null(value) and key not in _NULLABLE_KEYS]
    if null_keys and not in_profile:
        node = node.copy()
        for key in null_keys:
            _unset(node, key, node)
    return node


def _unset(entry: MappingNode, key: str, source: MappingNode) -> None:
    """Drop a key that has no value in `source`. A schedule stays, as empty text, to switch its job off."""
    if key in SCHEDULE_KEYS:
        entry.put(key, ScalarNode("", source[key].where, "quoted"), source.key_location(key))
    else:
        entry.drop(key)


def entries_with_prefix(layer: MappingNode) -> list[MappingNode]:
    """Return the beans, stereotypes and scans of a manifest or a profile that have `config_prefix`."""
    named = (*layer.mapping("beans").entries.values(), *layer.mapping("stereotypes").entries.values())
    entries = (*named, *layer.sequence("scan"))
    return [entry for entry in entries if isinstance(entry, MappingNode) and "config_prefix" in entry.entries]


def merge_import(base: MappingNode, later: MappingNode, report: Report) -> MappingNode:
    """Return `later` merged over `base`. Report each bean, job or property that both declare."""
    return _merge(base, later, (), report, null_removes=False)


def apply_profile(base: MappingNode, profile: MappingNode) -> MappingNode:
    """Return `profile` merged over `base`. A null in the profile removes the key."""
    return _merge(base, profile, (), report=None, null_removes=True)


def _merge(
    base: MappingNode, later: MappingNode, path: _KeyPath, report: Report | None, null_removes: bool
) -> MappingNode:
    """Return `later` merged over `base`, which are the mappings at `path` in two manifests.

    If `report` is given, a bean, job or property that both declare is an error.
    """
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
        elif key_path == ("main",) and not is_null(node):
            result.put(key, _merge_main(old, node, null_removes), later.key_location(key))
        elif path in _ENTRY_SECTIONS and isinstance(node, MappingNode):
            noun, _ = _ENTRY_SECTIONS[path]
            if old is not None and report and noun:
                message = f"{noun} '{key}' is declared twice: here, and at {base.key_location(key)}"
                hint = "rename one; to change an imported one, use a profile, 'replaces' or config.values"
                report.error(f"duplicate-{noun}", later.key_location(key), message, hint)
            elif isinstance(old, MappingNode):
                result.put(key, _merge_entry(old, node, null_removes))
            else:
                result.put(key, _merge_entry(None, node, null_removes), later.key_location(key))
        elif key_path in _JOINED_LISTS and isinstance(old, SequenceNode) and isinstance(node, SequenceNode):
            # The first bundle that has a text wins, so the later manifest's bundles go in front.
            items = node.items + old.items if key == "bundles" else old.items + node.items
            result.put(key, SequenceNode(items, node.where))
        elif isinstance(node, MappingNode) and (isinstance(old, MappingNode) or null_removes):
            result.put(
                key, _merge(base.mapping(key), node, key_path, report, null_removes), later.key_location(key)
            )
        else:
            result.copy_entry(key, later)
    return result


def _merge_entry(old: MappingNode | None, new: MappingNode, null_removes: bool) -> MappingNode:
    """Merge two definitions of a named entry, such as a bean.

    Each key of `new` replaces that key whole, and clears the keys that it excludes.
    """
    if old is None and not null_removes:
        return new
    entry = old.copy() if old else MappingNode(new.where)
    entry.has_errors |= new.has_errors
    for key, node in new.entries.items():
        if null_removes and is_null(node) and old is not None:
            entry.drop(key)
            continue
        if null_removes and is_null(node) and key not in _NULLABLE_KEYS:
            _unset(entry, key, new)
            continue
        for group in _EXCLUSIVE_KEY_GROUPS:
            if key in group:
                for other in group:
                    if other not in new:
                        entry.drop(other)
        entry.copy_entry(key, new)
    return entry


def _merge_main(old: Node | None, new: Node, null_removes: bool) -> Node:
    """Merge two definitions of `main`. Named arguments are merged one by one, unless the function changes."""
    if old is None or is_null(old):
        old = MappingNode(new.where)
    if not isinstance(new, MappingNode) and "args" not in getattr(old, "entries", ()):
        return new
    old, new = (_normalise_entry(each, "run", in_profile=True) for each in (old, new))
    if "run" in old and "run" in new and to_python(old["run"]) != to_python(new["run"]):
        old = MappingNode(new.where)
    merged = _merge_entry(old, new, null_removes)
    if isinstance(new.get("args"), MappingNode):
        args = old.mapping("args").copy()
        for name, node in new.mapping("args").entries.items():
            if null_removes and is_null(node) and name in args:
                args.drop(name)
            else:
                args.copy_entry(name, new.mapping("args"))
        merged.put("args", args)
    return merged


def _without_leaves(mapping: MappingNode, dotted_keys: set[str], prefix: str = "") -> MappingNode:
    """Return `mapping` without the values that `dotted_keys` override.

    This makes `db.name` in one file and `db: {name: ...}` in the next count as the same key.
    """
    result = mapping.copy()
    for key, node in mapping.entries.items():
        if isinstance(node, MappingNode):
            result.put(key, _without_leaves(node, dotted_keys, f"{prefix}{key}."))
        elif _is_overridden(prefix + key, dotted_keys):
            result.drop(key)
    return result


def _is_overridden(key: str, dotted_keys: set[str]) -> bool:
    """Return whether `dotted_keys` contains `key` or a parent of it, such as `db` for `db.name`."""
    return key in dotted_keys or any(
        char == "." and key[:index] in dotted_keys for index, char in enumerate(key)
    )

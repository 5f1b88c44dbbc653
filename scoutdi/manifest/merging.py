"""How imports and profiles combine into one manifest."""

from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import Items, Node, Table, dotted_leaves, is_null, table_of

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


def normalised(table: Table, *, in_profile: bool = False, path: _Path = ()) -> Table:
    """Short forms written out. Outside a profile, where null removes, empty keys are dropped."""
    result = Table(table.where, damaged=table.damaged)
    for key, node in table.entries.items():
        at = (*path, key)
        if not path and key.startswith("x-"):
            continue
        if path == ("profiles",):
            node = normalised(node, in_profile=True) if isinstance(node, Table) else Table(node.where)
        elif is_null(node) and (in_profile or path not in _ENTRIES):
            if not in_profile or at in _SECTIONS:
                continue
        elif path in _ENTRIES:
            node = _entry(node, _ENTRIES[path][1], in_profile)
        elif at in _ADDING:
            node = Items(table.listed(key), node.where)
        elif isinstance(node, Table) and at != ("config", "values"):
            node = normalised(node, in_profile=in_profile, path=at)
        result.entries[key], result.keys[key] = node, table.keys[key]
    return result


def _entry(node: Node, short_for: str, in_profile: bool) -> Table:
    if not isinstance(node, Table):
        return Table(node.where) if is_null(node) else table_of({short_for: node}, node.where)
    empty = [key for key, value in node.entries.items() if is_null(value) and key not in _NULL_IS_A_VALUE]
    if empty and not in_profile:
        node = node.copy()
        for key in empty:
            node.drop(key)
    return node


def merge_import(base: Table, later: Table, report: Report) -> Table:
    return _merge(base, later, (), report, removing=False)


def lay_over(base: Table, profile: Table) -> Table:
    return _merge(base, profile, (), None, removing=True)


def _merge(base: Table, later: Table, path: _Path, report: Report | None, removing: bool) -> Table:
    """With a report, an entry that both declare is an error."""
    if path == ("config", "values"):
        base = _without_leaves(base, {key for key, _, _ in dotted_leaves(later)})
        removing = False  # A null stays, as it may also have to remove an entry of a map's default.
    result = base.copy()
    result.damaged |= later.damaged
    for key, node in later.entries.items():
        old, at = base.get(key), (*path, key)
        if removing and is_null(node):
            result.drop(key)
        elif path == ("profiles",) and isinstance(old, Table) and isinstance(node, Table):
            result.put(key, _merge(old, node, (), None, removing=False))
        elif path in _ENTRIES and isinstance(node, Table):
            if old is not None and report and (noun := _ENTRIES[path][0]):
                message = f"{noun} '{key}' is declared twice: here, and at {base.where_key(key)}"
                hint = "rename one; to change an imported one, use a profile, 'replaces' or config.values"
                report.error(f"duplicate-{noun}", later.where_key(key), message, hint)
                continue
            entry = _set_keys(old if isinstance(old, Table) else None, node, removing)
            result.put(key, entry, None if isinstance(old, Table) else later.where_key(key))
        elif at in _ADDING and isinstance(old, Items) and isinstance(node, Items):
            # Bundles are asked first to last, and the later layer is to win.
            first, second = (node, old) if key == "bundles" else (old, node)
            result.put(key, Items(first.items + second.items, node.where))
        elif isinstance(node, Table) and (isinstance(old, Table) or removing):
            result.put(key, _merge(base.table(key), node, at, report, removing), later.where_key(key))
        else:
            result.take(key, later)
    return result


def _set_keys(old: Table | None, new: Table, removing: bool) -> Table:
    if old is None and not removing:
        return new
    entry = old.copy() if old else Table(new.where)
    entry.damaged |= new.damaged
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


def _without_leaves(table: Table, dotted: set[str], prefix: str = "") -> Table:
    """So that `db.name` in one layer and `db: {name}` in the next are one key."""
    result = table.copy()
    for key, node in table.entries.items():
        if isinstance(node, Table):
            result.put(key, _without_leaves(node, dotted, f"{prefix}{key}."))
        elif _is_among(prefix + key, dotted):
            result.drop(key)
    return result


def _is_among(key: str, dotted: set[str]) -> bool:
    """Itself, or a group that it is in."""
    return key in dotted or any(char == "." and key[:at] in dotted for at, char in enumerate(key))

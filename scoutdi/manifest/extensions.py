"""Lets extensions change the merged manifest, as plain dicts and lists."""

from typing import Any

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.merging import normalised
from scoutdi.manifest.schema import validated
from scoutdi.values.code import Importer
from scoutdi.values.nodes import Items, Node, Table, lift, natural


def extended(manifest: Table, importer: Importer, report: Report) -> Table:
    for name in manifest.listed("extensions"):
        extension = importer.load(name, report)
        if extension is None:
            continue
        data: dict[str, Any] = {"beans": {}, "jobs": {}} | natural(manifest)
        try:
            extension(data)
            changed = _relocated(data, manifest, name.where)
        except Exception as error:
            message = f"the extension {natural(name)} raised {type(error).__name__}: {error}"
            report.error("extension-failed", name.where, message, "do what it asks, or mend the extension")
            continue
        assert isinstance(changed, Table)
        manifest = normalised(validated(changed, report))
    return manifest


def _relocated(value: object, old: Node | None, added_at: Location) -> Node:
    """What is unchanged keeps its text and position; what is new points to the extension."""
    if isinstance(value, dict):
        before = old if isinstance(old, Table) else Table(added_at)
        table = Table(before.where, damaged=before.damaged)
        for key, item in value.items():
            name = str(key)
            table.put(name, _relocated(item, before.get(name), added_at), added_at)
            table.keys[name] = before.keys.get(name, table.keys[name])
        return table
    if isinstance(value, list):
        olds = old.items if isinstance(old, Items) else []
        items = [
            next((node for node in olds if _same(node, item)), None) or lift(item, added_at) for item in value
        ]
        return Items(items, old.where if old else added_at)
    return old if old and _same(old, value) else lift(value, added_at)


def _same(node: Node, value: object) -> bool:
    written = natural(node)
    return type(written) is type(value) and written == value

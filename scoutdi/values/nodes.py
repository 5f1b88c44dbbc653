"""Values as they were written, each with its position. Nodes may be shared, so nothing changes one."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from scoutdi.diagnostics.problems import Location
from scoutdi.values.frozen import FrozenDict, FrozenList

MAX_NESTING = 64
DEFAULT_ORDER = 5000  # Of beans and bundles alike, as text providers are ranked among bundles.

# plain: unquoted YAML. quoted: text. flat: from a source that has only text, so it may spell a list.
Style = Literal["plain", "quoted", "flat"]

_CONSTANTS: dict[str, object] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,400})|0x[0-9a-fA-F]{1,400}|0o[0-7]{1,400}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|(0|[1-9][0-9]{0,400})(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_SPECIAL_FLOAT = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")


@dataclass(slots=True, eq=False, repr=False)
class Scalar:
    text: str
    where: Location
    style: Style = "plain"
    secret: bool = False


@dataclass(slots=True, eq=False, repr=False)
class Given:
    """A value that has its type already: from Python, or from a property."""

    value: Any
    where: Location
    text: str | None = None
    secret: bool = False


@dataclass(slots=True, eq=False, repr=False)
class Items:
    items: list["Node"]
    where: Location


@dataclass(slots=True, eq=False, repr=False)
class Table:
    where: Location
    entries: dict[str, "Node"] = field(default_factory=dict)
    keys: dict[str, Scalar] = field(default_factory=dict)
    # Something in it was reported and left out, so what it now lacks is no news.
    damaged: bool = False

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> "Node":
        return self.entries[key]

    def get(self, key: str) -> "Node | None":
        return self.entries.get(key)

    def table(self, key: str) -> "Table":
        """The mapping under `key`, or an empty one."""
        node = self.entries.get(key)
        return node if isinstance(node, Table) else Table(self.where)

    def tables(self) -> Iterator[tuple[str, "Table"]]:
        return ((key, node) for key, node in self.entries.items() if isinstance(node, Table))

    def listed(self, key: str) -> list["Node"]:
        """The list under `key`, where a single item needs no brackets."""
        node = self.entries.get(key)
        if node is None:
            return []
        return [item for item in (node.items if isinstance(node, Items) else [node]) if not is_null(item)]

    def where_key(self, key: str) -> Location:
        return self.keys[key].where

    def copy(self) -> "Table":
        return Table(self.where, dict(self.entries), dict(self.keys), self.damaged)

    # These three are for filling a new table or a copy.

    def put(self, key: str, node: "Node", where: Location | None = None) -> None:
        self.entries[key] = node
        if where or key not in self.keys:
            self.keys[key] = Scalar(key, where or node.where, "quoted")

    def take(self, key: str, source: "Table") -> None:
        self.entries[key], self.keys[key] = source.entries[key], source.keys[key]

    def drop(self, key: str) -> None:
        self.entries.pop(key, None)
        self.keys.pop(key, None)


Node: TypeAlias = Scalar | Given | Items | Table


def is_null(node: Node | None) -> bool:
    if isinstance(node, Scalar):
        return node.style == "plain" and _CONSTANTS.get(node.text, ...) is None
    return isinstance(node, Given) and node.value is None


def natural(node: Node, *, typed_keys: bool = False) -> Any:
    """The value where no type is known: by YAML 1.2, except that `02142` stays text."""
    if isinstance(node, Scalar):
        return _guess(node.text) if node.style == "plain" else node.text
    if isinstance(node, Table):
        return {
            natural(node.keys[key]) if typed_keys else key: natural(child, typed_keys=typed_keys)
            for key, child in node.entries.items()
        }
    if isinstance(node, Items):
        return [natural(item, typed_keys=typed_keys) for item in node.items]
    return node.value


def _guess(text: str) -> object:
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if text[0] not in "+-.0123456789":
        return text
    if _INTEGER.fullmatch(text):
        return int(text, 0)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _SPECIAL_FLOAT.fullmatch(text) else text


def lift(value: object, where: Location, style: Style = "quoted", secret: bool = False) -> Node:
    """The node for a Python value."""
    if type(value) is str:
        return Scalar(value, where, style, secret)
    if isinstance(value, list) and type(value) in (list, FrozenList):
        return Items([lift(item, where, style, secret) for item in value], where)
    if isinstance(value, dict) and type(value) in (dict, FrozenDict) and all(type(k) is str for k in value):
        return table_of({key: lift(item, where, style, secret) for key, item in value.items()}, where)
    return Given(value, where, secret=secret)


def table_of(entries: Mapping[str, Node], where: Location) -> Table:
    table = Table(where)
    for key, node in entries.items():
        table.put(key, node)
    return table


def leaves(node: Node) -> Iterator[Scalar | Given]:
    if isinstance(node, (Scalar, Given)):
        yield node
    else:
        for child in node.items if isinstance(node, Items) else node.entries.values():
            yield from leaves(child)


def dotted_leaves(table: Table, prefix: str = "") -> Iterator[tuple[str, Location, Node]]:
    """Each value that is no mapping, under its dotted key, with the place of its last key."""
    for key, node in table.entries.items():
        if isinstance(node, Table):
            yield from dotted_leaves(node, f"{prefix}{key}.")
        else:
            yield prefix + key, table.where_key(key), node

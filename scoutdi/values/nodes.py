"""The tree of nodes that holds manifest and config values as they were written, with their positions.

Nodes may be shared, so never change one after it has been built.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from scoutdi.diagnostics.problems import Location
from scoutdi.values.frozen import FrozenDict, FrozenList

MAX_NESTING = 64
DEFAULT_ORDER = 5000  # Shared by beans and bundles, because text providers are ranked among bundles.

# plain: unquoted YAML, which may mean a number, a boolean or null.
# quoted: never null, and text unless a type hint says otherwise.
# flat: from a source that has only text, such as the environment, so it may spell a list or a mapping.
ScalarStyle = Literal["plain", "quoted", "flat"]

_CONSTANTS: dict[str, object] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,400})|0x[0-9a-fA-F]{1,400}|0o[0-7]{1,400}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|(0|[1-9][0-9]{0,400})(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_SPECIAL_FLOAT = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")


class VariableOrigin(NamedTuple):
    """The environment variable that a placeholder has taken a value from. `where` is its `.env` line."""

    name: str
    where: Location | None = None


@dataclass(slots=True, eq=False, repr=False)
class ScalarNode:
    """A single value, kept as its text until the type that it needs is known."""

    text: str
    where: Location
    style: ScalarStyle = "plain"
    secret: bool = False
    origin: VariableOrigin | None = None


@dataclass(slots=True, eq=False, repr=False)
class ObjectNode:
    """A Python object that needs no parsing: one passed in from Python, or a property's converted value.

    `text` is how the value appears inside a longer string, if that is known.
    """

    value: Any
    where: Location
    text: str | None = None
    secret: bool = False


@dataclass(slots=True, eq=False, repr=False)
class SequenceNode:
    """A list of nodes."""

    items: list["Node"]
    where: Location


@dataclass(slots=True, eq=False, repr=False)
class MappingNode:
    """A mapping from text keys to nodes. `entries` holds the values, and `keys` the nodes of the keys."""

    where: Location
    entries: dict[str, "Node"] = field(default_factory=dict)
    keys: dict[str, ScalarNode] = field(default_factory=dict)
    # True if an entry was reported and left out, so that a missing key need not be reported again.
    has_errors: bool = False

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> "Node":
        return self.entries[key]

    def get(self, key: str) -> "Node | None":
        return self.entries.get(key)

    def mapping(self, key: str) -> "MappingNode":
        """Return the mapping under `key`, or an empty one."""
        node = self.entries.get(key)
        return node if isinstance(node, MappingNode) else MappingNode(self.where)

    def mappings(self) -> Iterator[tuple[str, "MappingNode"]]:
        """Yield the entries whose values are mappings."""
        return ((key, node) for key, node in self.entries.items() if isinstance(node, MappingNode))

    def sequence(self, key: str) -> list["Node"]:
        """Return the items under `key`, without nulls. A single value counts as a list of one."""
        node = self.entries.get(key)
        if node is None:
            return []
        items = node.items if isinstance(node, SequenceNode) else [node]
        return [item for item in items if not is_null(item)]

    def key_location(self, key: str) -> Location:
        """Return the location of the key itself, not of its value."""
        return self.keys[key].where

    def copy(self) -> "MappingNode":
        return MappingNode(self.where, dict(self.entries), dict(self.keys), self.has_errors)

    # Use the next three methods only to fill a new mapping or a copy.

    def put(self, key: str, node: "Node", where: Location | None = None) -> None:
        """Set an entry. `where` locates the key; by default, a new key gets the location of `node`."""
        self.entries[key] = node
        if where or key not in self.keys:
            self.keys[key] = ScalarNode(key, where or node.where, "quoted")

    def copy_entry(self, key: str, source: "MappingNode") -> None:
        """Copy one entry from `source`, with the location of its key."""
        self.entries[key] = source.entries[key]
        self.keys[key] = source.keys[key]

    def drop(self, key: str) -> None:
        self.entries.pop(key, None)
        self.keys.pop(key, None)


@dataclass(slots=True, eq=False, repr=False)
class KeptNode(ObjectNode):
    """A part of a default that no source has changed. It has its type already, so it is not converted."""


@dataclass(slots=True, eq=False, repr=False)
class InstanceNode(MappingNode):
    """The fields of a model's instance, some of which a source has changed. `model` is its class."""

    model: Any = None


Node: TypeAlias = ScalarNode | ObjectNode | SequenceNode | MappingNode


def is_null(node: Node | None) -> bool:
    """Return whether the node is an unquoted YAML null or holds `None`. An absent node is not null."""
    if isinstance(node, ScalarNode):
        return node.style == "plain" and _CONSTANTS.get(node.text, ...) is None
    return isinstance(node, ObjectNode) and node.value is None and type(node) is not KeptNode


def to_python(node: Node, *, typed_keys: bool = False) -> Any:
    """Return the node's value when no type hint applies: by YAML 1.2, except that `02142` stays text.

    Mapping keys stay text, unless `typed_keys` is true.
    """
    if isinstance(node, ScalarNode):
        return _parse_plain_scalar(node.text) if node.style == "plain" else node.text
    if isinstance(node, MappingNode):
        return {
            to_python(node.keys[key]) if typed_keys else key: to_python(child, typed_keys=typed_keys)
            for key, child in node.entries.items()
        }
    if isinstance(node, SequenceNode):
        return [to_python(item, typed_keys=typed_keys) for item in node.items]
    return node.value


def _parse_plain_scalar(text: str) -> object:
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if text[0] not in "+-.0123456789":
        return text
    if _INTEGER.fullmatch(text):
        return int(text, 0)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _SPECIAL_FLOAT.fullmatch(text) else text


def from_python(value: object, where: Location, style: ScalarStyle = "quoted", secret: bool = False) -> Node:
    """Return the node for a Python value. All but strings, lists and dicts with text keys stay objects."""
    if type(value) is str:
        return ScalarNode(value, where, style, secret)
    if type(value) is ScalarNode:
        return value
    if isinstance(value, list) and type(value) in (list, FrozenList):
        return SequenceNode([from_python(item, where, style, secret) for item in value], where)
    if (
        isinstance(value, dict)
        and type(value) in (dict, FrozenDict)
        and all(type(key) is str for key in value)
    ):
        return mapping_of(
            {key: from_python(item, where, style, secret) for key, item in value.items()}, where
        )
    return ObjectNode(value, where, secret=secret)


def mapping_of(entries: Mapping[str, Node], where: Location) -> MappingNode:
    mapping = MappingNode(where)
    for key, node in entries.items():
        mapping.put(key, node)
    return mapping


def leaves(node: Node) -> Iterator[ScalarNode | ObjectNode]:
    """Yield every scalar and object node in the tree."""
    if isinstance(node, (ScalarNode, ObjectNode)):
        yield node
    else:
        children = node.items if isinstance(node, SequenceNode) else node.entries.values()
        for child in children:
            yield from leaves(child)


def dotted_leaves(mapping: MappingNode, prefix: str = "") -> Iterator[tuple[str, Location, Node]]:
    """Flatten nested mappings: yield each other value's dotted key, its last key's location and its node."""
    for key, node in mapping.entries.items():
        if isinstance(node, MappingNode):
            yield from dotted_leaves(node, f"{prefix}{key}.")
        else:
            yield prefix + key, mapping.key_location(key), node

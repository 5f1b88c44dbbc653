"""The declared properties, and which of them a written key means."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import Path
from types import GenericAlias
from typing import Any, Literal, NewType

from scoutdi.diagnostics.problems import Location, nearest, suggest
from scoutdi.values import models
from scoutdi.values.hints import is_subclass
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null, to_python
from scoutdi.values.reader import ValueReader

Url = NewType("Url", str)

_TYPES: dict[str, Any] = {
    "str": str,
    "int": int,
    "float": float,
    "decimal": Decimal,
    "bool": bool,
    "duration": timedelta,
    "path": Path,
    "url": Url,
    "date": date,
    "datetime": datetime,
    "list": list,
    "map": dict,
}
_TYPE_SYNONYMS = {
    "string": "str",
    "text": "str",
    "integer": "int",
    "number": "float",
    "dict": "map",
    "array": "list",
}
_SUBSCRIPT = re.compile(r"([^\[\]]+)\[([^\[\]]*)\](?:\.(.+))?")


@dataclass(frozen=True)
class PropertyDeclaration:
    key: str
    where: Location
    options: MappingNode
    shape: Literal["single", "list", "map", "model"]
    item: Any  # The type of the value, or of a list's or map's items. None if it was reported as wrong.
    description: str
    optional: bool
    secret: bool
    aliases: tuple[str, ...]

    @property
    def hint(self) -> Any:
        if self.shape in ("list", "map"):
            return (
                GenericAlias(list, self.item)
                if self.shape == "list"
                else GenericAlias(dict, (str, self.item))
            )
        return self.item

    @property
    def names(self) -> tuple[str, ...]:
        return (self.key, *self.aliases)

    @property
    def default(self) -> Node | None:
        node = self.options.get("default")
        return None if is_null(node) else node


class PropertyDeclarations:
    def __init__(self, section: MappingNode, reader: ValueReader, importer: Importer) -> None:
        self.by_key = {
            key: _read_declaration(key, section.where_key(key), entry, reader, importer)
            for key, entry in section.mappings()
        }
        self.by_name = dict(self.by_key)
        for declaration in self.by_key.values():
            for alias in declaration.aliases:
                if (other := self.by_name.setdefault(alias, declaration)) is not declaration:
                    message = f"the alias '{alias}' already means the property '{other.key}' ({other.where})"
                    reader.report.error(
                        "duplicate-property", declaration.options["aliases"].where, message, "remove it"
                    )
        self.groups = {
            name[:index] for name in self.by_name for index, char in enumerate(name) if char == "."
        }
        self.any_secret = any(declaration.secret for declaration in self)

    def __iter__(self) -> Iterator[PropertyDeclaration]:
        return iter(self.by_key.values())

    def match(self, key: str) -> tuple[PropertyDeclaration, tuple[str, ...]] | None:
        """The property that `key` sets, and the path to the entry, item or field if it sets only that."""
        if key in self.by_name:
            return self.by_name[key], ()
        if (subscript := _SUBSCRIPT.fullmatch(key)) and (declaration := self.by_name.get(subscript[1])):
            rest = subscript[3].split(".") if subscript[3] else []
            return (declaration, (subscript[2], *rest)) if declaration.shape != "single" else None
        name = key[:1000]
        while name := name.rpartition(".")[0]:
            if (declaration := self.by_name.get(name)) and declaration.shape in ("map", "model"):
                entry = key[len(name) + 1 :]
                has_fields = declaration.shape == "model" or models.fields_of(declaration.item) is not None
                return declaration, tuple(entry.split(".", 32)) if has_fields else (entry,)
        return None

    def advice(self, key: str, otherwise: str = "declare it under config.properties") -> str:
        nearest_name = nearest(key, self.by_name)
        return (
            f"did you mean '{nearest_name}' ({self.by_name[nearest_name].where})?"
            if nearest_name
            else otherwise
        )


def _read_declaration(
    key: str, where: Location, entry: MappingNode, reader: ValueReader, importer: Importer
) -> PropertyDeclaration:
    default = entry.get("default")
    value_type = _read_type(entry["type"], reader, importer) if "type" in entry else _infer_type(default)
    if "of" in entry and "type" not in entry and default is None:
        value_type = list
    shape: Any = {list: "list", dict: "map"}.get(
        value_type, "single" if models.fields_of(value_type) is None else "model"
    )
    if shape in ("list", "map"):
        value_type = (
            _read_type(entry["of"], reader, importer)
            if "of" in entry
            else _infer_item_type(default, "type" in entry)
        )
    elif "of" in entry and value_type:
        message = f"property '{key}' has 'of', but is no list or map"
        reader.report.error(
            "conflicting-keys", entry.where_key("of"), message, "add 'type: list' or 'type: map'"
        )
    description = entry.get("description")
    return PropertyDeclaration(
        key=key,
        where=where,
        options=entry,
        shape=shape,
        item=value_type,
        description=description.text.strip() if isinstance(description, ScalarNode) else "",
        optional=reader.get(entry, "optional", bool, False) or is_null(default),
        # A declaration with a mistake in it may have been meant as a secret.
        secret=reader.get(entry, "secret", bool, entry.has_errors) or models.has_secret_field(value_type),
        aliases=tuple(alias.text for alias in reader.located_strs(entry, "aliases")),
    )


def _read_type(node: Node, reader: ValueReader, importer: Importer) -> Any:
    name = node.text.strip() if isinstance(node, ScalarNode) else ":"
    if name in _TYPES:
        return _TYPES[name]
    if ":" in name:
        imported = importer.load(node, reader.report)
        if imported is None or is_subclass(imported, Enum) or models.fields_of(imported) is not None:
            return imported
        message, hint = f"'{name}' is no enum or pydantic model", "name one, or use a type such as str or map"
    else:
        message, hint = f"there is no property type '{name}'", suggest(_TYPE_SYNONYMS.get(name, name), _TYPES)
    reader.report.error("unknown-type", node.where, message, hint)
    return None


def _infer_type(default: Node | None) -> Any:
    if isinstance(default, (SequenceNode, MappingNode)):
        return list if isinstance(default, SequenceNode) else dict
    value_type = str if default is None else type(to_python(default))
    return value_type if value_type in _TYPES.values() else str


def _infer_item_type(default: Node | None, has_type_key: bool) -> Any:
    if has_type_key and not isinstance(default, (SequenceNode, MappingNode)):
        return str
    nodes = default.items if isinstance(default, SequenceNode) else getattr(default, "entries", {}).values()
    item_types = {_infer_type(node) for node in nodes}
    if item_types == {int, float}:
        return float
    return item_types.pop() if len(item_types) == 1 else Any if item_types & {list, dict} else str

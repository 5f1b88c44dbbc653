"""Reads the property declarations under `config.properties`, and finds the property that a key sets."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from types import GenericAlias
from typing import Any, Literal, NamedTuple, NewType

from scoutdi.config.prefixes import OpenPrefixes
from scoutdi.diagnostics.problems import Location, closest_match, suggest
from scoutdi.values import models
from scoutdi.values.fields import is_model_type, models_in, nested_hints
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null, to_python
from scoutdi.values.reader import ValueReader

Url = NewType("Url", str)
_Shape = Literal["single", "list", "map", "model"]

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
    "any": Any,
}
_MAX_MATCHED_KEY_LENGTH = 1000
_MAX_FIELD_DEPTH = 32
_SUBSCRIPT = re.compile(r"([^\[\]]+)\[([^\[\]]*)\](?:\.(.+))?")  # `name[entry]` or `name[entry].field`.


@dataclass(frozen=True)
class PropertyDeclaration:
    """One entry of `config.properties`.

    Attributes:
        where: The location of its key.
        options: Its mapping in the manifest, with keys such as `default` and `min`.
        shape: Whether the value is a single value, a list, a map or a model.
        item: The type of the value, or of the items of a list or map. None if it was reported as invalid.
        parameter_hint: The type of the whole value, if a bean's parameter gives it.
        has_parameter_default: Whether the default is that of a bean's parameter.
        keeps_types: Whether it is declared with `any`, so that values keep their written types.
        is_open_map: Whether it is a map without `of`, whose items may also be lists and maps.
    """

    key: str
    where: Location
    options: MappingNode
    shape: _Shape
    item: Any
    description: str
    optional: bool
    secret: bool
    aliases: tuple[str, ...]
    parameter_hint: Any = None
    has_parameter_default: bool = False
    keeps_types: bool = False
    is_open_map: bool = False

    @cached_property
    def has_urls(self) -> bool:
        """Whether its type is or contains one of pydantic's URLs, whose password is a secret."""
        return self.item not in _TYPES.values() and models.has_url_field(self.item)

    @cached_property
    def has_models(self) -> bool:
        """Whether it is a model, or a list or a map that has models in it."""
        is_plain = self.shape == "single" or (self.item in _TYPES.values() and self.parameter_hint is None)
        return not is_plain and any(map(is_model_type, nested_hints(self.hint)))

    @property
    def names_its_type(self) -> bool:
        return "type" in self.options or "of" in self.options

    @property
    def hint(self) -> Any:
        """The type hint of the whole value, such as `list[int]`."""
        if self.parameter_hint is not None:
            return self.parameter_hint
        if self.shape == "list":
            return GenericAlias(list, self.item)
        if self.shape == "map":
            return GenericAlias(dict, (str, self.item))
        return self.item

    @property
    def names(self) -> tuple[str, ...]:
        return (self.key, *self.aliases)

    def is_alias_in(self, key: str) -> bool:
        """Return whether `key`, which sets this property or a part of it, starts with an alias."""
        if not self.aliases:
            return False
        used = [name for name in self.names if f"{key}.".startswith((f"{name}.", f"{name}["))]
        return max(used, key=len) != self.key

    @property
    def default(self) -> Node | None:
        node = self.options.get("default")
        return None if is_null(node) else node


class BeanProperties(NamedTuple):
    """What `config_prefix` adds to the manifest's declarations. One of `by_key` replaces a written one."""

    by_key: Mapping[str, PropertyDeclaration]
    open_prefixes: OpenPrefixes


NO_BEAN_PROPERTIES = BeanProperties({}, OpenPrefixes())


class PropertyDeclarations:
    """All property declarations of a manifest.

    Attributes:
        by_key: The declarations by their keys.
        by_name: The declarations by their keys and by their aliases.
        groups: Every dotted prefix of a name, such as `db` for `db.host`.
        any_secret: Whether any property is a secret, or may be one.
        open_prefixes: The prefixes of the beans whose properties are not known.
    """

    def __init__(
        self,
        section: MappingNode,
        reader: ValueReader,
        importer: Importer,
        of_beans: BeanProperties = NO_BEAN_PROPERTIES,
    ) -> None:
        self.by_key = {
            key: _read_declaration(key, section.key_location(key), entry, reader, importer)
            for key, entry in section.mappings()
        }
        self.open_prefixes = of_beans.open_prefixes
        if self.open_prefixes.names:
            self.by_key = {key: self._loosened(declaration) for key, declaration in self.by_key.items()}
        self.by_key |= of_beans.by_key
        self.by_name = dict(self.by_key)
        for declaration in self.by_key.values():
            for alias in declaration.aliases:
                other = self.by_name.setdefault(alias, declaration)
                if other is not declaration:
                    message = f"the alias '{alias}' already means the property '{other.key}' ({other.where})"
                    reader.report.error(
                        "duplicate-property", declaration.options["aliases"].where, message, "remove it"
                    )
        self.groups = {
            name[:index] for name in self.by_name for index, char in enumerate(name) if char == "."
        }
        self.any_secret = bool(self.open_prefixes.names) or any(declaration.secret for declaration in self)

    def _loosened(self, declaration: PropertyDeclaration) -> PropertyDeclaration:
        """Demand nothing of a property that an unknown parameter would give its type or its default."""
        if not self.open_prefixes.variable_for(declaration.key):
            return declaration
        options = declaration.options.copy()
        if not declaration.names_its_type:
            if declaration.item is str:
                for name in ("min", "max", "choices"):
                    options.drop(name)
            if declaration.default is None:
                secret = declaration.secret or self.open_prefixes.hides_values
                declaration = replace(
                    declaration, parameter_hint=str | list[Any] | dict[str, Any], secret=secret
                )
        if declaration.default is None and "optional" not in options:
            options.has_errors |= self.open_prefixes.config_only  # It is left out, and not reported.
            declaration = replace(declaration, optional=declaration.optional or not options.has_errors)
        return replace(declaration, options=options)

    def __iter__(self) -> Iterator[PropertyDeclaration]:
        return iter(self.by_key.values())

    def match(self, key: str) -> tuple[PropertyDeclaration, tuple[str, ...]] | None:
        """Return the property that `key` sets, and the path to the part that it sets. None if there is none.

        The path is empty for the whole value. For `limits[guest]` or `limits.guest`, it is `("guest",)`.
        A property whose type is reported as invalid may have any part.
        """
        if key in self.by_name:
            return self.by_name[key], ()
        subscript = _SUBSCRIPT.fullmatch(key)
        if subscript and subscript[1] in self.by_name:
            name, entry, fields = subscript.groups()
            declaration = self.by_name[name]
            if declaration.shape == "single" and declaration.item is not None:
                return None
            field_path = fields.split(".") if fields else []
            return declaration, (entry, *field_path)
        name = key[:_MAX_MATCHED_KEY_LENGTH]
        while name := name.rpartition(".")[0]:
            parent = self.by_name.get(name)
            if parent and (parent.shape in ("map", "model") or parent.item is None):
                entry = key[len(name) + 1 :]
                has_fields = parent.shape == "model" or bool(models_in(parent.item))
                nests = has_fields or parent.keeps_types
                path = tuple(entry.split(".", _MAX_FIELD_DEPTH)) if nests else (entry,)
                return parent, path
        return None

    def hint_for(self, key: str, otherwise: str = "declare it under config.properties") -> str:
        """Return the hint for an unknown key: the nearest declared name, or else `otherwise`."""
        if nearest_name := closest_match(key, self.by_name):
            return f"did you mean '{nearest_name}' ({self.by_name[nearest_name].where})?"
        return otherwise

    def hint_for_part(self, key: str) -> str:
        """Return the hint for reading a key that only names a field or an entry of a property, or else ""."""
        declaration, path = self.match(key) or (None, ())
        if declaration is None or not path:
            return ""
        return f"to read a field or an entry, ask for the whole property '{declaration.key}'"

    def hint_for_left_out(self, key: str) -> str:
        """Return the hint for a key that has no value because a bean was not imported, or else ""."""
        is_open = self.open_prefixes.variable_for(key) is not None
        if not self.open_prefixes.config_only:
            return "the bean with its 'config_prefix' is switched off" if is_open else ""
        if is_open:
            remedy = (
                "declare it under config.properties with its type and default, or read it from app.config"
            )
        elif key in self.by_name:
            remedy = "declare each key in its value under config.properties, with its type and default"
        else:
            return ""
        return f"load_config imports no bean, so it cannot know what 'config_prefix' declares: {remedy}"


def _read_declaration(
    key: str, where: Location, entry: MappingNode, reader: ValueReader, importer: Importer
) -> PropertyDeclaration:
    default = entry.get("default")
    value_type = _read_type(entry["type"], reader, importer) if "type" in entry else _infer_type(default)
    if "of" in entry and "type" not in entry and default is None:
        value_type = list
    shape = _shape_of(value_type)
    if shape in ("list", "map"):
        if "of" in entry:
            value_type = _read_type(entry["of"], reader, importer)
        else:
            value_type = _infer_item_type(default, has_type_key="type" in entry)
    elif "of" in entry and value_type:
        message = f"property '{key}' has 'of', but is no list or map"
        reader.report.error(
            "conflicting-keys", entry.key_location("of"), message, "add 'type: list' or 'type: map'"
        )
    description = entry.get("description")
    return PropertyDeclaration(
        key=key,
        where=where,
        options=entry,
        shape=shape,
        item=value_type,
        description=description.text.strip() if isinstance(description, ScalarNode) else "",
        optional=reader.get(entry, "optional", bool, default=False) or is_null(default),
        # A declaration with a mistake in it may have been meant as a secret.
        secret=reader.get(entry, "secret", bool, entry.has_errors) or models.has_secret_field(value_type),
        aliases=tuple(alias.text for alias in reader.located_strs(entry, "aliases")),
        keeps_types=value_type is Any and ("of" in entry or shape == "single"),
        is_open_map=shape == "map" and "of" not in entry,
    )


def _shape_of(value_type: Any) -> _Shape:
    if value_type is list:
        return "list"
    if value_type is dict:
        return "map"
    return "model" if models_in(value_type) else "single"


def _read_type(node: Node, reader: ValueReader, importer: Importer) -> Any:
    """Return the type that `type` or `of` names. If it names none, report that and return None."""
    name = node.text.strip() if isinstance(node, ScalarNode) else ":"
    if name in _TYPES:
        return _TYPES[name]
    if name in ("Any", "typing.Any"):
        return Any
    from scoutdi.config.imported_types import hint_for_type_name, import_type, pydantic_reference

    if reference := name if ":" in name else pydantic_reference(name):
        return import_type(node, reference, importer, reader.report)
    from scoutdi.config.type_names import hint_for_foreign_type

    hint = hint_for_foreign_type(name, _TYPES) or hint_for_type_name(name) or suggest(name, _TYPES)
    reader.report.error("unknown-type", node.where, f"there is no property type '{name}'", hint)
    return None


def _infer_type(default: Node | None) -> Any:
    """Return the type of a property that declares none: the type of its default, or else `str`."""
    if isinstance(default, SequenceNode):
        return list
    if isinstance(default, MappingNode):
        return dict
    value_type = str if default is None else type(to_python(default))
    return value_type if value_type in _TYPES.values() else str


def _infer_item_type(default: Node | None, has_type_key: bool) -> Any:
    """Return the item type of a list or map that has no `of`, going by the items of its default."""
    if has_type_key and not isinstance(default, (SequenceNode, MappingNode)):
        return str
    nodes = default.items if isinstance(default, SequenceNode) else getattr(default, "entries", {}).values()
    item_types = {_infer_type(node) for node in nodes}
    if item_types == {int, float}:
        return float
    if len(item_types) == 1:
        return item_types.pop()
    return Any if item_types & {list, dict} else str

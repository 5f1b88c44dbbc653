"""The exact form of an event, which also says what type each value has.

It is a tree. A node is text, an integer, a boolean or null as JSON has them, or a mapping with one of these:

- `type` and `text`: a simple value of the standard library, such as a `Decimal`.
- `type` and `items`: a collection of the standard library. The items of a mapping are pairs.
- `json`: a field's value as pydantic writes it for the field's hint.
- `class` and `version`, with `plain` (see `event_plain`), `fields`, or the `value` of an enum's member.

A `class` is looked for only among the `declared` classes and their loaded subclasses. Those are the classes
in the hints of the fields that lead to the node. So a message cannot make its receiver create another class.
"""

from collections import Counter, OrderedDict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from typing import Any

from scoutdi.cluster.event_classes import find_class, generic_origin, is_publishable, version_of
from scoutdi.cluster.event_differences import differences, is_equal
from scoutdi.cluster.event_fields import (
    SECRET_CLASSES,
    UNDECLARED_FIELD,
    EventField,
    adapter_of,
    bases_with_fields,
    fields_of,
    is_undecorated,
    type_arguments,
    values_of,
)
from scoutdi.cluster.event_leaves import LEAF_FORMATS
from scoutdi.cluster.event_plain import PlainForm, describe_error, dump_json, load_plain, plain_form
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import with_article
from scoutdi.values.code_names import code_name

_Declared = frozenset[type]

_COLLECTIONS: dict[str, type] = {
    cls.__name__: cls for cls in (list, tuple, set, frozenset, deque, dict, OrderedDict, Counter)
}
_MASK = "**********"  # As pydantic writes a secret.


class UncarriedValueError(ScoutError):
    """The value at `path` in an event cannot be sent or rebuilt as it is."""

    def __init__(self, path: str, reason: str, remedy: str) -> None:
        super().__init__(f"{path.removeprefix('.')}: {reason}" if path else reason)
        self.remedy = remedy


def dump_exact(event: object, plain: PlainForm | None) -> dict[str, Any]:
    """Return the nodes of the event's fields, by name. `plain` is its plain form, if that is readable."""
    return _dump_fields(event, type(event), plain, frozenset(), "")


def load_exact(cls: type, sent_as: type, nodes: Mapping[str, Any], plain_body: Mapping[str, Any]) -> object:
    """Rebuild an event as `cls` from the nodes of its fields. `sent_as` is `cls` or a subclass of it."""
    nodes = {name: node for name, node in nodes.items() if _takes_field(cls, name)}
    values = _load_fields(sent_as, nodes, frozenset(), "")
    try:
        return _construct(cls, values, "")
    except UncarriedValueError:
        # Its validators may need aliases, or the values in the shape that JSON gives them.
        if "data" not in plain_body:
            raise
        return _set_fields(load_plain(cls, plain_body), values)


def _dump(value: Any, declared: _Declared, path: str) -> Any:
    cls = type(value)
    if cls in (str, int, bool, type(None)):
        return value
    if (node := _dump_standard(value, cls, declared, path)) is not None:
        return node
    if not declared.isdisjoint(cls.__mro__) and (node := _dump_declared(value, declared, path)) is not None:
        return node
    if isinstance(value, SECRET_CLASSES):
        return _MASK
    # What is left arrives as its base class, if at all. The publisher then sees whether that is still equal.
    for base in cls.__mro__[1:]:
        if (node := _dump_standard(value, base, declared, path)) is not None:
            return node
    if declared.isdisjoint(cls.__mro__) and (is_publishable(cls) or isinstance(value, Enum)):
        reason = f"it holds {with_article(cls.__name__)}, which its type does not name"
        raise UncarriedValueError(path, reason, f"name {cls.__name__} or a base class in the field's type")
    reason = f"JSON cannot hold {with_article(cls.__name__)}"
    raise UncarriedValueError(path, reason, "use a dataclass, a pydantic model or a plain value in its place")


def _dump_standard(value: Any, cls: type, declared: _Declared, path: str) -> dict[str, Any] | None:
    """Return the node of `value` as a `cls`, or None if that is no known class of the standard library."""
    name = cls.__name__
    if name in LEAF_FORMATS and LEAF_FORMATS[name].cls is cls:
        return {"type": name, "text": LEAF_FORMATS[name].dump(value)}
    if _COLLECTIONS.get(name) is not cls:
        return None
    items: list[Any] = []
    for index, item in enumerate(value.items() if issubclass(cls, dict) else value):
        if issubclass(cls, dict):
            items.append([_dump(part, declared, f"{path}[{index}]") for part in item])
        else:
            items.append(_dump(item, declared, f"{path}[{index}]"))
    return {"type": name, "items": items}


def _dump_declared(value: Any, declared: _Declared, path: str) -> dict[str, Any] | None:
    """Return the node of an instance of a declared class or a subclass, or None if there is no way."""
    # The receiver may never have evaluated `Page[int]`, unless a hint says so.
    cls = type(value) if type(value) in declared else generic_origin(type(value))
    node = {"class": code_name(cls), "version": version_of(cls)}
    if isinstance(value, Enum):
        return {**node, "value": _dump(value.value, declared, path)}
    plain = None
    with suppress(Exception):
        plain = plain_form(value, cls)
    if plain and not plain.differences:
        return {**node, "plain": plain.body}
    if is_publishable(cls) or _is_named_tuple(cls):
        return {**node, "fields": _dump_fields(value, cls, plain, declared, path)}
    if plain and not is_equal(plain.differences):
        raise _lossy_serializer(path)
    return None


def _dump_fields(
    owner: object, cls: type, plain: PlainForm | None, declared: _Declared, path: str
) -> dict[str, Any]:
    fields = fields_of(cls)
    inherited = [fields_of(base) for base in bases_with_fields(cls)]
    declared |= type_arguments(cls)
    changed = [each.path + "." for each in plain.differences if not each.is_equal] if plain else None
    nodes = {}
    for name, value in values_of(owner).items():
        field, field_path = fields.get(name, UNDECLARED_FIELD), f"{path}.{name}"
        # What the class keeps out of its JSON must not get out this way.
        is_changed = changed is None or any(each.startswith((f".{name}.", f".{name}[")) for each in changed)
        if field.is_excluded(value):
            if is_changed and plain:
                remedy = "leave the field at its default, or do not exclude it"
                raise UncarriedValueError(field_path, "it is excluded, so its value would be lost", remedy)
            continue
        if field.has_serializer and is_changed:
            _validated(partial(plain_form, owner, cls), path)  # Another field may be at fault.
            raise _lossy_serializer(field_path)
        # The receiver may know only a base class, and would read the JSON by the hint that it has there.
        has_same_hint = all(base.get(name, field).hint == field.hint for base in inherited)
        node = _dump_by_hint(value, field) if has_same_hint else None
        nodes[name] = node or _dump(value, declared | field.classes, field_path)
    return nodes


def _lossy_serializer(path: str) -> UncarriedValueError:
    remedy = "let the serializer write all of the value, or remove it"
    return UncarriedValueError(path, "what its serializer writes does not give it back", remedy)


def _dump_by_hint(value: object, field: EventField) -> dict[str, Any] | None:
    """Return the field's `json` node if that gives the value back. A hint may know how to write any class."""
    if field.classes and type(value) not in (str, int, bool, type(None)):
        with suppress(Exception):
            text = dump_json(field.adapter, value)
            if not differences(value, _load_by_hint(text, field)):
                return {"json": text}
    return None


def _load_by_hint(text: str, field: EventField) -> object:
    return field.adapter.validate_json(text, by_name=True, by_alias=False)


def _load(node: Any, declared: _Declared, path: str) -> Any:
    if not isinstance(node, dict):
        return node
    if "text" in node:
        return LEAF_FORMATS[node["type"]].load(node["text"])
    if "items" not in node:
        return _load_declared(node, declared, path)
    cls: Any = _COLLECTIONS[node["type"]]
    items = [(item, f"{path}[{index}]") for index, item in enumerate(node["items"])]
    if issubclass(cls, dict):
        return cls({_load(key, declared, at): _load(value, declared, at) for (key, value), at in items})
    return cls(_load(item, declared, at) for item, at in items)


def _load_declared(node: Mapping[str, Any], declared: _Declared, path: str) -> object:
    name = node["class"]
    cls = find_class(name, declared)
    if cls is None:
        reason = f"{name!r} is not loaded here as a subclass of the field's type"
        raise UncarriedValueError(path, reason, "import the module of that class")
    if node["version"] != version_of(cls):
        reason = f"it is version {node['version']} of {name}, and this process has {version_of(cls)}"
        raise UncarriedValueError(path, reason, "deploy one version")
    if issubclass(cls, Enum):
        return cls(_load(node["value"], declared, path))
    if "plain" in node:
        return _validated(lambda: load_plain(cls, node["plain"]), path)
    return _construct(cls, _load_fields(cls, node["fields"], declared, path), path)


def _load_fields(cls: type, nodes: Mapping[str, Any], declared: _Declared, path: str) -> dict[str, Any]:
    """Return the values of the fields. One that this version of the class does not have is left out."""
    fields = fields_of(cls)
    declared |= type_arguments(cls)
    values = {}
    for name, node in nodes.items():
        field = fields.get(name, UNDECLARED_FIELD)
        if not _takes_field(cls, name):
            continue
        if isinstance(node, dict) and "json" in node:
            values[name] = _validated(partial(_load_by_hint, node["json"], field), f"{path}.{name}")
        else:
            values[name] = _load(node, declared | field.classes, f"{path}.{name}")
    return values


def _construct(cls: type, values: dict[str, Any], path: str) -> object:
    """Create an instance through pydantic, so that the values are checked and the constructor runs."""
    if _is_named_tuple(cls):
        return cls(**values)
    fields = fields_of(cls)
    arguments = {name: value for name, value in values.items() if fields.get(name, UNDECLARED_FIELD).is_init}
    data = values["root"] if getattr(cls, "__pydantic_root_model__", False) else arguments
    validate = partial(adapter_of(cls).validate_python, data, strict=False, by_name=True, by_alias=False)
    return _set_fields(_validated(validate, path), values)


def _set_fields(instance: object, values: Mapping[str, Any]) -> object:
    """Undo what the validators and the constructor have done to the values, for the second time."""
    fields, built = fields_of(type(instance)), values_of(instance)
    extras = getattr(instance, "__pydantic_extra__", None)
    for name, value in values.items():
        if name in built and not differences(value, built[name]):
            continue
        if name in fields or is_undecorated(type(instance)):
            object.__setattr__(instance, name, value)  # The class may be frozen.
        elif extras is not None:
            extras[name] = value
    return instance


def _validated(validate: Callable[[], object], path: str) -> object:
    try:
        return validate()
    except Exception as error:
        if getattr(error, "code", None) == "class-not-fully-defined":  # One of pydantic's error codes.
            remedy = "import what its hints name at run time, not under TYPE_CHECKING"
            raise UncarriedValueError(path, "the hint of a field cannot be resolved", remedy) from None
        remedy = "give its fields plain types, and values of those types"
        raise UncarriedValueError(path, describe_error(error), remedy) from None


def _takes_field(cls: type, name: str) -> bool:
    if name in fields_of(cls) or (is_undecorated(cls) and not name.startswith("_")):
        return True
    return bool(getattr(cls, "model_config", {}).get("extra") == "allow")


def _is_named_tuple(cls: type) -> bool:
    return issubclass(cls, tuple) and hasattr(cls, "_fields")

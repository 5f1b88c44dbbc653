"""Describes the fields of pydantic models, dataclasses and TypedDicts, and walks the hints inside a type."""

import dataclasses
import sys
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from scoutdi.values.aliases import expand_aliases, is_alias
from scoutdi.values.annotations import class_hints
from scoutdi.values.hints import is_model, origin_class, union_members, unwrap


class ModelField(NamedTuple):
    """One field of a model.

    Attributes:
        name: The name of its attribute.
        inputs: The keys under which pydantic takes its value, which are its aliases if it has any.
        hint: Its type, with any `Annotated`.
        info: pydantic's description of the field, or else that of `dataclasses`, or else None.
    """

    name: str
    inputs: tuple[str, ...]
    hint: Any
    info: Any

    def default(self) -> Any:
        """Return the default, or the result of the `default_factory`. None if there is neither."""
        try:
            if is_field_info(self.info):
                return None if self.info.is_required() else self.info.get_default(call_default_factory=True)
            if self.info is not None and self.info.default is dataclasses.MISSING:
                return self.info.default_factory()
        except Exception:  # There is no factory, or it needs the other fields.
            return None
        return getattr(self.info, "default", None)


def model_fields(hint: Any) -> list[ModelField] | None:
    """Return the fields of a pydantic model, dataclass or TypedDict. None for any other type."""
    cls: Any = origin_class(hint)
    if is_model(cls):
        return [
            ModelField(name, _inputs(name, info, cls.model_config), info.rebuild_annotation(), info)
            for name, info in cls.model_fields.items()
        ]
    if not is_model_type(cls):
        return None
    config = getattr(cls, "__pydantic_config__", {})
    fields = []
    for name, annotated in class_hints(cls, include_extras=True).items():
        if typing.get_origin(annotated) in (typing.Required, typing.NotRequired):
            [annotated] = get_args(annotated)
        own = getattr(cls, "__dataclass_fields__", {}).get(name)
        default = getattr(cls, "__pydantic_fields__", {}).get(name) or getattr(own, "default", None)
        described = next(filter(is_field_info, (default, *unwrap(annotated)[1])), None)
        info = default if is_field_info(default) else own
        fields.append(ModelField(name, _inputs(name, described, config), annotated, info))
    return fields


def _inputs(name: str, info: Any, config: Any) -> tuple[str, ...]:
    aliases = field_aliases(info) if info and config.get("validate_by_alias", True) else []
    if not aliases and config.get("alias_generator") and info is None:
        generator = config["alias_generator"]
        alias = generator(name) if callable(generator) else generator.generate_aliases(name)[0]
        aliases = [alias] if alias else []
    by_name = config.get("populate_by_name") or config.get("validate_by_name")
    return tuple(dict.fromkeys([*aliases, name] if by_name or not aliases else aliases))


def field_aliases(field: Any) -> list[str]:
    """Return the other names under which a field of a pydantic model takes its input."""
    choices = getattr(field.validation_alias, "choices", [field.validation_alias])
    return [alias for alias in choices if isinstance(alias, str)]


def fields_by_key(hint: Any) -> dict[str, ModelField]:
    """Return a model's fields by each key that sets one: its aliases and its name. Empty for other types."""
    fields = model_fields(hint) or []
    return {field.name: field for field in fields} | {key: field for field in fields for key in field.inputs}


def set_fields(instance: Any) -> dict[str, Any]:
    """Return the fields of a model or a dataclass that do not follow the class's defaults, by input key."""
    fields = model_fields(type(instance)) or []
    if is_model(type(instance)):
        given = [field for field in fields if field.name in instance.model_fields_set]
        extra = instance.model_extra or {}
    else:
        defaults = {field.name: field.default for field in dataclasses.fields(instance) if field.init}
        given = [
            field
            for field in fields
            if field.name in defaults and getattr(instance, field.name) is not defaults[field.name]
        ]
        extra = {}
    return {field.inputs[0]: getattr(instance, field.name) for field in given} | extra


def is_field_info(candidate: object) -> bool:
    """Return whether it is the result of pydantic's `Field`, without importing pydantic."""
    fields = sys.modules.get("pydantic.fields")
    return fields is not None and isinstance(candidate, fields.FieldInfo)


def parses_json(hint: Any) -> bool:
    """Return whether the type is pydantic's `Json` or `Json[...]`, whose input is text."""
    json_type = getattr(sys.modules.get("pydantic.types"), "Json", None)
    if json_type is None:
        return False
    parts = [unwrap(member) for member in (hint, *union_members(unwrap(hint)[0]))]
    return any(bare is json_type or json_type in map(type, metadata) for bare, metadata in parts)


def alternatives(hint: Any) -> list[Any]:
    """Return the types that a hint allows, without `Annotated`, aliases and `NewType`."""
    hint = unwrap(hint)[0]
    if hasattr(hint, "__supertype__"):
        return alternatives(hint.__supertype__)
    members = union_members(hint)
    return [hint] if len(members) == 1 else [option for member in members for option in alternatives(member)]


def is_model_type(hint: Any) -> bool:
    """Return whether the type is a pydantic model, a dataclass or a TypedDict."""
    cls = origin_class(hint)
    if cls is None:
        return False
    return (
        is_model(cls) or dataclasses.is_dataclass(cls) or (dict in cls.__mro__ and hasattr(cls, "__total__"))
    )


def models_in(hint: Any) -> list[Any]:
    """Return the models among the types that a hint allows."""
    return list(filter(is_model_type, alternatives(hint)))


def nested_hints(hint: Any, seen: list[Any] | None = None) -> Iterator[Any]:
    """Yield the hint, its metadata, and the same for its arguments and fields, at any depth."""
    seen = [] if seen is None else seen
    if is_alias(hint):
        # A recursive alias may get other arguments at each level, so it is opened only once.
        for argument in get_args(hint):
            yield from nested_hints(argument, seen)
        alias = typing.get_origin(hint) or hint
        if alias in seen:
            return
        seen.append(alias)
        hint = expand_aliases(hint)
    hint, metadata = unwrap(hint)
    yield from (hint, *metadata)
    inner = list(hint if isinstance(hint, list) else get_args(hint))
    if hasattr(hint, "__supertype__"):
        inner.append(hint.__supertype__)
    if is_model_type(hint) and origin_class(hint) not in seen:
        seen.append(origin_class(hint))
        inner += [field.hint for field in model_fields(hint) or ()]
    for part in inner:
        yield from nested_hints(part, seen)

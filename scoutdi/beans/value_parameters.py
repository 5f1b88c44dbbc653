"""Tells the parameters that take a value from those that take a bean, and finds their types and defaults."""

import dataclasses
import inspect
from collections.abc import Callable
from enum import Enum
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Union, get_args, get_origin

from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.beans.signatures import NO_HINT, Parameter, UnresolvedHint
from scoutdi.config.config import Property
from scoutdi.values import models
from scoutdi.values.convert import MAPPINGS, SEQUENCES
from scoutdi.values.fields import is_field_info, parses_json
from scoutdi.values.hints import (
    NoneType,
    bare_type,
    is_model,
    is_subclass,
    origin_class,
    union_members,
    unwrap,
    without_none,
)

_SCALARS = (str, bytes, bool, int, float, complex, NoneType)
# The classes of these modules can be written as text.
_VALUE_MODULES = ("datetime", "decimal", "fractions", "ipaddress", "pathlib", "uuid", "zoneinfo")
_PYDANTIC_MODULES = ("pydantic", "pydantic_core", "pydantic_extra_types")
_CHANGING_VALIDATORS = ("AfterValidator", "EncodedBytes", "EncodedStr")
_NOT_VALUES = ("ImportString", "TypeAdapter", "tzinfo", "timezone")  # A config value is never imported.


class ValueParameter(NamedTuple):
    """A parameter that a property can fill.

    Attributes:
        parameter: The parameter as the signature has it.
        hint: The type of the value. For a `Property[T]` it is `T`.
        is_handle: Whether the parameter takes a `Property`.
        has_default: Whether the parameter can be left out.
    """

    parameter: Parameter
    hint: Any
    is_handle: bool
    has_default: bool

    @property
    def accepts_none(self) -> bool:
        return without_none(unwrap(self.hint)[0])[1]


def as_value_parameter(target: Any, parameter: Parameter, index: BeanIndex) -> ValueParameter | None:
    """Describe a parameter of the class or function `target`, or return None if it takes no value."""
    if parameter.variadic or parameter.name.startswith("_") or _has_provide_marker(parameter):
        return None
    hint, has_default = parameter.hint, not parameter.required
    if is_field_info(parameter.default):
        has_default = not parameter.default.is_required()
        if hint is not NO_HINT and parameter.default.metadata:
            hint = Annotated[(hint, *parameter.default.metadata)]
    bare = bare_type(hint)
    if is_handle := origin_class(bare) is Property:
        hint = next(iter(get_args(bare)), str)
    elif isinstance(hint, UnresolvedHint):
        if not has_default or parameter.default is None:
            return None
        hint = _type_of(parameter.default)
    elif hint is NO_HINT or hint in (Any, object):
        default = parameter_default(target, parameter) if has_default else None
        if default is not None:
            hint = _type_of(default)
        elif hint is NO_HINT:
            hint = str
    hint = _without_unserved_members(hint, index)
    if not _is_value_type(hint, None if is_handle else index, ()):
        return None
    return ValueParameter(parameter, _without_repeated_validators(target, hint), is_handle, has_default)


def parameter_default(target: Any, parameter: Parameter) -> Any:
    """Return a parameter's default. None if it has none, or if each instance gets another value."""
    field = _field_of(target, parameter)
    factory = getattr(field, "default_factory", None) or getattr(
        getattr(field, "default", None), "factory", None
    )
    if callable(factory) and (parameter.default is not None):
        return _constant_result(factory)
    if is_field_info(parameter.default):
        return None if parameter.default.is_required() else parameter.default.default
    is_marker = type(parameter.default) is object  # It stands for "not given".
    return None if parameter.required or is_marker else parameter.default


def parameter_description(target: Any, parameter: Parameter) -> str:
    """Return the description that pydantic's `Field` gives the parameter, or ""."""
    candidates: tuple[Any, ...] = (_field_of(target, parameter), *unwrap(parameter.hint)[1])
    return next((item.description for item in candidates if is_field_info(item) and item.description), "")


def _field_of(target: Any, parameter: Parameter) -> Any:
    """Return the field of a dataclass, attrs class or pydantic model that the parameter stands for."""
    cls, name = origin_class(target), parameter.name
    if is_field_info(parameter.default):
        return parameter.default
    if pydantic_fields := getattr(cls, "__pydantic_fields__", None) or getattr(cls, "model_fields", None):
        aliased = (
            field for field in pydantic_fields.values() if name in (field.alias, field.validation_alias)
        )
        return next(aliased, pydantic_fields.get(name))
    # A constructor that is written by hand has defaults of its own, and not the library's marker.
    if type(parameter.default).__module__ == "dataclasses":
        return getattr(cls, "__dataclass_fields__", {}).get(name)
    if type(parameter.default).__module__.startswith("attr."):
        return next((field for field in getattr(cls, "__attrs_attrs__", ()) if field.alias == name), None)
    return None


def _constant_result(factory: Callable[[], Any]) -> Any:
    try:
        first = factory()
        return first if first == factory() else None
    except Exception:  # It needs the other fields, or it will fail again when the bean is created.
        return None


def _has_provide_marker(parameter: Parameter) -> bool:
    candidates = (parameter.default, *unwrap(parameter.hint)[1])
    return any(type(candidate).__module__ == "dependency_injector.wiring" for candidate in candidates)


def _type_of(default: Any) -> Any:
    """Return the type of a parameter that has only its default to go by."""
    kind: Any = type(default)
    if kind not in (list, tuple, set, frozenset, dict):
        return kind
    item_types = {type(item) for item in (default.values() if kind is dict else default)}
    if len(item_types) != 1:
        return kind
    item = item_types.pop()
    return kind[{dict: (str, item), tuple: (item, ...)}.get(kind, item)]


def _without_unserved_members(hint: Any, index: BeanIndex) -> Any:
    """Return `str` for a union such as `str | URL`, if neither config nor a bean can give a `URL`."""
    bare, metadata = unwrap(hint)
    kept = tuple(
        member
        for member in union_members(bare)
        if _is_value_type(member, None, ()) or index.candidates(DependencyKey.of(member))
    )
    if kept in ((), (NoneType,), union_members(bare)):
        return hint
    union: Any = Union[kept]  # noqa: UP007
    return Annotated[(union, *metadata)] if metadata else union


def _without_repeated_validators(target: Any, hint: Any) -> Any:
    """Leave out the validators that may change a value, if the class will run them itself."""
    if not hasattr(target, "__pydantic_validator__"):
        return hint
    required, is_optional = without_none(hint)
    if parses_json(required):
        return str | None if is_optional else str
    bare, metadata = unwrap(hint)
    kept = [item for item in metadata if type(item).__name__ not in _CHANGING_VALIDATORS]
    return Annotated[(bare, *kept)] if kept else bare


def _is_value_type(hint: Any, index: BeanIndex | None, enclosing: tuple[Any, ...]) -> bool:
    """Return whether config can hold a value of this type, and no bean in `index` has the type.

    `enclosing` are the types that it is a part of, so that a type can contain itself.
    """
    if hint in enclosing:
        return True
    enclosing = (*enclosing, hint)
    if any(type(item).__name__ == "ImportString" for item in unwrap(hint)[1]):
        return False
    hint, qualifiers = DependencyKey.of(hint)
    if qualifiers:
        return False
    if hint in (Any, object, ...) or hint in _SCALARS or get_origin(hint) is Literal:
        return True
    origin = get_origin(hint) or hint
    if len(union_members(hint)) > 1 or origin in SEQUENCES or origin in MAPPINGS:
        return all(_is_value_type(part, index, enclosing) for part in get_args(hint))
    package = str(getattr(origin, "__module__", "")).partition(".")[0]
    if getattr(origin, "__name__", "") in _NOT_VALUES:
        return False
    if index is not None and package not in _VALUE_MODULES and index.candidates(DependencyKey(hint)):
        return False
    if hasattr(hint, "__supertype__"):
        return _is_value_type(hint.__supertype__, None, enclosing)
    if (fields := models.fields_of(hint)) is not None:
        # A dataclass that has no fields, or that holds a bean, is most likely a bean itself.
        is_data = is_model(hint) or (bool(fields) and not inspect.isabstract(origin))
        parts = [part for part in fields.values() if not _is_class_variable(part)]
        return is_data and all(_is_value_type(part, None, enclosing) for part in parts)
    return (
        package in (*_VALUE_MODULES, *_PYDANTIC_MODULES)
        or is_subclass(hint, Enum)
        or getattr(origin, "__qualname__", "") == "Pattern"
        or hasattr(origin, "__get_pydantic_core_schema__")
    )


def _is_class_variable(hint: Any) -> bool:
    return get_origin(hint) is ClassVar or hint is dataclasses.KW_ONLY

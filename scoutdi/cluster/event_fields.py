"""Describes the fields of the dataclasses and pydantic models in an event, and the classes they may hold."""

import dataclasses
import typing
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, PlainSerializer, Secret, SecretBytes, SecretStr, TypeAdapter, WrapSerializer
from pydantic.fields import FieldInfo

from scoutdi.cluster.event_classes import generic_origin, is_publishable
from scoutdi.values.aliases import expand_aliases
from scoutdi.values.annotations import class_hints

SECRET_CLASSES = (Secret, SecretBytes, SecretStr)  # These are sent masked.
# Such a class, as `object` or `Sequence`, says too little to vouch for its subclasses.
_GENERAL_MODULES = (
    "builtins",
    "typing",
    "typing_extensions",
    "types",
    "abc",
    "collections",
    "collections.abc",
)


adapter_of: Callable[[type], Any] = lru_cache(maxsize=256)(TypeAdapter)


@dataclasses.dataclass
class EventField:
    """A field of a dataclass, a pydantic model or a named tuple."""

    hint: Any
    is_init: bool = True
    has_serializer: bool = False  # Its owner has code that writes it, perhaps to hide something.
    is_excluded: Callable[[object], bool] = lambda value: False

    @cached_property
    def adapter(self) -> Any:
        return TypeAdapter(self.hint)

    @cached_property
    def classes(self) -> frozenset[type]:
        """The classes that the hint mentions."""
        return classes_in([self.hint])


UNDECLARED_FIELD = EventField(Any)


def _read_fields(cls: type) -> dict[str, EventField]:
    """Return the fields of a dataclass, a pydantic model or a named tuple, by name."""
    infos = getattr(cls, "__pydantic_fields__", {})
    hints = {} if issubclass(cls, BaseModel) else class_hints(cls, include_extras=True)
    hints |= {name: info.rebuild_annotation() for name, info in infos.items()}
    dataclass_fields = {}
    if dataclasses.is_dataclass(cls):
        dataclass_fields = {field.name: field for field in dataclasses.fields(cls)}
    serialized = _serialized_fields(cls)
    fields = {}
    for name in dataclass_fields or infos or getattr(cls, "_fields", ()):
        hint = hints.get(name, Any)
        declaration = dataclass_fields.get(name)
        # Wherever a `Field(...)` may stand.
        settings = [infos.get(name), declaration and declaration.default, *getattr(hint, "__metadata__", ())]
        fields[name] = EventField(
            hint,
            is_init=declaration is None or declaration.init,
            has_serializer=bool({name, "*"} & serialized) or _names_serializer(hint),
            is_excluded=_exclusion(settings),
        )
    return fields


fields_of: Callable[[type], dict[str, EventField]] = lru_cache(maxsize=256)(_read_fields)


def bases_with_fields(cls: type) -> list[type]:
    """Return the base classes as which a receiver might read some fields of a `cls`."""
    return [base for base in cls.__mro__[1:] if is_publishable(base) and fields_of(base)]


def values_of(instance: object) -> dict[str, Any]:
    """Return the values of the fields that an instance has, including the undeclared ones."""
    values = {name: getattr(instance, name) for name in fields_of(type(instance)) if hasattr(instance, name)}
    if is_undecorated(type(instance)):
        values |= {name: value for name, value in attributes_of(instance).items() if name[:1] != "_"}
    return values | (getattr(instance, "__pydantic_extra__", None) or {})


def is_undecorated(cls: type) -> bool:
    """Return whether `cls` only inherits from a dataclass. Its public attributes then count as fields."""
    return "__dataclass_fields__" not in vars(cls) and dataclasses.is_dataclass(cls)


def attributes_of(instance: object) -> dict[str, Any]:
    """Return what is in the instance's `__dict__` and slots, except the results of cached properties."""
    state: Any = object.__getstate__(instance)
    in_dict, in_slots = state if isinstance(state, tuple) else (state, {})
    return {
        name: value
        for name, value in ((in_dict or {}) | in_slots).items()
        if not isinstance(getattr(type(instance), name, None), cached_property)
    }


def type_arguments(cls: type) -> frozenset[type]:
    """Return the classes that `cls` gives its generic bases, as `Order` in `class Sold(Sale[Order])`."""
    bases = [base for each in cls.__mro__ for base in vars(each).get("__orig_bases__", ())]
    return classes_in(argument for base in bases for argument in get_args(base))


def classes_in(hints: Iterable[Any]) -> frozenset[type]:
    """Return the classes that the hints mention at any depth, except the general ones."""
    parts = [part for hint in hints for part in _parts_of(hint, [])]
    classes = {part for part in parts if isinstance(part, type) and part.__module__ not in _GENERAL_MODULES}
    return frozenset(classes | {generic_origin(cls) for cls in classes})


def _parts_of(hint: Any, seen: list[Any]) -> Iterator[Any]:
    """Yield a hint and all that it is made of, but not the fields of a dataclass or a model."""
    if any(hint is other for other in seen):  # An alias or a TypedDict may contain itself.
        return
    seen.append(hint)
    yield hint
    origin = get_origin(hint)
    if origin is Literal:
        parts: Iterable[Any] = map(type, get_args(hint))
    elif origin is Annotated:
        parts = get_args(hint)
    elif origin:
        parts = [origin, *get_args(hint)]
    elif isinstance(hint, TypeVar):
        parts = [hint.__bound__, *hint.__constraints__, getattr(hint, "__default__", None)]
    elif isinstance(hint, typing.NewType):
        parts = [hint.__supertype__]
    elif isinstance(hint, type) and hasattr(hint, "__required_keys__"):  # A TypedDict.
        parts = class_hints(hint, include_extras=True).values()
    elif isinstance(hint, type):
        parts = getattr(hint, "__pydantic_generic_metadata__", {}).get("args", ())
    else:
        parts = [expand_aliases(hint)]
    for part in parts:
        yield from _parts_of(part, seen)


def _names_serializer(hint: Any) -> bool:
    return any(isinstance(part, PlainSerializer | WrapSerializer) for part in _parts_of(hint, []))


def _serialized_fields(cls: type) -> set[str]:
    """Return the names of the fields that have a serializer method. `*` stands for all."""
    if decorators := getattr(cls, "__pydantic_decorators__", None):
        serializers = [*decorators.field_serializers.values(), *decorators.model_serializers.values()]
        infos = [serializer.info for serializer in serializers]
    else:
        members = [member for base in cls.__mro__ for member in vars(base).values()]
        infos = [getattr(member, "decorator_info", None) for member in members]
    return {name for info in infos if hasattr(info, "when_used") for name in getattr(info, "fields", "*")}


def _exclusion(settings: Iterable[object]) -> Callable[[object], bool]:
    """Return the test of whether `Field(exclude=...)` or `Field(exclude_if=...)` leaves a value out."""
    infos = [info for info in settings if isinstance(info, FieldInfo)]
    tests = [test for info in infos if (test := getattr(info, "exclude_if", None))]
    return lambda value: any(info.exclude for info in infos) or any(test(value) for test in tests)

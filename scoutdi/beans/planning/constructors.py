"""Explains a class whose constructor is not what its author meant, as when `@dataclass` is forgotten."""

import abc
import dataclasses
import difflib
import re
from collections.abc import Collection
from types import FunctionType, MemberDescriptorType
from typing import Any, NamedTuple

from scoutdi.beans.planning.members import is_open, methods_code, stored_names
from scoutdi.beans.planning.method_shapes import lacks_self, self_hint
from scoutdi.diagnostics.own_code import is_installed, is_scoutdi, is_standard_library
from scoutdi.diagnostics.problems import Location, closest_match, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.values.annotations import annotations_of, module_namespace
from scoutdi.values.hints import origin_class

_NO_FIELD = re.compile(r"\b(ClassVar|Final|KW_ONLY|TypeAlias)\b|_KW_ONLY_TYPE")
_HARMLESS_BASES = ("builtins", "abc", "typing", "typing_extensions", "collections.abc", "contextlib")
_MIN_SIMILARITY = 0.74


class ConstructorFault(NamedTuple):
    """What is wrong with a constructor. `culprit` is the class or the function to edit."""

    culprit: Any
    message: str
    hint: str
    field: str | None = None


def explain_unknown_argument(
    target: Any, name: str | None, where: Location, report: Report, code: str
) -> bool:
    """Report the constructor's fault if that is why it refuses an argument, and return whether it is.

    `name` is None for an argument that is passed by position.
    """
    cls = origin_class(target)
    fault = cls and _refusal(cls, name)
    if not fault:
        return False
    definition = report.find_definition(fault.culprit, fault.field)
    message = f"{fault.message}, so it cannot take what {where} gives it" if definition else fault.message
    report.error(code, definition or where, message, fault.hint, cause=fault.culprit)
    return True


def explain_forwarded_argument(cls: type, name: str, where: Location, report: Report) -> bool:
    """Warn of the fault that makes `cls` or a base refuse a name in `**kwargs`. Return whether it has one."""
    fault = next(filter(None, (_refusal(base, name) for base in cls.__mro__[:-1])), None)
    if not fault:
        return False
    definition = report.find_definition(fault.culprit, fault.field)
    message = f"{fault.message}, so it cannot take the '{name}' that {where} passes through **kwargs"
    report.warning("unknown-argument", definition or where, message, fault.hint, cause=fault.culprit)
    return True


def _refusal(cls: type, name: str | None) -> ConstructorFault | None:
    """Find why the class refuses an argument. Without any constructor, a misspelt one explains them all."""
    fault = _bad_init(cls, name) or _undecorated(cls, name) or _unannotated(cls, name)
    return fault or (_bad_init(cls, None) if cls.__init__ is object.__init__ else None)  # type: ignore[misc]


def find_silent_fault(cls: type, set_elsewhere: Collection[str], has_prefix: bool) -> ConstructorFault | None:
    """Return why instances will lack attributes, or the values under their bean's `config_prefix`.

    `set_elsewhere` are the names that other code sets.
    """
    takes_nothing = has_prefix and cls.__init__ is object.__init__  # type: ignore[misc]
    if fault := _bad_init(cls, None) or (_undecorated(cls, None) if takes_nothing else None):
        return fault
    declarers = [base for base in cls.__mro__ if _fields(base)]
    if not declarers or not _is_ordinary(cls) or is_open(cls):
        return None
    codes = list(methods_code(cls))
    stored = {*set_elsewhere, *(name for code in codes for name in stored_names(code))}
    for base in declarers:
        names = [name for name in _fields(base) if name not in stored and _lacks_value(cls, name)]
        if "__init__" in vars(base) or _has_written_init(cls):
            names = [name for name in names if any(name in code.co_names for code in codes)]
            hint = f"set it in __init__, as in self.{names[0]} = {names[0]}" if names else ""
            hint += ", or remove __init__ and add @dataclass"
        else:
            hint = (
                f"add @dataclass above 'class {base.__name__}', or set it in __init__ or under 'attributes'"
            )
        if names:
            return ConstructorFault(
                base, f"{base.__name__} annotates {quoted(names)}, which nothing sets", hint
            )
    return None


def _bad_init(cls: type, argument: str | None) -> ConstructorFault | None:
    """Find an `__init__` that is misspelt or lacks `self`. With `argument`, one that has this parameter."""
    for base in cls.__mro__[:-1]:
        init = vars(base).get("__init__")
        if isinstance(init, FunctionType) and lacks_self(init, base):
            return ConstructorFault(init, f"{base.__name__}.__init__ has no 'self'", self_hint(init))
        if init is not None or not _is_ordinary(base):
            return None
        for name, member in vars(base).items():
            if isinstance(member, FunctionType) and _misspells_init(name, member, cls, argument):
                message = f"{base.__name__} has no constructor of its own, but a method '{member.__name__}'"
                return ConstructorFault(member, message, "rename it to '__init__'")
    return None


def _misspells_init(name: str, function: FunctionType, cls: type, argument: str | None) -> bool:
    code, written = function.__code__, function.__name__
    if difflib.SequenceMatcher(None, written.strip("_").lower(), "init").ratio() < _MIN_SIMILARITY:
        return False
    if any(name in other.co_names for other in methods_code(cls)):
        return False
    if argument is not None:
        return argument in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    is_like_constructor = code.co_argcount > 1 or bool(stored_names(code))
    return written.startswith("_") and written.count("_") > 1 and is_like_constructor


def _undecorated(cls: type, argument: str | None) -> ConstructorFault | None:
    """Find the class that annotates the argument as a field, and is no dataclass."""
    if not _is_ordinary(cls) or _has_written_init(cls):
        return None
    for base in cls.__mro__:
        if (fields := _fields(base)) and (argument is None or closest_match(argument, fields)):
            message = f"{base.__name__} annotates {quoted(fields)}, but has no constructor for its fields"
            return ConstructorFault(base, message, f"add @dataclass above 'class {base.__name__}'")
    return None


def _unannotated(cls: type, argument: str | None) -> ConstructorFault | None:
    """Find the dataclass in which the argument has a default, and lacks the hint that makes it a field."""
    if argument is None or not _is_ordinary(cls) or _has_written_init(cls):
        return None
    for base in filter(_is_generated, cls.__mro__):
        is_value = argument in vars(base) and not hasattr(vars(base)[argument], "__get__")
        if is_value and argument not in annotations_of(base):
            kind = type(vars(base)[argument]).__name__.replace("NoneType", "object")
            message = f"{base.__name__}.{argument} has no type hint, and is no field of the dataclass"
            return ConstructorFault(
                base, message, f"add a type hint, as in '{argument}: {kind} = ...'", argument
            )
    return None


def _fields(cls: type) -> list[str]:
    """Return the names that `@dataclass` would make fields of. Empty for a class that needs no such help."""
    if cls.__module__ in _HARMLESS_BASES or _is_generated(cls) or vars(cls).get("_is_protocol"):
        return []
    annotations = annotations_of(cls).items()
    return [name for name, hint in annotations if not (name.startswith("__") or _NO_FIELD.search(str(hint)))]


def _lacks_value(cls: type, name: str) -> bool:
    if any(_is_generated(base) and name in annotations_of(base) for base in cls.__mro__):
        return False
    return not hasattr(cls, name) or isinstance(getattr(cls, name), dataclasses.Field | MemberDescriptorType)


def _is_generated(cls: type) -> bool:
    return "__dataclass_fields__" in vars(cls) or "__attrs_attrs__" in vars(cls)


def _has_written_init(cls: type) -> bool:
    bases = (base for base in cls.__mro__[:-1] if not vars(base).get("_is_protocol"))
    owner = next((base for base in bases if "__init__" in vars(base)), None)
    return owner is not None and not _is_generated(owner)


def _is_ordinary(cls: type) -> bool:
    """Return whether no library, metaclass or hook has a say in how instances are made."""
    if type(cls) not in (type, abc.ABCMeta) and type(cls).__module__ not in _HARMLESS_BASES:
        return False
    for base in cls.__mro__[:-1]:
        file = module_namespace(base).get("__file__") or ""
        if base.__module__ in _HARMLESS_BASES[1:] or is_scoutdi(file):
            continue
        if (
            is_installed(file)
            or is_standard_library(file)
            or {"__new__", "__init_subclass__"} & {*vars(base)}
        ):
            return False
    return True

"""Tells what a class says about its instances' attributes, to check `{ref: bean.attribute}` at load."""

import dis
import inspect
from collections.abc import Collection, Iterator
from functools import cached_property
from types import CodeType, FunctionType, MemberDescriptorType, MethodDescriptorType, MethodType
from typing import Any, NamedTuple

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.signatures import NO_HINT, UnresolvedHint, attribute_hint, signature_of
from scoutdi.diagnostics.problems import closest_match, suggest, with_article
from scoutdi.values import models
from scoutdi.values.hints import bare_type, is_model, origin_class, type_name

# Code that uses one of these may set an attribute of any name.
_DYNAMIC_NAMES = frozenset({"setattr", "__setattr__", "__dict__", "vars"})
_UNKNOWN_NAME_HINT = "correct the name; if other code sets it, annotate it in the class"
# For the names that dependency-injector's providers have.
_PROVIDER_HINTS = {
    "provided": "leave out '.provided': {ref: id.attribute} reads the attribute from the bean",
    "provider": "write {ref: id} for a parameter hinted Lazy[...], or pass the class as module:Class",
}


class Member(NamedTuple):
    """What is known of the attribute at the end of a path.

    Attributes:
        type: Its type, which is `MethodType` for a method. None if it is not known.
        is_async: Whether it is a method that is a coroutine function.
    """

    type: Any = None
    is_async: bool = False


class UnknownMember(NamedTuple):
    """The problem of a path that names an attribute which does not exist."""

    code: str
    message: str
    hint: str


def may_have(bean: BeanDefinition, name: str) -> bool:
    """Return whether the bean declares the attribute, forwards unknown ones, or is of an unknown type."""
    cls = origin_class(bean.type)
    return cls is None or hasattr(cls, "__getattr__") or _declares(bean.type, name, _set_by_manifest(bean))


def follow(bean: BeanDefinition, path: Collection[str], wants_method: bool) -> Member | UnknownMember:
    """Follow the attributes from the bean's type, for as long as the classes tell their types."""
    member, label, extra = Member(bean.type), f"bean '{bean.id}'", _set_by_manifest(bean)
    is_exact = bean.factory is not None and bean.factory.kind in ("class", "service")
    followed = bean.id
    for name in path:
        cls = origin_class(member.type)
        if cls is None or cls is MethodType:
            return Member()
        if not _declares(member.type, name, extra):
            if is_open(cls) or (not is_exact and _subclass_declares(cls, name)):
                return Member()
            names = [known for known in sorted({*_names(cls), *extra}) if not known.startswith("_")]
            closest = closest_match(name, names)
            # A factory may return a subclass or add attributes, so only a near miss is a mistake there.
            if not is_exact and not closest:
                return Member()
            is_method = _member(cls, closest).type is MethodType if closest else wants_method
            kind = "method" if is_method else "attribute"
            message = f"{label} is {with_article(type_name(member.type))}, which has no {kind} '{name}'"
            hint = _PROVIDER_HINTS.get(name) or suggest(name, names, _UNKNOWN_NAME_HINT)
            return UnknownMember(f"unknown-{kind}", message, hint)
        member = Member() if name in extra else _member(member.type, name)
        followed += f".{name}"
        label, extra, is_exact = f"'{followed}'", set(), False
    return member


def _set_by_manifest(bean: BeanDefinition) -> set[str]:
    """Return the names that the bean's `attributes` or its factory function set."""
    names = set(bean.keys.mapping("attributes").entries)
    if bean.factory and isinstance(bean.factory.target, FunctionType):
        names.update(name for code in code_of(bean.factory.target) for name in stored_names(code))
    return names


def _declares(owner: Any, name: str, extra: Collection[str] = ()) -> bool:
    cls = origin_class(owner)
    assert cls
    return (
        name in extra
        or any(name in vars(base) for base in cls.__mro__)
        or attribute_hint(owner, name) is not NO_HINT
        or any(name in code.co_names and name in stored_names(code) for code in methods_code(cls))
    )


def _subclass_declares(cls: type, name: str) -> bool:
    subclasses: list[type] = type.__subclasses__(cls)
    return any(_declares(subclass, name) or _subclass_declares(subclass, name) for subclass in subclasses)


def is_open(cls: Any) -> bool:
    """Return whether the instances may have attributes that the class does not name."""
    if is_model(cls):
        return bool(cls.model_config.get("extra") == "allow")
    if cls is object or hasattr(cls, "__getattr__") or isinstance(cls.__getattribute__, FunctionType):
        return True
    if not cls.__dictoffset__:
        return False
    if cls.__init__ is not object.__init__ and not isinstance(cls.__init__, FunctionType):
        return True
    # A frozen dataclass sets its fields through `__setattr__`, in code that has no file.
    return any(
        _DYNAMIC_NAMES.intersection(code.co_names) and code.co_filename != "<string>"
        for code in methods_code(cls)
    )


def _names(cls: type) -> Iterator[str]:
    yield from dir(cls)
    yield from models.fields_of(cls) or ()
    for code in methods_code(cls):
        yield from stored_names(code)


def _member(owner: Any, name: str) -> Member:
    static = inspect.getattr_static(origin_class(owner), name, None)
    if isinstance(static, (staticmethod, classmethod)):
        static = static.__func__
    if isinstance(static, (FunctionType, MethodDescriptorType)):
        return Member(MethodType, inspect.iscoroutinefunction(static))
    if isinstance(static, (property, cached_property)):
        signature = signature_of(static.fget if isinstance(static, property) else static.func)
        hint = signature.returns if signature else NO_HINT
    elif hasattr(type(static), "__get__") and not isinstance(static, MemberDescriptorType):
        return Member()  # A descriptor's annotation, such as `Mapped[int]`, is not the type of its value.
    else:
        hint = attribute_hint(owner, name)
    if hint is NO_HINT or isinstance(hint, UnresolvedHint):
        return Member()
    return Member(bare_type(hint))


def methods_code(cls: type) -> Iterator[CodeType]:
    for base in cls.__mro__:
        for member in list(vars(base).values()):
            if isinstance(member, property):
                member = member.fset or member.fget
            elif isinstance(member, (staticmethod, classmethod)):
                member = member.__func__
            if isinstance(member, FunctionType):
                yield from code_of(member)


def code_of(function: FunctionType) -> Iterator[CodeType]:
    """Yield the code of a function, of the function that it wraps, and of the functions inside them."""
    pending = [function.__code__, getattr(inspect.unwrap(function), "__code__", None)]
    while pending:
        if isinstance(code := pending.pop(), CodeType):
            yield code
            pending += code.co_consts


def stored_names(code: CodeType) -> set[str]:
    return {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"}

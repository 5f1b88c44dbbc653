"""Inspects, evaluates and names type hints."""

import sys
import types
import typing
from collections.abc import Mapping
from typing import Annotated, Any, ForwardRef, Literal, TypeVar, Union, get_args, get_origin

NoneType = type(None)

_SPECIAL_FORMS = (types.UnionType, Any, Union)


def unwrap(hint: Any) -> tuple[Any, tuple[object, ...]]:
    """Return the hint without `Annotated` and `type` aliases, and the metadata of `Annotated`."""
    metadata: tuple[object, ...] = ()
    while not isinstance(hint, type):
        if get_origin(hint) is Annotated:
            metadata += hint.__metadata__
            hint = hint.__origin__
        elif type(hint).__name__ == "TypeAliasType":
            hint = hint.__value__
        else:
            break
    return hint, metadata


def union_members(hint: Any) -> tuple[Any, ...]:
    """Return the alternatives of a union. Any other hint is its own only alternative."""
    is_union = type(hint) is not type and get_origin(hint) in (Union, types.UnionType)
    return get_args(hint) if is_union else (hint,)


def without_none(hint: Any) -> tuple[Any, bool]:
    """Return the hint without its `None` alternative, and whether it had one."""
    if type(hint) is type:
        return hint, False
    alternatives = union_members(hint)
    rest = tuple(alternative for alternative in alternatives if alternative is not NoneType)
    if len(rest) in (0, len(alternatives)):
        return hint, False
    return Union[rest], True  # noqa: UP007


def origin_class(hint: Any) -> type | None:
    """Return the class of a hint, such as `Repo` for both `Repo` and `Repo[User]`, or None."""
    origin = hint if type(hint) is type else get_origin(hint) or hint
    return origin if isinstance(origin, type) and origin not in _SPECIAL_FORMS else None


def is_subclass(hint: Any, base: Any) -> bool:
    """Return whether the class of `hint` is a subclass of `base`. Unlike `issubclass`, accept any hint."""
    cls = origin_class(hint)
    if cls is None:
        return False
    try:
        return base in cls.__mro__ or issubclass(cls, base)
    except TypeError:  # A Protocol that cannot be checked.
        return False


def is_model(hint: Any) -> bool:
    """Return whether the hint is a pydantic model, without importing pydantic."""
    pydantic = sys.modules.get("pydantic.main")
    return pydantic is not None and is_subclass(hint, pydantic.BaseModel)


def evaluate(hint: Any, namespace: Mapping[str, Any], local_names: Mapping[str, Any] | None = None) -> Any:
    """Evaluate a postponed annotation, such as a string. Any exception from evaluating it propagates."""
    if type(hint) is type:
        return hint
    if type(hint) is str:
        cls = namespace.get(hint)
        if type(cls) is type and hint not in (local_names or ()):
            return cls
    annotated = types.SimpleNamespace(__annotations__={"hint": hint})
    global_names = namespace if isinstance(namespace, dict) else dict(namespace)
    return typing.get_type_hints(annotated, global_names, dict(local_names or {}), include_extras=True)[
        "hint"
    ]


def substitute(hint: Any, arguments: Mapping[Any, Any]) -> Any:
    """Replace the type variables in a hint: `Repo[T]` becomes `Repo[User]`, given `{T: User}`."""
    if isinstance(hint, TypeVar):
        return arguments.get(hint, hint)
    if not arguments or not get_origin(hint):
        return hint
    parameters = getattr(hint, "__parameters__", ())
    if not parameters:
        return hint
    try:
        return hint[tuple(arguments.get(parameter, parameter) for parameter in parameters)]
    except TypeError:  # ParamSpec and the like, which play no part in selecting beans.
        return hint


def type_name(hint: Any) -> str:
    """Return the hint as a message shows it, without module names."""
    hint, _ = unwrap(hint)
    if hint is NoneType:
        return "None"
    if isinstance(hint, ForwardRef):
        return hint.__forward_arg__
    if len(alternatives := union_members(hint)) > 1:
        return " | ".join(map(type_name, alternatives))
    origin = get_origin(hint)
    if origin and origin is not Literal and get_args(hint):
        return f"{type_name(origin)}[{', '.join(map(type_name, get_args(hint)))}]"
    return getattr(hint, "__name__", None) or str(hint)

"""Inspects and names type hints."""

import sys
import types
from typing import Annotated, Any, ForwardRef, Literal, Union, get_args, get_origin

from scoutdi.values.aliases import UNIONS, expand_aliases
from scoutdi.values.annotations import reference_text

NoneType = type(None)

_SPECIAL_FORMS = (types.UnionType, Any, Union)


def unwrap(hint: Any) -> tuple[Any, tuple[object, ...]]:
    """Return the hint without its `Annotated` and with its aliases expanded, and that metadata."""
    if isinstance(hint, type):
        return hint, ()
    hint = expand_aliases(hint)
    return (hint.__origin__, hint.__metadata__) if get_origin(hint) is Annotated else (hint, ())


def union_members(hint: Any) -> tuple[Any, ...]:
    """Return the alternatives of a union. Any other hint is its own only alternative."""
    is_union = type(hint) is not type and get_origin(hint) in UNIONS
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


def bare_type(hint: Any) -> Any:
    """Return the `T` of a hint such as `T | None` or `Annotated[T, ...]`."""
    return unwrap(without_none(unwrap(hint)[0])[0])[0]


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


def accepts(hint: Any, actual: Any) -> bool:
    """Return whether a value of type `actual` fits the hint. True if that cannot be checked."""
    cls = origin_class(unwrap(hint)[0])
    if cls is None or getattr(cls, "_is_protocol", False) or origin_class(actual) is None:
        return True
    is_typed_dict = hasattr(cls, "__total__") and is_subclass(actual, dict)
    return is_typed_dict or is_subclass(actual, cls) or (cls is float and actual is int)


def is_model(hint: Any) -> bool:
    """Return whether the hint is a pydantic model, without importing pydantic."""
    pydantic = sys.modules.get("pydantic.main")
    return pydantic is not None and is_subclass(hint, pydantic.BaseModel)


def type_name(hint: Any) -> str:
    """Return the hint as a message shows it, without module names."""
    return _name(expand_aliases(hint))


def _name(hint: Any) -> str:
    if get_origin(hint) is Annotated:
        hint = hint.__origin__
    if hint is NoneType:
        return "None"
    if hint is ...:
        return "..."
    if isinstance(hint, list | tuple):  # The parameters of a Callable.
        return f"[{', '.join(map(_name, hint))}]"
    if isinstance(hint, ForwardRef):
        return reference_text(hint)
    if len(alternatives := union_members(hint)) > 1:
        return " | ".join(map(_name, alternatives))
    origin = get_origin(hint)
    if origin and origin is not Literal and get_args(hint):
        return f"{_name(origin)}[{', '.join(map(_name, get_args(hint)))}]"
    return getattr(hint, "__name__", None) or str(hint)

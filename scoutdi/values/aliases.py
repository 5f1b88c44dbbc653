"""Replaces the `type` aliases and the type variables in a hint with what they stand for."""

import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar, TypeVarTuple, Union, get_args, get_origin

from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.values.annotations import evaluate, module_namespace, type_parameter_names

UNIONS = (Union, types.UnionType)

# scoutdi looks into the arguments of these packages' generic types. Those of any other it only compares.
_TRANSPARENT_PACKAGES = ("builtins", "collections", "contextlib", "scoutdi", "types", "typing")


def is_alias(hint: Any) -> bool:
    """Return whether it is a `type` alias, of Python or of typing_extensions, with or without arguments."""
    return type(get_origin(hint) or hint).__name__ == "TypeAliasType"


def expand_aliases(hint: Any, strict: bool = False) -> Any:
    """Return the hint with each `type` alias in it replaced by its value, at any depth.

    A recursive alias stays where it is another type's argument, as in `list[Json]`, so expanding twice
    changes nothing. An alias also stays if its value cannot be evaluated, as for a name that is imported
    under `TYPE_CHECKING`. With `strict`, the exception from that propagates.
    """
    return hint if isinstance(hint, type) else _expand(hint, (), strict)


def parts_of(hint: Any) -> Iterator[Any]:
    """Yield the hint and its arguments at any depth, without `Annotated`. An alias is yielded as it is."""
    if get_origin(hint) is Annotated:
        hint = hint.__origin__
    yield hint
    for argument in hint if isinstance(hint, list) else get_args(hint):
        yield from parts_of(argument)


def substitute(hint: Any, arguments: Mapping[Any, Any]) -> Any:
    """Replace the type variables in a hint: `Repo[T]` becomes `Repo[User]`, given `{T: User}`."""
    if isinstance(hint, TypeVar):
        return arguments.get(hint, hint)
    if not arguments or not get_origin(hint):
        return hint
    values: list[Any] = []
    for parameter in getattr(hint, "__parameters__", ()):
        value = arguments.get(parameter, parameter)
        is_run = isinstance(parameter, TypeVarTuple) and isinstance(value, tuple | TypeVarTuple)
        values += value if is_run else [value]
    try:
        return hint[tuple(values)] if values else hint
    except TypeError:  # The arguments do not fit, which is for a type checker to say.
        return hint


def _expand(hint: Any, enclosing: tuple[Any, ...], strict: bool, is_argument: bool = False) -> Any:
    """Expand a hint inside the values of the aliases `enclosing`. Return the same object if it has none."""
    if isinstance(hint, type):
        return hint
    if type(hint) in (list, tuple):  # The parameters of a Callable, or the arguments of any hint.
        parts = [_expand(part, enclosing, strict, is_argument) for part in hint]
        return hint if all(new is old for new, old in zip(parts, hint, strict=True)) else type(hint)(parts)
    if is_alias(hint):
        try:
            value = _value_of(hint, enclosing, strict)
        except Exception:
            if strict:
                raise
            return hint
        return hint if is_argument and _mentions(parts_of(value), (*enclosing, hint)) else value
    origin = get_origin(hint)
    if origin is None or all(type(each) is type for each in getattr(hint, "__args__", ())):
        return hint
    if origin is Literal:  # Its arguments are values, or aliases of other `Literal`s.
        if not any(map(is_alias, get_args(hint))):
            return hint
        return origin[tuple(_expand(each, enclosing, strict) for each in get_args(hint))]
    if origin is Annotated:
        inner = _expand(hint.__origin__, enclosing, strict, is_argument)
        return hint if inner is hint.__origin__ else Annotated[(inner, *hint.__metadata__)]
    is_builtin_form = isinstance(hint, types.GenericAlias) or origin in UNIONS
    written = get_args(hint) if is_builtin_form else getattr(hint, "__args__", ())
    is_transparent = str(getattr(origin, "__module__", "")).partition(".")[0] in _TRANSPARENT_PACKAGES
    arguments = _expand(written, enclosing, strict and is_transparent, is_argument or origin not in UNIONS)
    if arguments is written:
        return hint
    if origin in UNIONS:
        return Union[arguments]  # noqa: UP007
    return origin[arguments] if is_builtin_form else hint.copy_with(arguments)


def _value_of(hint: Any, enclosing: tuple[Any, ...], strict: bool) -> Any:
    """Return the expanded value of an alias, with its type parameters filled in."""
    alias = get_origin(hint) or hint
    if alias in enclosing:
        return hint
    # The value may hold text, which is the only way to name something later before Python 3.12.
    local_names = {alias.__name__: alias, **type_parameter_names(alias)}
    value = evaluate(alias.__value__, module_namespace(alias), local_names)
    value = _expand(value, (*enclosing, alias), strict)
    value = substitute(value, _bind(alias.__type_params__, _expand(get_args(hint), enclosing, False)))
    if _mentions(_alternatives(value), [alias]):
        raise InvalidTypeError(f"the alias '{alias.__name__}' stands for itself")
    if strict:  # Whether an argument has to have a value depends on where the alias has put it.
        _expand(value, (*enclosing, alias), strict)
    return value


def _bind(parameters: tuple[Any, ...], arguments: tuple[Any, ...]) -> dict[Any, Any]:
    """Pair an alias's type parameters with its arguments, or else with their defaults."""
    values = [type(None) if argument is None else argument for argument in arguments]
    bound: dict[Any, Any] = {}
    for position, parameter in enumerate(parameters):
        if isinstance(parameter, TypeVarTuple) and arguments:
            count = len(arguments) - len(parameters) + 1
            values[position : position + count] = [tuple(values[position : position + count])]
        if position < len(values):
            bound[parameter] = values[position]
        elif hasattr(parameter, "has_default") and parameter.has_default():
            bound[parameter] = substitute(expand_aliases(parameter.__default__), bound)
    return bound


def _mentions(hints: Iterable[Any], aliases: Iterable[Any]) -> bool:
    """Return whether one of the hints is one of the aliases, with whichever arguments."""
    bare = [get_origin(alias) or alias for alias in aliases]
    return any(is_alias(hint) and (get_origin(hint) or hint) in bare for hint in hints)


def _alternatives(hint: Any) -> Iterator[Any]:
    """Yield what a value of the hint can be, through unions and `Annotated`."""
    origin = get_origin(hint)
    if origin is Annotated:
        yield from _alternatives(hint.__origin__)
    elif origin in UNIONS:
        for member in get_args(hint):
            yield from _alternatives(member)
    else:
        yield hint

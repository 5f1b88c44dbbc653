"""Checks the arguments that a constructor or function forwards through `**kwargs` to another."""

import inspect
from collections.abc import Collection
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from scoutdi.beans.arguments import Arguments
from scoutdi.beans.planning.kwargs_call import SUPER, find_kwargs_call
from scoutdi.diagnostics.problems import Location, quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.values.hints import origin_class
from scoutdi.values.nodes import MappingNode, Node

_MAX_HOPS = 20


class _Callee(NamedTuple):
    """A Python function as it is called. `bound` counts the `self` or `cls` that Python passes."""

    function: Any
    bound: int = 0
    cls: type | None = None  # The class of `self`.


class _Outcome(NamedTuple):
    """What becomes of the arguments at the function that ends the forwarding."""

    function: str
    accepted: Collection[str] = ()
    unknown: Collection[str] = ()
    missing: Collection[str] = ()
    doubled: Collection[str] = ()
    constructed: type | None = None  # The class, if the function is a constructor.


def _object_init(self: object) -> None:
    """Stands for `object.__init__`, whose signature claims to take anything."""


_object_init.__qualname__ = "object.__init__"


def check_forwarded_args(
    label: str,
    target: Any,
    method: str | None,
    arguments: Arguments,
    args: Node | None,
    where: Location,
    report: Report,
) -> None:
    """Warn of the arguments that will not fit where `target`, or its `method`, forwards them.

    `args` is the manifest's key, and `where` the place for a problem that no single argument has.
    """
    cls = origin_class(target)
    callee = _member(cls, method, cls.__mro__) if cls and method else _callee(cls or target)
    if callee is None or not callee.function.__code__.co_flags & inspect.CO_VARKEYWORDS:
        return
    outcome = _follow(callee, len(arguments.positional), set(arguments.named))
    if outcome is None:
        return
    written = args if isinstance(args, MappingNode) else MappingNode(where)
    unknown = [name for name in written.entries if name in outcome.unknown]
    for name in unknown:
        if outcome.constructed:
            from scoutdi.beans.planning.constructors import explain_forwarded_argument

            if explain_forwarded_argument(outcome.constructed, name, written.key_location(name), report):
                continue
        message = (
            f"{label} passes '{name}' through **kwargs to {outcome.function}, which has no such parameter"
        )
        unused = [each for each in outcome.accepted if each not in written.entries]
        report.warning("unknown-argument", written.key_location(name), message, suggest(name, unused))
    for name in written.entries.keys() & outcome.doubled:
        message = (
            f"{label} passes '{name}' through **kwargs to {outcome.function}, and its code passes it too"
        )
        report.warning("unknown-argument", written.key_location(name), message, "remove it from 'args'")
    if outcome.missing and not unknown:
        message = f"{label} has no value for {quoted(outcome.missing)}, which {outcome.function} needs"
        entries = ", ".join(f"{name}: ..." for name in outcome.missing)
        hint = f"set it in 'args', from where **kwargs passes it on: {{{entries}}}"
        report.warning("missing-argument", where, message, hint)


def _follow(callee: _Callee, positional: int, forwarded: set[str]) -> _Outcome | None:
    """Follow the names in `forwarded` to a function without `**kwargs`. None if that cannot be done."""
    accepted: list[str] = []
    from_code: set[str] = set()
    for _ in range(_MAX_HOPS):
        function = callee.function
        code, name = function.__code__, function.__qualname__.rpartition("<locals>.")[2]
        positional += callee.bound
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        filled = parameters[: min(positional, code.co_argcount)]
        by_name = parameters[code.co_posonlyargcount :]
        if doubled := forwarded & {*from_code, *filled[code.co_posonlyargcount :]}:
            return _Outcome(name, doubled=doubled)
        given = {*filled, *forwarded, *from_code}
        optional = {*parameters[code.co_argcount - len(function.__defaults__ or ()) : code.co_argcount]}
        optional.update(function.__kwdefaults__ or ())
        missing = [each for each in parameters if each not in given and each not in optional]
        accepted += [each for each in by_name if each not in filled and each not in from_code]
        forwarded = forwarded.difference(by_name)
        if not code.co_flags & inspect.CO_VARKEYWORDS:
            constructed = callee.cls if name.endswith(".__init__") else None
            return _Outcome(name, accepted, forwarded, missing, constructed=constructed)
        call = find_kwargs_call(code)
        following = call and _resolve(callee, call.callee)
        if missing:  # A name that is left over may be the missing one, misspelt.
            is_misspelt = following and forwarded
            return None if is_misspelt else _Outcome(name, missing=missing)
        if not call or not following:
            return None
        surplus = max(0, positional - code.co_argcount) if call.passes_args else 0
        from_code = from_code.difference(by_name) | call.keywords
        callee, positional = following, call.positional + surplus
    return None


def _callee(target: Any, cls: type | None = None) -> _Callee | None:
    """Return the Python function that a call of `target` runs, or None if that is not certain."""
    if isinstance(target, type):
        has_own_new = any("__new__" in vars(base) for base in target.__mro__[:-1])
        is_plain = type(target).__call__ is type.__call__ and not has_own_new
        return _member(target, "__init__", target.__mro__) if is_plain else None
    if type(target) is MethodType and type(target.__func__) is FunctionType:
        owner = target.__self__
        return _Callee(target.__func__, 1, owner if isinstance(owner, type) else type(owner))
    return _Callee(target, 0, cls) if type(target) is FunctionType else None


def _member(cls: type, name: str, bases: Collection[type]) -> _Callee | None:
    """Return the method that an instance of `cls` finds among `bases`."""
    member = next((vars(base)[name] for base in bases if name in vars(base)), None)
    if member is object.__init__:
        member = _object_init
    function = member.__func__ if isinstance(member, staticmethod | classmethod) else member
    if type(function) is not FunctionType:
        return None
    return _Callee(function, int(not isinstance(member, staticmethod)), cls)


def _resolve(caller: _Callee, path: tuple[str, ...]) -> _Callee | None:
    """Return what a dotted name in the caller's code calls."""
    function, cls = caller.function, caller.cls
    code = function.__code__
    first, *attributes = path
    try:
        cells = {
            name: cell.cell_contents
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
        }
    except ValueError:  # A variable that has no value yet.
        return None
    if first == SUPER:
        if cls is None or cells.get("__class__") not in cls.__mro__ or len(attributes) != 1:
            return None
        return _member(cls, attributes[0], cls.__mro__[cls.__mro__.index(cells["__class__"]) + 1 :])
    if cls and caller.bound and code.co_argcount and first == code.co_varnames[0]:
        if not attributes:
            return _callee(cls) if first == "cls" else None
        return _member(cls, attributes[0], cls.__mro__) if len(attributes) == 1 else None
    if first in code.co_varnames or first in code.co_cellvars:
        return None
    target = cells[first] if first in cells else function.__globals__.get(first)
    for name in attributes:
        if isinstance(target, ModuleType):
            target = vars(target).get(name)
        else:
            target = getattr(target, name, None) if isinstance(target, type) else None
    return _callee(target, cls)

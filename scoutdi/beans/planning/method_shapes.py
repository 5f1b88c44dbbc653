"""Checks that a method of a bean can be called in the way in which scoutdi calls it."""

import inspect
from collections.abc import Sequence
from types import FunctionType
from typing import Any

from scoutdi.beans.signatures import method_signature
from scoutdi.diagnostics.own_code import is_own_code
from scoutdi.diagnostics.problems import Location, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.values.annotations import annotations_of
from scoutdi.values.hints import origin_class


def lacks_self(function: FunctionType, cls: type) -> bool:
    """Return whether a function in a class was written as if it got no instance."""
    code = function.__code__
    if not code.co_argcount:
        return not code.co_flags & inspect.CO_VARARGS
    first = code.co_varnames[0]
    if first in ("self", "cls") or "self" in code.co_varnames:
        return False
    hint = annotations_of(function).get(first)
    is_other_class = type(hint) is type and hint not in cls.__mro__
    return "self" in code.co_names or is_other_class


def self_hint(function: FunctionType) -> str:
    code = function.__code__
    return f"write 'def {function.__name__}({', '.join(['self', *code.co_varnames[: code.co_argcount]])})'"


def written_at(function: Any, otherwise: Location, report: Report) -> Location:
    """Return the line of a function of the app's own. For a library's, the manifest is what to edit."""
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    if code is None or not is_own_code(code.co_filename):
        return otherwise
    return report.find_definition(function) or Location(code.co_filename, code.co_firstlineno)


def check_shape(
    owner: Any,
    name: str,
    where: Location,
    report: Report,
    passed: Sequence[str] | None = None,
    *,
    may_be_async: bool = True,
    may_yield: bool = False,
) -> bool:
    """Warn of the first thing that keeps the method from working, and return whether there is none.

    `passed` names the arguments of the call, or is None if they are injected.
    """
    cls = origin_class(owner)
    member = inspect.getattr_static(cls, name, None) if cls else None
    if cls is None or not isinstance(member, FunctionType | staticmethod | classmethod):
        return True
    function: Any = getattr(member, "__func__", member)
    label = f"{next((base for base in cls.__mro__ if name in vars(base)), cls).__name__}.{name}"
    if isinstance(member, FunctionType) and lacks_self(function, cls):
        message, hint = f"{label} has no 'self'", self_hint(function)
    elif not may_yield and (inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function)):
        message = f"{label} is a generator, so calling it runs none of its code"
        hint = "remove 'yield'; code that is to run at the end belongs in a method under 'destroy'"
        if passed != ():
            hint = "remove 'yield', or write 'return' in its place"
    elif not may_be_async and inspect.iscoroutinefunction(function):
        message, hint = f"{label} is async, and nothing awaits it", f"write 'def {name}', without 'async'"
        if name == "intercept":
            hint += "; only 'intercept_async' may be async, and it serves the methods that are coroutines"
    elif passed is not None and not _takes(owner, name, len(passed)):
        message = f"{label} is called with {quoted(passed) or 'no arguments'}, and has other parameters"
        hint = (
            f"write 'def {name}({', '.join(['self', *passed])})'; the constructor can take what else it needs"
        )
    else:
        return True
    report.warning("bad-signature", written_at(function, where, report), message, hint)
    return False


def _takes(owner: Any, name: str, count: int) -> bool:
    """Return whether the method can be called with so many positional arguments. True if that is unknown."""
    signature = method_signature(owner, name)
    if signature is None or not signature.exact:  # A decorator may pass arguments of its own.
        return True
    positional = [parameter for parameter in signature.parameters if parameter.positional]
    if len(positional) < count and not signature.variadic(inspect.Parameter.VAR_POSITIONAL):
        return False
    filled = {parameter.name for parameter in positional[:count]}
    return not any(
        each.required and not each.variadic and each.name not in filled for each in signature.parameters
    )

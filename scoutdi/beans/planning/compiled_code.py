"""Reads what a function does with its variables from its compiled code, so that a start needs no source."""

import dis
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from scoutdi.diagnostics.own_code import is_own_code

LAZY_GETTERS = ("get", "aget")

_COMPREHENSIONS = ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>")
_AWAITING = ("GET_AWAITABLE", "LOAD_CONST", "SEND", "YIELD_VALUE", "RESUME", "JUMP_BACKWARD_NO_INTERRUPT")
_MAX_REACHED = 2000


class Chain(NamedTuple):
    """A variable and the attributes that are read from it, such as `self.ledger.book`.

    It goes on through a call of `get()` or `aget()`. `is_called` is false for a method that is passed on.
    """

    names: tuple[str, ...]
    is_called: bool = False


def attribute_chains(code: CodeType, outer: dict[str, Chain | None] | None = None) -> Iterator[Chain]:
    """Yield each chain in the code and its comprehensions. A local variable stands for what it was given."""
    assigned = dict(outer or {})
    steps = list(_steps(code))
    # Calls with `*args`, and those in a thread, look like a method that is passed on.
    calls_any = "to_thread" in code.co_names or any(step == "CALL_FUNCTION_EX" for step, _ in steps)
    chain: Chain | None = None
    for step, value in steps:
        if chain and step in ("LOAD_ATTR", "LOAD_METHOD"):
            chain = Chain((*chain.names, value), calls_any or step == "LOAD_METHOD")
            continue
        if chain and chain.names[-1] in LAZY_GETTERS and _is_part_of_getter(step, value):
            continue
        if chain and len(chain.names) > 1:
            yield chain
        if step == "store":
            assigned[value] = chain
        elif isinstance(value, CodeType) and value.co_name in _COMPREHENSIONS:
            yield from attribute_chains(value, assigned)
        chain = assigned.get(value, Chain((value,))) if step == "load" else None


def stored_variables(code: CodeType) -> dict[str, str]:
    """Return the variable that each attribute is set to, as by `self._ledger = ledger`."""
    steps = list(_steps(code))
    return {
        attribute[1]: value[1]
        for value, owner, attribute in zip(steps, steps[1:], steps[2:], strict=False)
        if (value[0], owner[0], attribute[0]) == ("load", "load", "STORE_ATTR")
    }


def has_with_block(code: CodeType) -> bool:
    return dis.opmap["WITH_EXCEPT_START"] in code.co_code[::2]


def may_reach_name(roots: Iterable[object], names: Collection[str], module: str) -> bool:
    """Return whether these functions and classes, or any of the app's that they name, use one of `names`.

    The package of `module` counts as the app's, even if it is installed.
    """
    package = module.partition(".")[0]
    reached = {id(root): root for root in roots}
    pending: list[Any] = list(reached.values())
    while pending and len(reached) < _MAX_REACHED:
        each = pending.pop()
        found: list[object] = [type(each)]
        if type(each) is FunctionType:
            found = _closed_over(each)
            if _is_own(each.__globals__, package):
                used = _names_in(each.__code__)
                if not used.isdisjoint(names):
                    return True
                found += _globals_named(each.__globals__, used)
        elif issubclass(type(each), type):
            bases = (base for base in each.__mro__ if _is_own_class(base, package))
            found = [member for base in bases for member in vars(base).values()]
        elif type(each) in (property, staticmethod, classmethod):
            found = [getattr(each, "fget", None), getattr(each, "__func__", None)]
        pending += [reached.setdefault(id(other), other) for other in found if id(other) not in reached]
    return bool(pending)


def _steps(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield the instructions alike in each version of Python, with `load` and `store` for variables."""
    for instruction in dis.get_instructions(code):
        name, value = instruction.opname, instruction.argval
        if name.startswith(("LOAD_FAST", "LOAD_DEREF", "STORE_FAST", "STORE_DEREF")):
            verbs = [word.lower() for word in name.split("_") if word in ("LOAD", "STORE")]
            yield from zip(verbs, value if isinstance(value, tuple) else [value], strict=True)
        elif name == "LOAD_ATTR" and sys.version_info >= (3, 12) and (instruction.arg or 0) & 1:
            yield "LOAD_METHOD", value
        elif name != "EXTENDED_ARG":
            yield name, value


def _is_part_of_getter(step: str, value: object) -> bool:
    return value == 0 if step in ("PRECALL", "CALL") else step in (*_AWAITING, "END_SEND")


def _names_in(code: CodeType) -> set[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*map(_names_in, nested))


def _closed_over(function: FunctionType) -> list[object]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            values.append(cell.cell_contents)
    return values


def _globals_named(namespace: dict[str, Any], names: set[str]) -> list[object]:
    """Return the globals of these names, also in the modules that are among them."""
    values = [namespace[name] for name in names if name in namespace]
    modules = [value for value in values if type(value) is ModuleType]
    for module in modules:
        members = [vars(module)[name] for name in names if name in vars(module)]
        modules += [each for each in members if type(each) is ModuleType and each not in modules]
        values += members
    return values


def _is_own_class(cls: type, package: str) -> bool:
    module = sys.modules.get(cls.__module__)
    return module is None or _is_own(vars(module), package)


def _is_own(namespace: dict[str, Any], package: str) -> bool:
    file = namespace.get("__file__")
    in_package = str(namespace.get("__name__")).partition(".")[0] == package
    return in_package or (isinstance(file, str) and is_own_code(file))

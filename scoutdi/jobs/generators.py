"""Recognises a call that only creates a generator, and so would do none of a job's work."""

import contextlib
from functools import partial
from inspect import CO_ASYNC_GENERATOR, CO_GENERATOR, CO_ITERABLE_COROUTINE, GEN_CREATED, getgeneratorstate
from types import FunctionType, GeneratorType, MethodType
from typing import Any

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.own_code import is_installed, is_standard_library

GENERATOR_HINT = "remove the 'yield', or run a function that loops over the generator"

YIELDS = CO_GENERATOR | CO_ASYNC_GENERATOR
_MAX_WRAPPERS = 32


def calls_generator(call: InjectedCall, plan: Plan) -> bool:
    """Return whether the call surely gives a generator. A decorator that may consume it does not count."""
    function = plan.function_of(call)
    wrappers: list[FunctionType] = []
    for _ in range(_MAX_WRAPPERS):
        if type(function) is FunctionType:
            flags = function.__code__.co_flags
            if flags & YIELDS:
                return not flags & CO_ITERABLE_COROUTINE and all(map(_passes_result_on, wrappers))
            if "__wrapped__" not in function.__dict__:
                return False
            wrappers.append(function)
            function = function.__dict__["__wrapped__"]
        elif isinstance(function, partial):
            function = function.func
        elif isinstance(function, MethodType):
            function = function.__func__
        elif callable(function) and type(type(function).__call__) is FunctionType:
            function = type(function).__call__
        else:
            return False
    return False


def is_undone_work(generator: Any) -> bool:
    """Return whether a generator that a run has returned is a function of the app's that has not begun.

    A generator expression, or a library's generator such as that of `Path.glob`, is just a result.
    """
    is_sync = isinstance(generator, GeneratorType)
    if is_sync and getgeneratorstate(generator) != GEN_CREATED:
        return False
    code = generator.gi_code if is_sync else generator.ag_code
    file = code.co_filename
    return code.co_name != "<genexpr>" and not (is_standard_library(file) or is_installed(file))


def _passes_result_on(wrapper: Any) -> bool:
    """Return whether the wrapper does nothing with the wrapped function's result but return it."""
    import ast
    import inspect
    import textwrap

    code = wrapper.__code__
    if code.co_filename == contextlib.__file__:
        return True
    try:
        nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(code)))))
        cells = zip(code.co_freevars, wrapper.__closure__ or (), strict=True)
        names = {name for name, cell in cells if cell.cell_contents is wrapper.__wrapped__}
    except (OSError, SyntaxError, ValueError):
        return False
    results: list[ast.AST] = [
        node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) in names
    ]
    handed_on: list[ast.AST | None] = [node.value for node in nodes if isinstance(node, ast.Return)]
    for node in nodes:
        if isinstance(node, ast.Assign) and node.value in results:
            handed_on.append(node.value)
            variable = ast.unparse(node.targets[0])
            uses = (each for each in nodes if isinstance(each, ast.Name | ast.Attribute | ast.Subscript))
            results += [use for use in uses if isinstance(use.ctx, ast.Load) and ast.unparse(use) == variable]
    return bool(results) and all(result in handed_on for result in results)

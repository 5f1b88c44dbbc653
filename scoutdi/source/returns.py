"""Warns of a factory that never returns its bean, and of an interceptor that drops the call's result."""

import ast
import functools
import inspect
from collections.abc import Sequence
from types import FunctionType
from typing import Any

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.report import Report
from scoutdi.source.outline import CodeScope, Function
from scoutdi.source.own_files import OwnFiles
from scoutdi.values.hints import origin_class

_NO_RESULT = ("None", "NoReturn", "Never")
_ITERATORS = ("Iterator", "Generator", "AsyncIterator", "AsyncGenerator")


def check_factory(
    bean: BeanDefinition, plan: Plan, is_injected: bool, files: OwnFiles, report: Report
) -> None:
    factory = bean.factory
    if factory is None or factory.kind not in ("factory", "method") or isinstance(factory.target, type):
        return
    layers = _layers(factory.target)
    is_context = any(each.__code__.co_filename.endswith("contextlib.py") for each in layers)
    for function in layers:
        scope = files.definition(function)
        if scope is None:
            continue
        node = scope.node
        assert isinstance(node, Function)
        if scope.yields:
            return
        if scope.returned:
            if not _passes_result_on(node, function):
                return
            continue
        hint_name = _hint_name(node)
        # Such a bean is there for what its factory does.
        is_effect = not (hint_name or bean.provides or is_injected) and (bean.eager or _is_needed(bean, plan))
        owner = plan.beans[bean.owner.id].factory if bean.owner else None
        may_be_overridden = owner is not None and owner.kind != "class" and _is_stub(node.body)
        if is_effect or may_be_overridden or hint_name in _NO_RESULT or not _gives_none(scope):
            return
        verb = "yield" if is_context or hint_name in _ITERATORS else "return"
        message = f"the factory '{node.name}' never {verb}s a value, so bean '{bean.id}' has none"
        hint = f"{_remedy(node, verb)}; if the bean is meant to be None, hint the factory '-> None'"
        report.warning("missing-return", files.find_definition(function) or factory.where, message, hint)
        return


def check_interceptors(bean: BeanDefinition, plan: Plan, files: OwnFiles, report: Report) -> None:
    cls = origin_class(bean.type)
    for advice in bean.advice:
        if cls is None or advice.kind != "interceptor":
            continue
        interceptor = origin_class(plan.beans[advice.name].type)
        for name in filter(advice.covers, dir(cls)):
            method = inspect.getattr_static(cls, name, None)
            called = files.definition(method) if isinstance(method, FunctionType) else None
            if called is None or not called.returned:
                continue
            function: Any = getattr(
                interceptor, "intercept_async" if inspect.iscoroutinefunction(method) else "intercept", None
            )
            scope = files.definition(function)
            if scope and not scope.returned and not scope.yields and "proceed" in function.__code__.co_names:
                message = (
                    f"{function.__qualname__} returns nothing, so each call that it intercepts gives None"
                )
                where = files.find_definition(function) or bean.where
                report.warning("missing-return", where, message, "return the result of 'proceed()'")


def _layers(target: Any) -> list[FunctionType]:
    """Return the function that is called, and those that its decorators wrap, from the outside in."""
    layers: list[FunctionType] = []
    seen: set[int] = set()
    while target is not None and id(target) not in seen:
        seen.add(id(target))
        if isinstance(target, functools.partial):
            target = target.func
        elif inspect.ismethod(target):
            target = target.__func__
        elif isinstance(target, FunctionType):
            layers.append(target)
            target = getattr(target, "__wrapped__", None) or _enclosed_function(target)
        else:
            call = (
                None if isinstance(target, type) else inspect.getattr_static(type(target), "__call__", None)
            )
            target = getattr(target, "__wrapped__", call if isinstance(call, FunctionType) else None)
    return layers


def _enclosed_function(wrapper: FunctionType) -> FunctionType | None:
    """Return the function that a decorator without `functools.wraps` has wrapped."""
    try:
        enclosed = [cell.cell_contents for cell in wrapper.__closure__ or ()]
    except ValueError:  # A variable that has no value yet.
        return None
    functions = [each for each in enclosed if isinstance(each, FunctionType)]
    return functions[0] if len(functions) == 1 else None


def _passes_result_on(node: Function, function: FunctionType) -> bool:
    """Return whether it is a wrapper that returns just what the wrapped function returns."""

    def is_wrapped_call(value: ast.expr | None) -> bool:
        value = value.value if isinstance(value, ast.Await) else value
        return isinstance(value, ast.Call) and getattr(value.func, "id", "") in function.__code__.co_freevars

    parts = list(ast.walk(node))
    results = {
        ast.unparse(each.targets[0])
        for each in parts
        if isinstance(each, ast.Assign) and is_wrapped_call(each.value)
    }
    returned = [each.value for each in parts if isinstance(each, ast.Return) and each.value]
    return all(is_wrapped_call(value) or ast.unparse(value) in results for value in returned)


def _is_needed(bean: BeanDefinition, plan: Plan) -> bool:
    return any(ref.id == bean.id for other in plan.beans.values() for ref in other.needs)


def _hint_name(node: Function) -> str:
    """Return the last name of the return hint without its arguments, or "" if there is no hint."""
    return ast.unparse(node.returns).strip("'\"").partition("[")[0].rpartition(".")[2] if node.returns else ""


def _is_stub(body: Sequence[ast.stmt]) -> bool:
    return all(
        isinstance(each, ast.Pass) or isinstance(getattr(each, "value", None), ast.Constant) for each in body
    )


def _gives_none(scope: CodeScope) -> bool:
    """Return whether a call may end without raising, and the function is more than a declaration."""
    assert isinstance(scope.node, Function)
    return "abstractmethod" not in scope.decorators and not _always_raises(scope.node.body)


def _always_raises(body: Sequence[ast.stmt]) -> bool:
    match body[-1] if body else None:
        case ast.If(_, first, second):
            return _always_raises(first) and _always_raises(second)
        case ast.With(_, inner) | ast.AsyncWith(_, inner):
            return _always_raises(inner)
        case ast.Try(inner, handlers):
            return _always_raises(inner) and all(_always_raises(each.body) for each in handlers)
        case ast.Expr(ast.Call(function)):
            return ast.unparse(function) in ("sys.exit", "exit")
        case last:
            return isinstance(last, ast.Raise | ast.Assert)


def _remedy(node: Function, verb: str) -> str:
    """Name the value that was probably meant: the variable that is set up, or the last line's call."""
    assigned = [
        target
        for each in ast.walk(node)
        if isinstance(each, ast.Assign | ast.AnnAssign) and isinstance(each.value, ast.Call | ast.Await)
        for target in (each.targets if isinstance(each, ast.Assign) else [each.target])
        if isinstance(target, ast.Name)
    ]
    last = node.body[-1]
    value = last.value if isinstance(last, ast.Expr) else None
    if isinstance(value, ast.Call | ast.Await | ast.Name):
        called = ast.unparse(value).removeprefix("await ").partition("(")[0]
        owner, dot, _ = called.partition(".")
        if dot and owner in (each.id for each in assigned):
            return f"end it with '{verb} {owner}'"
        if not assigned or called.rpartition(".")[2][:1].isupper() or isinstance(value, ast.Name):
            return f"write '{verb}' in front of '{called}' on line {last.lineno}"
    if assigned:
        return f"end it with '{verb} {max(assigned, key=lambda each: each.lineno).id}'"
    return f"end it with '{verb}' and the bean"

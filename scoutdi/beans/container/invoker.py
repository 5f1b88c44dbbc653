"""Calls a function with injection at run time, for `App.call` and for jobs scheduled from Python."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from inspect import CO_COROUTINE
from types import FunctionType
from typing import Any

from scoutdi.beans.arguments import Arguments, Dependencies, InjectedCall
from scoutdi.beans.container.container import Container
from scoutdi.beans.planning.argument_binder import argument_binder
from scoutdi.beans.planning.calls import plan_call
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.errors import wrong_type_error
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.annotations import annotations_of
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import from_python
from scoutdi.values.placeholders import NoVariables
from scoutdi.values.reader import ValueReader

_PYTHON_LOCATION = Location("<python>")
_NO_ARGUMENTS = Arguments()
_NO_DEPENDENCIES = Dependencies()


class Invoker:
    """Plans a call from its function's type hints, caches the result, and binds the injected arguments."""

    def __init__(self, container: Container, importer: Importer) -> None:
        self._container = container
        self._importer = importer
        self._call_cache: tuple[Plan, dict[object, InjectedCall]] = container.plan, {}

    def plan(
        self, target: Callable[..., Any] | str, leading: int = 0, given: Collection[str] = ()
    ) -> InjectedCall:
        """Plan the injection for a function, or for its name as the manifest would write it.

        The caller passes the first `leading` positional arguments and those named in `given`.
        """
        # A bound method is planned as its function, with `self` as one more leading argument.
        function = getattr(target, "__func__", target)
        function_leading = leading if function is target else leading + 1
        if type(function) is FunctionType and _needs_no_injection(function, function_leading, given):
            return InjectedCall(
                target, None, _NO_ARGUMENTS, _NO_DEPENDENCIES, bool(function.__code__.co_flags & CO_COROUTINE)
            )
        # A lambda, a closure or a callable object is not cached, because the cache would keep it alive.
        if not isinstance(target, str) and (
            type(function) is not FunctionType or "<" in function.__qualname__
        ):
            return self._plan_uncached(target, leading, given)
        if self._call_cache[0] is not self._container.plan:
            self._call_cache = self._container.plan, {}
        calls = self._call_cache[1]
        key = function, function_leading, frozenset(given)
        call = calls.get(key)
        if call is None:
            call = calls.setdefault(key, self._plan_uncached(function, function_leading, given))
        if function is target:
            return call
        return InjectedCall(target, None, call.arguments, call.dependencies, call.is_async)

    def bind(self, call: InjectedCall, leading: tuple[object, ...] = ()) -> Callable[..., Any]:
        """Return the call's function with `leading` and the injected arguments bound to it."""
        if call.arguments is _NO_ARGUMENTS:
            return partial(call.function, *leading) if leading else call.function
        return self._container.bind(call, leading)

    async def abind(self, call: InjectedCall, leading: tuple[object, ...] = ()) -> Callable[..., Any]:
        """Bind the arguments like `bind`, and await async beans if this is the app's event loop."""
        if not self._container.loop.is_current():
            return self.bind(call, leading)
        return await self._container.abind(call, leading)

    def call(self, function: Callable[..., Any], given: Mapping[str, object]) -> Any:
        """Call the function with injection. For a coroutine function, injection happens on `await`."""
        call = self.plan(function, given=given)

        async def call_async() -> Any:
            return await (await self.abind(call))(**given)

        return call_async() if call.is_async else self.bind(call)(**given)

    def _plan_uncached(
        self, target: Callable[..., Any] | str, leading: int, given: Collection[str]
    ) -> InjectedCall:
        """Run the planner for one call, and raise a lookup error if it finds a problem."""
        if not callable(target) and not isinstance(target, str):
            raise wrong_type_error("call()", "a callable", target, "pass it without calling it")
        plan = self._container.plan
        reader = ValueReader(Report(), NoVariables())
        binder = argument_binder(plan.index, plan.declarations, reader, self._importer)
        name = target if isinstance(target, str) else getattr(target, "__qualname__", type(target).__name__)
        receiver = InjectionTarget(f"'{name}'", _PYTHON_LOCATION, args_hint="pass it in the call")
        call = plan_call(
            receiver,
            from_python(target, _PYTHON_LOCATION),
            None,
            binder,
            reader,
            self._importer,
            leading=leading,
            given=given,
        )
        binder.autowirer.problems.raise_as_lookup_error()
        assert call
        return call


def _needs_no_injection(function: FunctionType, leading: int, given: Collection[str]) -> bool:
    """Return whether the caller's arguments and the defaults surely fill every parameter.

    This is a shortcut that reads only the code object, because resolving type hints is slow.
    """
    code = function.__code__
    if function.__dict__ or code.co_kwonlyargcount:
        return False
    if code.co_argcount <= leading:
        return True
    required = code.co_argcount - len(function.__defaults__ or ())
    names = enumerate(code.co_varnames[leading : code.co_argcount], leading)
    return all(
        name in given or (position >= required and name not in annotations_of(function))
        for position, name in names
    )

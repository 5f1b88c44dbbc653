"""Autowires the `Injected` parameters of routes, by the same rules as the parameters of a constructor."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from scoutdi.beans.arguments import ArgumentSource, Constant, Dependencies
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.lookup import Lookup
from scoutdi.beans.planning.autowiring import Autowirer
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.planning.plan import Plan
from scoutdi.beans.signatures import Parameter
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Location, Problem
from scoutdi.diagnostics.report import Report

# These replace the usual hints, which advise 'args'. A route has no 'args'.
_HINTS = {
    "ambiguous-bean": (
        "ask for it as Injected[Annotated[T, Qualifier(name)]], where a property's name is its key; "
        "or give one bean a lower 'order'"
    ),
    "missing-argument": "ask for a bean's type, or for Config to read a property",
    "unresolved-hint": "import the name at run time, not under TYPE_CHECKING",
}


class InjectedParameter:
    """One `Injected` parameter of a route.

    It is not tied to an app, as tests serve one web app with many apps. Each new `Plan` autowires it again.
    """

    def __init__(self, label: str, function: object, parameter: Parameter) -> None:
        self.name = parameter.name
        self._label = label
        self._function = function
        self._parameter = parameter
        self._planned: tuple[Plan, ArgumentSource, Dependencies] | None = None
        self._lookup: tuple[object, Lookup] | None = None  # With the container state that it was made in.

    def needs_loop(self, plan: Plan) -> bool:
        """Return whether the value may depend on an async bean, which is bound to the app's event loop."""
        seen: set[str] = set()
        _, direct_dependencies = self._plan_injection(plan)
        pending = [direct_dependencies]
        while pending:
            dependencies = pending.pop()
            beans = [plan.beans[ref.id] for ref in dependencies.refs if ref.id not in seen]
            if dependencies.lazy_refs or any(bean.creates_async or bean.destroys_async for bean in beans):
                return True
            seen.update(bean.id for bean in beans)
            pending += [bean.dependencies for bean in beans]
        return False

    def creates_request_bean(self, plan: Plan) -> bool:
        """Return whether the value needs a bean of the request scope."""
        refs = self._plan_injection(plan)[1].refs
        return any("request" in plan.graph.scopes_reached(ref) for ref in refs if not ref.is_proxy)

    def lookup(self, container: Container) -> Lookup:
        """Return the lookup of the value in `container`."""
        state, kept = container.state, self._lookup
        if kept is None or kept[0] is not state:
            source, _ = self._plan_injection(state.plan)
            self._lookup = kept = state, container.lookup_of(source)
        return kept[1]

    def problems(self, plan: Plan) -> list[Problem]:
        """Return the problems that keep this parameter from being resolved under `plan`."""
        try:
            self._plan_injection(plan)
        except ManifestError as error:
            return error.problems
        return []

    def _plan_injection(self, plan: Plan) -> tuple[ArgumentSource, Dependencies]:
        """Autowire the parameter under `plan`, and cache the result. Raise `ManifestError` if that fails."""
        planned = self._planned
        if planned is None or planned[0] is not plan:
            report = Report()
            target = InjectionTarget(self._label, _location(self._function), self._function)
            autowirer = Autowirer(plan.index, report)
            source = autowirer.autowire(target, self._parameter)
            autowirer.problems.report_missing({})
            if report.error_count:
                problems = report.problems()
                raise ManifestError(
                    replace(problem, hint=_HINTS.get(problem.code, problem.hint)) for problem in problems
                )
            planned = plan, source or Constant(self._parameter.default), target.dependencies
            self._planned = planned
        return planned[1:]


def problems_of(injected_parameters: Iterable[InjectedParameter], plan: Plan) -> list[Problem]:
    """Return the problems of all the parameters, without duplicates."""
    problems = [problem for injected in injected_parameters for problem in injected.problems(plan)]
    return list(dict.fromkeys(problems))


def _location(function: Any) -> Location:
    """Return where a function, class or callable object is defined."""
    for candidate in (function, getattr(function, "__init__", None), type(function).__call__):
        unwrapped = inspect.unwrap(candidate) if candidate else candidate
        if code := getattr(unwrapped, "__code__", None):
            return Location(code.co_filename, code.co_firstlineno)
    return Location("<python>")

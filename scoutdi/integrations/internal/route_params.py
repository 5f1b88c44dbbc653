"""What the parameters of routes ask for, planned as a constructor's are."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from scoutdi.beans.container.builder import Frame
from scoutdi.beans.container.container import Engine
from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.definitions import Constant, Deferred, Ref, Source, Uses
from scoutdi.beans.planning.autowiring import Autowiring, Receiver
from scoutdi.beans.planning.planner import Plan
from scoutdi.beans.signatures import Parameter
from scoutdi.concurrency.steps import arun
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import Location, Problem
from scoutdi.diagnostics.report import Report

# A route has no 'args', which is the usual remedy for these.
_HINTS = {
    "ambiguous-bean": "give one a lower 'order', or ask for it as Injected[Annotated[T, Qualifier(name)]]",
    "missing-argument": "ask for a bean's type, or for Config to read a property",
    "unresolved-hint": "import the name at run time, not under TYPE_CHECKING",
}


class Need:
    """One `Injected` parameter. It belongs to no app, as tests serve one web app with many."""

    def __init__(self, label: str, function: object, parameter: Parameter) -> None:
        self.name = parameter.name
        self._label, self._function, self._parameter = label, function, parameter
        self._planned: tuple[Plan, Source, Uses] | None = None

    def is_ready(self, engine: Engine) -> bool:
        """Whether supplying it runs none of the app's code."""
        source, wiring = self._plan(engine.plan)[0], engine.wiring
        if isinstance(source, Ref):
            return engine.builder.existing(wiring.target(source), wiring) is not MISSING
        return isinstance(source, (Constant, Deferred))

    def needs_loop(self, plan: Plan) -> bool:
        """Whether it may lead to something that is bound to the app's event loop."""
        seen: set[str] = set()
        waiting = [self._plan(plan)[1]]
        while waiting:
            uses = waiting.pop()
            beans = [plan.beans[ref.id] for ref in uses.refs if ref.id not in seen]
            if uses.lazy_refs or any(bean.awaits or bean.cleans_async for bean in beans):
                return True
            seen.update(bean.id for bean in beans)
            waiting += [bean.uses for bean in beans]
        return False

    def supply(self, engine: Engine) -> Any:
        return engine.builder.supply_now(self._plan(engine.plan)[0])

    async def asupply(self, engine: Engine) -> Any:
        engine.places.require_running()
        wiring = engine.wiring
        return await arun(engine.builder.supply(self._plan(wiring.plan)[0], Frame(wiring, True)))

    def problems(self, plan: Plan) -> list[Problem]:
        try:
            self._plan(plan)
        except ManifestError as error:
            return error.problems
        return []

    def _plan(self, plan: Plan) -> tuple[Source, Uses]:
        planned = self._planned
        if planned is None or planned[0] is not plan:
            report = Report()
            receiver = Receiver(self._label, _location(self._function), self._function)
            autowiring = Autowiring(plan.selection, report)
            source = autowiring.fill(receiver, self._parameter)
            autowiring.report_missing({})
            if report.errors:
                found = report.problems()
                raise ManifestError(replace(each, hint=_HINTS.get(each.code, each.hint)) for each in found)
            planned = self._planned = plan, source or Constant(self._parameter.default), receiver.uses
        return planned[1:]


def problems_of(needs: Iterable[Need], plan: Plan) -> list[Problem]:
    return list(dict.fromkeys(problem for need in needs for problem in need.problems(plan)))


def _location(function: Any) -> Location:
    for candidate in (function, getattr(function, "__init__", None), type(function).__call__):
        if code := getattr(candidate and inspect.unwrap(candidate), "__code__", None):
            return Location(code.co_filename, code.co_firstlineno)
    return Location("<python>")

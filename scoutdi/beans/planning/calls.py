"""Plans calls with injection that do not create a bean: jobs, `main` and `app.call`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from scoutdi.beans.definitions import (
    BeanRef,
    InjectedCall,
)
from scoutdi.beans.planning.argument_binder import ArgumentBinder
from scoutdi.beans.planning.autowiring import InjectionTarget
from scoutdi.beans.planning.factories import check_method, is_method_name, resolve_method_name
from scoutdi.beans.planning.graph import DependencyGraph
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node
from scoutdi.values.reader import ValueReader

_USE_LAZY = "ask for it as Lazy[...], and open the scope before using that"


class CallPlanner:
    """Plans the manifest's jobs and its `main`, once the beans have been planned."""

    def __init__(self, plan: Plan, binder: ArgumentBinder, reader: ValueReader, importer: Importer) -> None:
        self._plan = plan
        self._binder = binder
        self._reader = reader
        self._importer = importer
        self._callers: dict[str, str] = {}  # For a bean's id, the label of one call that needs it.

    def plan_job(self, name: str, keys: MappingNode) -> InjectedCall | None:
        open_scopes = ["application", "request"]
        if "transaction" in keys:
            open_scopes.append("transaction")
        receiver = InjectionTarget(f"job '{name}'", keys["run"].where, has_errors=keys.has_errors)
        call = self._plan_call(receiver, keys["run"], keys.get("args"))
        hints = {"transaction": "give it 'transaction: required'"}
        refs = receiver.dependencies.refs
        check_open_scopes(receiver.label, refs, open_scopes, self._plan.graph, self._reader.report, hints)
        return call

    def plan_main(self, target: Node) -> InjectedCall | None:
        receiver = InjectionTarget("main", target.where)
        call = self._plan_call(receiver, target, None)
        refs = receiver.dependencies.refs
        check_open_scopes("main", refs, ("application", "request"), self._plan.graph, self._reader.report)
        return call

    def report_missing_beans(self) -> None:
        """Report the dependencies that no bean matches.

        Call it last, so that each problem can name the job and the chain of beans that lead to it.
        """
        if self._binder.autowirer.missing:
            dependents = {bean_id: ids[0] for bean_id, ids in self._plan.dependents.items()}
            self._binder.autowirer.report_missing(self._callers | dependents)

    def _plan_call(self, receiver: InjectionTarget, target: Node, args: Node | None) -> InjectedCall | None:
        call = plan_call(receiver, target, args, self._binder, self._reader, self._importer)
        for ref in receiver.dependencies.refs:
            self._callers.setdefault(ref.id, receiver.label)
        return call


def check_open_scopes(
    label: str,
    refs: Sequence[BeanRef],
    open_scopes: Collection[str],
    graph: DependencyGraph,
    report: Report,
    hints: Mapping[str, str] | None = None,
) -> None:
    """Report each bean that a call needs and whose scope will not be open. `hints` are remedies by scope."""
    for ref in refs:
        for scope in graph.scopes_reached(ref):
            if scope not in open_scopes:
                bean = graph.path_to_scope(ref, scope)[-1]
                message = f"{label} needs {scope} bean {bean}, and runs outside any {scope}"
                report.error("scope-mismatch", ref.where, message, (hints or {}).get(scope, _USE_LAZY))


def plan_call(
    receiver: InjectionTarget,
    target: Node,
    args: Node | None,
    binder: ArgumentBinder,
    reader: ValueReader,
    importer: Importer,
    **caller_args: Any,
) -> InjectedCall | None:
    """Plan a call of `module:function`, `bean_id.method` or a callable. Return None after reporting an error.

    `caller_args` are the `leading` and `given` of `ArgumentBinder.function_call`.
    """
    if is_method_name(target):
        bean_and_method = resolve_method_name(target, binder.autowirer.index, reader)
        if bean_and_method is None:
            return None
        bean, method = bean_and_method
        if check_method(bean, method, target.where, reader):
            return binder.method_call(receiver, bean, method, args, **caller_args)
    elif (function := importer.load(target, reader.report)) is not None:
        if callable(function):
            return binder.function_call(receiver, function, args, **caller_args)
        message = f"{receiver.label} names {with_article(type(function).__name__)}, which cannot be called"
        reader.report.error("not-callable", target.where, message, "name a function")
    return None

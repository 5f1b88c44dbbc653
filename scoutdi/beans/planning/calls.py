"""Plans calls with injection that do not create a bean: jobs, `main` and `app.call`."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from scoutdi.beans.arguments import BeanRef, InjectedCall
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.argument_binder import ArgumentBinder
from scoutdi.beans.planning.factories import check_method, has_member, is_method_name, resolve_method_name
from scoutdi.beans.planning.graph import DependencyGraph
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.planning.plan import Plan
from scoutdi.beans.signatures import Signature, method_signature, signature_of
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, mapping_of, to_python
from scoutdi.values.reader import ValueReader

_USE_LAZY = "ask for it as Lazy[...], and open the scope before using that"


class CallTarget(NamedTuple):
    """What a call calls: a function, or the name of a method of `bean`."""

    function: Any
    bean: BeanDefinition | None = None

    def signature(self) -> Signature:
        """Return the parameters, or none if Python cannot tell them."""
        found = method_signature(self.bean.type, self.function) if self.bean else signature_of(self.function)
        return found or Signature(())

    def plan(
        self, receiver: InjectionTarget, binder: ArgumentBinder, args: Node | None, **caller_args: Any
    ) -> InjectedCall:
        if self.bean:
            return binder.method_call(receiver, self.bean, self.function, args, **caller_args)
        return binder.function_call(receiver, self.function, args, **caller_args)

    def plan_with_words(
        self, receiver: InjectionTarget, binder: ArgumentBinder, args: Node | None, words: Sequence[str]
    ) -> InjectedCall:
        """Plan a call whose `argv` or `*args` gets the words after `--` on the command line."""
        from scoutdi.beans.planning.words import append_positional, variadic_for_words, with_argv, word_nodes

        signature = self.signature()
        call = self.plan(receiver, binder, with_argv(args, signature, words))
        if words and (variadic := variadic_for_words(signature)):
            resolve = partial(binder.explicit.resolve, receiver, variadic.name)
            sources = [resolve(node, variadic.hint) for node in word_nodes(words)]
            append_positional(call.arguments, signature, sources)
        return call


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
        call = plan_call(receiver, keys["run"], keys.get("args"), self._binder, self._reader, self._importer)
        self._note_caller(receiver)
        hints = {"transaction": "give it 'transaction: required'"}
        refs = receiver.dependencies.refs
        check_open_scopes(receiver.label, refs, open_scopes, self._plan.graph, self._reader.report, hints)
        return call

    def plan_main(self, main: Node, words: Sequence[str]) -> InjectedCall | None:
        """Plan `main`, which is a name or has the keys `run` and `args`. `words` are those after `--`."""
        keys = main if isinstance(main, MappingNode) else mapping_of({"run": main}, main.where)
        if "run" not in keys:
            if not keys.has_errors:
                hint = "add 'run: bean_id.method' or 'run: module:function'"
                self._reader.report.error("missing-key", keys.where, "main does not say what to run", hint)
            return None
        receiver = InjectionTarget("main", keys["run"].where, has_errors=keys.has_errors)
        if main is not keys:
            receiver.args_hint = (
                f"write 'main' as {{run: '{to_python(main)}', args: ...}}, and set it in 'args'"
            )
        target = resolve_target(receiver, keys["run"], self._binder, self._reader, self._importer)
        call = target and target.plan_with_words(receiver, self._binder, keys.get("args"), words)
        self._note_caller(receiver)
        refs = receiver.dependencies.refs
        check_open_scopes("main", refs, ("application", "request"), self._plan.graph, self._reader.report)
        return call

    def plan_callable(
        self, label: str, run: Node, args: Node | None, leading: int, scopes: Collection[str]
    ) -> InjectedCall | None:
        """Plan a call that a plugin makes, with `leading` arguments of its own and with `scopes` open."""
        receiver = InjectionTarget(label, run.where)
        call = plan_call(receiver, run, args, self._binder, self._reader, self._importer, leading=leading)
        self._note_caller(receiver)
        check_open_scopes(label, receiver.dependencies.refs, scopes, self._plan.graph, self._reader.report)
        return call

    def report_missing_beans(self) -> None:
        """Report the dependencies that no bean matches.

        Call it last, so that each problem can name the job and the chain of beans that lead to it.
        """
        if self._binder.autowirer.problems.missing:
            dependents = {bean_id: ids[0] for bean_id, ids in self._plan.dependents.items()}
            self._binder.autowirer.problems.report_missing(self._callers | dependents)

    def _note_caller(self, receiver: InjectionTarget) -> None:
        for ref in receiver.dependencies.refs:
            self._callers.setdefault(ref.id, receiver.label)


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
    resolved = resolve_target(receiver, target, binder, reader, importer)
    return resolved and resolved.plan(receiver, binder, args, **caller_args)


def resolve_target(
    receiver: InjectionTarget, target: Node, binder: ArgumentBinder, reader: ValueReader, importer: Importer
) -> CallTarget | None:
    """Find what `module:function` or `bean_id.method` names. Return None after reporting an error."""
    if is_method_name(target):
        bean_and_method = resolve_method_name(target, binder.autowirer.index, reader)
        if bean_and_method is None:
            return None
        bean, method = bean_and_method
        if check_method(bean, method, target.where, reader):
            return CallTarget(method, bean)
    elif as_method := _misspelt_method(target, binder, importer):
        message = f"there is no module '{as_method.partition('.')[0]}'"
        reader.report.error(
            "import-failed", target.where, message, f"for the bean's method, write {as_method}"
        )
    elif (function := importer.load(target, reader.report)) is not None:
        if callable(function):
            return CallTarget(function)
        message = f"{receiver.label} names {with_article(type(function).__name__)}, which cannot be called"
        reader.report.error("not-callable", target.where, message, "name a function")
    return None


def _misspelt_method(target: Node, binder: ArgumentBinder, importer: Importer) -> str | None:
    """Return `bean_id.method` for the target `bean_id:method`, unless a module has that name too."""
    if not isinstance(target, ScalarNode):
        return None
    bean_id, _, method = target.text.strip().partition(":")
    bean = binder.autowirer.index.by_id(bean_id)
    if bean and method.isidentifier() and has_member(bean.type, method):
        try:
            importer.resolve(target)
        except ImportFailedError as error:
            if error.absent_module and not error.absent_dependency:
                return f"{bean_id}.{method}"
    return None

"""Plans the call of `scoutdi call` from its TARGET and its `--arg` texts, before the app starts."""

import inspect
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, get_origin

from scoutdi.beans.arguments import Constant, InjectedCall
from scoutdi.beans.planning.argument_binder import argument_binder
from scoutdi.beans.planning.calls import check_open_scopes, resolve_target
from scoutdi.beans.planning.common_types import is_common_type
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.planning.words import as_literal
from scoutdi.beans.signatures import NO_HINT, Parameter, Signature, UnresolvedHint
from scoutdi.cli.output import show_problems
from scoutdi.config.secret_texts import secret_texts
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.loading.blueprint import Blueprint
from scoutdi.values import models
from scoutdi.values.code_hints import asks_for_code
from scoutdi.values.convert import SEQUENCES
from scoutdi.values.fields import alternatives
from scoutdi.values.hints import unwrap, without_none
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, mapping_of

_WHERE = Location("the command line")
_REF = re.compile(r"\{\s*ref:\s*([\w.-]+)\s*\}")


def plan_command_call(
    blueprint: Blueprint, target: str, arguments: Sequence[tuple[str, str]], in_transaction: bool
) -> InjectedCall:
    """Return the planned call, or raise `ManifestError` with every mistake in it."""
    sources, plan = blueprint.sources, blueprint.plan
    report = sources.files.report.for_recheck()
    if target in blueprint.jobs:
        message = f"'{target}' is a job, and not a function or a method"
        report.error("bad-name", _WHERE, message, f"run it with: scoutdi jobs --run {target}")
        report.raise_errors()
    reader = sources.reader(report)
    binder = argument_binder(plan.index, plan.declarations, reader, sources.importer)
    receiver = InjectionTarget(f"'{target}'", _WHERE, args_hint="pass it", args_form="--arg {name}={value}")
    resolved = resolve_target(receiver, ScalarNode(target, _WHERE), binder, reader, sources.importer)
    report.raise_errors()
    assert resolved
    args = _as_args(arguments, resolved.signature(), report)
    receiver.has_errors = report.error_count > 0
    call = resolved.plan_with_words(receiver, binder, args, sources.options.words)
    for source in (*call.arguments.positional, *call.arguments.named.values()):
        for text in secret_texts(source.value) if isinstance(source, Constant) else ():
            report.secrets.add(text)
    binder.autowirer.problems.report_missing({})
    scopes = ["application", "request", *(["transaction"] if in_transaction else [])]
    hints = {"transaction": "pass --transaction"}
    check_open_scopes(receiver.label, receiver.dependencies.refs, scopes, plan.graph, report, hints)
    report.raise_errors()
    if warnings := report.problems():
        show_problems(warnings, to_stderr=True)
    return call


def _as_args(arguments: Sequence[tuple[str, str]], signature: Signature, report: Report) -> MappingNode:
    """Return the arguments as the manifest's `args` would have them."""
    parameters = {parameter.name: parameter for parameter in signature.parameters if not parameter.variadic}
    texts = defaultdict(list)
    for name, text in arguments:
        python_name = name.replace("-", "_")
        texts[python_name if python_name in parameters else name].append(text)
    others = signature.variadic(inspect.Parameter.VAR_KEYWORD)
    nodes = {name: _as_node(given, parameters.get(name, others), report) for name, given in texts.items()}
    return mapping_of({name: node for name, node in nodes.items() if node is not None}, _WHERE)


def _as_node(texts: list[str], parameter: Parameter | None, report: Report) -> Node | None:
    """Return the value of one argument. If it is repeated, a list gets all the texts, and others the last.

    Return None after reporting an error.
    """
    text = texts[-1]
    if parameter is None or parameter.hint is NO_HINT:
        has_typed_default = parameter is not None and isinstance(parameter.default, (int, float))
        return as_literal(ScalarNode(text, _WHERE, "plain" if has_typed_default else "flat"))
    hint: Any
    hint, is_optional = without_none(unwrap(parameter.hint)[0])
    if is_optional and text == "null":
        return as_literal(ScalarNode(text, _WHERE))
    is_unresolved, is_code = isinstance(hint, UnresolvedHint), all(map(asks_for_code, alternatives(hint)))
    if (is_unresolved or is_code or not is_common_type(hint)) and (ref := _REF.fullmatch(text)):
        return mapping_of({"ref": ScalarNode(ref[1], _WHERE)}, _WHERE)
    if is_code:
        message = f"'{parameter.name}' takes a class or function, and no --arg is imported as code"
        remedy = "pass {ref: id} or {ref: id.method} for a bean, or call a function that supplies the code"
        report.error("bad-value", _WHERE, message, remedy)
        return None
    if is_unresolved:
        message = f"'{parameter.name}' gets text, as its hint '{hint.text}' cannot be resolved: {hint.reason}"
        report.warning("unresolved-hint", _WHERE, message, "import it at run time, not under TYPE_CHECKING")
    is_secret = models.has_secret_field(hint)
    for each in texts if is_secret else ():  # Before the conversion, in which a validator may log it.
        report.secrets.add(each)
    nodes: list[Node] = [ScalarNode(each, _WHERE, "flat", is_secret) for each in texts]
    is_repeated_item = len(nodes) > 1 and (get_origin(hint) or hint) in SEQUENCES
    return as_literal(SequenceNode(nodes, _WHERE) if is_repeated_item else nodes[-1])

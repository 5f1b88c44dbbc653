"""Warns of the app's methods and functions that do not fit the way in which scoutdi will call them.

It runs only for a plan without errors, so that no warning follows from one.
"""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

from scoutdi.beans.arguments import Arguments, InjectedCall
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.method_shapes import check_shape
from scoutdi.beans.planning.planner import PlanDraft
from scoutdi.beans.signatures import Signature, method_signature, signature_of
from scoutdi.diagnostics.problems import Location
from scoutdi.texts.texts import TextProvider
from scoutdi.values.nodes import MappingNode, Node


class DeclaredCall(NamedTuple):
    """A job or `main`, with the manifest's `args` for it."""

    label: str
    call: InjectedCall
    args: Node | None
    where: Location


def check_signatures(draft: PlanDraft, calls: Sequence[DeclaredCall], is_thorough: bool) -> None:
    """Check the beans and the calls. `is_thorough` follows `**kwargs` even if no argument lands in it."""
    plan, report = draft.plan, draft.reader.report

    def check_kwargs(
        label: str,
        target: Any,
        method: str | None,
        signature: Signature | None,
        arguments: Arguments,
        args: Node | None,
        where: Location,
    ) -> None:
        if signature and signature.variadic(inspect.Parameter.VAR_KEYWORD):
            declared = {parameter.name for parameter in signature.parameters if not parameter.variadic}
            if is_thorough or (isinstance(args, MappingNode) and args.entries.keys() - declared):
                from scoutdi.beans.planning.forwarded_args import check_forwarded_args

                check_forwarded_args(label, target, method, arguments, args, where, report)

    stand_ins: list[BeanDefinition] = []
    for bean in plan.beans.values():
        factory = bean.factory
        if factory is None or bean.built_in:
            continue
        target, method = factory.target, None
        if bean.owner:
            target, method = plan.beans[bean.owner.id].type, factory.name.partition(".")[2]
            check_shape(target, method, factory.where, report, may_yield=True)
        if (is_thorough or bean.arguments.named) and factory.kind != "provider":
            signature, args = draft.factories.signatures.get(bean), bean.keys.get("args")
            check_kwargs(f"bean '{bean.id}'", target, method, signature, bean.arguments, args, bean.where)
        if bean.init or bean.destroy:
            for key, names in (("init", bean.init), ("destroy", bean.destroy)):
                for name in names:
                    check_shape(bean.type, name, bean.keys[key].where, report, passed=())
        if bean.provides or bean.replaces or bean.wraps or bean.scope == "transaction":
            stand_ins.append(bean)
    for label, call, args, where in calls:
        target, method = call.function, None
        if call.owner:
            target, method = plan.beans[call.owner.id].type, call.function
            check_shape(target, call.function, where, report, may_yield=True)
        if is_thorough or call.arguments.named:
            signature = method_signature(target, method) if method else signature_of(target)
            check_kwargs(label, target, method, signature, call.arguments, args, where)
    providers = plan.index.candidates(DependencyKey(TextProvider))
    if stand_ins or providers:
        from scoutdi.beans.planning.interfaces import InterfaceChecker

        checker = InterfaceChecker(plan, [each.call for each in calls], report)
        for bean in dict.fromkeys([*stand_ins, *providers]):
            checker.check(bean, is_text_provider=bean in providers)

"""Plans `{ref: bean.attribute}`: which bean it names, and whether that has a fitting attribute."""

from types import MethodType
from typing import Any

from scoutdi.beans.arguments import ArgumentSource, AttributeRef
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning import members
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values import code_hints
from scoutdi.values.fields import alternatives
from scoutdi.values.hints import accepts, type_name
from scoutdi.values.nodes import Node, ScalarNode, to_python
from scoutdi.values.placeholders import has_placeholder


def split_ref(
    ref: ScalarNode, written: Node, index: BeanIndex, report: Report, wanted_type: Any = None
) -> tuple[BeanDefinition | None, tuple[str, ...]]:
    """Return the bean and the attributes that `ref` names, or report an error. The longest id wins."""
    names = ref.text.split(".")
    for length in range(len(names), 0, -1):
        bean_id, path = ".".join(names[:length]), tuple(names[length:])
        if bean := index.by_id(bean_id):
            break
    else:
        if has_placeholder(written):  # Name it whole, so that a secret in it is masked.
            index.report_unknown(ref, report)
        elif ":" in ref.text:
            remedy = f'for code in a module, write {{import: "{ref.text}"}}'
            if beans := [
                each for each in index.declared.values() if each.factory and each.factory.name == ref.text
            ]:
                remedy = f"for the bean, write {{ref: {beans[0].id}}}; {remedy}"
            report.error("unknown-bean", ref.where, f"no bean is called '{ref.text}'", remedy)
        else:
            index.report_unknown(ScalarNode(names[0] or ref.text, ref.where), report, wanted_type)
        return None, ()
    if not all(name.isidentifier() for name in path):
        remedy = "write bean_id.attribute; to call a method, declare a bean with 'factory: bean_id.method'"
        report.error("bad-name", ref.where, f"'{ref.text}' does not name an attribute", remedy)
        return None, ()
    # Through attributes such as `__globals__`, a config value could reach any code.
    if any(name.startswith("_") for name in path) and not str(to_python(written)).endswith(
        ".".join(("", *path))
    ):
        message = "a config value cannot name an attribute that starts with an underscore"
        report.error("bad-name", ref.where, message, "write the attribute in the manifest")
        return None, ()
    return bean, path


def plan_attribute(
    receiver: InjectionTarget,
    name: str,
    written: ScalarNode,
    bean: BeanDefinition,
    path: tuple[str, ...],
    hint: Any,
    report: Report,
) -> ArgumentSource:
    """Return the source for an attribute. It is read from the outermost layer of `bean` that has it."""
    *decorators, undecorated = bean.inward_layers()
    layer = next((each for each in decorators if members.may_have(each, path[0])), undecorated)
    member = members.follow(layer, path, code_hints.asks_for_code(hint))
    if isinstance(member, members.UnknownMember):
        report.error(member.code, written.where, member.message, member.hint)
        member = members.Member()
    subject, is_method = f"'{name}' of {receiver.label}", member.type is MethodType
    if member.type and not _may_fit(member.type, hint):
        actual = "a method" if is_method else with_article(type_name(member.type))
        message = f"{subject} must be {with_article(type_name(hint))}, and '{written.text}' is {actual}"
        remedy = "refer to another attribute, or change the hint"
        if is_method:
            remedy = f"for its result, declare a bean with 'factory: {written.text}', and refer to that"
        report.error("wrong-type", written.where, message, remedy)
    ref = receiver.ref(layer, written.where, name)
    whole = ref if layer is bean else receiver.ref(bean, written.where, name)
    ref.gives = whole.gives = "method" if is_method else "attribute"
    return AttributeRef(ref, whole, path, written.text, subject, member.is_async)


def _may_fit(declared: Any, hint: Any) -> bool:
    """Return whether an attribute may fit the hint. It may hold a subclass of its declared type."""
    return any(
        accepts(option, actual)
        or accepts(actual, option)
        or (actual is MethodType and code_hints.is_callable_hint(option))
        for option in alternatives(hint)
        for actual in alternatives(declared)
    )

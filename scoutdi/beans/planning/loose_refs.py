"""Recognises an argument that is meant as `{ref: id}`, but is written as text or with another key."""

import re
from typing import Any, get_args

from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.diagnostics.problems import closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.values.conversion_error import ConversionError, ConversionProblem
from scoutdi.values.hints import bare_type, origin_class
from scoutdi.values.nodes import MappingNode, Node, ScalarNode

_REF_AS_TEXT = re.compile(r"""ref *[:=(] *["']?([\w.-]+)["']?\)?""")
_OTHER_KEYS = ("bean", "id", "reference", "service", "inject", "$ref")


def suggest_refs(error: ConversionError, value: Node, hint: Any, index: BeanIndex) -> None:
    """Name the bean in the hints of `error`, where `value` does not fit a parameter that takes beans."""
    hint = bare_type(hint)
    classes = [origin_class(each) for each in (hint, *get_args(hint))]
    wanted = [
        cls for cls in classes if cls and cls.__module__ not in ("builtins", "collections.abc", "typing")
    ]
    fitting = [bean.id for cls in wanted for bean in index.candidates(DependencyKey(cls))]
    if isinstance(value, MappingNode) and "_target_" in value:
        remedy = (
            "declare it as a bean of its own, with 'class' in place of '_target_', and write {ref: its_id}"
        )
        error.problems = [ConversionProblem(value, "scoutdi has no '_target_'", remedy)]
    elif isinstance(value, MappingNode) and (bean_id := _meant_id(value, fitting)):
        error.problems = [ConversionProblem(value, "a bean is wanted", f"write {{ref: {bean_id}}}")]
    else:
        for position, problem in enumerate(error.problems):
            if bean_id := _meant_id(problem.node, fitting):
                lead = f"{problem.hint}, here" if problem.wants_bean else "for the bean, write"
                error.problems[position] = problem._replace(hint=f"{lead} {{ref: {bean_id}}}")


def _meant_id(node: Node, ids: list[str]) -> str | None:
    if isinstance(node, MappingNode) and len(node.entries) == 1:
        ((key, inner),) = node.entries.items()
        if key in ids:
            return key
        return _meant_id(inner, ids) if key in _OTHER_KEYS or closest_match(key, ["ref"]) else None
    if not isinstance(node, ScalarNode) or node.secret:
        return None
    match = _REF_AS_TEXT.fullmatch(node.text)
    return closest_match(match[1] if match else node.text, ids)


def warn_of_loose_ref(subject: str, node: ScalarNode, index: BeanIndex, report: Report) -> None:
    """Warn that a parameter without a type hint gets text, where that text names a bean."""
    match = _REF_AS_TEXT.fullmatch(node.text)
    bean = index.by_id(match[1] if match else node.text)
    is_text_bean = bean and bean.factory and bean.factory.kind == "value"
    if bean and (match or (node.style == "plain" and not is_text_bean and f"'{node.text}' of" in subject)):
        hint = f"for the bean, write {{ref: {bean.id}}}; for the text, write {{literal: ...}}"
        report.warning("bad-value", node.where, f"{subject} gets this text, and not bean '{bean.id}'", hint)

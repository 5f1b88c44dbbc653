"""Reports a bean id that the manifest uses and no bean has: once, and where the user has to edit."""

import re
from collections.abc import Iterator, Mapping, Sequence

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.diagnostics.problems import closest_match, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.spelling import with_same_stem, words_of
from scoutdi.manifest.absent_beans import absent_beans
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.nodes import MappingNode, ScalarNode, leaves

_MAX_OFFERED = 4


def hint_among(
    name: str, declared: Mapping[str, BeanDefinition], fitting: Sequence[BeanDefinition], kind: str
) -> str:
    """Return a hint that names the bean which was meant, or those that fit and are `kind`, or else ""."""
    for beans in ({bean.id: bean for bean in fitting}, declared):
        ids = [bean_id for bean_id in beans if "." not in bean_id]
        if meant := closest_match(name, ids) or with_same_stem(name, ids):
            return f"did you mean '{meant}' ({beans[meant].where})?"
    if not fitting:
        return ""
    offered = " or ".join(map(str, fitting[:_MAX_OFFERED]))
    reason = f", which {'is' if len(fitting) == 1 else 'are each'} {kind}" if kind else ""
    return f"did you mean {offered}{reason}? Otherwise declare it under 'beans'"


def report_unknown_id(
    written: ScalarNode,
    hint: str,
    declared: Mapping[str, BeanDefinition],
    switched_off: Mapping[str, MappingNode],
    conditions: Conditions,
    report: Report,
) -> None:
    """Report the id. `hint` is the remedy where nothing more is known."""
    name, where = written.text, written.where
    message, cause = f"no bean is called '{name}'", ("bean", name)
    if name in report.doubtful_beans or report.has_cause(cause):
        report.error("unknown-bean", where, message, hint, follows=name in report.doubtful_beans, cause=cause)
        return
    absent = {bean.id: bean for bean in absent_beans(conditions, switched_off)}
    closest = closest_match(name, (other for other in declared if "." not in other))
    namesakes = [bean for bean in declared.values() if name in _code_names(bean)[:1]]
    if name in absent:
        hint = absent[name].hint
    elif closest and _is_misspelt(declared[closest], name, conditions.manifest.root):
        message, hint = f"{message}, which {where} needs", f"rename '{closest}' to '{name}'"
        where = where if report.is_muted(where) else declared[closest].where
    elif not closest and namesakes:
        hint = f"write the bean's id and not its class: {namesakes[0]}"
    elif not closest and (switched := closest_match(name, absent)):
        hint = f"did you mean '{switched}'? Note that {absent[switched].hint}"
    elif not closest and (kin := _unused_kin(name, declared, conditions.manifest.root)):
        hint = f"did you mean {quoted(kin)}? If not, {hint}"
    report.error("unknown-bean", where, message, hint, cause=cause)


def _unused_kin(name: str, declared: Mapping[str, BeanDefinition], root: MappingNode) -> list[str]:
    """Return the ids that nothing refers to, and that have a word which starts like one of `name`."""
    mentions, stems = set(_mentions(root)), {word[:3] for word in words_of(name) if len(word) > 2}
    unused = (bean.id for bean in declared.values() if not bean.built_in and bean.id not in mentions)
    kin = [other for other in unused if stems.intersection(word[:3] for word in words_of(other))]
    return kin if len(kin) <= 2 else []


def _is_misspelt(bean: BeanDefinition, wanted: str, root: MappingNode) -> bool:
    """Return whether the slip is in the id that the bean is declared with, and not in `wanted`."""
    mentions = list(_mentions(root))
    code_words = {word for name in _code_names(bean) for word in words_of(name)}
    if bean.built_in or bean.id not in root.mapping("beans") or bean.id in mentions:
        return False
    if code_words.issuperset(words_of(bean.id)):
        return False
    return mentions.count(wanted) > 1 or code_words.issuperset(words_of(wanted))


def _code_names(bean: BeanDefinition) -> list[str]:
    """Return the parts of the name of the bean's class or factory, last first."""
    node = bean.keys.get("class") or bean.keys.get("factory")
    return re.split("[:.]", node.text)[::-1] if isinstance(node, ScalarNode) else []


def _mentions(root: MappingNode) -> Iterator[str]:
    """Yield each value of the beans, the jobs and `main` that may be an id, without a method after it."""
    for section in ("beans", "jobs", "main", "stereotypes"):
        for leaf in leaves(root[section]) if section in root else ():
            if isinstance(leaf, ScalarNode) and ":" not in leaf.text:
                yield leaf.text.partition(".")[0]

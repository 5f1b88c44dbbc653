"""Applies `replaces`: which bean takes the place of which, and the keys that it inherits."""

from collections import defaultdict

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.manifest.merging import SOURCE_KEYS
from scoutdi.values.nodes import DEFAULT_ORDER
from scoutdi.values.reader import ValueReader

_NOT_INHERITED = ("when", "replaces", "stereotypes")


def link_replacements(index: BeanIndex, reader: ValueReader) -> None:
    beans = index.declared
    replacers: defaultdict[str, list[BeanDefinition]] = defaultdict(list)
    for bean in beans.values():
        if "replaces" in bean.keys and (name := reader.located_str(bean.keys["replaces"], "'replaces'")):
            if name.text in beans or name.text in index.switched_off:
                bean.replaces = beans.get(name.text)
                replacers[name.text].append(bean)
            else:
                index.report_unknown(name, reader.report)
                bean.keys = bean.keys.copy()
                bean.keys.has_errors = True
    visited: set[BeanDefinition] = set()
    for bean in beans.values():
        for replacer in reversed(_unvisited_chain(bean, visited, reader)):
            if replacer.replaces:
                _inherit_keys(replacer, replacer.replaces)
            replacer.order = reader.get(replacer.keys, "order", float, DEFAULT_ORDER)
    for bean_id, candidates in replacers.items():
        candidates = [candidate for candidate in candidates if candidate.replaces or bean_id not in beans]
        candidates.sort(key=lambda candidate: candidate.order)
        if len(candidates) > 1 and candidates[0].order == candidates[1].order:
            message = (
                f"{candidates[0]} and {candidates[1]} both replace '{bean_id}' "
                f"at order {candidates[0].order:g}"
            )
            hint = "give one a lower 'order', or let one replace the other"
            reader.report.error("ambiguous-replacement", candidates[1].keys["replaces"].where, message, hint)
        if candidates and bean_id in beans:
            beans[bean_id].replaced_by = candidates[0]
        elif candidates:
            index.aliases[bean_id] = candidates[0]


def _unvisited_chain(
    bean: BeanDefinition, visited: set[BeanDefinition], reader: ValueReader
) -> list[BeanDefinition]:
    """The bean and those that it replaces, as far as they are new. Cuts a circle."""
    chain: dict[BeanDefinition, None] = {}
    current: BeanDefinition | None = bean
    while current and current not in visited:
        visited.add(current)
        chain[current] = None
        if current.replaces in chain:
            cycle = [*chain][[*chain].index(current.replaces) :]
            message = (
                f"these beans replace each other: {' -> '.join(member.id for member in [*cycle, cycle[0]])}"
            )
            reader.report.error("cycle", current.keys["replaces"].where, message, "remove one 'replaces'")
            current.replaces = None
        current = current.replaces
    return [*chain]


def _inherit_keys(replacer: BeanDefinition, replaced: BeanDefinition) -> None:
    has_source = any(key in replacer.keys for key in SOURCE_KEYS)
    not_inherited = (*replacer.keys.entries, *_NOT_INHERITED, *(SOURCE_KEYS if has_source else ()))
    replacer.inherited = {
        key: replaced.inherited.get(key, replaced)
        for key in replaced.keys.entries
        if key not in not_inherited
    }
    replacer.keys = replacer.keys.copy()
    replacer.keys.has_errors |= replaced.keys.has_errors
    for key in replacer.inherited:
        replacer.keys.take(key, replaced.keys)

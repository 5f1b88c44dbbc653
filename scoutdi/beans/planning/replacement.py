"""Applies `replaces`: picks the bean that replaces another, and gives it the other bean's options."""

from collections import defaultdict

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.nodes import DEFAULT_ORDER
from scoutdi.values.reader import ValueReader

_NOT_INHERITED = ("when", "replaces", "stereotypes")


def link_replacements(index: BeanIndex, reader: ValueReader) -> None:
    """Link each bean with the bean that it replaces, and copy the keys that it inherits.

    This also reads every bean's `order`, which can be inherited and which decides between replacers.
    """
    replacers = _find_replacers(index, reader)
    visited: set[BeanDefinition] = set()
    for bean in index.declared.values():
        for replacer in reversed(_unvisited_chain(bean, visited, reader)):
            if replacer.replaces:
                _inherit_keys(replacer, replacer.replaces)
            replacer.order = reader.get(replacer.keys, "order", float, DEFAULT_ORDER)
    for bean_id, candidates in replacers.items():
        _choose_replacer(bean_id, candidates, index, reader)


def _find_replacers(index: BeanIndex, reader: ValueReader) -> dict[str, list[BeanDefinition]]:
    """Set `replaces` on each bean, and return the beans that ask to replace each id."""
    beans = index.declared
    replacers: defaultdict[str, list[BeanDefinition]] = defaultdict(list)
    for bean in beans.values():
        if "replaces" not in bean.keys:
            continue
        name = reader.located_str(bean.keys["replaces"], "'replaces'")
        if name is None:
            continue
        if name.text in beans or name.text in index.switched_off:
            bean.replaces = beans.get(name.text)
            replacers[name.text].append(bean)
        else:
            index.report_unknown(name, reader.report)
            bean.keys = bean.keys.copy()
            bean.keys.has_errors = True
    return replacers


def _choose_replacer(
    bean_id: str, candidates: list[BeanDefinition], index: BeanIndex, reader: ValueReader
) -> None:
    """Give the place of `bean_id` to the candidate with the lowest `order`, and report a tie."""
    replaced = index.declared.get(bean_id)  # None if it is switched off.
    if replaced:
        # Leave out a bean whose `replaces` was cleared to break a cycle.
        candidates = [candidate for candidate in candidates if candidate.replaces]
    if not candidates:
        return
    winner, *others = sorted(candidates, key=lambda candidate: candidate.order)
    if others and others[0].order == winner.order:
        message = f"{winner} and {others[0]} both replace '{bean_id}' at order {winner.order:g}"
        hint = "give one a lower 'order', or let one replace the other"
        reader.report.error("ambiguous-replacement", others[0].keys["replaces"].where, message, hint)
    if replaced:
        replaced.replaced_by = winner
    else:
        index.aliases[bean_id] = winner


def _unvisited_chain(
    bean: BeanDefinition, visited: set[BeanDefinition], reader: ValueReader
) -> list[BeanDefinition]:
    """Follow `replaces` from `bean` up to the first visited bean, and return the beans on the way.

    They are added to `visited`. A cycle is reported and broken.
    """
    chain: dict[BeanDefinition, None] = {}
    current: BeanDefinition | None = bean
    while current and current not in visited:
        visited.add(current)
        chain[current] = None
        if current.replaces in chain:
            members = list(chain)
            cycle = members[members.index(current.replaces) :]
            path = " -> ".join(member.id for member in [*cycle, cycle[0]])
            message = f"these beans replace each other: {path}"
            reader.report.error("cycle", current.keys["replaces"].where, message, "remove one 'replaces'")
            current.replaces = None
        current = current.replaces
    return [*chain]


def _inherit_keys(replacer: BeanDefinition, replaced: BeanDefinition) -> None:
    """Copy the keys that the replacer does not set itself. The `BEAN_FACTORY_KEYS` count as one key."""
    not_inherited = {*replacer.keys.entries, *_NOT_INHERITED}
    if any(key in replacer.keys for key in BEAN_FACTORY_KEYS):
        not_inherited.update(BEAN_FACTORY_KEYS)
    replacer.inherited = {
        key: replaced.inherited.get(key, replaced)
        for key in replaced.keys.entries
        if key not in not_inherited
    }
    replacer.keys = replacer.keys.copy()
    replacer.keys.has_errors |= replaced.keys.has_errors
    for key in replacer.inherited:
        replacer.keys.copy_entry(key, replaced.keys)

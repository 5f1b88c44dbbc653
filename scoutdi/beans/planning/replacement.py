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
    done: set[BeanDefinition] = set()
    for bean in beans.values():
        for heir in reversed(_unsettled_line(bean, done, reader)):
            if heir.replaces:
                _inherit(heir, heir.replaces)
            heir.order = reader.get(heir.keys, "order", float, DEFAULT_ORDER)
    for bean_id, rivals in replacers.items():
        rivals = [rival for rival in rivals if rival.replaces or bean_id not in beans]
        rivals.sort(key=lambda rival: rival.order)
        if len(rivals) > 1 and rivals[0].order == rivals[1].order:
            message = f"{rivals[0]} and {rivals[1]} both replace '{bean_id}' at order {rivals[0].order:g}"
            hint = "give one a lower 'order', or let one replace the other"
            reader.report.error("ambiguous-replacement", rivals[1].keys["replaces"].where, message, hint)
        if rivals and bean_id in beans:
            beans[bean_id].replaced_by = rivals[0]
        elif rivals:
            index.aliases[bean_id] = rivals[0]


def _unsettled_line(
    bean: BeanDefinition, done: set[BeanDefinition], reader: ValueReader
) -> list[BeanDefinition]:
    """The bean and those that it replaces, as far as they are new. Cuts a circle."""
    line: dict[BeanDefinition, None] = {}
    step: BeanDefinition | None = bean
    while step and step not in done:
        done.add(step)
        line[step] = None
        if step.replaces in line:
            circle = [*line][[*line].index(step.replaces) :]
            message = (
                f"these beans replace each other: {' -> '.join(each.id for each in [*circle, circle[0]])}"
            )
            reader.report.error("cycle", step.keys["replaces"].where, message, "remove one 'replaces'")
            step.replaces = None
        step = step.replaces
    return [*line]


def _inherit(heir: BeanDefinition, replaced: BeanDefinition) -> None:
    has_source = any(key in heir.keys for key in SOURCE_KEYS)
    own = (*heir.keys.entries, *_NOT_INHERITED, *(SOURCE_KEYS if has_source else ()))
    heir.inherited = {
        key: replaced.inherited.get(key, replaced) for key in replaced.keys.entries if key not in own
    }
    heir.keys = heir.keys.copy()
    heir.keys.has_errors |= replaced.keys.has_errors
    for key in heir.inherited:
        heir.keys.take(key, replaced.keys)

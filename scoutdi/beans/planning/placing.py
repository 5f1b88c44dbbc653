"""Where each bean stands: what it replaces and inherits, its own settings, and what decorates it."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.diagnostics.problems import suggest, with_article
from scoutdi.manifest.merging import SOURCE_KEYS
from scoutdi.values.nodes import DEFAULT_ORDER, ScalarNode
from scoutdi.values.reader import ValueReader

_NOT_INHERITED = ("when", "replaces", "stereotypes")


def report_unknown_bean(name: ScalarNode, index: BeanIndex, reader: ValueReader) -> None:
    reader.report.error(
        "unknown-bean", name.where, f"no bean is called '{name.text}'", index.id_advice(name.text)
    )


def link_replacements(index: BeanIndex, reader: ValueReader) -> None:
    beans = index.declared
    replacers: defaultdict[str, list[BeanDefinition]] = defaultdict(list)
    for bean in beans.values():
        if "replaces" in bean.keys and (name := reader.located_str(bean.keys["replaces"], "'replaces'")):
            if name.text in beans or name.text in index.switched_off:
                bean.replaces = beans.get(name.text)
                replacers[name.text].append(bean)
            else:
                report_unknown_bean(name, index, reader)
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


def read_bean_settings(bean: BeanDefinition, scopes: Collection[str], reader: ValueReader) -> None:
    keys = bean.keys
    if scope := reader.located_str(keys.get("scope"), "'scope'"):
        bean.scope = "application" if scope.text == "singleton" else scope.text
        if bean.scope not in scopes:
            hint = suggest(scope.text, [*scopes, "singleton"])
            reader.report.error("unknown-scope", scope.where, f"there is no scope '{scope.text}'", hint)
            bean.scope, bean.keys = "transient", keys.copy()
            bean.keys.has_errors = True
    bean.eager = reader.get(keys, "eager", bool, False)
    bean.proxy = reader.get(keys, "proxy", bool, False)
    bean.refresh = reader.get(keys, "refresh", bool, False)
    if "qualifiers" in keys:
        bean.qualifiers = frozenset(word.text for word in reader.located_strs(keys, "qualifiers"))


def check_application_only(bean: BeanDefinition, reader: ValueReader) -> None:
    for key in ("eager", "refresh") if bean.scope != "application" else ():
        is_own = key in bean.keys and key not in bean.inherited  # A decorator also takes its bean's.
        if getattr(bean, key) and is_own and not bean.keys.has_errors:
            message = (
                f"only an application bean can have '{key}', "
                f"and '{bean.id}' is {with_article(bean.scope)} bean"
            )
            reader.report.error("bad-scope", bean.keys.where_key(key), message, "set 'scope: application'")
        setattr(bean, key, False)


def link_decorators(live: list[BeanDefinition], index: BeanIndex, reader: ValueReader) -> None:
    decorators: defaultdict[BeanDefinition, list[BeanDefinition]] = defaultdict(list)
    for bean in sorted((bean for bean in live if "decorates" in bean.keys), key=lambda bean: bean.order):
        if name := reader.located_str(bean.keys["decorates"], "'decorates'"):
            if target := index.by_id(name.text):
                decorators[target].append(bean)
            else:
                report_unknown_bean(name, index, reader)
                bean.factory = None
    unplaced = {decorator for each in decorators.values() for decorator in each}
    for bean in [bean for bean in decorators if bean not in unplaced]:
        bean.decorators = tuple(_layers(bean, decorators))
        for outer, inner in zip(bean.decorators, [*bean.decorators[1:], bean], strict=True):
            _take_place(outer, bean, reader)
            outer.wraps = inner
            unplaced.discard(outer)
    for bean in unplaced:
        message = f"bean '{bean.id}' ends up decorating itself"
        reader.report.error(
            "cycle", bean.keys["decorates"].where, message, "name the bean that it should wrap"
        )
        bean.factory = None


def _layers(
    bean: BeanDefinition, decorators: dict[BeanDefinition, list[BeanDefinition]]
) -> Iterator[BeanDefinition]:
    for decorator in decorators.get(bean, ()):
        yield from _layers(decorator, decorators)
        yield decorator


def _take_place(decorator: BeanDefinition, bean: BeanDefinition, reader: ValueReader) -> None:
    if "scope" in decorator.keys and decorator.scope != bean.scope:
        message = f"decorator '{decorator.id}' lives in the scope of '{bean.id}', which is {bean.scope}"
        reader.report.warning("bad-scope", decorator.keys["scope"].where, message, "remove its own 'scope'")
    decorator.scope = bean.scope
    decorator.eager |= bean.eager
    decorator.proxy |= bean.proxy

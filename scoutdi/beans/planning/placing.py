"""Where each bean stands: what it replaces and inherits, its own settings, and what decorates it."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from scoutdi.beans.definitions import Bean
from scoutdi.beans.index import Selection
from scoutdi.diagnostics.problems import a, suggest
from scoutdi.manifest.merging import SOURCE_KEYS
from scoutdi.values.nodes import DEFAULT_ORDER, Scalar
from scoutdi.values.reader import Reader

_NOT_INHERITED = ("when", "replaces", "stereotypes")


def report_unknown(name: Scalar, selection: Selection, reader: Reader) -> None:
    reader.report.error(
        "unknown-bean", name.where, f"no bean is called '{name.text}'", selection.id_advice(name.text)
    )


def link_replacements(selection: Selection, reader: Reader) -> None:
    beans = selection.declared
    replacers: defaultdict[str, list[Bean]] = defaultdict(list)
    for bean in beans.values():
        if "replaces" in bean.keys and (name := reader.word(bean.keys["replaces"], "'replaces'")):
            if name.text in beans or name.text in selection.switched_off:
                bean.replaces = beans.get(name.text)
                replacers[name.text].append(bean)
            else:
                report_unknown(name, selection, reader)
                bean.keys = bean.keys.copy()
                bean.keys.damaged = True
    done: set[Bean] = set()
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
            selection.aliases[bean_id] = rivals[0]


def _unsettled_line(bean: Bean, done: set[Bean], reader: Reader) -> list[Bean]:
    """The bean and those that it replaces, as far as they are new. Cuts a circle."""
    line: dict[Bean, None] = {}
    step: Bean | None = bean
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


def _inherit(heir: Bean, replaced: Bean) -> None:
    has_source = any(key in heir.keys for key in SOURCE_KEYS)
    own = (*heir.keys.entries, *_NOT_INHERITED, *(SOURCE_KEYS if has_source else ()))
    heir.inherited = {
        key: replaced.inherited.get(key, replaced) for key in replaced.keys.entries if key not in own
    }
    heir.keys = heir.keys.copy()
    heir.keys.damaged |= replaced.keys.damaged
    for key in heir.inherited:
        heir.keys.take(key, replaced.keys)


def read_settings(bean: Bean, scopes: Collection[str], reader: Reader) -> None:
    keys = bean.keys
    if scope := reader.word(keys.get("scope"), "'scope'"):
        bean.scope = "application" if scope.text == "singleton" else scope.text
        if bean.scope not in scopes:
            hint = suggest(scope.text, [*scopes, "singleton"])
            reader.report.error("unknown-scope", scope.where, f"there is no scope '{scope.text}'", hint)
            bean.scope, bean.keys = "transient", keys.copy()
            bean.keys.damaged = True
    bean.eager = reader.get(keys, "eager", bool, False)
    bean.proxy = reader.get(keys, "proxy", bool, False)
    bean.refresh = reader.get(keys, "refresh", bool, False)
    if "qualifiers" in keys:
        bean.qualifiers = frozenset(word.text for word in reader.words(keys, "qualifiers"))


def check_application_only(bean: Bean, reader: Reader) -> None:
    for key in ("eager", "refresh") if bean.scope != "application" else ():
        is_own = key in bean.keys and key not in bean.inherited  # A decorator also takes its bean's.
        if getattr(bean, key) and is_own and not bean.keys.damaged:
            message = f"only an application bean can have '{key}', and '{bean.id}' is {a(bean.scope)} bean"
            reader.report.error("bad-scope", bean.keys.where_key(key), message, "set 'scope: application'")
        setattr(bean, key, False)


def link_decorators(live: list[Bean], selection: Selection, reader: Reader) -> None:
    decorators: defaultdict[Bean, list[Bean]] = defaultdict(list)
    for bean in sorted((bean for bean in live if "decorates" in bean.keys), key=lambda bean: bean.order):
        if name := reader.word(bean.keys["decorates"], "'decorates'"):
            if target := selection.by_id(name.text):
                decorators[target].append(bean)
            else:
                report_unknown(name, selection, reader)
                bean.maker = None
    unplaced = {decorator for each in decorators.values() for decorator in each}
    for bean in [bean for bean in decorators if bean not in unplaced]:
        bean.layers = tuple(_layers(bean, decorators))
        for outer, inner in zip(bean.layers, [*bean.layers[1:], bean], strict=True):
            _take_place(outer, bean, reader)
            outer.wraps = inner
            unplaced.discard(outer)
    for bean in unplaced:
        message = f"bean '{bean.id}' ends up decorating itself"
        reader.report.error(
            "cycle", bean.keys["decorates"].where, message, "name the bean that it should wrap"
        )
        bean.maker = None


def _layers(bean: Bean, decorators: dict[Bean, list[Bean]]) -> Iterator[Bean]:
    for decorator in decorators.get(bean, ()):
        yield from _layers(decorator, decorators)
        yield decorator


def _take_place(decorator: Bean, bean: Bean, reader: Reader) -> None:
    if "scope" in decorator.keys and decorator.scope != bean.scope:
        message = f"decorator '{decorator.id}' lives in the scope of '{bean.id}', which is {bean.scope}"
        reader.report.warning("bad-scope", decorator.keys["scope"].where, message, "remove its own 'scope'")
    decorator.scope = bean.scope
    decorator.eager |= bean.eager
    decorator.proxy |= bean.proxy

"""Applies `decorates`: the order of the decorators around each bean, and their scope."""

from collections import defaultdict
from collections.abc import Iterator

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.values.hints import origin_class
from scoutdi.values.reader import ValueReader


def link_decorators(beans: list[BeanDefinition], index: BeanIndex, reader: ValueReader) -> None:
    """Set `decorators` on each decorated bean and `wraps` on each decorator, and report cycles."""
    decorators: defaultdict[BeanDefinition, list[BeanDefinition]] = defaultdict(list)
    for bean in sorted((bean for bean in beans if "decorates" in bean.keys), key=lambda bean: bean.order):
        if name := reader.located_str(bean.keys["decorates"], "'decorates'"):
            if target := index.by_id(name.text):
                decorators[target].append(bean)
            else:
                index.report_unknown(name, reader.report, fitting=_beans_like(bean, beans))
                bean.factory = None
    unlinked = {decorator for group in decorators.values() for decorator in group}
    for bean in [bean for bean in decorators if bean not in unlinked]:
        bean.decorators = tuple(_outermost_first(bean, decorators))
        for outer, inner in zip(bean.decorators, [*bean.decorators[1:], bean], strict=True):
            _inherit_scope(outer, bean, reader)
            outer.wraps = inner
            unlinked.discard(outer)
    for bean in unlinked:
        message = f"bean '{bean.id}' ends up decorating itself"
        reader.report.error(
            "cycle", bean.keys["decorates"].where, message, "name the bean that it should wrap"
        )
        bean.factory = None


def _beans_like(decorator: BeanDefinition, beans: list[BeanDefinition]) -> list[BeanDefinition]:
    """Return the beans that share a base class with the decorator, or all of whose methods it has."""
    own = origin_class(decorator.type)

    def is_alike(cls: type | None) -> bool:
        if own is None or cls is None or cls.__module__ == "builtins":
            return False
        shared = {base.__module__ for base in cls.__mro__ if base in own.__mro__}
        methods = [name for name in dir(cls) if not name.startswith("_")]
        return bool(
            shared - {"builtins", "abc", "typing"}
            or (methods and all(hasattr(own, name) for name in methods))
        )

    return [bean for bean in beans if "decorates" not in bean.keys and is_alike(origin_class(bean.type))]


def _outermost_first(
    bean: BeanDefinition, decorators: dict[BeanDefinition, list[BeanDefinition]]
) -> Iterator[BeanDefinition]:
    """Yield the bean's decorators from the outside in, including the decorators of those decorators."""
    for decorator in decorators.get(bean, ()):
        yield from _outermost_first(decorator, decorators)
        yield decorator


def _inherit_scope(decorator: BeanDefinition, bean: BeanDefinition, reader: ValueReader) -> None:
    """Give a decorator the `scope`, `eager` and `proxy` of the bean that it decorates."""
    if "scope" in decorator.keys and decorator.scope != bean.scope:
        message = f"decorator '{decorator.id}' lives in the scope of '{bean.id}', which is {bean.scope}"
        reader.report.warning("bad-scope", decorator.keys["scope"].where, message, "remove its own 'scope'")
    decorator.scope = bean.scope
    decorator.eager |= bean.eager
    decorator.proxy |= bean.proxy

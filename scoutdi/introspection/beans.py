"""Describes the beans as plain data, and explains which bean a lookup gets and why."""

from typing import Any

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import DependencyKey, is_exactly, types_of
from scoutdi.beans.planning.plan import Plan
from scoutdi.diagnostics.problems import display_path, with_article
from scoutdi.values.hints import is_subclass, origin_class, type_name


def describe_beans(plan: Plan) -> list[dict[str, Any]]:
    return [describe_bean(bean) for bean in plan.declared_beans()]


def describe_bean(bean: BeanDefinition) -> dict[str, Any]:
    refs = (*bean.dependencies.refs, *bean.dependencies.lazy_refs, *bean.needs)
    return {
        "id": bean.id,
        "type": type_name(bean.type) if bean.type else None,
        "made_by": bean.factory.name if bean.factory else None,
        "scope": None if bean.replaced_by else bean.scope,
        "order": int(bean.order) if float(bean.order).is_integer() else bean.order,
        "eager": bean.eager,
        "qualifiers": sorted(bean.qualifiers),
        "replaces": [replaced.id for replaced in bean.replacement_chain()[1:]],
        "replaced_by": bean.replaced_by.id if bean.replaced_by else None,
        "decorates": bean.wraps.id if bean.wraps else None,
        "needs": list(dict.fromkeys(ref.id for ref in refs)),
        "file": display_path(bean.where.file),
        "line": bean.where.line or None,
    }


def types_by_name(plan: Plan) -> dict[str, list[type]]:
    """Return the classes of all declared beans and their bases, grouped by class name."""
    beans = [*plan.declared_beans(), *plan.index.properties.by_key.values()]
    classes = {origin_class(bean_type): None for bean in beans for bean_type in types_of(bean)}
    bases = {base: None for cls in classes if cls for base in cls.__mro__[:-1]}
    by_name: dict[str, list[type]] = {}
    for base in bases:
        by_name.setdefault(base.__name__, []).append(base)
    return by_name


def explain_id(plan: Plan, bean_id: str) -> dict[str, Any]:
    """Explain which bean a lookup by id gets, with the replacements that lead to it."""
    winner = plan.index.require(bean_id)
    chain = winner.replacement_chain()
    asked = plan.index.declared.get(bean_id)
    if asked:
        chain = chain[: chain.index(asked) + 1]
    reason = "it has this id" if winner is asked else f"it replaces '{bean_id}'"
    reasons = [(bean, reason if bean is winner else _replacement_reason(bean)) for bean in chain]
    return _explanation(bean_id, winner, reasons)


def explain_type(plan: Plan, cls: Any) -> dict[str, Any]:
    """Explain which bean a lookup by type gets, with the reason why each candidate wins or loses."""
    dependency, name = DependencyKey.of(cls), type_name(cls)
    candidates = plan.index.candidates(dependency)
    properties = plan.index.properties
    if not candidates and (matches := properties.matching(*dependency)):
        beans = [properties.by_key[match.key] for match in matches]
        causes = [(bean, f"the property '{bean.property_key}' has this type") for bean in beans]
        return _explanation(name, beans[0] if len(beans) == 1 else None, causes)
    winners = plan.index.winners(dependency, candidates)
    exact = [bean for bean in candidates if is_exactly(bean, cls)]

    def reason(bean: BeanDefinition) -> str:
        if bean not in winners:
            return f"only a subtype of {name}" if exact and bean not in exact else "its order is higher"
        if len(winners) > 1:
            return f"ties at order {bean.order:g}"
        if len(candidates) == 1:
            return "the only candidate"
        if not exact:
            return "the lowest order"
        if bean.type is cls:
            match = f"exactly {with_article(name)}"
        else:
            match = f"replaces a bean that is exactly {with_article(name)}"
        return f"{match}, with the lowest order" if len(exact) > 1 else match

    replaced = [
        bean
        for bean in plan.declared_beans()
        if bean.replaced_by and is_subclass(bean.type, origin_class(cls))
    ]
    reasons = [(bean, reason(bean)) for bean in candidates]
    reasons += [(bean, _replacement_reason(bean)) for bean in replaced]
    return _explanation(name, winners[0] if len(winners) == 1 else None, reasons)


def _replacement_reason(bean: BeanDefinition) -> str:
    return f"replaced by '{bean.replaced_by.id}'" if bean.replaced_by else ""


def _explanation(
    asked: str, winner: BeanDefinition | None, reasons: list[tuple[BeanDefinition, str]]
) -> dict[str, Any]:
    return {
        "asked": asked,
        "winner": winner.id if winner else None,
        "decorators": [layer.id for layer in winner.decorators] if winner else [],
        "candidates": [{**describe_bean(bean), "reason": reason} for bean, reason in reasons],
    }

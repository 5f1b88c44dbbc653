"""Turns the manifest's beans into a checked `Plan`, by the passes that `PASSES` lists."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scoutdi.beans.definitions import UNKEYED_SCOPES, BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning import decoration, replacement, settings
from scoutdi.beans.planning.argument_binder import ArgumentBinder, argument_binder
from scoutdi.beans.planning.callbacks import CallbackPlanner
from scoutdi.beans.planning.calls import check_open_scopes
from scoutdi.beans.planning.discovery import DefinitionCollector
from scoutdi.beans.planning.factories import FactoryResolver
from scoutdi.beans.planning.graph import DependencyGraph
from scoutdi.beans.planning.injection import InjectionPlanner
from scoutdi.beans.planning.plan import Plan
from scoutdi.beans.property_beans import PropertyBeans
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.nodes import MappingNode
from scoutdi.values.reader import ValueReader


@dataclass(frozen=True)
class PlanDraft:
    """A plan that the passes are filling in, with the helpers that they share."""

    plan: Plan
    reader: ValueReader
    factories: FactoryResolver
    binder: ArgumentBinder
    callbacks: CallbackPlanner

    @property
    def beans(self) -> list[BeanDefinition]:
        return list(self.plan.beans.values())


def plan_beans(
    section: MappingNode,
    conditions: Conditions,
    declarations: PropertyDeclarations,
    services: Sequence[type],
    types_only: bool = False,
    of_plugins: MappingNode | None = None,
) -> PlanDraft:
    """Plan the beans of `section`. Problems go to the report of `conditions`, and raise nothing here.

    `services` are the types that the app supplies itself, such as `Config`. With `types_only`, planning
    ends once the beans can be looked up by type. `of_plugins` has the beans that plugins add.
    """
    root, reader, importer = conditions.manifest.root, conditions.reader, conditions.importer
    keyed_scopes = settings.read_keyed_scopes(root.mapping("scopes"), reader)
    roles = settings.read_roles(root.mapping("roles"), reader)

    collector = DefinitionCollector(conditions)
    if of_plugins:
        collector.collect_from_plugins(of_plugins, section)
    collector.collect(section)
    collector.add_built_ins(services)
    properties = PropertyBeans(declarations, len(collector.beans))
    collector.beans |= {bean.id: bean for bean in properties.by_key.values()}
    index = BeanIndex(collector.beans, collector.switched_off)
    index.properties = properties
    index.conditions, index.switched_off_scans = conditions, collector.switched_off_scans

    beans = dict(collector.beans)
    plan = Plan(beans, index, DependencyGraph(beans, reader.report), keyed_scopes, roles, declarations)
    factories = FactoryResolver(index, reader, importer)
    binder = argument_binder(index, declarations, reader, importer)
    draft = PlanDraft(plan, reader, factories, binder, CallbackPlanner(binder, roles, reader, importer))
    for run_pass in PASSES:
        run_pass(draft)
        if types_only and run_pass is _index_by_type:
            break
    return draft


def _apply_replacements(draft: PlanDraft) -> None:
    replacement.link_replacements(draft.plan.index, draft.reader)
    for bean in draft.beans:
        if bean.replaced_by:
            del draft.plan.beans[bean.id]


def _read_settings(draft: PlanDraft) -> None:
    scopes = [*UNKEYED_SCOPES, *draft.plan.keyed_scopes]
    for bean in draft.beans:
        settings.read_bean_settings(bean, scopes, draft.reader)


def _resolve_factories(draft: PlanDraft) -> None:
    draft.factories.resolve_all()


def _apply_decorators(draft: PlanDraft) -> None:
    decoration.link_decorators(draft.beans, draft.plan.index, draft.reader)


def _index_by_type(draft: PlanDraft) -> None:
    draft.plan.index.build()


def _check_eager_and_refresh(draft: PlanDraft) -> None:
    for bean in draft.beans:
        settings.check_eager_and_refresh(bean, draft.reader)


def _plan_injection(draft: PlanDraft) -> None:
    planner = InjectionPlanner(draft.binder, draft.factories, draft.plan.declarations, draft.reader)
    for bean in draft.beans:
        if bean.factory:
            planner.plan(bean, bean.factory)


def _plan_callbacks(draft: PlanDraft) -> None:
    for bean in draft.beans:
        if bean.factory:
            draft.callbacks.plan(bean)


def _order_advice(draft: PlanDraft) -> None:
    draft.callbacks.order_advice(draft.beans)


def _check_graph(draft: PlanDraft) -> None:
    draft.plan.graph.check()


def _check_observer_scopes(draft: PlanDraft) -> None:
    """Report each observer that needs a bean whose scope will not be open when the observer runs."""
    plan = draft.plan
    for observer in plan.observers:
        if observer.in_job:
            open_scopes = ["application", "request"]
        elif observer.during not in (None, "before_commit"):
            open_scopes = ["application", "request", *plan.keyed_scopes]
        else:
            continue  # It runs in the scopes of whoever fires the event.
        call = observer.call
        assert call.owner
        label = f"observer '{call.owner.id}.{call.function}'"
        check_open_scopes(label, call.dependencies.refs, open_scopes, plan.graph, draft.reader.report)


def _check_idle_keys(draft: PlanDraft) -> None:
    conditions = draft.plan.index.conditions
    for bean in draft.beans:
        if conditions and (bean.proxy or bean.refresh or bean.observers) and not bean.of_plugin:
            from scoutdi.beans.planning.idle_settings import warn_of_idle_keys

            warn_of_idle_keys(bean, draft.plan, conditions.manifest, draft.reader.report)


# In order. Each pass may rely on those above it.
PASSES: tuple[Callable[[PlanDraft], None], ...] = (
    _apply_replacements,  # `replaces`, inherited keys and `order`
    _read_settings,  # `scope`, `eager`, `proxy`, `refresh` and `qualifiers`
    _resolve_factories,  # `class`, `factory`, `value` or `provider`, and so each bean's type
    _apply_decorators,  # `decorates`
    _index_by_type,  # From here on, beans can be looked up by type.
    _check_eager_and_refresh,  # After the decorators, which take their bean's scope.
    _plan_injection,  # `args`, `config_prefix`, autowiring, `attributes` and `needs`
    _plan_callbacks,  # `init`, `destroy`, `observes`, `permissions`, `interceptors` and `transaction`
    _order_advice,  # Which of those run around a call, and in which order.
    _check_graph,  # Proxies, cycles, and beans that would outlive a dependency.
    _check_observer_scopes,
    _check_idle_keys,  # Keys that do nothing in their combination.
)

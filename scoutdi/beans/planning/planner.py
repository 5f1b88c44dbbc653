"""The passes, in order, and the plan that they leave."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

from scoutdi.beans.definitions import (
    UNKEYED_SCOPES,
    BeanDefinition,
    BeanRef,
    FactorySpec,
    InjectedCall,
    Observer,
    PlaceholderValue,
)
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning import placing
from scoutdi.beans.planning.arguments import ArgumentBinder, inheritable_args, outermost_with
from scoutdi.beans.planning.autowiring import Autowirer, InjectionTarget
from scoutdi.beans.planning.callbacks import CallbackPlanner
from scoutdi.beans.planning.discovery import DefinitionCollector
from scoutdi.beans.planning.explicit_args import ExplicitArgumentResolver
from scoutdi.beans.planning.factories import FactoryResolver, check_method, is_method_name, method_named
from scoutdi.beans.planning.graph import DependencyGraph
from scoutdi.beans.signatures import attribute_hint
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.permissions import Roles
from scoutdi.diagnostics.problems import Location, nearest, with_article
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert
from scoutdi.values.hints import origin_class
from scoutdi.values.importing import code_name
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, from_python
from scoutdi.values.reader import ValueReader

_BUILT_IN = Location("built in")


@dataclass(frozen=True)
class KeyedScopeLimits:
    idle: timedelta
    max_keys: int


@dataclass(frozen=True)
class Plan:
    beans: Mapping[str, BeanDefinition]  # Those that can be built, which leaves out the replaced.
    index: BeanIndex
    graph: DependencyGraph
    keyed_scopes: Mapping[str, KeyedScopeLimits]
    roles: Roles
    declarations: PropertyDeclarations

    def declared_beans(self) -> list[BeanDefinition]:
        """The beans that the manifest declares, replaced ones included."""
        return [bean for bean in self.index.declared.values() if not bean.built_in]

    @cached_property
    def observers(self) -> list[Observer]:
        beans = sorted((bean for bean in self.beans.values() if bean.observers), key=lambda bean: bean.order)
        return [observer for bean in beans for observer in bean.observers]

    @cached_property
    def dependents(self) -> Mapping[str, list[str]]:
        dependents: dict[str, list[str]] = {}
        for bean in self.beans.values():
            for ref in bean.direct_refs():
                dependents.setdefault(ref.id, []).append(bean.id)
        return dependents

    def with_dependents(self, ids: Collection[str]) -> set[str]:
        """`ids`, and every bean that holds one of them, however indirectly."""
        found, waiting = set(ids), list(ids)
        while waiting:
            new = [holder for holder in self.dependents.get(waiting.pop(), ()) if holder not in found]
            found.update(new)
            waiting += new
        return found

    def placeholders(self) -> list[PlaceholderValue]:
        return [source for bean in self.beans.values() for source in bean.dependencies.placeholders]


def evaluate_placeholders(
    sources: Sequence[PlaceholderValue], reader: ValueReader
) -> dict[PlaceholderValue, Any]:
    values = {}
    for source in sources:
        if (node := reader.expanded(source.node)) is not None:
            try:
                values[source] = convert(node, source.hint)
            except ConversionError as conversion_error:
                conversion_error.report(reader.report, source.subject)
    return values


def argument_binder(
    index: BeanIndex, declarations: PropertyDeclarations, reader: ValueReader
) -> ArgumentBinder:
    return ArgumentBinder(
        Autowirer(index, reader.report), ExplicitArgumentResolver(index, declarations, reader)
    )


class Planner:
    """`services` are the types that the app supplies itself."""

    def __init__(
        self,
        section: MappingNode,
        conditions: Conditions,
        declarations: PropertyDeclarations,
        services: Sequence[type],
    ) -> None:
        self._root = conditions.manifest.root
        self._reader = reader = conditions.reader
        self._importer = conditions.importer
        self._callers: dict[str, str] = {}
        keyed_scopes, roles = self._keyed_scopes(), self._roles()

        collector = DefinitionCollector(conditions)
        collector.collect(section)
        _add_built_ins(collector, services)
        self._index = index = BeanIndex(collector.beans, collector.switched_off)
        placing.link_replacements(index, reader)
        live = [bean for bean in collector.beans.values() if not bean.replaced_by]
        for bean in live:
            placing.read_bean_settings(bean, [*UNKEYED_SCOPES, *keyed_scopes], reader)
        self._factories = FactoryResolver(index, reader, self._importer)
        self._factories.find_all()
        self.signatures = self._factories.signatures
        placing.link_decorators(live, index, reader)
        index.build()

        self._binder = argument_binder(index, declarations, reader)
        methods = CallbackPlanner(self._binder, roles, reader, self._importer)
        for bean in live:
            placing.check_application_only(bean, reader)
            if bean.factory:
                self._wire(bean, bean.factory)
                methods.read(bean)
        methods.place_advice(live)

        beans = {bean.id: bean for bean in live}
        self.plan = Plan(
            beans, index, DependencyGraph(beans, reader.report), keyed_scopes, roles, declarations
        )
        self.plan.graph.check()
        for observer in self.plan.observers:
            label = f"observer '{observer.call.owner and observer.call.owner.id}.{observer.call.function}'"
            if observer.in_job:
                self._check_scopes(label, observer.call.dependencies.refs, ("application", "request"))
            elif observer.during not in (None, "before_commit"):
                self._check_scopes(
                    label, observer.call.dependencies.refs, ("application", "request", *keyed_scopes)
                )

    def call(
        self, label: str, target: Node, args: Node | None, scopes: Collection[str], has_errors: bool = False
    ) -> InjectedCall | None:
        """Plans a job or `main`, for which only `scopes` will be open."""
        receiver = InjectionTarget(label, target.where, has_errors=has_errors)
        call = plan_call(receiver, target, args, self._binder, self._reader, self._importer)
        for ref in receiver.dependencies.refs:
            self._callers.setdefault(ref.id, label)
        self._check_scopes(label, receiver.dependencies.refs, scopes)
        return call

    def _check_scopes(self, label: str, refs: Sequence[BeanRef], open_scopes: Collection[str]) -> None:
        for ref in refs:
            for scope in self.plan.graph.scopes_behind(ref):
                if scope not in open_scopes:
                    bean = self.plan.graph.way_to(ref, scope)[-1]
                    hint = "ask for it as Lazy[...], and open the scope before using that"
                    if scope == "transaction" and label.startswith("job"):
                        hint = "give it 'transaction: required'"
                    message = f"{label} needs {scope} bean {bean}, and runs outside any {scope}"
                    self._reader.report.error("scope-mismatch", ref.where, message, hint)

    def finish(self) -> Plan:
        if self._binder.autowirer.missing:
            dependents = {held: ids[0] for held, ids in self.plan.dependents.items()}
            self._binder.autowirer.report_missing(self._callers | dependents)
        return self.plan

    def _wire(self, bean: BeanDefinition, factory: FactorySpec) -> None:
        keys, written = bean.keys, self._binder.written
        target = factory.target if factory.kind in ("class", "factory") else factory.bean_type
        receiver = InjectionTarget(
            f"bean '{bean.id}'", bean.where, target, bean, bean.dependencies, keys.has_errors
        )
        if factory.kind == "value":
            hint = bean.provides[0] if bean.provides and not isinstance(keys["value"], ObjectNode) else Any
            bean.arguments.positional.append(written.source(receiver, "value", keys["value"], hint))
            if "args" in keys and "args" not in bean.inherited:
                message = f"bean '{bean.id}' is a value, which takes no 'args'"
                self._reader.report.error("conflicting-keys", keys.where_key("args"), message, "remove them")
        elif factory.kind != "service":
            signature, args = self._factories.signatures[bean], keys.get("args")
            if args and "args" in bean.inherited:
                args = inheritable_args(
                    args, self._factories.signatures.get(bean.inherited["args"]), signature
                )
            if factory.kind == "method":
                owner = self._factories.owners[bean]
                inner = bean.wraps if bean in owner.decorators else None
                bean.owner = receiver.ref(
                    inner or outermost_with(owner, factory.name.partition(".")[2]), factory.where
                )
            bean.arguments = self._binder.wire(receiver, signature, args)
        if "attributes" in keys:
            bean.attributes = {
                name: written.source(receiver, name, node, attribute_hint(bean.type, name))
                for name, node in keys.mapping("attributes").entries.items()
                if self._can_set(bean, name)
            }
        if "needs" in keys:
            bean.needs = tuple(self._needs(bean))

    def _can_set(self, bean: BeanDefinition, name: str) -> bool:
        cls = origin_class(bean.type)
        if cls is None:
            return True
        known = _attribute_names(cls)
        if name in known or "attributes" in bean.inherited:
            return name in known
        where, close = bean.keys.mapping("attributes").where_key(name), nearest(name, known)
        # Any name can be set on an ordinary object, so only a near miss is suspect there.
        if close or not cls.__dictoffset__:
            tell = self._reader.report.warning if cls.__dictoffset__ else self._reader.report.error
            hint = f"did you mean '{close}'?" if close else "add it to the class's __slots__"
            tell("unknown-attribute", where, f"{cls.__name__} has no attribute '{name}'", hint)
        return True

    def _needs(self, bean: BeanDefinition) -> list[BeanRef]:
        receiver = InjectionTarget("", bean.where, bean.type, bean)
        for name in self._reader.located_strs(bean.keys, "needs"):
            if needed := self._index.by_id(name.text):
                receiver.ref(needed.outermost, name.where)
            else:
                placing.report_unknown_bean(name, self._index, self._reader)
        return receiver.dependencies.refs

    def _keyed_scopes(self) -> dict[str, KeyedScopeLimits]:
        section, scopes = self._root.mapping("scopes"), {}
        for name in ("session", "conversation", *section.entries):
            entry = section.mapping(name)
            if name in (*UNKEYED_SCOPES, "singleton"):
                message = f"'{name}' is a built-in scope that has no keys"
                self._reader.report.error(
                    "bad-scope", section.where_key(name), message, "choose another name"
                )
                continue
            idle = self._reader.get(entry, "idle", timedelta, timedelta(minutes=30))
            scopes[name] = KeyedScopeLimits(idle, self._reader.count(entry, "max", 10_000, least=1))
        return scopes

    def _roles(self) -> Roles:
        section = self._root.mapping("roles")
        return Roles(
            {
                role: [word.text for word in self._reader.located_strs(section, role)]
                for role in section.entries
            }
        )


def plan_call(
    receiver: InjectionTarget,
    target: Node,
    args: Node | None,
    binder: ArgumentBinder,
    reader: ValueReader,
    importer: Any,
    **given: Any,
) -> InjectedCall | None:
    """For `module:function`, `bean_id.method` or a callable. None after reporting it."""
    if is_method_name(target):
        found = method_named(target, binder.autowirer.index, reader)
        if found and check_method(*found, target.where, reader):
            return binder.method_call(receiver, *found, args, **given)
    elif (function := importer.load(target, reader.report)) is not None:
        if callable(function):
            return binder.function_call(receiver, function, args, **given)
        message = f"{receiver.label} names {with_article(type(function).__name__)}, which cannot be called"
        reader.report.error("not-callable", target.where, message, "name a function")
    return None


def _add_built_ins(collector: DefinitionCollector, services: Sequence[type]) -> None:
    keys = from_python({"class": ExceptionHandler, "scope": "application", "order": 1e6}, _BUILT_IN)
    assert isinstance(keys, MappingNode)
    if "exception_handler" not in collector.beans:
        collector.add("exception_handler", _BUILT_IN, keys).built_in = True
    for service in services:
        bean = collector.add(f"scoutdi.{service.__name__}", _BUILT_IN, MappingNode(_BUILT_IN))
        bean.built_in, bean.scope = True, "application"
        bean.factory = FactorySpec("service", code_name(service), _BUILT_IN, service, bean_type=service)


def _attribute_names(cls: type) -> set[str]:
    """What the class declares, and what its constructors assign."""
    names = set(dir(cls))
    for base in cls.__mro__:
        names.update(inspect.get_annotations(base))
        names.update(getattr(getattr(base.__dict__.get("__init__"), "__code__", None), "co_names", ()))
    return names

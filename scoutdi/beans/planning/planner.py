"""The passes, in order, and the plan that they leave."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

from scoutdi.beans.definitions import UNKEYED_SCOPES, Bean, Call, Configured, Maker, Observer, Ref
from scoutdi.beans.index import Selection
from scoutdi.beans.planning import placing
from scoutdi.beans.planning.arguments import ArgumentWiring, applicable, layer_with
from scoutdi.beans.planning.autowiring import Autowiring, Receiver
from scoutdi.beans.planning.callbacks import Methods
from scoutdi.beans.planning.discovery import Gatherer
from scoutdi.beans.planning.explicit_args import WrittenValues
from scoutdi.beans.planning.factories import Makers, check_method, is_method_name, method_named
from scoutdi.beans.planning.graph import Graph
from scoutdi.beans.signatures import attribute_hint
from scoutdi.config.declarations import Declarations
from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.permissions import Roles
from scoutdi.diagnostics.problems import Location, a, nearest
from scoutdi.manifest.conditions import Conditions
from scoutdi.values.conversion_error import Misfit
from scoutdi.values.convert import convert
from scoutdi.values.hints import origin_class
from scoutdi.values.importing import code_name
from scoutdi.values.nodes import Given, Node, Table, lift
from scoutdi.values.reader import Reader

_BUILT_IN = Location("built in")


@dataclass(frozen=True)
class KeyedScope:
    idle: timedelta
    most: int


@dataclass(frozen=True)
class Plan:
    beans: Mapping[str, Bean]  # Those that can be built, which leaves out the replaced.
    selection: Selection
    graph: Graph
    keyed_scopes: Mapping[str, KeyedScope]
    roles: Roles
    declarations: Declarations

    def listed(self) -> list[Bean]:
        """The beans that the manifest declares, replaced ones included."""
        return [bean for bean in self.selection.declared.values() if not bean.built_in]

    @cached_property
    def observers(self) -> list[Observer]:
        beans = sorted((bean for bean in self.beans.values() if bean.observers), key=lambda bean: bean.order)
        return [observer for bean in beans for observer in bean.observers]

    @cached_property
    def holders(self) -> Mapping[str, list[str]]:
        holders: dict[str, list[str]] = {}
        for bean in self.beans.values():
            for ref in bean.held():
                holders.setdefault(ref.id, []).append(bean.id)
        return holders

    def with_holders(self, ids: Collection[str]) -> set[str]:
        """`ids`, and every bean that holds one of them, however indirectly."""
        found, waiting = set(ids), list(ids)
        while waiting:
            new = [holder for holder in self.holders.get(waiting.pop(), ()) if holder not in found]
            found.update(new)
            waiting += new
        return found

    def configured(self) -> list[Configured]:
        return [source for bean in self.beans.values() for source in bean.uses.configured]


def evaluate(sources: Sequence[Configured], reader: Reader) -> dict[Configured, Any]:
    values = {}
    for source in sources:
        if (node := reader.expanded(source.node)) is not None:
            try:
                values[source] = convert(node, source.hint)
            except Misfit as misfit:
                misfit.report(reader.report, source.subject)
    return values


def call_wiring(selection: Selection, declarations: Declarations, reader: Reader) -> ArgumentWiring:
    return ArgumentWiring(
        Autowiring(selection, reader.report), WrittenValues(selection, declarations, reader)
    )


class Planner:
    """`services` are the types that the app supplies itself."""

    def __init__(
        self, section: Table, conditions: Conditions, declarations: Declarations, services: Sequence[type]
    ) -> None:
        self._root = conditions.manifest.root
        self._reader = reader = conditions.reader
        self._importer = conditions.importer
        self._callers: dict[str, str] = {}
        keyed_scopes, roles = self._keyed_scopes(), self._roles()

        gatherer = Gatherer(conditions)
        gatherer.gather(section)
        _add_built_ins(gatherer, services)
        self._selection = selection = Selection(gatherer.beans, gatherer.switched_off)
        placing.link_replacements(selection, reader)
        live = [bean for bean in gatherer.beans.values() if not bean.replaced_by]
        for bean in live:
            placing.read_settings(bean, [*UNKEYED_SCOPES, *keyed_scopes], reader)
        self._makers = Makers(selection, reader, self._importer)
        self._makers.find_all()
        self.signatures = self._makers.signatures
        placing.link_decorators(live, selection, reader)
        selection.index()

        self._wiring = call_wiring(selection, declarations, reader)
        methods = Methods(self._wiring, roles, reader, self._importer)
        for bean in live:
            placing.check_application_only(bean, reader)
            if bean.maker:
                self._wire(bean, bean.maker)
                methods.read(bean)
        methods.place_advice(live)

        beans = {bean.id: bean for bean in live}
        self.plan = Plan(beans, selection, Graph(beans, reader.report), keyed_scopes, roles, declarations)
        self.plan.graph.check()
        for observer in self.plan.observers:
            label = f"observer '{observer.call.owner and observer.call.owner.id}.{observer.call.function}'"
            if observer.in_job:
                self._check_scopes(label, observer.call.uses.refs, ("application", "request"))
            elif observer.during not in (None, "before_commit"):
                self._check_scopes(label, observer.call.uses.refs, ("application", "request", *keyed_scopes))

    def call(
        self, label: str, target: Node, args: Node | None, scopes: Collection[str], damaged: bool = False
    ) -> Call | None:
        """Plans a job or `main`, for which only `scopes` will be open."""
        receiver = Receiver(label, target.where, damaged=damaged)
        call = plan_call(receiver, target, args, self._wiring, self._reader, self._importer)
        for ref in receiver.uses.refs:
            self._callers.setdefault(ref.id, label)
        self._check_scopes(label, receiver.uses.refs, scopes)
        return call

    def _check_scopes(self, label: str, refs: Sequence[Ref], open_scopes: Collection[str]) -> None:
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
        if self._wiring.autowiring.missing:
            holders = {held: ids[0] for held, ids in self.plan.holders.items()}
            self._wiring.autowiring.report_missing(self._callers | holders)
        return self.plan

    def _wire(self, bean: Bean, maker: Maker) -> None:
        keys, written = bean.keys, self._wiring.written
        target = maker.target if maker.kind in ("class", "factory") else maker.product
        receiver = Receiver(f"bean '{bean.id}'", bean.where, target, bean, bean.uses, keys.damaged)
        if maker.kind == "value":
            hint = bean.provides[0] if bean.provides and not isinstance(keys["value"], Given) else Any
            bean.arguments.positional.append(written.source(receiver, "value", keys["value"], hint))
            if "args" in keys and "args" not in bean.inherited:
                message = f"bean '{bean.id}' is a value, which takes no 'args'"
                self._reader.report.error("conflicting-keys", keys.where_key("args"), message, "remove them")
        elif maker.kind != "service":
            signature, args = self._makers.signatures[bean], keys.get("args")
            if args and "args" in bean.inherited:
                args = applicable(args, self._makers.signatures.get(bean.inherited["args"]), signature)
            if maker.kind == "method":
                owner = self._makers.owners[bean]
                inner = bean.wraps if bean in owner.layers else None
                bean.owner = receiver.ref(
                    inner or layer_with(owner, maker.name.partition(".")[2]), maker.where
                )
            bean.arguments = self._wiring.wire(receiver, signature, args)
        if "attributes" in keys:
            bean.attributes = {
                name: written.source(receiver, name, node, attribute_hint(bean.type, name))
                for name, node in keys.table("attributes").entries.items()
                if self._can_set(bean, name)
            }
        if "needs" in keys:
            bean.needs = tuple(self._needs(bean))

    def _can_set(self, bean: Bean, name: str) -> bool:
        cls = origin_class(bean.type)
        if cls is None:
            return True
        known = _attribute_names(cls)
        if name in known or "attributes" in bean.inherited:
            return name in known
        where, close = bean.keys.table("attributes").where_key(name), nearest(name, known)
        # Any name can be set on an ordinary object, so only a near miss is suspect there.
        if close or not cls.__dictoffset__:
            tell = self._reader.report.warning if cls.__dictoffset__ else self._reader.report.error
            hint = f"did you mean '{close}'?" if close else "add it to the class's __slots__"
            tell("unknown-attribute", where, f"{cls.__name__} has no attribute '{name}'", hint)
        return True

    def _needs(self, bean: Bean) -> list[Ref]:
        receiver = Receiver("", bean.where, bean.type, bean)
        for name in self._reader.words(bean.keys, "needs"):
            if needed := self._selection.by_id(name.text):
                receiver.ref(needed.face, name.where)
            else:
                placing.report_unknown(name, self._selection, self._reader)
        return receiver.uses.refs

    def _keyed_scopes(self) -> dict[str, KeyedScope]:
        section, scopes = self._root.table("scopes"), {}
        for name in ("session", "conversation", *section.entries):
            entry = section.table(name)
            if name in (*UNKEYED_SCOPES, "singleton"):
                message = f"'{name}' is a built-in scope that has no keys"
                self._reader.report.error(
                    "bad-scope", section.where_key(name), message, "choose another name"
                )
                continue
            idle = self._reader.get(entry, "idle", timedelta, timedelta(minutes=30))
            scopes[name] = KeyedScope(idle, self._reader.count(entry, "max", 10_000, least=1))
        return scopes

    def _roles(self) -> Roles:
        section = self._root.table("roles")
        return Roles(
            {role: [word.text for word in self._reader.words(section, role)] for role in section.entries}
        )


def plan_call(
    receiver: Receiver,
    target: Node,
    args: Node | None,
    wiring: ArgumentWiring,
    reader: Reader,
    importer: Any,
    **given: Any,
) -> Call | None:
    """For `module:function`, `bean_id.method` or a callable. None after reporting it."""
    if is_method_name(target):
        found = method_named(target, wiring.autowiring.selection, reader)
        if found and check_method(*found, target.where, reader):
            return wiring.method_call(receiver, *found, args, **given)
    elif (function := importer.load(target, reader.report)) is not None:
        if callable(function):
            return wiring.function_call(receiver, function, args, **given)
        message = f"{receiver.label} names {a(type(function).__name__)}, which cannot be called"
        reader.report.error("not-callable", target.where, message, "name a function")
    return None


def _add_built_ins(gatherer: Gatherer, services: Sequence[type]) -> None:
    keys = lift({"class": ExceptionHandler, "scope": "application", "order": 1e6}, _BUILT_IN)
    assert isinstance(keys, Table)
    if "exception_handler" not in gatherer.beans:
        gatherer.add("exception_handler", _BUILT_IN, keys).built_in = True
    for service in services:
        bean = gatherer.add(f"scoutdi.{service.__name__}", _BUILT_IN, Table(_BUILT_IN))
        bean.built_in, bean.scope = True, "application"
        bean.maker = Maker("service", code_name(service), _BUILT_IN, service, product=service)


def _attribute_names(cls: type) -> set[str]:
    """What the class declares, and what its constructors assign."""
    names = set(dir(cls))
    for base in cls.__mro__:
        names.update(inspect.get_annotations(base))
        names.update(getattr(getattr(base.__dict__.get("__init__"), "__code__", None), "co_names", ()))
    return names

"""Finds the permissions and the transaction that a call needs, by following it through the beans it uses.

It reads the attribute accesses in compiled code, such as `self.ledger.book`. It does not look into code that
may get a subject or a transaction for itself.
"""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import FunctionType

from scoutdi.beans.arguments import Arguments, ArgumentSource, BeanRef, ContextValue, InjectedCall, LazyRef
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.compiled_code import (
    LAZY_GETTERS,
    Chain,
    attribute_chains,
    has_with_block,
    may_reach_name,
    stored_variables,
)
from scoutdi.beans.planning.plan import Plan
from scoutdi.values.hints import origin_class

# Code that uses one of these names may provide what is needed, pass the call on, or expect the refusal.
_SELF_RELIANT_NAMES = frozenset(("context", "transaction", "schedule", "RunContext")).union(
    ("AccessDeniedError", "VetoError", "ScopeError", "TransactionError", "ScoutError")
)
_CONTEXT_FIELDS = ("subject", "roles")
_IN_TRANSACTION = {"required": True, "requires_new": True, "mandatory": True, "not_supported": False}
_MAX_VISITS = 200


@dataclass
class Requirements:
    """What a call needs of its caller.

    Attributes:
        permissions: Each permission that is checked, with a method that needs it.
        transaction: What needs the transaction that the caller lacks, as a phrase that starts with a verb.
        no_transaction: A method that refuses the transaction that the caller has.
    """

    permissions: dict[str, str] = field(default_factory=dict)
    transaction: str | None = None
    no_transaction: str | None = None


def requirements_of(call: InjectedCall, plan: Plan, in_transaction: bool) -> Requirements:
    """Return what the call surely needs. `in_transaction` says whether its caller has begun one."""
    walker = _CallWalker(plan, in_transaction)
    for ref in call.dependencies.refs:
        walker.create(ref, None)
    if call.owner:
        walker.call_method(plan.beans[call.owner.id], call.function, None, call.arguments)
    else:
        walker.read_function(call.function, None, None, call.arguments)
    return walker.found


class _CallWalker:
    """Follows a call. Its `has_transaction` arguments are None until a method's advice changes the state."""

    def __init__(self, plan: Plan, caller_has_transaction: bool) -> None:
        self.found = Requirements()
        self._beans = plan.beans
        self._graph = plan.graph
        self._caller_has_transaction = caller_has_transaction
        self._visited: set[tuple[object, ...]] = set()

    def create(self, ref: BeanRef, has_transaction: bool | None) -> None:
        """Take note of a transaction bean that the lookup of this bean needs."""
        if "transaction" in self._graph.scopes_reached(ref):
            bean = self._graph.path_to_scope(ref, "transaction")[-1]
            self._need_transaction(f"needs transaction bean {bean}", has_transaction)

    def call_method(
        self,
        bean: BeanDefinition,
        name: str,
        has_transaction: bool | None,
        arguments: Arguments | None = None,
    ) -> None:
        """Pass the method's advice, and then read its code."""
        label = f"{bean.undecorated.id}.{name}"
        for advice in bean.advice:
            if not advice.covers(name):
                continue
            if advice.kind == "permission":
                self.found.permissions.setdefault(advice.name, label)
            elif advice.kind == "interceptor":
                if self._may_interfere(bean.interceptors.get(advice.name)):
                    return
            else:
                if advice.name == "mandatory":
                    phrase = f"calls {label}, whose transaction is 'mandatory'"
                    self._need_transaction(phrase, has_transaction)
                elif advice.name == "never" and has_transaction is None and self._caller_has_transaction:
                    self.found.no_transaction = label
                has_transaction = _IN_TRANSACTION.get(advice.name, has_transaction)
        method = _method_of(bean, name)
        if method is None and bean.wraps:  # A decorator passes on the calls that it has no method for.
            self.call_method(bean.wraps, name, has_transaction, arguments)
        else:
            self.read_function(method, bean, has_transaction, arguments)

    def read_function(
        self,
        function: object,
        bean: BeanDefinition | None,
        has_transaction: bool | None,
        arguments: Arguments | None = None,
    ) -> None:
        """Follow each use of an injected parameter, and of what `bean` holds if this is its method."""
        if not isinstance(function, FunctionType):
            return
        visit = function, bean, has_transaction
        if visit in self._visited or len(self._visited) > _MAX_VISITS:
            return
        self._visited.add(visit)
        inner = inspect.unwrap(function)
        if not isinstance(inner, FunctionType) or _is_self_reliant(inner.__code__.co_names):
            return
        code = inner.__code__
        parameters = list(code.co_varnames[: code.co_argcount])
        self_name = parameters.pop(0) if bean and parameters else None
        injected: dict[str, ArgumentSource] = {}
        if arguments:
            injected = dict(zip(parameters, arguments.positional, strict=False)) | arguments.named
        held = _held_by(bean) if bean else {}
        if inner is not function or has_with_block(code):  # What surrounds the code may provide for it.
            beans = [*filter(None, [bean]), *self._beans_in([*injected.values(), *held.values()])]
            if may_reach_name([function, *map(_class_of, beans)], _SELF_RELIANT_NAMES, inner.__module__):
                return
        for chain in attribute_chains(code):
            variable, first, *rest = chain.names
            if variable in injected:
                self._use(injected[variable], chain._replace(names=(first, *rest)), has_transaction)
            elif bean and variable == self_name:
                if source := held.get(first.lstrip("_")):
                    self._use(source, chain._replace(names=tuple(rest)), has_transaction)
                elif chain.is_called:  # A call on `self` passes no advice.
                    self.read_function(_method_of(bean, first), bean, has_transaction)

    def _use(self, source: ArgumentSource, chain: Chain, has_transaction: bool | None) -> None:
        """Follow the attributes that are read from an injected value."""
        if not chain.names:
            return
        first, rest = chain.names[0], chain._replace(names=chain.names[1:])
        if isinstance(source, ContextValue) and source.what != "point":
            self._need_transaction("uses the 'Transaction'", has_transaction)
        elif isinstance(source, LazyRef) and first in LAZY_GETTERS and chain.is_called:
            if isinstance(source.source, BeanRef):
                self.create(source.source, has_transaction)
            self._use(source.source, rest, has_transaction)
        elif isinstance(source, BeanRef):
            bean = self._beans[source.id]
            if bean.scope == "transaction":
                self._need_transaction(f"uses transaction bean {bean}", has_transaction)
            if held := _held_by(bean).get(first.lstrip("_")):
                self._use(held, rest, has_transaction)
            elif chain.is_called and any(_method_of(layer, first) for layer in bean.inward_layers()):
                self.call_method(bean, first, has_transaction)

    def _may_interfere(self, interceptor: BeanRef | None) -> bool:
        """Return whether an interceptor may bring a subject or a transaction, or have another bean do so."""
        if interceptor is None:
            return True
        bean = self._beans[interceptor.id]
        cls, helpers = _class_of(bean), self._beans_in(_held_by(bean).values())
        if cls is None or any(each.advice for each in (bean, *helpers)):
            return True
        return may_reach_name([cls, *map(_class_of, helpers)], _SELF_RELIANT_NAMES, cls.__module__)

    def _beans_in(self, sources: Iterable[ArgumentSource]) -> list[BeanDefinition]:
        """Return the app's beans that these values are, and those that they hold, at any depth."""
        refs = [each.source if isinstance(each, LazyRef) else each for each in sources]
        beans: dict[str, BeanDefinition] = {}
        for ref in refs:
            if isinstance(ref, BeanRef) and ref.id not in beans:
                bean = beans[ref.id] = self._beans[ref.id]
                refs += (*bean.dependencies.refs, *bean.dependencies.lazy_refs)
        return [bean for bean in beans.values() if not bean.built_in]

    def _need_transaction(self, phrase: str, has_transaction: bool | None) -> None:
        if has_transaction is None and not self._caller_has_transaction:
            self.found.transaction = self.found.transaction or phrase


def _is_self_reliant(names: tuple[str, ...]) -> bool:
    asks_for_subject = "current_context" in names and any(field in names for field in _CONTEXT_FIELDS)
    return asks_for_subject or not _SELF_RELIANT_NAMES.isdisjoint(names)


def _class_of(bean: BeanDefinition) -> type | None:
    return origin_class(bean.type)


def _method_of(bean: BeanDefinition, name: str) -> FunctionType | None:
    function = inspect.getattr_static(_class_of(bean), name, None)
    return function if isinstance(function, FunctionType) else None


def _held_by(bean: BeanDefinition) -> Mapping[str, ArgumentSource]:
    """Return what is injected into the bean, by the name of the attribute that most likely holds it."""
    held = {**bean.arguments.named, **bean.attributes}
    for source in bean.arguments.positional:
        ref = source.source if isinstance(source, LazyRef) else source
        if isinstance(ref, BeanRef) and ref.point.parameter:
            held[ref.point.parameter] = source
    if constructor := _method_of(bean, "__init__"):
        stored = stored_variables(constructor.__code__)
        held |= {attribute: held[variable] for attribute, variable in stored.items() if variable in held}
    return {name.lstrip("_"): source for name, source in held.items()}

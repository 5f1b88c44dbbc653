"""Finds the permissions and the transaction that a call needs, by following it through the beans it uses.

It reads the attribute accesses in compiled code, such as `self.ledger.book`. It does not look into code that
may get a subject or a transaction for itself.
"""

import dis
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import CodeType, FunctionType

from scoutdi.beans.arguments import Arguments, ArgumentSource, BeanRef, ContextValue, InjectedCall, LazyRef
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.plan import Plan
from scoutdi.values.hints import origin_class

# Code that uses one of these names may provide what is needed, pass the call on, or expect the refusal.
_SELF_RELIANT_NAMES = frozenset(
    ("context", "current_context", "subject", "roles", "transaction", "schedule")
).union(("AccessDeniedError", "VetoError", "ScopeError", "TransactionError", "ScoutError"))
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
        if "transaction" in plan.graph.scopes_reached(ref) and not in_transaction:
            bean = plan.graph.path_to_scope(ref, "transaction")[-1]
            walker.found.transaction = f"needs transaction bean {bean}"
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
        self._caller_has_transaction = caller_has_transaction
        self._visited: set[tuple[object, ...]] = set()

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
            if advice.kind == "interceptor":
                return
            if advice.kind == "permission":
                self.found.permissions.setdefault(advice.name, label)
                continue
            if advice.name == "mandatory":
                self._need_transaction(f"calls {label}, whose transaction is 'mandatory'", has_transaction)
            elif advice.name == "never" and has_transaction is None and self._caller_has_transaction:
                self.found.no_transaction = label
            has_transaction = _IN_TRANSACTION.get(advice.name, has_transaction)
        self.read_function(_method_of(bean, name), bean, has_transaction, arguments)

    def read_function(
        self,
        function: object,
        bean: BeanDefinition | None,
        has_transaction: bool | None,
        arguments: Arguments | None = None,
    ) -> None:
        """Follow each use of an injected parameter, and of what `bean` holds if this is its method."""
        if not isinstance(function, FunctionType) or "__wrapped__" in function.__dict__:
            return
        visit = function, bean, has_transaction
        if visit in self._visited or len(self._visited) > _MAX_VISITS:
            return
        self._visited.add(visit)
        code = function.__code__
        parameters = list(code.co_varnames[: code.co_argcount])
        self_name = parameters.pop(0) if bean and parameters else None
        injected: dict[str, ArgumentSource] = {}
        if arguments:
            injected = dict(zip(parameters, arguments.positional, strict=False)) | arguments.named
        held = _held_by(bean) if bean else {}
        for variable, *attributes in _attribute_chains(code):
            if variable in injected:
                self._use(injected[variable], attributes[0], has_transaction)
            elif bean and variable == self_name:
                source = held.get(attributes[0].lstrip("_"))
                if source is None:  # A call on `self` passes no advice.
                    self.read_function(_method_of(bean, attributes[0]), bean, has_transaction)
                elif len(attributes) > 1:
                    self._use(source, attributes[1], has_transaction)

    def _use(self, source: ArgumentSource, attribute: str, has_transaction: bool | None) -> None:
        if isinstance(source, ContextValue) and source.what != "point":
            self._need_transaction("uses the 'Transaction'", has_transaction)
        is_lazy = isinstance(source, LazyRef) and attribute in ("get", "aget")
        ref = source.source if isinstance(source, LazyRef) and is_lazy else source
        if not isinstance(ref, BeanRef):
            return
        bean = self._beans[ref.id]
        if bean.scope == "transaction":
            self._need_transaction(f"uses transaction bean {bean}", has_transaction)
        if not is_lazy and _method_of(bean, attribute):
            self.call_method(bean, attribute, has_transaction)

    def _need_transaction(self, phrase: str, has_transaction: bool | None) -> None:
        if has_transaction is None and not self._caller_has_transaction:
            self.found.transaction = self.found.transaction or phrase


def _method_of(bean: BeanDefinition, name: str) -> FunctionType | None:
    function = inspect.getattr_static(origin_class(bean.type), name, None)
    return function if isinstance(function, FunctionType) else None


def _held_by(bean: BeanDefinition) -> Mapping[str, ArgumentSource]:
    """Return what is injected into the bean, by the name of the attribute that most likely holds it."""
    held = {**bean.arguments.named, **bean.attributes}
    for source in bean.arguments.positional:
        ref = source.source if isinstance(source, LazyRef) else source
        if isinstance(ref, BeanRef) and ref.point.parameter:
            held[ref.point.parameter] = source
    return {name.lstrip("_"): source for name, source in held.items()}


def _attribute_chains(code: CodeType) -> Iterator[list[str]]:
    """Yield each variable whose attribute the code reads, followed by the attributes' names.

    Code with a `with` block yields nothing, as the block may bring a subject or a transaction.
    """
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    has_block = any(each.opname == "WITH_EXCEPT_START" for each in instructions)
    if has_block or not _SELF_RELIANT_NAMES.isdisjoint(code.co_names):
        return
    chain: list[str] = []
    for instruction in instructions:
        if chain and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(instruction.argval)
            continue
        if len(chain) > 1:
            yield chain
        chain = []
        if "LOAD_FAST" in instruction.opname or instruction.opname == "LOAD_DEREF":
            names = instruction.argval  # From Python 3.13, one instruction may have two variables.
            chain = [names[-1] if isinstance(names, tuple) else names]

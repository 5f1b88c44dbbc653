"""Autowiring: decides from a parameter's type hint what is injected into it."""

import logging
import sys
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, get_args, get_origin

from scoutdi.beans.arguments import (
    ArgumentSource,
    CompositeValue,
    Constant,
    ContextValue,
    PlaceholderValue,
    PropertyHandle,
)
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.beans.markers import InjectionPoint, Lazy, Qualifier
from scoutdi.beans.planning.autowiring_problems import AutowiringProblems
from scoutdi.beans.planning.common_types import is_common_type
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.property_beans import value_or_default
from scoutdi.beans.signatures import NO_HINT, Parameter, UnresolvedHint
from scoutdi.config.config import Property
from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.context.transactions import Transaction
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.aliases import is_alias
from scoutdi.values.convert import MAPPINGS, SEQUENCES
from scoutdi.values.hints import origin_class, union_members, unwrap, without_none
from scoutdi.values.nodes import ScalarNode


class Autowirer:
    """Fills parameters by their type hints, and reports those that it cannot fill."""

    def __init__(self, index: BeanIndex, report: Report) -> None:
        self.index = index
        self.report = report
        self.problems = AutowiringProblems(index, report)

    def autowire(self, receiver: InjectionTarget, parameter: Parameter) -> ArgumentSource | None:
        """Return the source for a parameter. None if the parameter keeps its default or cannot be filled."""
        hint = parameter.hint
        if marker := _provide_marker(parameter):
            # The marker names a bean by id, or else a provider that only `@inject` can supply.
            is_id = isinstance(marker.provider, str) and marker.modifier is None
            named = self.index.by_id(marker.provider) if is_id else None
            return receiver.ref(named.outermost, receiver.where, parameter.name) if named else None
        if isinstance(hint, UnresolvedHint):
            self.problems.report_unresolved(receiver, parameter, hint)
            return None
        # Fast path for the commonest case by far: the hint is a plain class, and a bean has that type.
        if type(hint) is type and not is_common_type(hint):
            dependency = DependencyKey(hint)
            if candidates := self._candidates(receiver, dependency):
                return self._single_bean(receiver, parameter, dependency, candidates)
        return self._source_by_type(receiver, parameter, DependencyKey.of(Any if hint is NO_HINT else hint))

    def _source_by_type(
        self, receiver: InjectionTarget, parameter: Parameter, dependency: DependencyKey
    ) -> ArgumentSource | None:
        """Return the source for any hint: optional, `Lazy`, special type, collection, union or class."""
        hint, optional = without_none(dependency.type)
        if optional:
            dependency = DependencyKey.of(hint, dependency.qualifiers)
        origin = get_origin(dependency.type) or dependency.type
        arguments = get_args(dependency.type)
        # An alias that is left here contains itself, so following it again would never end.
        if origin is Lazy and arguments and not (receiver.in_lazy and is_alias(arguments[0])):
            inner = DependencyKey.of(arguments[0], dependency.qualifiers)
            if optional and not (self.index.candidates(inner) or self.index.properties.matching(*inner)):
                return Constant(None) if parameter.required else None
            hint = inner.type
            if inner.qualifiers:
                hint = Annotated[(inner.type, *map(Qualifier, inner.qualifiers))]
            rewire_as = parameter._replace(hint=hint, default=NO_HINT)
            return receiver.lazy_ref(lambda: self._source_by_type(receiver, parameter, inner), rewire_as)
        if special := self._special_source(receiver, parameter, origin):
            return special
        if item := _collection_item_key(dependency):
            return self._all_beans(receiver, parameter, origin, item)
        member_keys = _member_keys(dependency)
        alternatives = [key for key in member_keys if key.qualifiers or not is_common_type(key.type)]
        allow_self = parameter.required and not optional
        properties = self.index.properties
        for alternative in alternatives:
            may_be_self = allow_self and not properties.matching(*alternative)
            if candidates := self._candidates(receiver, alternative, may_be_self):
                return self._single_bean(receiver, parameter, alternative, candidates)
        is_handle = origin is Property and bool(arguments)
        if is_handle:
            member_keys = [DependencyKey.of(without_none(arguments[0])[0], dependency.qualifiers)]
        for key in member_keys:
            if matches := properties.matching(*key):
                if len(matches) > 1:
                    self.problems.report_property_tie(receiver, parameter, key, matches, optional, is_handle)
                    return Constant(None) if parameter.required else None
                if is_handle:
                    return PropertyHandle(matches[0].key)
                return self._property_value(receiver, parameter, key, matches[0], optional)
        if not parameter.required:
            return None
        if not alternatives:
            self.problems.report_missing_argument(receiver, parameter)
        elif optional:
            return Constant(None)
        elif not receiver.has_errors:
            self.problems.missing.append((receiver, parameter, alternatives[0]))
        return None

    def _special_source(
        self, receiver: InjectionTarget, parameter: Parameter, origin: Any
    ) -> ArgumentSource | None:
        """Return the source for a `Logger`, `Transaction` or `InjectionPoint`. None for any other type."""
        if origin is logging.Logger and not self.index.candidates(DependencyKey(origin)):
            target = origin_class(receiver.target) or receiver.target
            name = getattr(target, "__qualname__", type(target).__qualname__)
            return Constant(logging.getLogger(f"{getattr(target, '__module__', None)}.{name}"))
        if origin is Transaction:
            fits_in_transaction = receiver.bean is None or receiver.bean.scope == "transaction"
            return ContextValue("transaction" if fits_in_transaction else "transaction_proxy")
        if origin is not InjectionPoint:
            return None
        if receiver.bean is None or receiver.bean.scope != "transient":
            message = f"{receiver.label} has no single InjectionPoint to get as '{parameter.name}'"
            self.report.error("bad-scope", receiver.where, message, "only a transient bean has one")
        return ContextValue("point")

    def _candidates(
        self, receiver: InjectionTarget, dependency: DependencyKey, allow_self: bool = False
    ) -> Sequence[BeanDefinition]:
        """Return the matching beans except the receiver. With `allow_self`, keep it if it is the only one."""
        candidates = self.index.candidates(dependency)
        if receiver.bean is None or receiver.bean not in candidates:
            return candidates
        # A wrapper or composite that asks for its own type means the other beans of that type.
        others = [bean for bean in candidates if bean is not receiver.bean]
        if not others and allow_self:
            return candidates  # The graph check reports this as a cycle.
        return others

    def _single_bean(
        self,
        receiver: InjectionTarget,
        parameter: Parameter,
        dependency: DependencyKey,
        candidates: Sequence[BeanDefinition],
    ) -> ArgumentSource:
        """Return a reference to the best candidate, or report a tie."""
        winners = self.index.winners(dependency, candidates)
        if len(winners) > 1 and not receiver.has_errors:
            self.problems.report_bean_tie(receiver, parameter, dependency, winners)
            return Constant(None)
        return receiver.ref(winners[0].outermost, receiver.where, parameter.name, dependency)

    def _property_value(
        self,
        receiver: InjectionTarget,
        parameter: Parameter,
        dependency: DependencyKey,
        declaration: PropertyDeclaration,
        allows_none: bool,
    ) -> ArgumentSource:
        """Return the source for a property that is injected by its type."""
        bean = self.index.properties.by_key[declaration.key]
        ref = receiver.ref(bean, receiver.where, parameter.name, dependency)
        if not declaration.optional or (allows_none and parameter.required):
            return ref
        if parameter.required and not receiver.in_lazy:
            # A load or a reload evaluates this, and so reports a value that is missing.
            subject = f"the optional property '{declaration.key}', which {receiver.label} needs,"
            node = ScalarNode(f"${{{declaration.key}}}", receiver.where)
            receiver.dependencies.placeholders.append(PlaceholderValue(node, declaration.item, subject))
        return CompositeValue([ref], partial(value_or_default, declaration.key, parameter))

    def _all_beans(
        self, receiver: InjectionTarget, parameter: Parameter, origin: Any, item: DependencyKey
    ) -> ArgumentSource | None:
        """Return the source for a collection of all matching beans, such as `list[T]` or `dict[str, T]`."""
        is_lazy = get_origin(item.type) is Lazy
        if is_lazy:
            item = DependencyKey.of(get_args(item.type)[0], item.qualifiers)
        beans = [bean for bean in self._candidates(receiver, item) if receiver.bean not in bean.decorators]
        if not beans and not parameter.required:
            return None
        ref_makers = [
            partial(receiver.ref, bean.outermost, receiver.where, parameter.name, item) for bean in beans
        ]
        sources: list[Any] = [
            receiver.lazy_ref(make_ref) if is_lazy else make_ref() for make_ref in ref_makers
        ]
        if origin in MAPPINGS:
            return CompositeValue(sources, partial(zip_to_dict, [bean.id for bean in beans]))
        return CompositeValue(sources, SEQUENCES[origin])


def autowire_at_run_time(index: BeanIndex, parameter: Parameter, dependent_id: str | None) -> ArgumentSource:
    """Autowire the parameter of a `Lazy` again, after the plan has changed. Raise an error if that fails."""
    autowirer = Autowirer(index, Report())
    bean = index.declared.get(dependent_id or "")
    if bean:
        receiver = InjectionTarget(f"bean '{dependent_id}'", Location(""), bean.type, bean)
    else:
        receiver = InjectionTarget("a Lazy", Location(""))
    source = autowirer.autowire(receiver, parameter)
    autowirer.problems.raise_as_lookup_error()
    assert source
    return source


def _provide_marker(parameter: Parameter) -> Any:
    """Return dependency-injector's `Provide[...]` from the parameter's default or `Annotated`, or None."""
    wiring = sys.modules.get("dependency_injector.wiring")
    if not wiring:
        return None
    _, annotations = unwrap(parameter.hint)
    for candidate in (parameter.default, *annotations):
        if isinstance(candidate, wiring.Provide):
            return candidate
    return None


def zip_to_dict(keys: list[Any], values: list[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def _member_keys(dependency: DependencyKey) -> list[DependencyKey]:
    """Return a key for each alternative of a union, also of one that `Annotated` nests in another."""
    keys = [DependencyKey.of(member, dependency.qualifiers) for member in union_members(dependency.type)]
    return keys if len(keys) == 1 else [nested for key in keys for nested in _member_keys(key)]


def _collection_item_key(dependency: DependencyKey) -> DependencyKey | None:
    """Return the key for `T` if the hint is a collection of beans, such as `list[T]` or `dict[str, T]`."""
    origin, arguments = get_origin(dependency.type), get_args(dependency.type)
    if origin in MAPPINGS and len(arguments) == 2 and arguments[0] is str:
        item = DependencyKey.of(arguments[1], dependency.qualifiers)
    elif origin in SEQUENCES and arguments and (origin is not tuple or arguments[-1] is ...):
        item = DependencyKey.of(arguments[0], dependency.qualifiers)
    else:
        return None
    return None if is_common_type(item.type) else item

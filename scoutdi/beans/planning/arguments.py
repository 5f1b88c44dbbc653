"""Matches `args` to a signature, and has the rest autowired."""

import inspect
from collections.abc import Collection
from functools import partial
from typing import Any, get_args, get_origin

from scoutdi.beans.definitions import Arguments, ArgumentSource, BeanDefinition, Constant, InjectedCall
from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.beans.markers import Lazy
from scoutdi.beans.planning.autowiring import Autowirer, InjectionTarget
from scoutdi.beans.planning.explicit_args import ExplicitArgumentResolver
from scoutdi.beans.planning.factories import has_member, is_async_method, is_coroutine_function
from scoutdi.beans.signatures import (
    NO_HINT,
    Parameter,
    Signature,
    UnresolvedHint,
    method_signature,
    signature_of,
)
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.diagnostics.problems import counted, suggest
from scoutdi.values.hints import origin_class, without_none
from scoutdi.values.nodes import MappingNode, Node, SequenceNode
from scoutdi.values.reader import ValueReader

_ACCEPTS_ANYTHING = Signature(
    (
        Parameter("args", inspect.Parameter.VAR_POSITIONAL, NO_HINT, inspect.Parameter.empty),
        Parameter("kwargs", inspect.Parameter.VAR_KEYWORD, NO_HINT, inspect.Parameter.empty),
    )
)


def outermost_with(bean: BeanDefinition, method: str) -> BeanDefinition:
    """The outermost layer that has the method, as a decorator need not pass on all of them."""
    return next((layer for layer in bean.decorators if has_member(layer.type, method)), bean)


def inheritable_args(args: Node, replaced_signature: Signature | None, signature: Signature | None) -> Node:
    """Of inherited `args`, those that the heir has parameters for."""
    if signature is None:
        return args
    mapping = args.copy() if isinstance(args, MappingNode) else MappingNode(args.where)
    if isinstance(args, SequenceNode):
        names = (
            [parameter.name for parameter in replaced_signature.parameters if parameter.positional]
            if replaced_signature
            else []
        )
        if signature.variadic(inspect.Parameter.VAR_POSITIONAL) or not names:
            max_count = (
                None if signature.variadic(inspect.Parameter.VAR_POSITIONAL) else len(signature.parameters)
            )
            return SequenceNode(args.items[:max_count], args.where)
        for name, item in zip(names, args.items, strict=False):
            mapping.put(name, item)
    if not signature.variadic(inspect.Parameter.VAR_KEYWORD):
        for name in mapping.entries.keys() - {parameter.name for parameter in signature.parameters}:
            mapping.drop(name)
    return mapping


class ArgumentBinder:
    def __init__(self, autowirer: Autowirer, explicit: ExplicitArgumentResolver) -> None:
        self.autowirer = autowirer
        self.explicit = explicit
        self._report = autowirer.report

    def function_call(
        self,
        receiver: InjectionTarget,
        function: Any,
        args: Node | None = None,
        leading: int = 0,
        given: Collection[str] = (),
    ) -> InjectedCall:
        """The caller itself passes the first `leading` arguments, and those named in `given`."""
        receiver.target = function
        given = [*given, *function.keywords] if isinstance(function, partial) else given
        arguments = self.bind(receiver, _remaining_signature(signature_of(function), leading, given), args)
        return InjectedCall(function, None, arguments, receiver.dependencies, is_coroutine_function(function))

    def method_call(
        self,
        receiver: InjectionTarget,
        bean: BeanDefinition,
        method: str,
        args: Node | None = None,
        leading: int = 0,
        given: Collection[str] = (),
    ) -> InjectedCall:
        layer = outermost_with(bean, method)
        receiver.target = bean.type
        signature = _remaining_signature(method_signature(bean.type, method), leading, given)
        owner = receiver.ref(layer, receiver.where)
        is_async = is_async_method(bean.type, method) or is_async_method(layer.type, method)
        return InjectedCall(
            method, owner, self.bind(receiver, signature, args), receiver.dependencies, is_async
        )

    def bind(self, receiver: InjectionTarget, signature: Signature | None, args: Node | None) -> Arguments:
        signature = signature or _ACCEPTS_ANYTHING
        parameters = [parameter for parameter in signature.parameters if not parameter.variadic]
        arguments = Arguments()
        sources = self._bind_explicit(receiver, signature, args, arguments) if args else {}
        if receiver.bean and receiver.bean.wraps:
            self._bind_wrapped_bean(receiver, receiver.bean.wraps, parameters, sources)
        for parameter in parameters:
            if parameter.name not in sources and (source := self.autowirer.fill(receiver, parameter)):
                sources[parameter.name] = source
        # By position where it is sure to work, as that is faster; and where there is no other way.
        positional = [parameter for parameter in parameters if parameter.positional]
        forced_counts = [
            position + 1
            for position, parameter in enumerate(positional)
            if parameter.name in sources
            and (
                (isinstance(args, SequenceNode) and position < len(args.items))
                or parameter.kind == inspect.Parameter.POSITIONAL_ONLY
            )
        ]
        leading: list[ArgumentSource] = []
        for position, parameter in enumerate(positional):
            if position >= max(forced_counts, default=0) and not (
                signature.exact and parameter.name in sources
            ):
                break
            leading.append(sources.pop(parameter.name, Constant(parameter.default)))
        arguments.positional[:0] = leading
        arguments.named |= sources
        return arguments

    def _bind_explicit(
        self, receiver: InjectionTarget, signature: Signature, args: Node, extra: Arguments
    ) -> dict[str, ArgumentSource]:
        """The sources of named parameters. Those for *args and **kwargs go to `extra`."""
        sources = {}
        if isinstance(args, SequenceNode):
            positional = [parameter for parameter in signature.parameters if parameter.positional]
            variadic = signature.variadic(inspect.Parameter.VAR_POSITIONAL)
            for parameter, item in zip(positional, args.items, strict=False):
                sources[parameter.name] = self.explicit.resolve(
                    receiver, parameter.name, item, parameter.hint
                )
            for item in args.items[len(positional) :]:
                if variadic is None:
                    limit = counted(len(positional), "argument")
                    message = f"{receiver.label} takes {limit} by position, not {len(args.items)}"
                    self._report.error(
                        "unknown-argument", item.where, message, "remove this one, or name them all"
                    )
                    break
                extra.positional.append(self.explicit.resolve(receiver, variadic.name, item, variadic.hint))
        elif isinstance(args, MappingNode):
            by_name = {
                parameter.name: parameter for parameter in signature.parameters if not parameter.variadic
            }
            variadic = signature.variadic(inspect.Parameter.VAR_KEYWORD)
            for name, node in args.entries.items():
                if name in by_name:
                    sources[name] = self.explicit.resolve(receiver, name, node, by_name[name].hint)
                elif variadic:
                    extra.named[name] = self.explicit.resolve(receiver, name, node, variadic.hint)
                else:
                    hint = suggest(name, by_name, "" if by_name else "it takes no arguments; remove this")
                    self._report.error(
                        "unknown-argument",
                        args.where_key(name),
                        f"{receiver.label} has no parameter '{name}'",
                        hint,
                    )
                    receiver.has_errors = True
        return sources

    def _bind_wrapped_bean(
        self,
        receiver: InjectionTarget,
        inner: BeanDefinition,
        parameters: list[Parameter],
        sources: dict[str, ArgumentSource],
    ) -> None:
        if any(ref.id == inner.id for ref in (*receiver.dependencies.refs, *receiver.dependencies.lazy_refs)):
            return
        undecorated = inner.undecorated
        unfilled = [parameter for parameter in parameters if parameter.name not in sources]
        hinted = [
            parameter
            for parameter in unfilled
            if self._accepts_wrapped_bean(undecorated, inner, _wrapped_type(parameter.hint))
        ]
        unhinted = [
            parameter
            for parameter in unfilled
            if parameter.required
            and (parameter.hint in (NO_HINT, Any, object) or isinstance(parameter.hint, UnresolvedHint))
        ]
        if parameter := next(iter(hinted or unhinted), None):
            is_lazy = get_origin(parameter.hint) is Lazy

            def ref() -> ArgumentSource:
                return receiver.ref(inner, receiver.where, parameter.name)

            sources[parameter.name] = (receiver.lazy_ref(ref) if is_lazy else None) or ref()
        elif undecorated.factory and not receiver.has_errors:
            message = f"{receiver.label} decorates '{undecorated.id}', but has no parameter for it"
            hint = f"hint a parameter with its type, or pass {{ref: {undecorated.id}}} in 'args'"
            self._report.error("missing-argument", receiver.where, message, hint)
            receiver.has_errors = True

    def _accepts_wrapped_bean(self, undecorated: BeanDefinition, inner: BeanDefinition, hint: Any) -> bool:
        cls = origin_class(hint)
        index = self.autowirer.index
        return (
            cls is not None and cls is not object and (index.is_a(undecorated, cls) or index.is_a(inner, cls))
        )


def argument_binder(
    index: BeanIndex, declarations: PropertyDeclarations, reader: ValueReader
) -> ArgumentBinder:
    return ArgumentBinder(
        Autowirer(index, reader.report), ExplicitArgumentResolver(index, declarations, reader)
    )


def _wrapped_type(hint: Any) -> Any:
    hint = without_none(DependencyKey.of(hint).type)[0]
    return DependencyKey.of(get_args(hint)[0]).type if get_origin(hint) is Lazy else hint


def _remaining_signature(
    signature: Signature | None, leading: int, given: Collection[str]
) -> Signature | None:
    if signature is None or not (leading or given):
        return signature
    for _ in range(leading):
        signature = signature.without_first()
    # Not exact, so that the rest go by name and leave room for those given.
    return Signature(tuple(parameter for parameter in signature.parameters if parameter.name not in given))

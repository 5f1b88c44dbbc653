"""Binds a signature's parameters: first to the manifest's `args`, and the rest by autowiring."""

import inspect
from collections.abc import Collection, Iterable
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, get_args, get_origin

from scoutdi.beans.arguments import Arguments, ArgumentSource, Constant, InjectedCall
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey
from scoutdi.beans.markers import Lazy
from scoutdi.beans.planning.autowiring import Autowirer
from scoutdi.beans.planning.explicit_args import ExplicitArgumentResolver
from scoutdi.beans.planning.factories import has_member, is_async_method, is_coroutine_function
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.signatures import (
    NO_HINT,
    Parameter,
    Signature,
    UnresolvedHint,
    method_signature,
    signature_of,
)
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.diagnostics.problems import REST_OF_LINE, Location, closest_match, suggest, with_count
from scoutdi.diagnostics.report import Explanation, Report
from scoutdi.values.hints import origin_class, without_none
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, SequenceNode
from scoutdi.values.reader import ValueReader

_PLAIN_HINTS = (NO_HINT, str, int, float, bool, Path, timedelta)
_ACCEPTS_ANYTHING = Signature(
    (
        Parameter("args", inspect.Parameter.VAR_POSITIONAL, NO_HINT, inspect.Parameter.empty),
        Parameter("kwargs", inspect.Parameter.VAR_KEYWORD, NO_HINT, inspect.Parameter.empty),
    )
)


def outermost_with(bean: BeanDefinition, method: str) -> BeanDefinition:
    """Return the outermost decorator that has the method, or else the bean. A decorator may lack some."""
    return next((layer for layer in bean.decorators if has_member(layer.type, method)), bean)


def inheritable_args(args: Node, replaced_signature: Signature | None, signature: Signature | None) -> Node:
    """Return the inherited `args` that the replacing bean has parameters for.

    A list is matched by the parameter names of the replaced bean if those are known, unless the
    replacing bean takes `*args`.
    """
    if signature is None:
        return args
    mapping = args.copy() if isinstance(args, MappingNode) else MappingNode(args.where)
    if isinstance(args, SequenceNode):
        if signature.variadic(inspect.Parameter.VAR_POSITIONAL):
            return SequenceNode(args.items[:], args.where)
        replaced_parameters = replaced_signature.parameters if replaced_signature else ()
        names = [parameter.name for parameter in replaced_parameters if parameter.positional]
        if not names:
            return SequenceNode(args.items[: len(signature.parameters)], args.where)
        for name, item in zip(names, args.items, strict=False):
            mapping.put(name, item)
    if not signature.variadic(inspect.Parameter.VAR_KEYWORD):
        for name in mapping.entries.keys() - {parameter.name for parameter in signature.parameters}:
            mapping.drop(name)
    return mapping


class ArgumentBinder:
    """Decides where each argument of a factory or an injected call comes from."""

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
        """Plan a call of `function`.

        The caller itself passes the first `leading` arguments, and those named in `given`.
        """
        receiver.target = function
        if isinstance(function, partial):
            given = [*given, *function.keywords]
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
        """Plan a call of a bean's method. `leading` and `given` are as in `function_call`."""
        layer = outermost_with(bean, method)
        receiver.target, receiver.method = bean.type, method
        signature = _remaining_signature(method_signature(bean.type, method), leading, given)
        owner = receiver.ref(layer, receiver.where)
        is_async = is_async_method(bean.type, method) or is_async_method(layer.type, method)
        arguments = self.bind(receiver, signature, args)
        return InjectedCall(method, owner, arguments, receiver.dependencies, is_async)

    def bind(
        self,
        receiver: InjectionTarget,
        signature: Signature | None,
        args: Node | None,
        prefixed: dict[str, ArgumentSource] | None = None,
    ) -> Arguments:
        """Return the sources of the arguments for `signature`. If that is None, any `args` are accepted.

        `prefixed` has those from `config_prefix`. They go by name, so that the call can leave them out.
        """
        signature = signature or _ACCEPTS_ANYTHING
        parameters = [parameter for parameter in signature.parameters if not parameter.variadic]
        arguments = Arguments()
        sources: dict[str, ArgumentSource] = {}
        if isinstance(args, SequenceNode):
            sources = self._bind_list(receiver, signature, args, arguments)
        elif isinstance(args, MappingNode):
            sources = self._bind_mapping(receiver, signature, args, arguments)
        if prefixed:
            sources |= prefixed
            signature = signature._replace(exact=False)
        if receiver.bean and receiver.bean.wraps:
            self._bind_wrapped_bean(receiver, receiver.bean.wraps, parameters, sources)
        if args is None and len(parameters) > 1:
            unset = [
                each
                for each in parameters
                if each.required and each.hint in _PLAIN_HINTS and each.name not in sources
            ]
            if len(unset) > 1 and unset[0].name != "self":  # The one mistake is that `args` is missing.
                self.autowirer.problems.report_missing_args(receiver, unset)
                sources |= {each.name: Constant(None) for each in unset}
        for parameter in parameters:
            if parameter.name not in sources and (source := self.autowirer.autowire(receiver, parameter)):
                sources[parameter.name] = source
        # Pass by position up to the last argument that must be: one that `args` lists, or positional-only.
        positional = [parameter for parameter in parameters if parameter.positional]
        forced_count = 0
        for position, parameter in enumerate(positional):
            is_listed = isinstance(args, SequenceNode) and position < len(args.items)
            is_forced = is_listed or parameter.kind == inspect.Parameter.POSITIONAL_ONLY
            if is_forced and parameter.name in sources:
                forced_count = position + 1
        # Go on by position while that is sure to work, because such a call is faster.
        leading: list[ArgumentSource] = []
        for position, parameter in enumerate(positional):
            is_safe = signature.exact and parameter.name in sources
            if position >= forced_count and not is_safe:
                break
            leading.append(sources.pop(parameter.name, Constant(parameter.default)))
        arguments.positional[:0] = leading
        arguments.named |= sources
        return arguments

    def _bind_list(
        self, receiver: InjectionTarget, signature: Signature, args: SequenceNode, extra: Arguments
    ) -> dict[str, ArgumentSource]:
        """Return the source of each parameter that the list fills. Those for `*args` go to `extra`."""
        sources = {}
        positional = [parameter for parameter in signature.parameters if parameter.positional]
        variadic = signature.variadic(inspect.Parameter.VAR_POSITIONAL)
        _explain_named_items(args, signature, self._report)
        for parameter, item in zip(positional, args.items, strict=False):
            sources[parameter.name] = self.explicit.resolve(receiver, parameter.name, item, parameter.hint)
        for item in args.items[len(positional) :]:
            if variadic is None:
                if _blames_constructor(receiver, None, item.where, self._report):
                    break
                limit = with_count(len(positional), "argument")
                message = f"{receiver.label} takes {limit} by position, not {len(args.items)}"
                hint = "remove this one, or name them all"
                self._report.error("unknown-argument", item.where, message, hint)
                break
            extra.positional.append(self.explicit.resolve(receiver, variadic.name, item, variadic.hint))
        return sources

    def _bind_mapping(
        self, receiver: InjectionTarget, signature: Signature, args: MappingNode, extra: Arguments
    ) -> dict[str, ArgumentSource]:
        """Return the source of each parameter that `args` names. Those for `**kwargs` go to `extra`."""
        sources = {}
        by_name = {parameter.name: parameter for parameter in signature.parameters if not parameter.variadic}
        variadic = signature.variadic(inspect.Parameter.VAR_KEYWORD)
        for name, node in args.entries.items():
            if name in by_name:
                sources[name] = self.explicit.resolve(receiver, name, node, by_name[name].hint)
            elif variadic:
                extra.named[name] = self.explicit.resolve(receiver, name, node, variadic.hint)
                _report_swallowed_name(receiver, name, args, by_name.values(), self._report)
            elif not _blames_constructor(receiver, name, args.key_location(name), self._report):
                message = f"{receiver.label} has no parameter '{name}'"
                hint = suggest(name, by_name, "" if by_name else "it takes no arguments; remove this")
                if not closest_match(name, by_name):
                    hint = _misplaced_key_hint(receiver, name, args) or hint
                from scoutdi.beans.planning.code_slips import Blame, blame_parameter_name

                blame = Blame(args.key_location(name), message, hint)
                blame = blame_parameter_name(blame, receiver, name, by_name, self._report)
                blame.report("unknown-argument", self._report)
                receiver.has_errors = True
        return sources

    def _bind_wrapped_bean(
        self,
        receiver: InjectionTarget,
        inner: BeanDefinition,
        parameters: list[Parameter],
        sources: dict[str, ArgumentSource],
    ) -> None:
        """Give a decorator the bean that it wraps, unless its `args` already do.

        The bean goes to the first parameter whose hint fits, or else to the first required parameter that
        has no useful hint.
        """
        refs = (*receiver.dependencies.refs, *receiver.dependencies.lazy_refs)
        if any(ref.id == inner.id and ref.gives == "bean" for ref in refs):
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
        if matches := hinted or unhinted:
            parameter = matches[0]
            make_ref = partial(receiver.ref, inner, receiver.where, parameter.name)
            lazy = receiver.lazy_ref(make_ref) if get_origin(parameter.hint) is Lazy else None
            sources[parameter.name] = lazy or make_ref()
        elif any(ref.id == inner.id for ref in refs):
            return  # It takes only a method or an attribute of the bean.
        elif undecorated.factory and not receiver.has_errors:
            if _blames_constructor(receiver, None, receiver.where, self._report, "missing-argument"):
                return
            message = f"{receiver.label} decorates '{undecorated.id}', but has no parameter for it"
            hint = f"hint a parameter with its type, or pass {{ref: {undecorated.id}}} in 'args'"
            self._report.error("missing-argument", receiver.where, message, hint)
            receiver.has_errors = True

    def _accepts_wrapped_bean(self, undecorated: BeanDefinition, inner: BeanDefinition, hint: Any) -> bool:
        cls = origin_class(hint)
        if cls is None or cls is object:
            return False
        index = self.autowirer.index
        return index.is_a(undecorated, cls) or index.is_a(inner, cls)


def argument_binder(
    index: BeanIndex, declarations: PropertyDeclarations, reader: ValueReader, importer: Importer
) -> ArgumentBinder:
    return ArgumentBinder(
        Autowirer(index, reader.report), ExplicitArgumentResolver(index, declarations, reader, importer)
    )


def _explain_named_items(args: SequenceNode, signature: Signature, report: Report) -> None:
    """Give the right hint for the errors of `- name: value` lines, which are meant as arguments by name."""
    names = {parameter.name for parameter in signature.parameters}
    if all(isinstance(item, MappingNode) and item.entries.keys() <= names for item in args.items):
        message, hint = "a dash makes 'args' a list", "remove the dashes, to pass the arguments by name"
        for item in args.items:
            where = item.where._replace(length=REST_OF_LINE)
            report.explain(Explanation("wrong-type", where, message, hint, cause=args.where, warns=False))


def _blames_constructor(
    receiver: InjectionTarget,
    name: str | None,
    where: Location,
    report: Report,
    code: str = "unknown-argument",
) -> bool:
    """Report a mistake in the class if that is why a bean takes no such argument. Return whether it is."""
    from scoutdi.beans.planning.constructors import explain_unknown_argument

    factory = receiver.bean.factory if receiver.bean else None
    is_class = factory is not None and factory.target is receiver.target
    is_blamed = is_class and explain_unknown_argument(receiver.target, name, where, report, code)
    receiver.has_errors |= is_blamed
    return is_blamed


def _report_swallowed_name(
    receiver: InjectionTarget, name: str, args: MappingNode, parameters: Iterable[Parameter], report: Report
) -> None:
    """Report a name in `**kwargs` that misspells a parameter which nothing but `args` can fill."""
    if receiver.bean and (receiver.bean.wraps or "config_prefix" in receiver.bean.keys):
        return
    unfilled = [
        each.name
        for each in parameters
        if each.required and each.name not in args and each.hint in _PLAIN_HINTS
    ]
    if unfilled and (meant := closest_match(name, unfilled)):
        message = f"{receiver.label} has no value for '{meant}', and '{name}' goes to its **kwargs"
        report.error("missing-argument", args.key_location(name), message, f"did you mean '{meant}'?")
        receiver.has_errors = True


def _misplaced_key_hint(receiver: InjectionTarget, name: str, args: MappingNode) -> str | None:
    """Return the remedy for a key of the bean or job that stands under its `args`, or for a lone `ref`."""
    from scoutdi.manifest.schema_shapes import keys_at
    from scoutdi.manifest.yaml_edits import shift_words

    if name == "ref":
        return "name the parameter that gets the bean: args: {name: {ref: id}}"
    bean = receiver.bean
    if name not in keys_at(("beans" if bean else "jobs", "")):
        return None
    remedy = "move it out of 'args'"
    if bean and "args" in bean.keys:
        bean.keys = bean.keys.copy()
        bean.keys.has_errors = True
        outer, inner = bean.keys.key_location("args"), args.key_location(name)
        if inner.line > outer.line and inner.column > outer.column:
            remedy = shift_words(outer.column - inner.column)
    return f"'{name}' belongs beside 'args', and not under it; {remedy if bean else 'remove its indentation'}"


def _wrapped_type(hint: Any) -> Any:
    """Return the `T` of a hint such as `T | None`, `Annotated[T, ...]` or `Lazy[T]`."""
    hint = without_none(DependencyKey.of(hint).type)[0]
    return DependencyKey.of(get_args(hint)[0]).type if get_origin(hint) is Lazy else hint


def _remaining_signature(
    signature: Signature | None, leading: int, given: Collection[str]
) -> Signature | None:
    """Return the signature without the parameters that the caller passes itself."""
    if signature is None or not (leading or given):
        return signature
    for _ in range(leading):
        signature = signature.without_first()
    # The result is not `exact`, so injected arguments go by name and do not collide with the caller's.
    return Signature(tuple(parameter for parameter in signature.parameters if parameter.name not in given))

"""Plans the bean key `config_prefix`: which parameters it covers, and how their properties are passed."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from scoutdi.beans.arguments import OMITTED, ArgumentSource, PlaceholderValue
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.argument_binder import inheritable_args
from scoutdi.beans.planning.explicit_args import ExplicitArgumentResolver
from scoutdi.beans.planning.factories import FactoryResolver
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.signatures import NO_HINT, Parameter, Signature
from scoutdi.beans.value_parameters import ValueParameter, as_value_parameter
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.config.resolver import PropertyResolver
from scoutdi.diagnostics.problems import quoted
from scoutdi.diagnostics.report import Report
from scoutdi.values.frozen import thaw
from scoutdi.values.hints import bare_type, origin_class
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null, mapping_of, to_python
from scoutdi.values.placeholders import PlaceholderError, Variables, has_placeholder

_PREFIX = re.compile(r"[^\W\d_][\w-]*(\.[\w-]+)*(?<![_-])")


def prefix_of(keys: MappingNode) -> str | None:
    """Return the `config_prefix` among a bean's keys. None if there is none, and "" if it is invalid."""
    node = keys.get("config_prefix")
    if node is None or is_null(node):
        return None
    text = to_python(node)
    prefix = text.strip().removesuffix(".") if isinstance(text, str) else ""
    return prefix if _PREFIX.fullmatch(prefix) else ""


def value_parameters(
    bean: BeanDefinition, factories: FactoryResolver, index: BeanIndex
) -> list[ValueParameter]:
    """Return the value parameters of the bean's class or factory that its `args` leave out."""
    signature = factories.signatures.get(bean)
    if signature is None or bean.factory is None:
        return []
    args = bean.keys.get("args")
    if args and "args" in bean.inherited:
        args = inheritable_args(args, factories.signatures.get(bean.inherited["args"]), signature)
    unfilled = list(_unfilled(signature, args))
    if bean.wraps and not _names_a_bean(args, bean.wraps.undecorated.id):
        unfilled = _without_wrapped_bean(unfilled, bean.wraps, index)
    described = (as_value_parameter(bean.factory.target, parameter, index) for parameter in unfilled)
    prefix, properties = prefix_of(bean.keys), index.properties
    return [
        value
        for value in described
        if value and not properties.stands_in_for(f"{prefix}.{value.parameter.name}", bare_type(value.hint))
    ]


def has_unknown_args(bean: BeanDefinition, signature: Signature) -> bool:
    """Return whether `args` has a name that no parameter has, so that one may only seem to be left out."""
    if "args" in bean.inherited or signature.variadic(inspect.Parameter.VAR_KEYWORD):
        return False
    return bool(bean.keys.mapping("args").entries.keys() - {each.name for each in signature.parameters})


def _unfilled(signature: Signature, args: Node | None) -> Iterator[Parameter]:
    listed = len(args.items) if isinstance(args, SequenceNode) else 0
    for position, parameter in enumerate(signature.parameters):
        is_named = isinstance(args, MappingNode) and parameter.name in args
        if not is_named and not (parameter.positional and position < listed):
            yield parameter


def _names_a_bean(args: Node | None, bean_id: str) -> bool:
    written = [] if args is None else to_python(args)
    return {"ref": bean_id} in (written.values() if isinstance(written, dict) else written or ())


def _without_wrapped_bean(
    parameters: list[Parameter], wrapped: BeanDefinition, index: BeanIndex
) -> list[Parameter]:
    """Leave out the parameter through which a decorator gets its bean, if it could pass for a value."""
    classes = {origin_class(bare_type(parameter.hint)) for parameter in parameters}
    if any(cls is not object and index.is_a(wrapped.undecorated, cls) for cls in classes if cls):
        return parameters
    unhinted = next(
        (each for each in parameters if each.required and each.hint in (NO_HINT, Any, object)), None
    )
    return [parameter for parameter in parameters if parameter is not unhinted]


@dataclass(slots=True, eq=False)
class _PrefixedValue(PlaceholderValue):
    """A property that `config_prefix` passes. While nothing sets it, the parameter keeps its own default."""

    key: str
    value_parameter: ValueParameter

    def evaluate(self, variables: Variables) -> Any:
        resolver = variables
        assert isinstance(resolver, PropertyResolver)
        declaration = resolver.declarations.by_name.get(self.key)
        variable = resolver.find(self.key) if declaration else None
        if declaration is None or variable is None:
            raise PlaceholderError  # A reload reports that the property is gone.
        parameter = self.value_parameter.parameter
        source_values = resolver.sources.values_by_key[declaration.key]
        is_set = any(value.layer or not declaration.has_parameter_default for value in source_values)
        is_refused = variable.value is None and not self.value_parameter.accepts_none
        if self.value_parameter.has_default and (is_refused or not is_set):
            return parameter.default if parameter.kind == inspect.Parameter.POSITIONAL_ONLY else OMITTED
        if variable.value is not None and declaration.parameter_hint == self.hint:
            return thaw(variable.value)  # Converting it again would repeat its validators.
        return PlaceholderValue.evaluate(self, variables)


class PrefixedArguments:
    """Gives the sources of the arguments that a bean's `config_prefix` passes."""

    def __init__(
        self,
        explicit: ExplicitArgumentResolver,
        factories: FactoryResolver,
        index: BeanIndex,
        declarations: PropertyDeclarations,
        report: Report,
    ) -> None:
        self._explicit = explicit
        self._factories = factories
        self._index = index
        self._declarations = declarations
        self._report = report

    def sources(self, bean: BeanDefinition, receiver: InjectionTarget) -> dict[str, ArgumentSource]:
        """Return the source for each value parameter that `args` leaves out, by the parameter's name."""
        prefix = prefix_of(bean.keys)
        if prefix is None or not self._check(bean, prefix):
            receiver.has_errors |= prefix is not None
            return {}
        where = bean.keys["config_prefix"].where
        sources: dict[str, ArgumentSource] = {}
        undeclared = []
        for value in value_parameters(bean, self._factories, self._index):
            name = value.parameter.name
            key = f"{prefix}.{name}"
            if key not in self._declarations.by_name:
                undeclared.append(key)
            elif value.is_handle:
                node = mapping_of({"property": ScalarNode(key, where)}, where)
                sources[name] = self._explicit.resolve(receiver, name, node, value.parameter.hint)
            else:
                subject = f"'{name}' of {receiver.label}"
                source = _PrefixedValue(ScalarNode(f"${{{key}}}", where), value.hint, subject, key, value)
                receiver.dependencies.placeholders.append(source)
                sources[name] = source
        # A registered bean that only inherits the prefix, such as a fake, may have parameters of its own.
        if undeclared and "config_prefix" not in bean.inherited:
            message = f"bean '{bean.id}' needs {quoted(undeclared)}, and the config has been read already"
            hint = "declare the bean in the manifest, or each of these under config.properties"
            self._report.error("unknown-property", where, message, hint)
            receiver.has_errors = True
        return sources

    def _check(self, bean: BeanDefinition, prefix: str) -> bool:
        """Return whether the bean can have this prefix. If not, report that, unless it is inherited."""
        assert bean.factory
        node = bean.keys["config_prefix"]
        if not prefix and bean.keys.has_errors:
            return False
        if not prefix:
            hint = "write the first part of the keys, such as mail or shop.mail"
            if has_placeholder(node):
                hint = "${...} does not work here; to change the prefix, use a profile"
            message = f"the 'config_prefix' of bean '{bean.id}' cannot begin a property key"
            self._report.error("bad-value", node.where, message, hint)
            return False
        if self._factories.signatures.get(bean) is None and "config_prefix" not in bean.inherited:
            message = f"bean '{bean.id}' has 'config_prefix', but its parameters are not known"
            hint = "give it a class or a factory that names its parameters, or remove 'config_prefix'"
            self._report.error("conflicting-keys", bean.keys.key_location("config_prefix"), message, hint)
            return False
        return True

"""Plans the arguments that the manifest spells out: constants, code, `ref`, `property` and `${...}`."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, get_args, get_origin

from scoutdi.beans.arguments import ArgumentSource, CompositeValue, Constant, PlaceholderValue, PropertyHandle
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import BeanIndex, DependencyKey, types_of
from scoutdi.beans.markers import Lazy
from scoutdi.beans.planning.autowiring import zip_to_dict
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.signatures import NO_HINT, UnresolvedHint
from scoutdi.config.config import Property
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.diagnostics.problems import closest_match, with_article
from scoutdi.diagnostics.report import About
from scoutdi.manifest.redaction import redact
from scoutdi.values import code_hints, models
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import MAPPINGS, SEQUENCES, item_hints
from scoutdi.values.frozen import is_mutable
from scoutdi.values.hints import (
    accepts,
    bare_type,
    origin_class,
    type_name,
    union_members,
    unwrap,
    without_none,
)
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import (
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    to_python,
)
from scoutdi.values.outside_text import convert_argument, suggest_import
from scoutdi.values.placeholders import PlaceholderError, has_placeholder
from scoutdi.values.reader import ValueReader

if TYPE_CHECKING:
    from scoutdi.beans.planning.imported_code import CodeImporter

_DIRECTIVES = ("ref", "property", "literal")


def directive_of(node: Node) -> str | None:
    """Return the key of a `{ref: ...}`, `{property: ...}` or `{literal: ...}`. None for any other node."""
    if not isinstance(node, MappingNode) or len(node.entries) != 1:
        return None
    (key,) = node.entries
    return key if key in _DIRECTIVES else None


def has_directive(node: Node) -> bool:
    """Return whether the node is or contains a `ref`, `property` or `literal`, at any depth."""
    if isinstance(node, MappingNode):
        return bool(directive_of(node)) or any(map(has_directive, node.entries.values()))
    return isinstance(node, SequenceNode) and any(map(has_directive, node.items))


def as_written(node: Node) -> Node:
    """Return a list or dict that was passed to `register` as the nodes that a manifest would have."""
    if isinstance(node, ObjectNode) and node.text is None and type(node.value) in (list, tuple, dict):
        return from_python(node.value if isinstance(node.value, dict) else list(node.value), node.where)
    return node


class ExplicitArgumentResolver:
    """Turns a value from the manifest into an `ArgumentSource`, and checks it against the type hint.

    If a value has an error, the resolver reports it and still returns a source, so that planning goes on.
    """

    def __init__(
        self, index: BeanIndex, declarations: PropertyDeclarations, reader: ValueReader, importer: Importer
    ) -> None:
        self._index = index
        self._declarations = declarations
        self._reader = reader
        self._report = reader.report
        self._importer = importer

    @cached_property
    def _code(self) -> "CodeImporter":
        from scoutdi.beans.planning.imported_code import CodeImporter

        return CodeImporter(self._index, self._importer, self._report)

    def resolve(self, receiver: InjectionTarget, name: str, node: Node, hint: Any) -> ArgumentSource:
        """Return the source for the value `node` of the parameter or attribute `name`."""
        written_hint = hint
        hint = Any if hint is NO_HINT or isinstance(hint, UnresolvedHint) else hint
        subject = f"'{name}' of {receiver.label}"
        directive = directive_of(node)
        if hint not in (Any, str, int) and not directive and models.has_secret_field(hint):
            redact(node, self._report)
        if isinstance(node, MappingNode) and directive == "ref":
            return self._ref(receiver, name, node["ref"], hint)
        if isinstance(node, MappingNode) and directive == "property":
            return self._property_handle(subject, node["property"], hint)
        if isinstance(node, MappingNode) and directive == "literal":
            return self._constant(subject, node["literal"], hint)
        if code := self._with_code(receiver, name, node, written_hint):
            return code
        if isinstance(node, (SequenceNode, MappingNode)) and has_directive(node):
            return self._composite(receiver, name, node, hint)
        if origin_class(unwrap(hint)[0]) is Property and not isinstance(node, ObjectNode):
            message = f"{subject} is a Property, and this gives it a fixed value"
            key = (getattr(node, "text", "") or "").removeprefix("${").removesuffix("}")
            key = key if key in self._declarations.by_name else "some.key"
            self._report.error("wrong-type", node.where, message, f"write {{property: {key}}}")
            return Constant(None)
        if has_placeholder(node):
            placeholder = PlaceholderValue(node, self._hint_for_placeholder(node, hint), subject)
            receiver.dependencies.placeholders.append(placeholder)
            return placeholder
        if (
            hint is Any
            and isinstance(node, ScalarNode)
            and (node.text == name or node.text.startswith("ref"))
        ):
            from scoutdi.beans.planning.loose_refs import warn_of_loose_ref

            warn_of_loose_ref(subject, node, self._index, self._report)
        return self._constant(subject, node, hint)

    def _with_code(
        self, receiver: InjectionTarget, name: str, node: Node, hint: Any
    ) -> ArgumentSource | None:
        """Return the source for a value that names code, or that contains one which does. Otherwise None."""
        if isinstance(hint, UnresolvedHint):
            hint = code_hints.outline_of(hint.text)
        elif hint is NO_HINT:
            hint = Any
        node = as_written(node)
        if isinstance(node, ScalarNode) and code_hints.is_code_name(node, hint):
            return self._code.named(f"'{name}' of {receiver.label}", node, hint)
        if target := code_hints.import_target(node, hint):
            return self._code.directive(f"'{name}' of {receiver.label}", target, hint)
        if isinstance(node, (SequenceNode, MappingNode)) and (
            option := code_hints.type_with_code(node, hint)
        ):
            return self._composite(receiver, name, node, option)
        return None

    def _key(self, subject: str, node: ScalarNode, hint: Any) -> Any:
        if code_hints.is_code_name(node, hint):
            return self._code.named(subject, node, hint).value
        return self._constant(subject, node, hint).value

    def _hint_for_placeholder(self, node: Node, hint: Any) -> Any:
        """Return `Any` for a property that has this very type, so that a `Base64Str` is not decoded twice."""
        if isinstance(node, ScalarNode) and unwrap(without_none(hint)[0])[1]:
            declared = self._declarations.by_name.get(node.text.removeprefix("${").removesuffix("}"))
            if declared and declared.hint in (hint, without_none(hint)[0]):
                return Any if without_none(hint)[1] or not declared.optional else unwrap(hint)[0]
        return hint

    def _constant(self, subject: str, node: Node, hint: Any) -> Constant:
        if isinstance(node, ObjectNode) and isinstance(node.value, (list, dict, set)):
            return Constant(node.value)  # Not copied: the caller that passed this object may still use it.
        try:
            value = convert_argument(node, hint)
        except ConversionError as conversion_error:
            from scoutdi.beans.planning.loose_refs import suggest_refs

            suggest_import(conversion_error)
            suggest_refs(conversion_error, node, hint, self._index)
            if isinstance(node, ScalarNode) and not node.secret and node.text in self._declarations.by_name:
                remedy = f"for the value of this property, write ${{{node.text}}}"
                conversion_error.problems = [each._replace(hint=remedy) for each in conversion_error.problems]
            conversion_error.report(self._report, subject)
            return Constant(None)
        return Constant(value, copied=not isinstance(node, ObjectNode) and is_mutable(value))

    def _ref(self, receiver: InjectionTarget, name: str, node: Node, hint: Any) -> ArgumentSource:
        """Return the source for `{ref: id}` or `{ref: id.attribute}`."""
        bean_id = self._reader.located_str(node, "'ref'")
        if bean_id is None:
            if to_python(node) is None:
                self._report.error(
                    "bad-value", node.where, "this 'ref' names no bean", "write {ref: some_id}"
                )
            return Constant(None)
        bean = self._index.by_id(bean_id.text)
        path: tuple[str, ...] = ()
        if bean is None:
            from scoutdi.beans.planning import attribute_refs

            bean, path = attribute_refs.split_ref(
                bean_id, node, self._index, self._report, origin_class(bare_type(hint))
            )
        if bean is None:
            return Constant(None)
        dependency = DependencyKey.of(without_none(unwrap(hint)[0])[0])
        if get_origin(dependency.type) is Lazy:
            lazy = receiver.lazy_ref(lambda: self._ref(receiver, name, node, get_args(dependency.type)[0]))
            return lazy or Constant(None)
        # A decorator that names its bean gets the next layer inwards.
        target = bean.outermost
        if receiver.bean and receiver.bean.wraps and receiver.bean in bean.decorators:
            target = receiver.bean.wraps
        if path:
            return attribute_refs.plan_attribute(receiver, name, bean_id, target, path, hint, self._report)
        if not _may_have_type(bean, dependency.type):
            actual = f"bean {bean} is {with_article(type_name(bean.type))}"
            message = f"'{name}' of {receiver.label} must be {with_article(type_name(hint))}, and {actual}"
            remedy = "refer to another bean; if this one will do, name the type in its 'provides'"
            if fitting := [each for each in self._index.candidates(dependency) if each is not receiver.bean]:
                choices = " or ".join(f"{{ref: {each.id}}}" for each in fitting[:3])
                remedy = f"write {choices}; if this one will do, name the type in its 'provides'"
            self._report.error("wrong-type", bean_id.where, message, remedy)
        return receiver.ref(target, bean_id.where, name, dependency)

    def _property_handle(self, subject: str, node: Node, hint: Any) -> ArgumentSource:
        """Return the source for `{property: key}`."""
        key = node.text.strip() if isinstance(node, ScalarNode) else ""
        declared = self._declarations.by_name.get(key)
        if declared is None:
            message = f"no property is called '{key}'"
            remedy = self._declarations.hint_for(key)
            about = About(key, closest_match(key, self._declarations.by_name))
            self._report.error("unknown-property", node.where, message, remedy, about=about)
            return Constant(None)
        options = union_members(unwrap(hint)[0])
        if not any(accepts(option, Property) for option in options):
            message = f"{subject} must be {with_article(type_name(hint))}, and this gives it a Property"
            self._report.error(
                "wrong-type", node.where, message, f'write "${{{key}}}", or hint it as a Property'
            )
        elif get_origin(hint) is Property and declared.item:
            actual = getattr(declared.hint, "__supertype__", declared.hint)
            if not any(accepts(option, actual) for option in union_members(get_args(hint)[0])):
                message = (
                    f"{subject} is {with_article(type_name(hint))}, "
                    f"and property '{key}' is {with_article(type_name(actual))}"
                )
                self._report.error(
                    "wrong-type", node.where, message, "change the hint, or the property's type"
                )
        return PropertyHandle(declared.key)

    def _composite(
        self, receiver: InjectionTarget, name: str, node: SequenceNode | MappingNode, hint: Any
    ) -> ArgumentSource:
        """Return the source for a list, mapping or model that contains code or a directive such as `ref`."""
        hint = bare_type(hint)
        origin = get_origin(hint) or hint
        subject = f"'{name}' of {receiver.label}"
        fields = models.fields_of(hint) if isinstance(node, MappingNode) else None
        written_type = list if isinstance(node, SequenceNode) else dict
        if fields is None and not accepts(hint, written_type) and origin not in SEQUENCES:
            message = f"it must be {with_article(type_name(hint))}"
            error = ConversionError.of(node, message, "for one bean, write {ref: id} alone")
            error.report(self._report, subject)

        if isinstance(node, SequenceNode):
            declared_hints = item_hints(hint, len(node.items)) if origin in SEQUENCES else None
            hints = declared_hints or [Any] * len(node.items)
            sources = [
                self.resolve(receiver, name, item, item_hint)
                for item, item_hint in zip(node.items, hints, strict=True)
            ]
            return CompositeValue(sources, SEQUENCES.get(origin, list))

        arguments = get_args(hint)
        key_hint, value_hint = arguments if origin in MAPPINGS and len(arguments) == 2 else (Any, Any)
        sources = [
            self.resolve(receiver, name, child, (fields or {}).get(key, value_hint))
            for key, child in node.entries.items()
        ]
        keys = [self._key(f"a key in {subject}", key, key_hint) for key in node.keys.values()]
        if fields is None:
            return CompositeValue(sources, partial(zip_to_dict, keys))
        try:
            models.check_names(node, hint, fields)
        except ConversionError as conversion_error:
            conversion_error.report(self._report, subject)
        return CompositeValue(sources, lambda values: hint(**zip_to_dict(keys, values)))


def evaluate_placeholders(
    sources: Sequence[PlaceholderValue], reader: ValueReader
) -> dict[PlaceholderValue, Any]:
    """Expand and convert each value with `${...}`. A value that fails is reported and left out."""
    values = {}
    for source in sources:
        try:
            values[source] = source.evaluate(reader.variables)
        except PlaceholderError as placeholder_error:
            placeholder_error.report(reader.report)
        except ConversionError as conversion_error:
            conversion_error.report(reader.report, source.subject)
    return values


def _may_have_type(bean: BeanDefinition, hint: Any) -> bool:
    """Return whether the bean may fit the hint. A factory may return a subclass of its declared type."""
    types = [
        getattr(bean_type, "__supertype__", bean_type)
        for layer in (bean, *bean.decorators)
        for bean_type in types_of(layer)
    ]
    is_exact = bean.factory is None or bean.factory.kind in ("class", "value")
    return not bean.type or any(
        accepts(option, bean_type) or (not is_exact and accepts(bean_type, option))
        for option in union_members(hint)
        for bean_type in types
    )

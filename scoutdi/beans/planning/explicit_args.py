"""Turns what is written in `args`, `attributes` and `value` into sources."""

from functools import partial
from typing import Any, get_args, get_origin

from scoutdi.beans.definitions import Bean, Composed, Configured, Constant, PropertyHandle, Source
from scoutdi.beans.index import Selection, Wanted, types_of
from scoutdi.beans.markers import Lazy
from scoutdi.beans.planning.autowiring import Receiver, zipped
from scoutdi.beans.planning.placing import report_unknown
from scoutdi.beans.signatures import NO_HINT, Unresolved
from scoutdi.config.config import Property
from scoutdi.config.declarations import Declarations
from scoutdi.diagnostics.problems import a
from scoutdi.manifest.redaction import conceal
from scoutdi.values import models
from scoutdi.values.conversion_error import Misfit
from scoutdi.values.convert import MAPPINGS, SEQUENCES, convert, item_hints
from scoutdi.values.frozen import is_mutable
from scoutdi.values.hints import is_subclass, members, origin_class, type_name, unwrap, without_none
from scoutdi.values.nodes import Given, Items, Node, Scalar, Table, natural
from scoutdi.values.placeholders import has_placeholder
from scoutdi.values.reader import Reader

_MARKERS = ("ref", "property", "literal")


def marker_of(node: Node) -> str | None:
    if isinstance(node, Table) and len(node.entries) == 1 and (key := next(iter(node.entries))) in _MARKERS:
        return key
    return None


def has_marker(node: Node) -> bool:
    if isinstance(node, Table):
        return bool(marker_of(node)) or any(map(has_marker, node.entries.values()))
    return isinstance(node, Items) and any(map(has_marker, node.items))


class WrittenValues:
    def __init__(self, selection: Selection, declarations: Declarations, reader: Reader) -> None:
        self._selection = selection
        self._declarations = declarations
        self._reader = reader
        self._report = reader.report

    def source(self, receiver: Receiver, name: str, node: Node, hint: Any) -> Source:
        hint = Any if hint is NO_HINT or isinstance(hint, Unresolved) else hint
        subject = f"'{name}' of {receiver.label}"
        marker = marker_of(node)
        if hint not in (Any, str, int) and not marker and models.has_secret_field(hint):
            conceal(node, self._report)
        if isinstance(node, Table) and marker == "ref":
            return self._ref(receiver, name, node["ref"], hint)
        if isinstance(node, Table) and marker == "property":
            return self._handle(subject, node["property"], hint)
        if isinstance(node, Table) and marker == "literal":
            return self._constant(subject, node["literal"], hint)
        if isinstance(node, (Items, Table)) and has_marker(node):
            return self._composed(receiver, name, node, hint)
        if origin_class(unwrap(hint)[0]) is Property and not isinstance(node, Given):
            message = f"{subject} is a Property, and this gives it a fixed value"
            self._report.error("wrong-type", node.where, message, "write {property: some.key}")
            return Constant(None)
        if has_placeholder(node):
            configured = Configured(node, hint, subject)
            receiver.uses.configured.append(configured)
            return configured
        return self._constant(subject, node, hint)

    def _constant(self, subject: str, node: Node, hint: Any) -> Constant:
        if isinstance(node, Given) and isinstance(node.value, (list, dict, set)):
            return Constant(node.value)  # The caller's own object, which it may be watching.
        try:
            value = convert(node, hint)
        except Misfit as misfit:
            misfit.report(self._report, subject)
            return Constant(None)
        return Constant(value, copied=not isinstance(node, Given) and is_mutable(value))

    def _ref(self, receiver: Receiver, name: str, node: Node, hint: Any) -> Source:
        word = self._reader.word(node, "'ref'")
        bean = self._selection.by_id(word.text) if word else None
        if word is None or bean is None:
            if word:
                report_unknown(word, self._selection, self._reader)
            elif natural(node) is None:
                self._report.error(
                    "bad-value", node.where, "this 'ref' names no bean", "write {ref: some_id}"
                )
            return Constant(None)
        wanted = Wanted.of(without_none(unwrap(hint)[0])[0])
        if get_origin(wanted.type) is Lazy:
            lazy = receiver.deferred(lambda: self._ref(receiver, name, node, get_args(wanted.type)[0]))
            return lazy or Constant(None)
        if not _may_be(bean, wanted.type):
            actual = f"bean {bean} is {a(type_name(bean.type))}"
            message = f"'{name}' of {receiver.label} must be {a(type_name(hint))}, and {actual}"
            remedy = "refer to another bean; if this one will do, name the type in its 'provides'"
            self._report.error("wrong-type", word.where, message, remedy)
        target = bean.face
        if receiver.bean and receiver.bean.wraps and receiver.bean in bean.layers:
            target = receiver.bean.wraps
        return receiver.ref(target, word.where, name, wanted)

    def _handle(self, subject: str, node: Node, hint: Any) -> Source:
        key = node.text.strip() if isinstance(node, Scalar) else ""
        declared = self._declarations.by_name.get(key)
        if declared is None:
            message = f"no property is called '{key}'"
            self._report.error("unknown-property", node.where, message, self._declarations.advice(key))
            return Constant(None)
        options = members(unwrap(hint)[0])
        if not any(_accepts(option, Property) for option in options):
            message = f"{subject} must be {a(type_name(hint))}, and this gives it a Property"
            self._report.error(
                "wrong-type", node.where, message, f'write "${{{key}}}", or hint it as a Property'
            )
        elif get_origin(hint) is Property and declared.item:
            actual = getattr(declared.hint, "__supertype__", declared.hint)
            if not any(_accepts(option, actual) for option in members(get_args(hint)[0])):
                message = f"{subject} is {a(type_name(hint))}, and property '{key}' is {a(type_name(actual))}"
                self._report.error(
                    "wrong-type", node.where, message, "change the hint, or the property's type"
                )
        return PropertyHandle(declared.key)

    def _composed(self, receiver: Receiver, name: str, node: Items | Table, hint: Any) -> Source:
        hint = unwrap(without_none(unwrap(hint)[0])[0])[0]
        origin, arguments = get_origin(hint) or hint, get_args(hint)
        fields = models.fields_of(hint) if isinstance(node, Table) else None
        if (
            fields is None
            and not _accepts(hint, list if isinstance(node, Items) else dict)
            and origin not in SEQUENCES
        ):
            Misfit.of(node, f"it must be {a(type_name(hint))}", "for one bean, write {ref: id} alone").report(
                self._report, f"'{name}' of {receiver.label}"
            )
        if isinstance(node, Items):
            hints = (origin in SEQUENCES and item_hints(hint, len(node.items))) or [Any] * len(node.items)
            parts = [self.source(receiver, name, *pair) for pair in zip(node.items, hints, strict=True)]
            return Composed(parts, SEQUENCES.get(origin, list))
        key_hint, value_hint = arguments if origin in MAPPINGS and len(arguments) == 2 else (Any, Any)
        parts = [
            self.source(receiver, name, child, (fields or {}).get(key, value_hint))
            for key, child in node.entries.items()
        ]
        keys = [
            self._constant(f"a key in '{name}' of {receiver.label}", key, key_hint).value
            for key in node.keys.values()
        ]
        if fields is None:
            return Composed(parts, partial(zipped, keys))
        try:
            models.check_names(node, hint, fields)
        except Misfit as misfit:
            misfit.report(self._report, f"'{name}' of {receiver.label}")
        return Composed(parts, lambda values: hint(**zipped(keys, values)))


def _may_be(bean: Bean, hint: Any) -> bool:
    """False only where it surely is not. A factory may return a subclass of what it promises."""
    types = [getattr(own, "__supertype__", own) for each in (bean, *bean.layers) for own in types_of(each)]
    is_exact = bean.maker is None or bean.maker.kind in ("class", "value")
    return not bean.type or any(
        _accepts(option, own) or (not is_exact and _accepts(own, option))
        for option in members(hint)
        for own in types
    )


def _accepts(hint: Any, actual: Any) -> bool:
    cls = origin_class(unwrap(hint)[0])
    if cls is None or getattr(cls, "_is_protocol", False) or origin_class(actual) is None:
        return True
    is_typed_dict = hasattr(cls, "__total__") and is_subclass(actual, dict)
    return is_typed_dict or is_subclass(actual, cls) or (cls is float and actual is int)

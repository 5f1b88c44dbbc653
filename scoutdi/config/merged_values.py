"""Lays one source's value over another's, guided by the type, so that setting one field keeps the others."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

from scoutdi.config.list_indexes import IndexWarning, list_from_indexes, sets_fields_only
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import MAPPINGS, SEQUENCES, item_hints, text_of
from scoutdi.values.fields import (
    ModelField,
    alternatives,
    fields_by_key,
    is_model_type,
    models_in,
    parses_json,
    set_fields,
)
from scoutdi.values.flat_text import parse_flat_collection
from scoutdi.values.hints import is_subclass, origin_class, type_name
from scoutdi.values.models import possible_models, tagged_models, takes_other_keys, unknown_field_problem
from scoutdi.values.nodes import (
    MAX_NESTING,
    InstanceNode,
    KeptNode,
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    is_null,
    mapping_of,
)
from scoutdi.values.parts import collection_in, has_parts, part_hint, typed_path

_DEFAULTS = Location("the model's defaults")


def nest(path: tuple[str, ...], node: Node) -> Node:
    """Wrap `node` in one mapping for each name in `path`."""
    for name in reversed(path):
        node = mapping_of({name: node}, node.where)
    return node


def merge_entries(base: Node | None, later: Node) -> Node:
    """Merge two mappings at any depth, whatever their type. Any other value replaces the earlier one."""
    if not (isinstance(base, MappingNode) and isinstance(later, MappingNode)):
        return later
    mapping = MappingNode(later.where, dict(base.entries), base.keys | later.keys)
    for name, node in later.entries.items():
        mapping.entries[name] = merge_entries(base.get(name), node)
    return mapping


class ValueMerger:
    """Merges the values of one property whose type has models in it. Nulls stay, for the caller to remove.

    Attributes:
        index_warnings: The warnings about list indexes that drop or skip items.
        unknown_keys: Each key that is no field of its model, with that model, and whether another model
            of the union has it.
    """

    def __init__(self) -> None:
        self.index_warnings: list[IndexWarning] = []
        self.unknown_keys: list[tuple[ScalarNode, Any, bool]] = []

    def warn(self, subject: str, report: Report) -> None:
        """Report the indexes that lose items, and the fields that pydantic has ignored."""
        for where, message, hint in self.index_warnings:
            report.warning("list-index", where, f"{subject} {message}", hint)
        for key, model, is_foreign in self.unknown_keys:
            problem = unknown_field_problem(key, model)
            # A validator may take a key that resembles no field.
            if (is_foreign or problem.unknown_field != key.text) and not takes_other_keys(model):
                message = f"{type_name(model)} has no field '{key.text}', so {subject} ignores it"
                report.warning("bad-value", key.where, message, problem.hint)

    def merge(self, base: Node | None, later: Node, hint: Any) -> Node:
        """Return `later` laid over `base`, which is an earlier result, a default or None."""
        if isinstance(later, KeptNode) or parses_json(hint):
            return later
        written, later = later, open_collection(later, hint)
        sequence = collection_in(hint, SEQUENCES)
        if isinstance(later, SequenceNode) and sequence is not None:
            hints = item_hints(sequence, len(later.items)) or [Any] * len(later.items)
            items = [self.merge(None, *pair) for pair in zip(later.items, hints, strict=True)]
            return SequenceNode(items, later.where)
        if not isinstance(later, MappingNode):
            return later
        if models := models_in(hint):
            return self._merge_model(base, later, models, from_text=isinstance(written, ScalarNode))
        if (mapping := collection_in(hint, MAPPINGS)) is not None:
            return self._merge_map(base, later, (get_args(mapping) or [Any])[-1])
        if sequence is not None and later.entries and all(name.isdigit() for name in later.entries):
            return self.merge_indexes(base, later, sequence)
        return merge_entries(_opened_dict(base), later) if hint is Any else later

    def merge_indexes(self, base: Node | None, by_index: MappingNode, hint: Any) -> Node:
        """Return the list that one source's `[0]`, `[1]`, ... give: a new one, or `base` with fields set."""
        item_hint = part_hint(hint, "0")
        base = base and open_collection(base, hint)
        if isinstance(base, ObjectNode) and isinstance(base.value, (list, tuple)):
            base = SequenceNode([KeptNode(item, base.where) for item in base.value], base.where)
        earlier = base.items if isinstance(base, SequenceNode) else []
        if models := models_in(item_hint):
            opened = [_opened_model(item, models) or item for item in earlier]
            if sets_fields_only(by_index, opened):
                items = list(earlier)
                for index, item in by_index.entries.items():
                    items[int(index)] = self.merge(items[int(index)], item, item_hint)
                return SequenceNode(items, by_index.where)
        return self.merge(None, list_from_indexes(by_index, len(earlier), self.index_warnings), hint)

    def _merge_map(self, base: Node | None, later: MappingNode, value_hint: Any) -> Node:
        if isinstance(base, KeptNode) and not later.entries:
            return later  # Writing `{}` is the way to empty a field's default.
        base = _opened_dict(base)
        merged = (
            replace(base.copy(), where=later.where) if type(base) is MappingNode else MappingNode(later.where)
        )
        nests = has_parts(value_hint)
        for name, child in later.entries.items():
            merged.keys[name] = later.keys[name]
            merged.entries[name] = self.merge(merged.get(name), child, value_hint) if nests else child
        return merged

    def _merge_model(self, base: Node | None, later: MappingNode, models: list[Any], from_text: bool) -> Node:
        earlier = _opened_model(base, models) or MappingNode(later.where)
        if isinstance(earlier, InstanceNode):
            others = [model for model in models if not is_subclass(earlier.model, _runtime_class(model))]
            models = [earlier.model, *others]
        model = _chosen_model(models, earlier, later)
        fields = fields_by_key(model)
        merged = _carried_over(earlier, model, models, later.where)
        for key, child in _field_entries(later, model):
            field = fields.get(key.text)
            name = field.inputs[0] if field else key.text
            merged.keys[name] = replace(key, text=name)
            if field is None:
                is_foreign = any(key.text in fields_by_key(other) for other in models)
                self.unknown_keys.append((key, model, is_foreign))
                merged.entries[name] = merge_entries(merged.get(name), child)
            elif from_text and is_null(child) and type(None) in alternatives(field.hint):
                merged.entries[name] = KeptNode(None, child.where)
            else:
                merged.entries[name] = self.merge(_below(merged.get(name), field, child), child, field.hint)
        return merged


def _chosen_model(models: list[Any], earlier: MappingNode, later: MappingNode) -> Any:
    """Return the model of a union: by any source's tags, then by the stronger keys, then by the weaker."""
    if len(models) == 1:
        return models[0]
    written = {key: node for key, node in earlier.entries.items() if not isinstance(node, KeptNode)}
    tagged = tagged_models(models, MappingNode(later.where, written | later.entries))
    return possible_models(possible_models(tagged, later), earlier)[0]


def _below(earlier: Node | None, field: ModelField, later: Node) -> Node | None:
    """Return what a field's new value is laid over: the earlier value, or else the field's default."""
    if earlier is not None and not is_null(earlier):
        return earlier
    if isinstance(later, SequenceNode) or not has_parts(field.hint):
        return None
    return KeptNode(field.default(), _DEFAULTS)


def _field_entries(node: MappingNode, model: Any) -> Iterator[tuple[ScalarNode, Node]]:
    """Yield the keys and values of a model's mapping, with `pool.size: 5` as `pool: {size: 5}`."""
    fields = fields_by_key(model)
    for name, child in node.entries.items():
        key = node.keys[name]
        if name not in fields:
            (first, *rest), _ = typed_path(model, tuple(name.split(".", MAX_NESTING)))
            if first in fields and has_parts(fields[first].hint):
                key, child = replace(key, text=first), nest(tuple(rest), child)
        yield key, child


def _carried_over(earlier: MappingNode, model: Any, models: list[Any], where: Location) -> MappingNode:
    """Return a copy of `earlier` without what belongs to another model of the union."""
    if isinstance(earlier, InstanceNode) and earlier.model is model:
        return InstanceNode(where, dict(earlier.entries), dict(earlier.keys), model=model)
    merged = replace(earlier.copy(), where=where)
    if len(models) > 1:
        foreign = {key for other in models for key in fields_by_key(other)} - fields_by_key(model).keys()
        is_switched = model not in possible_models(models, earlier)
        for name, child in earlier.entries.items():
            is_default = isinstance(earlier, InstanceNode) and isinstance(child, KeptNode)
            if is_default or (is_switched and name in foreign):
                merged.drop(name)
    return merged


def open_collection(node: Node, hint: Any) -> Node:
    """Return JSON text or a Python collection as nodes, if the hint takes a collection and no text."""
    if isinstance(node, KeptNode):
        return node
    if isinstance(node, ObjectNode):
        is_collection = isinstance(node.value, (dict, list)) and has_parts(hint) and hint is not Any
        return from_python(node.value, node.where, "flat", node.secret) if is_collection else node
    if not isinstance(node, ScalarNode) or node.style != "flat" or str in alternatives(hint):
        return node
    with suppress(ConversionError):  # The conversion reports it, unless a validator takes the text.
        if models_in(hint) or collection_in(hint, MAPPINGS) is not None:
            typed = part_hint(hint, "") is Any and not models_in(hint)
            return parse_flat_collection(node, "{", typed=typed) if node.text.strip() else node
        if collection_in(hint, SEQUENCES) is not None and models_in(part_hint(hint, "0")):
            return parse_flat_collection(node, "[")
    return node


def _opened_dict(node: Node | None) -> Node | None:
    if not (isinstance(node, ObjectNode) and isinstance(node.value, MAPPINGS)):
        return node
    mapping = MappingNode(node.where)
    for key, item in node.value.items():
        name = text_of(key)
        mapping.keys[name] = ScalarNode(name, node.where, "quoted" if isinstance(key, str) else "plain")
        mapping.entries[name] = KeptNode(item, node.where, secret=node.secret)
    return mapping


def _opened_model(node: Node | None, models: list[Any]) -> MappingNode | None:
    """Return a model's value as a mapping. An instance gives the fields that it sets, and keeps its class."""
    node = _opened_dict(node)
    if isinstance(node, MappingNode):
        return node
    if not isinstance(node, ObjectNode) or not is_model_type(type(node.value)):
        return None
    if not any(isinstance(node.value, _runtime_class(model)) for model in models):
        return None
    model = next((model for model in models if origin_class(model) is type(node.value)), type(node.value))
    instance = InstanceNode(node.where, model=model)
    for key, value in set_fields(node.value).items():
        instance.put(key, KeptNode(value, node.where, secret=node.secret))
    return instance


def _runtime_class(model: Any) -> type:
    """Return the class that a model's values have. For a TypedDict, that is `dict`."""
    cls = origin_class(model)
    return dict if cls is None or issubclass(cls, dict) else cls

"""Converts nodes to the Python types that type hints ask for."""

import json
from collections import abc
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import quoted, suggest, with_article
from scoutdi.values import models, scalars
from scoutdi.values.aliases import is_alias, parts_of
from scoutdi.values.conversion_error import ConversionError, ConversionProblem, convert_each
from scoutdi.values.fields import fields_by_key, models_in, parses_json
from scoutdi.values.flat_text import parse_flat_collection, with_whole_tuples
from scoutdi.values.frozen import thaw
from scoutdi.values.hints import is_subclass, origin_class, type_name, union_members, unwrap, without_none
from scoutdi.values.nodes import (
    InstanceNode,
    KeptNode,
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    is_null,
    to_python,
)
from scoutdi.values.wrappers import is_secret_type, is_wrapper, revealed

# The class to create for each kind of sequence hint.
SEQUENCES: dict[Any, type] = {
    **dict.fromkeys((list, abc.Sequence, abc.MutableSequence, abc.Iterable, abc.Collection), list),
    **dict.fromkeys((set, abc.Set, abc.MutableSet), set),
    tuple: tuple,
    frozenset: frozenset,
}
MAPPINGS = (dict, abc.Mapping, abc.MutableMapping)

_PARSERS: dict[Any, Callable[[object], object]] = {
    str: str,
    bytes: lambda text: str(text).encode(errors="surrogateescape"),
    bool: scalars.parse_bool,
    int: scalars.parse_int,
    float: scalars.parse_float,
    Decimal: scalars.parse_decimal,
    timedelta: scalars.parse_duration,
    date: scalars.parse_date,
    datetime: scalars.parse_datetime,
}


def convert(node: Node, hint: Any) -> Any:
    """Return the value of `node` as the type `hint`.

    Raises:
        ConversionError: With a problem for every part of `node` that cannot be converted.
    """
    if type(node) is KeptNode:
        return thaw(node.value)
    hint, constraints = unwrap(hint)
    if constraints and models.constrains(constraints):
        annotated = Annotated[(hint, *constraints)]
        value = models.json_text(node) if parses_json(annotated) else _convert_or_keep(node, hint, annotated)
        return models.validate(node, annotated, value)
    if type(node) is InstanceNode:
        return _convert_by_type(node, node.model)
    if hint in (Any, object) or isinstance(hint, TypeVar):
        return thaw(to_python(node, typed_keys=True))
    if hasattr(hint, "__supertype__"):  # A NewType.
        return convert(node, hint.__supertype__)
    hint, optional = without_none(hint)
    if is_null(node):
        if optional or hint is type(None):
            return None
        remedy = "give it a value; text that spells null needs quotes"
        raise ConversionError.of(node, f"it must be {_describe_type(hint)}", remedy)
    if optional:
        return convert(node, hint)
    if len(alternatives := union_members(hint)) > 1:
        return _convert_union(node, alternatives)
    if isinstance(node, ObjectNode):
        if _already_has_type(node.value, hint):
            return thaw(node.value)
        node = _to_written_form(node, hint)
    return _convert_by_type(node, hint)


def _convert_by_type(node: Node, hint: Any) -> Any:
    """Convert to a single type, which is neither a union nor `Annotated`. pydantic is the fallback."""
    origin = get_origin(hint) or hint
    if origin in _PARSERS:
        try:
            return _PARSERS[origin](_scalar_text(node, hint))
        except InvalidValueError as error:
            problem = ConversionProblem(node, error.message, error.hint, correction=_correction(node, origin))
            raise ConversionError([problem]) from None
    if origin in SEQUENCES:
        return _convert_sequence(node, hint)
    if origin in MAPPINGS:
        return _convert_mapping(node, hint)
    if origin is Literal:
        return _convert_choice(node, [(text_of(option), option) for option in get_args(hint)])
    if is_subclass(hint, Enum):
        by_value = [(text_of(member.value), member) for member in hint]
        return _convert_choice(node, [*by_value, *hint.__members__.items()])
    if is_subclass(hint, PurePath):
        return _convert_path(node, hint)
    if (fields := models.fields_of(hint)) is not None:
        return models.build(parse_flat_collection(node, "{"), hint, fields, convert)
    return models.validate(node, hint, models.unconverted(node))


def _correction(node: Node, hint: Any) -> str:
    from scoutdi.values.corrections import correction

    is_known = isinstance(node, ScalarNode) and hint in (bool, int, float, Decimal)
    return correction(_scalar_text(node, hint), hint) if is_known else ""


def _convert_or_keep(node: Node, hint: Any, annotated: Any) -> Any:
    """Convert the node, or else return it unconverted: an `Annotated` validator may still accept it."""
    try:
        return convert(node, hint)
    except ConversionError as error:
        unconverted = models.unconverted(node)
        if isinstance(node, MappingNode) and models_in(hint):
            try:
                models.validate(node, annotated, unconverted)
            except ConversionError:
                raise error from None  # It names a misspelt field or tag, which pydantic does not.
        return unconverted


def _already_has_type(value: object, hint: Any) -> bool:
    """Return whether a Python value can be used for `hint` without conversion."""
    cls = origin_class(hint)
    if cls in _PARSERS:
        return type(value) is cls
    if cls is None:
        return False
    is_collection = cls in SEQUENCES or cls in MAPPINGS
    if is_collection and (get_args(hint) or type(value) is str):
        return False
    is_protocol = getattr(cls, "_is_protocol", False) and not isinstance(value, (str, int, float))
    return bool(is_protocol) or is_subclass(type(value), cls)


def _to_written_form(node: ObjectNode, hint: Any) -> Node:
    """Turn a Python value into the node that a file would give, so that it converts by the same rules."""
    value = node.value
    if hint is str and node.text is not None:
        return ScalarNode(node.text, node.where, "flat", node.secret)
    if is_secret_type(type(value)):
        return _to_written_form(ObjectNode(revealed(value), node.where, secret=True), hint)
    if isinstance(value, timedelta) and hint in (int, float):
        value = value.total_seconds()
    if isinstance(value, float) and hint is int and value.is_integer():
        value = int(value)
    if isinstance(value, (str, bool, int, float, Decimal, timedelta, date, PurePath, Enum)) or is_wrapper(
        value
    ):
        # A path from a property is already resolved. Line 0 keeps it from being resolved again.
        where = node.where._replace(line=0) if is_subclass(hint, PurePath) else node.where
        return ScalarNode(text_of(value), where, "flat", node.secret)
    if isinstance(value, (tuple, set, frozenset)):
        value = list(value)
    if isinstance(value, dict) and origin_class(hint) in MAPPINGS:
        value = {text_of(key): item for key, item in value.items()}
    return from_python(value, node.where, "flat", node.secret)


def text_of(value: object) -> str:
    """Return the text for a typed value, as it appears when `${...}` puts it inside a longer string."""
    if isinstance(value, Enum):
        return text_of(value.value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, timedelta):
        return scalars.format_duration(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, (list, tuple)):
        return ",".join(map(text_of, value))
    if isinstance(value, dict):
        return json.dumps(value, default=text_of, ensure_ascii=False, skipkeys=True)
    return str(value)


def values_differ(first: object, second: object) -> bool:
    """Return whether two values are unequal, or are equal but have different text, as 1.0 and 1.00 do."""
    return bool(first != second) or text_of(first) != text_of(second)


def item_hints(hint: Any, count: int) -> list[Any] | None:
    """Return a type hint for each of `count` items, or None if `hint` is a tuple of another length."""
    arguments = get_args(hint)
    if get_origin(hint) is tuple and arguments and arguments[-1] is not ...:
        return list(arguments) if len(arguments) == count else None
    return [arguments[0] if arguments else Any] * count


def _scalar_text(node: Node, hint: Any) -> str:
    if isinstance(node, ScalarNode):
        return node.text
    remedy = "write a single value; text that starts with { or [ needs quotes"
    raise ConversionError.of(node, f"it must be {_describe_type(hint)}", remedy)


def _convert_sequence(node: Node, hint: Any) -> Any:
    of_lists = any(origin_class(unwrap(item)[0]) in SEQUENCES for item in get_args(hint)[:1])
    written, node = node, parse_flat_collection(node, "[", of_lists=of_lists)
    if not isinstance(node, SequenceNode):
        raise ConversionError.of(node, "it must be a list", "write it in brackets: [a, b]")
    node = with_whole_tuples(node)
    hints = item_hints(hint, len(node.items))
    if hints is None:
        raise ConversionError.of(
            node, f"it must have {len(get_args(hint))} items", f"write {with_article(type_name(hint))}"
        )
    if isinstance(written, ScalarNode) and len(hints) == 1 and any(map(is_alias, parts_of(hints[0]))):
        # Flat text is a list of itself, which a recursive alias would unpack for ever.
        (item,) = node.items
        if isinstance(item, ScalarNode) and item.text == written.text.strip():
            node = SequenceNode([replace(item, style="quoted")], node.where)
    pairs = zip(node.items, hints, strict=True)
    items = convert_each(convert, {f"[{index}]": pair for index, pair in enumerate(pairs)})
    try:
        return SEQUENCES[get_origin(hint) or hint](items)
    except TypeError:
        raise ConversionError.of(node, "a set cannot hold lists or mappings", "list single values") from None


def _convert_mapping(node: Node, hint: Any) -> Any:
    node = parse_flat_collection(node, "{")
    if not isinstance(node, MappingNode):
        raise ConversionError.of(node, "it must be a mapping", 'write it like {"name": "value"}')
    key_hint, value_hint = get_args(hint) if len(get_args(hint)) == 2 else (Any, Any)
    keys = convert_each(convert, {f"[{name}]": (node.keys[name], key_hint) for name in node.entries})
    values = convert_each(convert, {f"[{name}]": (value, value_hint) for name, value in node.entries.items()})
    return dict(zip(keys, values, strict=True))


def _convert_union(node: Node, alternatives: tuple[Any, ...]) -> Any:
    """Convert to the first alternative that accepts the value.

    The type that the text has by YAML's rules is tried first, and `bool` last.
    """
    if isinstance(node, ObjectNode) and any(
        _already_has_type(node.value, alternative) for alternative in alternatives
    ):
        return thaw(node.value)
    failures: dict[int, ConversionError] = {}
    guessed_type = type(to_python(node)) if isinstance(node, ScalarNode) else None
    for alternative in sorted(
        alternatives, key=lambda alternative: (alternative is not guessed_type, alternative is bool)
    ):
        try:
            return convert(node, alternative)
        except ConversionError as error:
            failures[id(alternative)] = error
    if isinstance(node, MappingNode) and (options := [each for each in alternatives if models_in(each)]):
        # Say what is wrong with the model that was most likely meant.
        bare = [unwrap(option)[0] for option in options]
        likely = models.possible_models(bare, node)
        errors = [failures[id(options[bare.index(model)])] for model in likely]
        raise _wrong_tag_error(bare, node) or min(errors, key=lambda error: len(error.problems))
    names = " or ".join(map(type_name, alternatives))
    raise ConversionError.of(node, f"it must be {names}", "write a value of one of these types")


def _wrong_tag_error(options: list[Any], node: MappingNode) -> ConversionError | None:
    """Return the error for a tag, such as `kind`, whose value none of the models of a union has."""
    for key, child in node.entries.items():
        hints = [unwrap(field.hint)[0] for option in options if (field := fields_by_key(option).get(key))]
        if len(hints) == len(options) and all(get_origin(hint) is Literal for hint in hints):
            try:
                convert_each(convert, {f".{key}": (child, Literal[tuple(hints)])})
            except ConversionError as error:
                return error
    return None


def _convert_choice(node: Node, options: Iterable[tuple[str, object]]) -> object:
    """Return the `Literal` value or enum member that the text names. A match in exact case wins."""
    options = list(options)
    text = _scalar_text(node, str).strip()
    for name, option in options:
        if name == text:
            return option
    for name, option in options:
        if name.casefold() == text.casefold():
            return option
    # An enum member is listed by value and by name. Offer only the first spelling of each option.
    first_names = {id(option): name for name, option in reversed(options)}
    names = list(reversed(first_names.values()))
    raise ConversionError.of(node, f"it is not one of {quoted(names)}", suggest(text, names))


def _convert_path(node: Node, hint: Any) -> Any:
    """Convert to a path. A relative `Path` from a file is taken from that file's folder."""
    text = _scalar_text(node, hint).strip()
    if not text or not text.isprintable():
        cause = "holds a control character or a no-break space" if text else "is empty"
        raise ConversionError.of(
            node, f"the path {cause}", "write it with forward slashes and ordinary spaces"
        )
    if not is_subclass(hint, Path):
        return hint(text)
    try:
        path = Path(text).expanduser()
    except RuntimeError:
        raise ConversionError.of(
            node, "it starts with the home of an unknown user", "write the path out"
        ) from None
    return Path(node.where.file).parent / path if node.where.line else path


def _describe_type(hint: Any) -> str:
    """Return how a message refers to the type, such as "a whole number"."""
    names = {
        str: "text",
        int: "a whole number",
        float: "a number",
        bool: "a boolean",
        timedelta: "a duration",
    }
    return names.get(hint) or with_article(type_name(hint))

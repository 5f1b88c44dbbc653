"""Checks a property's value against its `min`, `max`, `pattern` and `choices`, and checks URLs."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any

from scoutdi.config.declarations import PropertyDeclaration, Url
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.values import models
from scoutdi.values.conversion_error import ConversionError, ConversionProblem
from scoutdi.values.convert import convert, text_of
from scoutdi.values.hints import unwrap
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null
from scoutdi.values.placeholders import has_placeholder
from scoutdi.values.wrappers import is_url_type, revealed

_CONSTRAINT_KEYS = ("min", "max", "pattern", "choices")


class ConstraintError(ScoutError):
    """A constraint is itself invalid, such as a `min` that is not a number.

    Attributes:
        name: The constraint's key, such as `min`.
        conversion_error: What is wrong with the constraint.
    """

    def __init__(self, name: str, conversion_error: ConversionError) -> None:
        super().__init__()
        self.name = name
        self.conversion_error = conversion_error


def check(declaration: PropertyDeclaration, node: Node, value: Any, expand: Callable[[Node], Node]) -> None:
    """Check `value`, which was converted from `node`, against the constraints of its declaration.

    `expand` expands the placeholders in a constraint.

    Raises:
        ConversionError: The value breaks a constraint.
        ConstraintError: A constraint is itself invalid.
    """

    def read_constraint(name: str, hint: Any, constraint_node: Node | None = None) -> Any:
        try:
            return convert(expand(constraint_node or declaration.options[name]), hint)
        except ConversionError as conversion_error:
            raise ConstraintError(name, conversion_error) from None

    if declaration.item is not int and unwrap(declaration.item)[0] is int:
        for item_node, _ in _items_with_nodes(declaration, node, value):
            _refuse_ambiguous_number(item_node, declaration.item)
    if not any(name in declaration.options for name in _CONSTRAINT_KEYS) and declaration.item is not Url:
        return
    by_length = isinstance(value, (str, list, dict)) or _is_text(declaration.hint)
    measured = text_of(revealed(value)) if _is_text(declaration.hint) else value
    for name in ("min", "max"):
        if name in declaration.options:
            limit = read_constraint(name, int if by_length else unwrap(declaration.hint)[0])
            bound = _bound_annotation(name, limit, by_length)
            models.validate(node, Annotated[(type(measured), bound)], measured)
    matches_pattern = None
    if "pattern" in declaration.options:
        matches_pattern = _compile_pattern(declaration.options["pattern"], read_constraint("pattern", str))
    choices = [
        read_constraint("choices", declaration.item, choice)
        for choice in declaration.options.sequence("choices")
    ]
    for item_node, item in _items_with_nodes(declaration, node, value):
        if declaration.item is Url:
            _check_url(item_node, item)
        if matches_pattern and not matches_pattern(text_of(revealed(item))):
            message = f"it does not match the pattern {read_constraint('pattern', str)}"
            raise ConversionError.of(item_node, message, "change the value so that it does")
        if choices and item not in choices:
            if declaration.secret:
                raise ConversionError.of(item_node, "it is not one of its choices", "pick one of them")
            names = [text_of(choice) for choice in choices]
            raise ConversionError.of(
                item_node, f"it is not one of {quoted(names)}", suggest(text_of(item), names)
            )


def _is_text(hint: Any) -> bool:
    """Return whether a value of this type is text, even if an object such as a `SecretStr` holds it."""
    hint, _ = unwrap(hint)
    if hint in (str, bytes, Url) or is_url_type(hint):
        return True
    names = ("EmailStr", "NameEmail", "SecretStr", "SecretBytes")
    return any(base.__name__ in names for base in getattr(hint, "__mro__", ()))


def _refuse_ambiguous_number(node: Node, hint: Any) -> None:
    """Hold a type such as `PositiveInt` to the rules for `int`. pydantic by itself reads `1.000` as 1."""
    _, metadata = unwrap(hint)
    is_decimal = isinstance(node, ScalarNode) and re.fullmatch(r"\s*[-+]?\d+\.\d{3}\s*", node.text)
    if is_decimal and not any("Validator" in type(item).__name__ for item in metadata):
        convert(node, int)


def _bound_annotation(name: str, limit: Any, by_length: bool) -> object:
    """Return the annotation with which pydantic enforces `min` or `max`."""
    import annotated_types

    if name == "min":
        return annotated_types.MinLen(limit) if by_length else annotated_types.Ge(limit)
    return annotated_types.MaxLen(limit) if by_length else annotated_types.Le(limit)


def check_declaration(declaration: PropertyDeclaration, report: Report) -> None:
    """Report an invalid `default`, `min`, `max` or `pattern`, even if the current value does not use it."""
    by_length = declaration.shape in ("list", "map") or _is_text(declaration.hint)
    bound_type = int if by_length else unwrap(declaration.hint)[0]
    hints = {
        "default": declaration.hint if declaration.shape == "single" else None,
        "min": bound_type,
        "max": bound_type,
        "pattern": str,
    }
    for name, hint in hints.items():
        node = declaration.options.get(name)
        if hint is None or node is None:
            continue
        is_empty = is_null(node) or getattr(node, "text", None) == ""
        if is_empty or has_placeholder(node):
            continue
        try:
            value = convert(node, hint)
            if name == "pattern":
                _compile_pattern(node, value)
        except (ConversionError, ConstraintError) as failure:
            conversion_error = failure if isinstance(failure, ConversionError) else failure.conversion_error
            conversion_error.report(
                report, f"'{name}' of property '{declaration.key}'", secret=declaration.secret
            )


def _compile_pattern(node: Node, text: str) -> Callable[[str], object]:
    """Return a function that tests a text. The whole text must match, unless the pattern has an anchor."""
    try:
        compiled = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        conversion_error = ConversionError.of(
            node, f"it is no regular expression: {error}", "mend it; single quotes keep backslashes"
        )
        raise ConstraintError("pattern", conversion_error) from None
    return compiled.search if text.startswith("^") or text.endswith("$") else compiled.fullmatch


def _items_with_nodes(declaration: PropertyDeclaration, node: Node, value: Any) -> Iterator[tuple[Node, Any]]:
    """Yield each item of a list or map, or else the value itself, with the node to report a problem at."""
    if declaration.shape == "list":
        item_nodes = node.items if isinstance(node, SequenceNode) else [node] * len(value)
        yield from zip(item_nodes, value, strict=False)  # A set may be shorter.
    elif declaration.shape == "map":
        for name, item in value.items():
            item_node = node[name] if isinstance(node, MappingNode) else node
            yield item_node, item
    else:
        yield node, value


def _check_url(node: Node, text: str) -> None:
    """Raise `ConversionError` unless `text` is a URL."""
    from pydantic import AnyUrl

    # `localhost:8080` has no scheme. Only web and FTP URLs are checked in full, because database URLs have
    # forms of their own, such as several hosts or none.
    if scheme := re.match(r"([A-Za-z][\w+.-]*):(?!\d+(/|$))\S+$", text):
        with suppress(ConversionError):
            if scheme[1].lower() in ("http", "https", "ws", "wss", "ftp"):
                models.validate(ScalarNode("", node.where), AnyUrl, text)
            return
    from scoutdi.values.corrections import url_correction

    hint = "write it with its scheme and no spaces, like https://example.com/a"
    raise ConversionError([ConversionProblem(node, "it is not a URL", hint, correction=url_correction(text))])

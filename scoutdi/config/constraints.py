"""`min`, `max`, `pattern` and `choices`, and what makes a URL."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any

from scoutdi.config.declarations import PropertyDeclaration, Url
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.values import models
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert, text_of
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null
from scoutdi.values.placeholders import has_placeholder


class ConstraintError(ScoutError):
    """The constraint is at fault, not the value."""

    def __init__(self, name: str, conversion_error: ConversionError) -> None:
        super().__init__()
        self.name, self.conversion_error = name, conversion_error


def check(declared: PropertyDeclaration, node: Node, value: Any, expand: Callable[[Node], Node]) -> None:
    """Raises `ConversionError` or `ConstraintError`."""

    def read(name: str, hint: Any, written: Node | None = None) -> Any:
        try:
            return convert(expand(written or declared.written[name]), hint)
        except ConversionError as conversion_error:
            raise ConstraintError(name, conversion_error) from None

    by_length = isinstance(value, (str, list, dict))
    for name, kinds in {"min": ("Ge", "MinLen"), "max": ("Le", "MaxLen")}.items():
        if name in declared.written:
            import annotated_types

            bound = getattr(annotated_types, kinds[by_length])(
                read(name, int if by_length else declared.hint)
            )
            models.validate(node, Annotated[(type(value), bound)], value)
    pattern = (
        _pattern(declared.written["pattern"], read("pattern", str)) if "pattern" in declared.written else None
    )
    choices = [read("choices", declared.item, choice) for choice in declared.written.sequence("choices")]
    for item_node, item in _items(declared, node, value):
        if declared.item is Url:
            _check_url(item_node, item)
        if pattern and not pattern(text_of(item)):
            message = f"it does not match the pattern {read('pattern', str)}"
            raise ConversionError.of(item_node, message, "change the value so that it does")
        if choices and item not in choices:
            if declared.secret:
                raise ConversionError.of(item_node, "it is not one of its choices", "pick one of them")
            names = [text_of(choice) for choice in choices]
            raise ConversionError.of(
                item_node, f"it is not one of {quoted(names)}", suggest(text_of(item), names)
            )


def check_declaration(declared: PropertyDeclaration, report: Report) -> None:
    """Finds mistakes in the parts that today's value does not use."""
    bound = int if declared.shape in ("list", "map") or declared.hint in (str, Url) else declared.hint
    hints = {
        "default": declared.hint if declared.shape == "single" else None,
        "min": bound,
        "max": bound,
        "pattern": str,
    }
    for name, hint in hints.items():
        node = declared.written.get(name)
        if (
            hint is None
            or node is None
            or is_null(node)
            or has_placeholder(node)
            or getattr(node, "text", None) == ""
        ):
            continue
        try:
            value = convert(node, hint)
            if name == "pattern":
                _pattern(node, value)
        except (ConversionError, ConstraintError) as bad:
            conversion_error = bad if isinstance(bad, ConversionError) else bad.conversion_error
            conversion_error.report(report, f"'{name}' of property '{declared.key}'", secret=declared.secret)


def _pattern(node: Node, text: str) -> Callable[[str], object]:
    try:
        compiled = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        conversion_error = ConversionError.of(
            node, f"it is no regular expression: {error}", "mend it; single quotes keep backslashes"
        )
        raise ConstraintError("pattern", conversion_error) from None
    return compiled.search if text.startswith("^") or text.endswith("$") else compiled.fullmatch


def _items(declared: PropertyDeclaration, node: Node, value: Any) -> Iterator[tuple[Node, Any]]:
    if declared.shape == "list":
        yield from zip(
            node.items if isinstance(node, SequenceNode) else [node] * len(value), value, strict=True
        )
    elif declared.shape == "map":
        yield from (
            (node[name] if isinstance(node, MappingNode) else node, item) for name, item in value.items()
        )
    else:
        yield node, value


def _check_url(node: Node, text: str) -> None:
    from pydantic import AnyUrl

    # `localhost:8080` has no scheme. Databases have forms of their own, such as several hosts or none.
    if scheme := re.match(r"([A-Za-z][\w+.-]*):(?!\d+(/|$))\S+$", text):
        with suppress(ConversionError):
            if scheme[1].lower() in ("http", "https", "ws", "wss", "ftp"):
                models.validate(ScalarNode("", node.where), AnyUrl, text)
            return
    raise ConversionError.of(
        node, "it is not a URL", "write it with its scheme and no spaces, like https://example.com/a"
    )

"""`min`, `max`, `pattern` and `choices`, and what makes a URL."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any

from scoutdi.config.declarations import Declaration, Url
from scoutdi.diagnostics.problems import quoted, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.values import models
from scoutdi.values.conversion_error import Misfit
from scoutdi.values.convert import convert, text_of
from scoutdi.values.nodes import Items, Node, Scalar, Table, is_null
from scoutdi.values.placeholders import has_placeholder


class BadConstraint(Exception):
    """The constraint is at fault, not the value."""

    def __init__(self, name: str, misfit: Misfit) -> None:
        super().__init__()
        self.name, self.misfit = name, misfit


def check(declared: Declaration, node: Node, value: Any, expand: Callable[[Node], Node]) -> None:
    """Raises `Misfit` or `BadConstraint`."""

    def read(name: str, hint: Any, written: Node | None = None) -> Any:
        try:
            return convert(expand(written or declared.written[name]), hint)
        except Misfit as misfit:
            raise BadConstraint(name, misfit) from None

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
    choices = [read("choices", declared.item, choice) for choice in declared.written.listed("choices")]
    for item_node, item in _items(declared, node, value):
        if declared.item is Url:
            _check_url(item_node, item)
        if pattern and not pattern(text_of(item)):
            message = f"it does not match the pattern {read('pattern', str)}"
            raise Misfit.of(item_node, message, "change the value so that it does")
        if choices and item not in choices:
            if declared.secret:
                raise Misfit.of(item_node, "it is not one of its choices", "pick one of them")
            names = [text_of(choice) for choice in choices]
            raise Misfit.of(item_node, f"it is not one of {quoted(names)}", suggest(text_of(item), names))


def check_declaration(declared: Declaration, report: Report) -> None:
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
        except (Misfit, BadConstraint) as bad:
            misfit = bad if isinstance(bad, Misfit) else bad.misfit
            misfit.report(report, f"'{name}' of property '{declared.key}'", secret=declared.secret)


def _pattern(node: Node, text: str) -> Callable[[str], object]:
    try:
        compiled = re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        misfit = Misfit.of(
            node, f"it is no regular expression: {error}", "mend it; single quotes keep backslashes"
        )
        raise BadConstraint("pattern", misfit) from None
    return compiled.search if text.startswith("^") or text.endswith("$") else compiled.fullmatch


def _items(declared: Declaration, node: Node, value: Any) -> Iterator[tuple[Node, Any]]:
    if declared.shape == "list":
        yield from zip(node.items if isinstance(node, Items) else [node] * len(value), value, strict=True)
    elif declared.shape == "map":
        yield from ((node[name] if isinstance(node, Table) else node, item) for name, item in value.items())
    else:
        yield node, value


def _check_url(node: Node, text: str) -> None:
    from pydantic import AnyUrl

    # `localhost:8080` has no scheme. Databases have forms of their own, such as several hosts or none.
    if scheme := re.match(r"([A-Za-z][\w+.-]*):(?!\d+(/|$))\S+$", text):
        with suppress(Misfit):
            if scheme[1].lower() in ("http", "https", "ws", "wss", "ftp"):
                models.validate(Scalar("", node.where), AnyUrl, text)
            return
    raise Misfit.of(
        node, "it is not a URL", "write it with its scheme and no spaces, like https://example.com/a"
    )

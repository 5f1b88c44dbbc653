"""Expands the placeholders `${name}` and `${name:fallback}`. `$${` stands for a literal `${`."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, leaves

_MAX_EXPANDED_SIZE = 1 << 20

_OPENING = re.compile(r"\$?\$\{")
_BRACE = re.compile(r"[{}]")


class VariableValue(NamedTuple):
    """What a placeholder expands to: `value` where it stands alone, and `text` inside a longer string."""

    value: Any
    text: str
    secret: bool = False


class Variables(Protocol):
    """A source of values for placeholders."""

    def find(self, name: str) -> VariableValue | None:
        """Return the variable's value, or None if it is not set.

        Raises:
            PlaceholderError: Without a code, if the variable exists and its problem is already reported.
        """

    def hint_for(self, name: str) -> str:
        """Return the hint for a name that is not set."""


class NoVariables:
    """A source of variables in which no name is set."""

    def find(self, name: str) -> VariableValue | None:
        return None

    def hint_for(self, name: str) -> str:
        return "write the value out"


class PlaceholderError(ScoutError):
    """A placeholder cannot be expanded. An empty `code` means that the cause is already reported."""

    def __init__(self, code: str = "", message: str = "", hint: str = "") -> None:
        super().__init__()
        self.code = code
        self.message = message
        self.hint = hint
        self.where: Location | None = None

    def redact(self) -> None:
        """Reword the problem for a secret value, where the text after `${` may be part of a password."""
        self.hint = "set what it names; for the characters themselves, write $${"

    def report(self, report: Report) -> None:
        if self.code and self.where:
            report.error(self.code, self.where, self.message, self.hint)


class UnsetVariableError(PlaceholderError):
    """A placeholder has no fallback, and nothing sets its name."""

    def __init__(self, name: str, hint: str) -> None:
        super().__init__("unset-variable", f"${{{name}}} is not set", hint)
        self.name = name

    def redact(self) -> None:
        super().redact()
        if not re.fullmatch("[A-Z_]+", self.name):  # The name of an environment variable is safe to show.
            self.message = "a ${...} in this secret is not set"


class _Placeholder(NamedTuple):
    """One parsed `${name}` or `${name:fallback}`."""

    name: str
    fallback: str | None


def has_placeholder(node: Node) -> bool:
    return any(isinstance(leaf, ScalarNode) and "${" in leaf.text for leaf in leaves(node))


def names_in(node: Node) -> set[str]:
    """Return every name that expanding `node` could look up."""
    texts = (leaf.text for leaf in leaves(node) if isinstance(leaf, ScalarNode))
    return {name.strip() for text in texts for name in re.findall(r"(?<!\$)\$\{([^:{}]*)", text)}


def expand(node: Node, variables: Variables) -> Node:
    """Return the node with its placeholders expanded. The value of a variable is not expanded again.

    Raises:
        PlaceholderError: A placeholder is malformed or not set, or the result exceeds a limit.
    """
    if not has_placeholder(node):
        return node
    size = 0

    def count_size(amount: int) -> None:
        nonlocal size
        size += amount
        if size > _MAX_EXPANDED_SIZE:
            message = "this value is larger than 1 MiB once its ${...} are expanded"
            raise PlaceholderError("limit", message, "keep data of this size in a file, and pass its path")

    return _expand_node(node, variables, count_size)


def _expand_node(node: Node, variables: Variables, count_size: Callable[[int], None]) -> Node:
    if isinstance(node, SequenceNode):
        return SequenceNode([_expand_node(item, variables, count_size) for item in node.items], node.where)
    if isinstance(node, MappingNode):
        entries = {key: _expand_node(child, variables, count_size) for key, child in node.entries.items()}
        return MappingNode(node.where, entries, node.keys)
    if isinstance(node, ObjectNode) or "${" not in node.text:
        return node
    try:
        result = _expand_text(node.text, variables, count_size, depth=0)
    except PlaceholderError as error:
        error.where = error.where or node.where
        raise
    if type(result.value) is str:
        return ScalarNode(result.value, node.where, "flat", result.secret or node.secret)
    return ObjectNode(result.value, node.where, result.text, result.secret or node.secret)


def _expand_text(
    text: str, variables: Variables, count_size: Callable[[int], None], depth: int
) -> VariableValue:
    """Expand one string. A lone placeholder keeps its variable's type, and is the only way to get null."""
    if depth > MAX_NESTING:
        raise PlaceholderError("limit", "${...} is nested more than 64 deep", "use fewer fallbacks")
    segments = list(_split_segments(text))
    values = []
    for segment in segments:
        if isinstance(segment, str):
            count_size(len(segment))
            values.append(VariableValue(segment, segment))
            continue
        variable = variables.find(segment.name)
        has_no_value = variable is None or variable.value is None
        if has_no_value and segment.fallback is not None:
            values.append(_expand_text(segment.fallback, variables, count_size, depth + 1))
            continue
        if variable is None or (has_no_value and len(segments) > 1):
            raise UnsetVariableError(segment.name, variables.hint_for(segment.name))
        count_size(len(variable.text))
        values.append(variable)
    if len(values) == 1:
        return values[0]
    joined = "".join(value.text for value in values)
    return VariableValue(joined, joined, any(value.secret for value in values))


def _split_segments(text: str) -> Iterator[str | _Placeholder]:
    """Split a string into literal text and placeholders."""
    position = 0
    while opening := _OPENING.search(text, position):
        if opening.start() > position:
            yield text[position : opening.start()]
        if opening[0] == "$${":
            yield "${"
            position = opening.end()
            continue
        position = _find_placeholder_end(text, opening.end())
        name, colon, fallback = text[opening.end() : position - 1].partition(":")
        if not name.strip() or "{" in name:
            hint = "write ${name} or ${name:fallback}; for the characters themselves, write $${"
            raise PlaceholderError("bad-placeholder", "this ${...} has no proper name", hint)
        yield _Placeholder(name.strip(), fallback if colon else None)
    if text[position:]:
        yield text[position:]


def _find_placeholder_end(text: str, start: int) -> int:
    """Return the index after the `}` that closes a placeholder, skipping nested pairs of braces."""
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    hint = "close it with }; for the characters themselves, write $${"
    raise PlaceholderError("bad-placeholder", "this ${ is never closed", hint)

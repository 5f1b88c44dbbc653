"""`${name}`, `${name:fallback}` and `$${`."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, leaves

MAX_VALUE = 1 << 20

_OPENING = re.compile(r"\$?\$\{")
_BRACE = re.compile(r"[{}]")


class VariableValue(NamedTuple):
    value: Any
    text: str
    secret: bool = False


class Variables(Protocol):
    def find(self, name: str) -> VariableValue | None:
        """Raises `PlaceholderError` without a code if the name exists and its problem has been reported."""

    def advice(self, name: str) -> str:
        """What to do about a name that is not set."""


class NoVariables:
    def find(self, name: str) -> VariableValue | None:
        return None

    def advice(self, name: str) -> str:
        return "write the value out"


class PlaceholderError(ScoutError):
    def __init__(self, code: str = "", message: str = "", hint: str = "") -> None:
        super().__init__()
        self.code, self.message, self.hint = code, message, hint
        self.where: Location | None = None

    def redact(self) -> None:
        """Word the problem for a secret, in which `${` may stand by chance before part of a password."""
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
    name: str
    fallback: str | None


def has_placeholder(node: Node) -> bool:
    return any(isinstance(leaf, ScalarNode) and "${" in leaf.text for leaf in leaves(node))


def names_in(node: Node) -> set[str]:
    """Every name that expanding `node` could ask for."""
    texts = (leaf.text for leaf in leaves(node) if isinstance(leaf, ScalarNode))
    return {name.strip() for text in texts for name in re.findall(r"(?<!\$)\$\{([^:{}]*)", text)}


def expand(node: Node, variables: Variables) -> Node:
    """Raises `PlaceholderError`. What a variable gives is not expanded again."""
    if not has_placeholder(node):
        return node
    size = 0

    def spend(amount: int) -> None:
        nonlocal size
        size += amount
        if size > MAX_VALUE:
            message = "this value is larger than 1 MiB once its ${...} are expanded"
            raise PlaceholderError("limit", message, "keep data of this size in a file, and pass its path")

    return _expand(node, variables, spend)


def _expand(node: Node, variables: Variables, spend: Callable[[int], None]) -> Node:
    if isinstance(node, SequenceNode):
        return SequenceNode([_expand(item, variables, spend) for item in node.items], node.where)
    if isinstance(node, MappingNode):
        entries = {key: _expand(child, variables, spend) for key, child in node.entries.items()}
        return MappingNode(node.where, entries, node.keys)
    if isinstance(node, ObjectNode) or "${" not in node.text:
        return node
    try:
        found = _evaluate(node.text, variables, spend, depth=0)
    except PlaceholderError as error:
        error.where = error.where or node.where
        raise
    if type(found.value) is str:
        return ScalarNode(found.value, node.where, "flat", found.secret or node.secret)
    return ObjectNode(found.value, node.where, found.text, found.secret or node.secret)


def _evaluate(text: str, variables: Variables, spend: Callable[[int], None], depth: int) -> VariableValue:
    if depth > MAX_NESTING:
        raise PlaceholderError("limit", "${...} is nested more than 64 deep", "use fewer fallbacks")
    parts, values = list(_parts(text)), []
    for part in parts:
        found = VariableValue(part, part) if isinstance(part, str) else variables.find(part.name)
        unset = found is None or (found.value is None and len(parts) > 1)
        if isinstance(part, _Placeholder):
            if part.fallback is not None and (found is None or found.value is None):
                values.append(_evaluate(part.fallback, variables, spend, depth + 1))
                continue
            if unset:
                raise UnsetVariableError(part.name, variables.advice(part.name))
        assert found is not None
        spend(len(found.text))
        values.append(found)
    if len(values) == 1:
        return values[0]
    joined = "".join(value.text for value in values)
    return VariableValue(joined, joined, any(value.secret for value in values))


def _parts(text: str) -> Iterator[str | _Placeholder]:
    at = 0
    while opening := _OPENING.search(text, at):
        if opening.start() > at:
            yield text[at : opening.start()]
        if opening[0] == "$${":
            yield "${"
            at = opening.end()
            continue
        at = _closing(text, opening.end())
        name, colon, fallback = text[opening.end() : at - 1].partition(":")
        if not name.strip() or "{" in name:
            hint = "write ${name} or ${name:fallback}; for the characters themselves, write $${"
            raise PlaceholderError("bad-placeholder", "this ${...} has no proper name", hint)
        yield _Placeholder(name.strip(), fallback if colon else None)
    if text[at:]:
        yield text[at:]


def _closing(text: str, start: int) -> int:
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    hint = "close it with }; for the characters themselves, write $${"
    raise PlaceholderError("bad-placeholder", "this ${ is never closed", hint)

"""Expands placeholders, such as `${name}` and `${name:fallback}`. `$${` stands for a literal `${`."""

import re
from datetime import timedelta
from typing import Any, NamedTuple, Protocol

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation
from scoutdi.values.fields import alternatives
from scoutdi.values.nodes import (
    MAX_NESTING,
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    VariableOrigin,
    leaves,
)
from scoutdi.values.placeholder_syntax import Placeholder, UnsetVariableError, malformed, split_segments
from scoutdi.values.placeholder_syntax import PlaceholderError as PlaceholderError

MAX_EXPANDED_SIZE = 1 << 20


class VariableValue(NamedTuple):
    """What a placeholder expands to: `value` where it stands alone, and `text` inside a longer string.

    Only the value of an environment variable has an `origin`. `doubt` is a probable mistake in the value,
    which accounts for an error where the value is used.
    """

    value: Any
    text: str
    secret: bool = False
    origin: VariableOrigin | None = None
    doubt: Explanation | None = None


class Variables(Protocol):
    """A source of values for placeholders."""

    def find(self, name: str) -> VariableValue | None:
        """Return the variable's value, or None if it is not set.

        Raises:
            PlaceholderError: Without a code, if the variable exists and its problem is already reported.
        """

    def hint_for(self, name: str) -> str:
        """Return the hint for a name that is not set."""

    def explain(self, explanation: Explanation) -> None:
        """Report that an expanded value is probably not what was meant."""


class NoVariables:
    """A source of variables in which no name is set."""

    def find(self, name: str) -> VariableValue | None:
        return None

    def hint_for(self, name: str) -> str:
        return "write the value out"

    def explain(self, explanation: Explanation) -> None:
        pass


def has_placeholder(node: Node) -> bool:
    return any(isinstance(leaf, ScalarNode) and "${" in leaf.text for leaf in leaves(node))


def names_in(node: Node) -> set[str]:
    """Return every name that expanding `node` could look up."""
    texts = (leaf.text for leaf in leaves(node) if isinstance(leaf, ScalarNode))
    return {name.strip() for text in texts for name in re.findall(r"(?<!\$)\$\{([^:{}|]*)", text)}


def expand(node: Node, variables: Variables, hint: Any = None, path: tuple[str, ...] = ()) -> Node:
    """Return the node with its placeholders expanded. The value of a variable is not expanded again.

    `hint` is the type that the value is to have, if that is known. The node is its part at `path`.

    Raises:
        PlaceholderError: A placeholder is malformed or not set, or the result exceeds a limit.
    """
    return _Expansion(variables, hint).of_node(node, path) if has_placeholder(node) else node


def too_large() -> PlaceholderError:
    message = "this value is larger than 1 MiB once its ${...} are expanded"
    return PlaceholderError("limit", message, "keep data of this size in a file, and pass its path")


def too_deep() -> PlaceholderError:
    return PlaceholderError("limit", "${...} is nested more than 64 deep", "use fewer fallbacks")


class _Expansion:
    """Expands one value, and keeps count of its size."""

    def __init__(self, variables: Variables, hint: Any) -> None:
        self._variables = variables
        self._hint = hint
        self._path: tuple[str, ...] = ()  # Of the text that is being expanded.
        self._size = 0

    def of_node(self, node: Node, path: tuple[str, ...]) -> Node:
        if isinstance(node, SequenceNode):
            items = [self.of_node(item, (*path, str(index))) for index, item in enumerate(node.items)]
            return SequenceNode(items, node.where)
        if isinstance(node, MappingNode):
            entries = {key: self.of_node(child, (*path, key)) for key, child in node.entries.items()}
            return MappingNode(node.where, entries, node.keys)
        if isinstance(node, ObjectNode) or "${" not in node.text:
            return node
        self._path = path
        try:
            result = self._of_text(node.text, node.where, depth=0)
        except PlaceholderError as error:
            error.where = error.where or node.where
            raise
        if type(result.value) is str:
            return ScalarNode(result.value, node.where, "flat", result.secret or node.secret, result.origin)
        return ObjectNode(result.value, node.where, result.text, result.secret or node.secret)

    def _of_text(self, text: str, where: Location, depth: int) -> VariableValue:
        """Expand one string. A lone placeholder keeps its variable's type, and only it can give null."""
        if depth > MAX_NESTING:
            raise too_deep()
        segments = list(split_segments(text))
        values = []
        for segment in segments:
            if isinstance(segment, str):
                values.append(self._counted(VariableValue(segment, segment)))
                continue
            try:
                values.append(self._of_placeholder(segment, len(segments) == 1, where, depth))
            except PlaceholderError as error:
                if error.where is None:
                    error.openings_before += text.count("${", 0, segment.start)
                raise
        if len(values) == 1:
            return values[0]
        joined = "".join(value.text for value in values)
        if "://" in joined:
            from scoutdi.values.url_parts import UrlPart, find_url_breakers

            parts = [
                UrlPart(value.text, "" if isinstance(segment, str) else segment.name)
                for segment, value in zip(segments, values, strict=True)
            ]
            for explanation in find_url_breakers(parts, where):
                self._variables.explain(explanation)
        return VariableValue(joined, joined, any(value.secret for value in values))

    def _of_placeholder(
        self, placeholder: Placeholder, is_alone: bool, where: Location, depth: int
    ) -> VariableValue:
        placeholder = self._with_sign(placeholder, where)
        name, operator = placeholder.name, placeholder.operator
        variable = self._variables.find(name)
        has_no_value = variable is None or variable.value is None
        if variable is not None and operator in (":-", ":?"):
            has_no_value |= not variable.text.strip()
        if has_no_value and placeholder.has_fallback:
            try:
                variable = self._of_text(placeholder.argument, where, depth + 1)
            except PlaceholderError as error:
                if error.where is None:
                    error.openings_before += 1
                raise
        elif variable is None and re.search(r"""[\n"']""", name):  # A later brace only seems to close it.
            raise malformed("${" + name, is_closed=False)
        elif variable is None or (has_no_value and (operator == ":?" or not is_alone)):
            raise UnsetVariableError(name, self._variables.hint_for(name), placeholder.argument.strip())
        else:
            self._counted(variable)
            if is_alone and (doubt := variable.doubt):
                self._variables.explain(doubt._replace(where=where, origin=doubt.where, warns=False))
            if variable.origin and variable.origin.where is None and "://" in variable.text:
                from scoutdi.values.service_links import explain_service_link, is_service_link

                if is_service_link(name, variable.text):
                    self._variables.explain(explain_service_link(name, where, "name another variable here"))
        if placeholder.encodes and variable.value is not None:
            from scoutdi.values.url_parts import percent_encoded

            encoded = percent_encoded(variable.text)
            return VariableValue(encoded, encoded, variable.secret)
        return variable

    def _with_sign(self, placeholder: Placeholder, where: Location) -> Placeholder:
        """Keep the minus of a `:-` that may be a sign, and warn of it. A duration is never negative."""
        if placeholder.operator != ":-":
            return placeholder
        if placeholder.may_be_negative or (placeholder.may_be_time_ago and not self._expects_duration()):
            self._variables.explain(placeholder.explain_sign(where))
            return placeholder._replace(operator=":", argument=f"-{placeholder.argument}")
        return placeholder

    def _expects_duration(self) -> bool:
        from scoutdi.values.parts import typed_path

        types = alternatives(typed_path(self._hint, self._path)[1])
        return timedelta in types and str not in types

    def _counted(self, variable: VariableValue) -> VariableValue:
        self._size += len(variable.text)
        if self._size > MAX_EXPANDED_SIZE:
            raise too_large()
        return variable

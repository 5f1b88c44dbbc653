"""Reads typed values out of the manifest, reporting those that do not fit."""

from typing import Any

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null
from scoutdi.values.placeholders import PlaceholderError, Variables, VariableValue, expand


class ValueReader:
    """Remembers the variables that it used, so that a reload can tell whether they changed."""

    def __init__(self, report: Report, variables: Variables) -> None:
        self.report = report
        self.variables = variables
        self.used: dict[str, VariableValue | None] = {}
        self.used_at: dict[str, Location] = {}

    def find(self, name: str) -> VariableValue | None:
        variable = self.variables.find(name)
        self.used.setdefault(name, variable)
        return variable

    def advice(self, name: str) -> str:
        return self.variables.advice(name)

    def changed(self, variables: Variables) -> list[str]:
        """The used names to which `variables` gives another value."""
        return [name for name, old_value in self.used.items() if variables.find(name) != old_value]

    def expanded(self, node: Node) -> Node | None:
        try:
            return expand(node, self)
        except PlaceholderError as error:
            error.report(self.report)
            return None
        finally:
            if len(self.used) > len(self.used_at):
                self.used_at = dict.fromkeys(self.used, node.where) | self.used_at

    def value(self, node: Node | None, hint: Any, subject: str, default: Any = None) -> Any:
        """`default` if the node is absent, empty or wrong."""
        if node is not None:
            node = self.expanded(node)
        if node is None or is_null(node):
            return default
        try:
            return convert(node, hint)
        except ConversionError as error:
            error.report(self.report, subject)
            return default

    def get(self, mapping: MappingNode, key: str, hint: Any, default: Any = None) -> Any:
        node = mapping.entries.get(key)
        return default if node is None else self.value(node, hint, f"'{key}'", default)

    def count(self, mapping: MappingNode, key: str, default: int, least: int) -> int:
        number: int = self.get(mapping, key, int, default)
        if number >= least:
            return number
        self.report.error(
            "bad-value", mapping[key].where, f"'{key}' is less than {least}", f"write {least} or more"
        )
        return default

    def located_str(self, node: Node | None, subject: str) -> ScalarNode | None:
        """Text that keeps its position, for a problem that is found later."""
        if type(node) is ScalarNode and node.text.isidentifier() and not is_null(node):
            return node
        text = self.value(node, str, subject)
        if node is None or text is None:
            return None
        return ScalarNode(text.strip(), node.where, "quoted")

    def located_strs(self, mapping: MappingNode, key: str) -> list[ScalarNode]:
        if key not in mapping.entries:
            return []
        return [scalar for node in mapping.sequence(key) if (scalar := self.located_str(node, f"'{key}'"))]

"""`ValueReader`, which expands a manifest value's `${...}`, converts it, and reports a failure."""

from typing import Any

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation, Report
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, is_null
from scoutdi.values.placeholders import PlaceholderError, Variables, VariableValue, expand


class ValueReader:
    """Expands and converts nodes, and adds the failures to a report instead of raising them.

    The reader records the variables that it uses, so that a reload can tell whether they changed.
    For that it implements `Variables` itself.
    """

    def __init__(self, report: Report, variables: Variables) -> None:
        self.report = report
        self.variables = variables
        self.used: dict[str, VariableValue | None] = {}
        self.used_at: dict[str, Location] = {}  # Where each name was first used.

    def find(self, name: str) -> VariableValue | None:
        """Look up a variable, and record its first value in `used`."""
        variable = self.variables.find(name)
        self.used.setdefault(name, variable)
        return variable

    def hint_for(self, name: str) -> str:
        return self.variables.hint_for(name)

    def explain(self, explanation: Explanation) -> None:
        self.report.explain(explanation)

    def changed(self, variables: Variables) -> list[str]:
        """Return the used names that have a different value in `variables`."""
        return [name for name, old_value in self.used.items() if _differ(variables.find(name), old_value)]

    def expanded(self, node: Node, hint: Any = None) -> Node | None:
        """Return the node with its placeholders expanded. If that fails, report it and return None."""
        try:
            return expand(node, self, hint)
        except PlaceholderError as error:
            error.report(self.report)
            return None
        finally:
            if len(self.used) > len(self.used_at):
                for name in self.used:
                    self.used_at.setdefault(name, node.where)

    def value(self, node: Node | None, hint: Any, subject: str, default: Any = None) -> Any:
        """Return the node's value as the type `hint`, or `default` if it is absent, null or invalid.

        `subject` is how a problem refers to the value.
        """
        if node is not None:
            node = self.expanded(node, hint)
        if node is None or is_null(node):
            return default
        try:
            return convert(node, hint)
        except ConversionError as error:
            error.report(self.report, subject)
            return default

    def get(self, mapping: MappingNode, key: str, hint: Any, default: Any = None) -> Any:
        """Return the value under `key` as the type `hint`, or `default` if it is absent, null or invalid."""
        node = mapping.entries.get(key)
        return default if node is None else self.value(node, hint, f"'{key}'", default)

    def count(self, mapping: MappingNode, key: str, default: int, least: int) -> int:
        """Return the whole number under `key`. If it is below `least`, report that and return `default`."""
        number: int = self.get(mapping, key, int, default)
        if number >= least:
            return number
        self.report.error(
            "bad-value", mapping[key].where, f"'{key}' is less than {least}", f"write {least} or more"
        )
        return default

    def located_str(self, node: Node | None, subject: str) -> ScalarNode | None:
        """Read a string, and return it as a node, so that a problem found later can point at it."""
        if type(node) is ScalarNode and node.text.isidentifier() and not is_null(node):
            return node
        text = self.value(node, str, subject)
        if node is None or text is None:
            return None
        return ScalarNode(text.strip(), node.where, "quoted")

    def located_strs(self, mapping: MappingNode, key: str) -> list[ScalarNode]:
        """Read the list under `key` with `located_str`, leaving out the invalid items."""
        if key not in mapping.entries:
            return []
        return [scalar for node in mapping.sequence(key) if (scalar := self.located_str(node, f"'{key}'"))]


def _differ(first: VariableValue | None, second: VariableValue | None) -> bool:
    """Return whether two values differ in more than the place where they are set."""
    return (first and first._replace(origin=None)) != (second and second._replace(origin=None))

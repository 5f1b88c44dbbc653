"""Reads typed values out of the manifest, reporting those that do not fit."""

from typing import Any

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.conversion_error import Misfit
from scoutdi.values.convert import convert
from scoutdi.values.nodes import Node, Scalar, Table, is_null
from scoutdi.values.placeholders import Unexpandable, Value, Variables, expand


class Reader:
    """Remembers the variables that it used, so that a reload can tell whether they changed."""

    def __init__(self, report: Report, variables: Variables) -> None:
        self.report = report
        self.variables = variables
        self.used: dict[str, Value | None] = {}
        self.used_at: dict[str, Location] = {}

    def find(self, name: str) -> Value | None:
        found = self.variables.find(name)
        self.used.setdefault(name, found)
        return found

    def advice(self, name: str) -> str:
        return self.variables.advice(name)

    def changed(self, variables: Variables) -> list[str]:
        """The used names to which `variables` gives another value."""
        return [name for name, old in self.used.items() if variables.find(name) != old]

    def expanded(self, node: Node) -> Node | None:
        try:
            return expand(node, self)
        except Unexpandable as error:
            error.report(self.report)
            return None
        finally:
            if len(self.used) > len(self.used_at):
                self.used_at = dict.fromkeys(self.used, node.where) | self.used_at

    def value(self, node: Node | None, hint: Any, subject: str, default: Any = None) -> Any:
        """`default` if the node is absent, empty or wrong."""
        node = None if node is None else self.expanded(node)
        if node is None or is_null(node):
            return default
        try:
            return convert(node, hint)
        except Misfit as misfit:
            misfit.report(self.report, subject)
            return default

    def get(self, table: Table, key: str, hint: Any, default: Any = None) -> Any:
        node = table.entries.get(key)
        return default if node is None else self.value(node, hint, f"'{key}'", default)

    def count(self, table: Table, key: str, default: int, least: int) -> int:
        number: int = self.get(table, key, int, default)
        if number >= least:
            return number
        self.report.error(
            "bad-value", table[key].where, f"'{key}' is less than {least}", f"write {least} or more"
        )
        return default

    def word(self, node: Node | None, subject: str) -> Scalar | None:
        """Text that keeps its position, for a problem that is found later."""
        if type(node) is Scalar and node.text.isidentifier() and not is_null(node):
            return node
        text = self.value(node, str, subject)
        return None if node is None or text is None else Scalar(text.strip(), node.where, "quoted")

    def words(self, table: Table, key: str) -> list[Scalar]:
        if key not in table.entries:
            return []
        return [word for node in table.listed(key) if (word := self.word(node, f"'{key}'"))]

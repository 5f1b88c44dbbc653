"""Reports a problem with a job's key at the line that has to change: a list's item, or a property's value."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.jobs.options import InvalidJobError, JobOptionProblem
from scoutdi.manifest.unknown_names import report_unknown_name
from scoutdi.values.nodes import (
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    from_python,
    leaves,
    mapping_of,
    to_python,
)

_LONE_PLACEHOLDER = re.compile(r"\$\{ *([^:{}| ]+) *(:[^{}]*)?\}")


@dataclass(frozen=True)
class JobProblemReporter:
    """Reports the problems of one job.

    Attributes:
        written: The job's keys as the manifest has them.
        expanded: The same keys, with their placeholders expanded.
        build: Checks such expanded keys, and raises `InvalidJobError`.
        snapshot: Knows where each property is set.
    """

    name: str
    written: MappingNode
    expanded: Mapping[str, Node]
    build: Callable[[Mapping[str, Node]], object]
    snapshot: ConfigSnapshot

    def report(self, problem: JobOptionProblem, job_location: Location, report: Report) -> None:
        node = self.expanded.get(problem.key)
        if node is None or problem.code == "conflicting-keys":
            where = node.where if node else job_location
            follows = (
                problem.key == "count" and self.written.has_errors
            )  # The schedule may be the unread key.
            report.error(problem.code, where, problem.message, problem.hint, follows=follows)
        elif any(leaf.secret for leaf in leaves(node)):  # The message and the hint are made from the value.
            message = f"'{problem.key}' of job '{self.name}' is a secret, and is wrong"
            report.error(problem.code, node.where, message, "correct the value that it names")
        elif problem.code == "unknown-semaphore" and isinstance(node, ScalarNode) and not node.origin:
            report_unknown_name("semaphore", node, problem.message, problem.hint, report)
        elif problem.key == "cron" and (expressions := self._rejoined(node)):
            message = f"'cron' of job '{self.name}' is cut into several items at its commas"
            hint = (
                f"put each expression in quotes: {json.dumps(expressions)}{self._note(self.written['cron'])}"
            )
            report.error(problem.code, self._source_of(self.written["cron"]).where, message, hint)
        else:
            for where, each in self._locate(problem, self.written[problem.key], node):
                report.error(each.code, where, each.message, each.hint, cause=(where.line, each))

    def _locate(
        self, problem: JobOptionProblem, written: Node, node: Node
    ) -> list[tuple[Location, JobOptionProblem]]:
        """Try each part of a list or a mapping alone, to find those that are wrong."""
        if isinstance(node, ScalarNode) and (origin := node.origin):
            hint = f"{problem.hint}; the value is that of the variable {origin.name}"
            return [(origin.where or node.where, problem._replace(hint=hint))]
        note, written = self._note(written), self._source_of(written)
        located = [
            each
            for written_part, part, value in _parts(written, node)
            for found in self._problems_with(problem.key, value)
            for each in (self._locate(found, written_part, part) if part is value else [(part.where, found)])
        ]
        return located or [(written.where, problem._replace(hint=problem.hint + note))]

    def _problems_with(self, key: str, value: Node) -> list[JobOptionProblem]:
        try:
            self.build({**self.expanded, key: value})
        except InvalidJobError as error:
            return [each for each in error.problems if each.key == key and each.code != "conflicting-keys"]
        return []

    def _value_behind(self, node: Node) -> SourceValue | None:
        """For a lone `${property}`, return the value that a source gives the whole property."""
        match = _LONE_PLACEHOLDER.fullmatch(node.text) if isinstance(node, ScalarNode) else None
        if match is None or self.snapshot.get(match[1]) is None:
            return None
        values = self.snapshot.variables.sources.values_by_key.get(match[1])
        return values[-1] if values and not values[-1].path else None

    def _source_of(self, node: Node) -> Node:
        """Return the value behind the node, if a file gives it. Otherwise the node."""
        value = self._value_behind(node)
        return value.node if value and value.node.where.line else node

    def _note(self, node: Node) -> str:
        """Return an addition to the hint, if the value behind the node is in no file."""
        value = self._value_behind(node)
        return f"; the value comes from {value.source}" if value and not value.node.where.line else ""

    def _rejoined(self, node: Node) -> list[str] | None:
        """Return the expressions of a list such as `[0 9,17 * * *]`, if commas have cut it too often."""
        items = to_python(node)
        expressions: list[str] = []
        for item in map(str, items) if isinstance(items, list | tuple) else ():
            if expressions and not (_is_whole(expressions[-1]) and _is_whole(item)):
                expressions[-1] += f",{item}"
            else:
                expressions.append(item)
        if not expressions or self._problems_with("cron", from_python(expressions, node.where)):
            return None
        return expressions


def _is_whole(expression: str) -> bool:
    return expression.startswith("@") or len(expression.split()) >= 5


def _parts(written: Node, node: Node) -> Iterator[tuple[Node, Node, Node]]:
    """Yield each item or entry: as it is written, as it is expanded, and as a value for the whole key."""
    if isinstance(node, ObjectNode):
        node = from_python(node.value, node.where)
    if isinstance(node, SequenceNode) and isinstance(written, SequenceNode):
        for written_item, item in zip(written.items, node.items, strict=False):
            yield written_item, item, item
    elif isinstance(node, MappingNode) and isinstance(written, MappingNode):
        for key, item in node.entries.items():
            yield item, item, mapping_of({key: item}, item.where)

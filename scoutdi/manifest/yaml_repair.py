"""Finds the line that is wrong in a YAML file, by trying small edits and keeping the best reading.

A parser gives up where it can go no further, which may be many lines after the mistake.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_edits, yaml_nodes
from scoutdi.manifest.yaml_edits import LineEdit, has_content, indent_of
from scoutdi.manifest.yaml_excerpts import excerpt, rows_around
from scoutdi.manifest.yaml_hints import NO_COLON, YamlProblem
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode

# Gives the lines at which a reading breaks the rules of its kind of file, and a count of lesser oddities.
Judge = Callable[[MappingNode], tuple[list[int], int]]

_BUDGET = 60_000  # The work for one file, in nodes to build.
_CHARACTERS_PER_NODE = 100  # So many can be checked for their syntax in the time that one node takes.
_LINES_TO_LOOK_BACK = 3
FAULT_COST = 20
_ODDITY_COST = 4
_ODD_INDENT_COST = 3


class Reading(NamedTuple):
    """A text that parses. `faults` are the lines that are still wrong, and a lower `score` is better."""

    text: str
    root: MappingNode
    faults: list[int]
    score: float


class Repair(NamedTuple):
    """An edit, and the problem to report."""

    edit: LineEdit
    where: Location
    message: str
    hint: str
    growth: int  # By how many characters the edited line is longer.


class Repairer:
    """Searches for an edit of one file. `parent_keys` are the keys whose own line may have been lost."""

    def __init__(
        self, text: str, file: str, judge: Judge | None = None, parent_keys: Sequence[str] = ()
    ) -> None:
        self.lines = text.split("\n")
        self._file = file
        self._judge = judge
        self._parent_keys = parent_keys
        self._budget = _BUDGET
        self._rows: Sequence[int] = range(len(self.lines))  # The lines that a search reads.
        indents = [indent_of(line) for line in self.lines if has_content(line)]
        steps = Counter(inner - outer for outer, inner in pairwise(indents) if inner > outer)
        self.step = max(steps, key=lambda step: (step > 1) * (steps[step] + (step % 2 == 0)), default=2)

    def explain(self, error: yaml_nodes.YamlError) -> tuple[YamlProblem, Repair | None]:
        """Return the problem to report for a parser's error, and the edit that mends it if there is one."""
        code, where, message, hint = error.args
        is_fence = self.lines[min(where.line, len(self.lines)) - 1].startswith("```")
        may_mend = code in ("syntax", "backslash") and not is_fence
        repair = self._for_syntax_error(error.noticed_at or where.line) if may_mend else None
        if repair and (message != NO_COLON or repair.where.line == where.line):
            return ("syntax", repair.where, repair.message, repair.hint), repair
        return (code, where, message, hint), None

    def _for_syntax_error(self, line: int) -> Repair | None:
        """Return the best edit for a parser's error at `line`, counted from 1."""
        index = min(line, len(self.lines)) - 1
        self._rows = rows_around(self.lines, index)
        if yaml_nodes.parses(excerpt(self.lines, self._rows)):  # The mistake is further up.
            self._rows = range(len(self.lines))
        repair = self.best(self._edits_up_to(index))
        if repair is None:  # There may be a second mistake further down.
            self._rows = list(
                takewhile(lambda row: row <= index or not self.lines[row][:1].isalpha(), self._rows)
            )
            repair = self.best(self._edits_up_to(index))
        return repair

    def focus(self, index: int) -> Reading | None:
        """Let the searches read only the part around a line, and return the reading of that part."""
        self._rows = rows_around(self.lines, index)
        return self.read(excerpt(self.lines, self._rows))

    def apply(self, edit: LineEdit) -> Reading | None:
        """Make the edit, and return the reading of the whole file."""
        text = "\n".join(edit.applied_to(self.lines))
        self.lines = text.split("\n")
        return self.read(text, is_free=True)

    def _edits_up_to(self, index: int) -> Iterator[LineEdit]:
        for earlier in reversed(self._rows):
            if earlier <= index and has_content(self.lines[earlier]):
                yield from yaml_edits.bracket_edits(self.lines, earlier)
        for suspect in self.suspects(index):
            yield from yaml_edits.punctuation_edits(self.lines, suspect)
            yield from self.moves(suspect)

    def moves(self, index: int) -> Iterator[LineEdit]:
        """Yield the edits that give a line another parent."""
        yield from yaml_edits.indentation_edits(self.lines, index, self.step)
        yield from yaml_edits.parent_edits(self.lines, index, self.step, self._parent_keys)

    def suspects(self, index: int) -> list[int]:
        """Return the line, the few above it, and the lines that those are under, with their first entries."""
        above = [each for each in reversed(self._rows) if each <= index and has_content(self.lines[each])]
        suspects = above[: _LINES_TO_LOOK_BACK + 1]
        indent = indent_of(self.lines[above[1]]) if len(above) > 1 else 0
        for below, each in pairwise(above):
            if indent_of(self.lines[each]) < indent:
                indent = indent_of(self.lines[each])
                suspects += [each, below]
        return list(dict.fromkeys([*suspects, *above[-1:]]))

    def best(
        self, edits: Iterable[LineEdit], accept: Callable[[LineEdit, Reading], bool] | None = None
    ) -> Repair | None:
        """Return the edit that gives the best reading. Of equally good ones, the first wins."""
        found: list[tuple[float, LineEdit, Reading]] = []
        for edit in edits:
            if self._budget < 0:
                break
            reading = self.read(excerpt(edit.applied_to(self.lines), self._rows))
            if reading and _keeps_its_line(edit, reading.root) and (not accept or accept(edit, reading)):
                found.append((reading.score + edit.cost, edit, reading))
        if not found:
            return None
        score, edit, reading = min(found, key=lambda each: each[0])
        where = Location(self._file, edit.row + 1, edit.column + 1)
        if not edit.shift:
            growth = len(edit.lines[0]) - len(self.lines[edit.row])
            return Repair(edit, where, edit.message, edit.hint, growth)
        rivals = [(edit, reading)] + [
            (other, its_reading)
            for its_score, other, its_reading in found
            if other.row == edit.row and other.shift not in (0, edit.shift) and its_score - score < 0.5
        ]
        message = f"this line is indented too {'little' if edit.shift > 0 else 'far'}"
        return Repair(
            edit, where, message, "; or ".join(_move_hint(*rival) for rival in rivals[:2]), edit.shift
        )

    def read(self, text: str, is_free: bool = False) -> Reading | None:
        """Parse and score a text. Return None if it is no valid YAML mapping. `is_free` spares the budget."""
        cost = int(not is_free)
        self._budget -= cost * len(text) // _CHARACTERS_PER_NODE
        if not yaml_nodes.parses(text):
            return None
        report = Report()
        try:
            root = yaml_nodes.build(text, self._file, report)
        except yaml_nodes.YamlError:
            return None
        if not isinstance(root, MappingNode):
            return None
        faults, oddities = self._judge(root) if self._judge else ([], 0)
        if report.error_count:
            faults += [problem.line or 0 for problem in report.problems() if problem.code == "duplicate-key"]
        score = FAULT_COST * len(faults) + _ODDITY_COST * oddities
        for key, node in _entries(root):
            self._budget -= cost
            if isinstance(node, ScalarNode):
                # An empty value, or unquoted text over several lines, is what a misplaced line leaves.
                is_odd = node.style == "plain" and (not node.text or node.where.length == REST_OF_LINE)
                score += _ODDITY_COST * is_odd
            elif key and node.where.line > key.where.line:
                steps = (self.step, 0) if isinstance(node, SequenceNode) else (self.step,)
                score += _ODD_INDENT_COST * (node.where.column - key.where.column not in steps)
        return Reading(text, root, faults, score + _ODD_INDENT_COST * (root.where.column > 1))


def _entries(node: Node) -> Iterator[tuple[ScalarNode | None, Node]]:
    """Yield every node under `node`, with its key unless it is an item of a list."""
    if isinstance(node, MappingNode):
        for key, child in node.entries.items():
            yield node.keys[key], child
            yield from _entries(child)
    elif isinstance(node, SequenceNode):
        for item in node.items:
            yield None, item
            yield from _entries(item)


def _keeps_its_line(edit: LineEdit, root: MappingNode) -> bool:
    """Return False if the edited line only parses as part of a text that runs over several lines."""
    line = edit.row + 1 + bool(edit.parent)
    starts = [node for entry in _entries(root) for node in entry if node and node.where.line == line]
    runs_on = any(
        isinstance(node, ScalarNode)
        and node.where.length == REST_OF_LINE
        and not edit.lines[0][node.where.column - 1 :].startswith(("|", ">"))
        for node in starts
    )
    return edit.lines[0].lstrip().startswith("#") or (bool(starts) and not runs_on)


def keys_above(node: Node, line: int) -> list[str] | None:
    """Return the keys that lead to the entry which starts on `line`, or None if no entry does."""
    if isinstance(node, SequenceNode):
        for item in node.items:
            if (keys := [] if item.where.line == line else keys_above(item, line)) is not None:
                return keys
    elif isinstance(node, MappingNode):
        for key, child in node.entries.items():
            if node.key_location(key).line == line:
                return []
            if (keys := keys_above(child, line)) is not None:
                return [key, *keys]
    return None


def _move_hint(edit: LineEdit, reading: Reading) -> str:
    keys = keys_above(reading.root, edit.row + 1)
    place = f"directly under '{keys[-1]}'" if keys else "at the top level"
    last_line = edit.row + len(edit.lines)
    others = f", and do the same down to line {last_line}" if len(edit.lines) > 1 else ""
    return f"{yaml_edits.shift_words(edit.shift)}, so that it is {place}{others}"


def restore_places(root: MappingNode, repair: Repair) -> None:
    """Give the nodes of a repaired text the places that they have in the file as it is."""
    edit = repair.edit
    nodes = {id(node): node for entry in _entries(root) for node in entry if node}
    for node in nodes.values():
        line, column = node.where.line, node.where.column
        if edit.parent and line > edit.row + 1:
            node.where = node.where._replace(line=line - 1)
        elif edit.row < line <= edit.row + len(edit.lines) and (edit.shift or column > edit.column + 1):
            node.where = node.where._replace(column=max(1, column - repair.growth))


def locations_on(root: MappingNode, line: int) -> list[Location]:
    return [node.where for entry in _entries(root) for node in entry if node and node.where.line == line]

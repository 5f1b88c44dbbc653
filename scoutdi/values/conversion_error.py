"""The error for a value that cannot be converted to its type, and its reporting without secrets."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import with_article
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import (
    MappingNode,
    Node,
    ObjectNode,
    ScalarNode,
    SequenceNode,
    is_null,
    leaves,
    to_python,
)
from scoutdi.values.wrappers import has_password, without_password

_MAX_QUOTED_LENGTH = 60


class ConversionProblem(NamedTuple):
    """One part of a value that cannot be converted. `path` leads to that part, as in `.hosts[0]`."""

    node: Node
    message: str
    hint: str
    path: str = ""
    # True if the message may quote part of the value, as one from a user's validator may.
    may_quote_value: bool = False
    missing_field: str = ""
    # For a key that is no field: the field that it most likely stands for, or else the key itself.
    unknown_field: str = ""
    is_failure: bool = False  # Whether a validator has crashed, and not refused the value.
    wants_bean: bool = False  # Whether only an object will do, which no text can spell.
    correction: str = ""  # A better hint, which is derived from the value, and so is not for a secret.

    @property
    def concerns_whole_model(self) -> bool:
        """Whether no written field is at fault: one is missing, or a validator refuses them together."""
        return isinstance(self.node, MappingNode) and (self.may_quote_value or bool(self.missing_field))


class ConversionError(ScoutError):
    """A value cannot be converted to its type. `problems` lists every part that failed."""

    def __init__(self, problems: list[ConversionProblem]) -> None:
        super().__init__()
        self.problems = problems

    @classmethod
    def of(cls, node: Node, message: str, hint: str) -> "ConversionError":
        """Return an error with a single problem."""
        return cls([ConversionProblem(node, message, hint)])

    def report(self, report: Report, subject: str, *, secret: bool = False, code: str = "bad-value") -> None:
        """Add each problem to `report`, worded as "<subject> is <value>, but <message>"."""
        for problem in self.problems:
            is_secret = secret or any(leaf.secret for leaf in leaves(problem.node))
            message = problem.message
            if is_secret and problem.may_quote_value:
                message = "its validator refuses it"
            if isinstance(problem.node, ScalarNode) and _is_malformed_url(problem.node.text):
                report.redact(problem.node.where)
            at_path = f" at {problem.path.lstrip('.')}" if problem.path else ""
            if problem.concerns_whole_model:
                verdict = "incomplete:" if problem.missing_field else "not valid:"
            else:
                verdict = f"{_describe_value(problem.node, is_secret)}, but"
            text = f"{subject}{at_path} is {verdict} {message}"
            if problem.unknown_field:
                key = to_python(problem.node)
                # A key that resembles no field may be a secret that a typo has cut off from its own key.
                field = "such field" if is_secret and problem.unknown_field == key else f"field '{key}'"
                text = f"{subject}{at_path} is {message}, which has no {field}"
            hint = problem.hint if is_secret else problem.correction or problem.hint
            where, cause = problem.node.where, None
            if isinstance(problem.node, ScalarNode) and (origin := problem.node.origin):
                hint += f"; the value is that of the variable {origin.name}"
                hint += f", used at {where}" if origin.where else ""
                where, cause = origin.where or where, (code, origin.name)
            report.error(code, where, text, hint, cause=cause)


def convert_each(
    convert: Callable[[Node, Any], Any], nodes_by_path: Mapping[str, tuple[Node, Any]]
) -> list[Any]:
    """Convert each node to its type hint. Try them all before raising one error with all the problems."""
    values = []
    problems = []
    for path, (node, hint) in nodes_by_path.items():
        try:
            values.append(convert(node, hint))
        except ConversionError as error:
            problems += [problem._replace(path=path + problem.path) for problem in error.problems]
    if problems:
        raise ConversionError(problems)
    return values


def _is_malformed_url(text: str) -> bool:
    """Return whether the text has a password that the report would not find in an excerpt by itself."""
    return "://" not in text and has_password(text)


def _describe_value(node: Node, secret: bool) -> str:
    """Return how a message refers to the value: its quoted text, or a phrase such as "a secret"."""
    if is_null(node):
        return "empty"
    if not isinstance(node, (ScalarNode, ObjectNode)):
        return "a list" if isinstance(node, SequenceNode) else "a mapping"
    if secret:
        return "a secret"
    if isinstance(node, ObjectNode) and not isinstance(node.value, (str, int, float)):
        return with_article(type(node.value).__name__)
    text = node.text if node.text is not None else str(getattr(node, "value", ""))
    text = without_password(text)
    if len(text) > _MAX_QUOTED_LENGTH:
        text = text[: _MAX_QUOTED_LENGTH - len("...")] + "..."
    return repr(text)

"""Values that do not fit their type, and how they are reported without giving secrets away."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from scoutdi.diagnostics.problems import a
from scoutdi.diagnostics.report import Report
from scoutdi.values.nodes import Given, Items, Node, Scalar, is_null, leaves


class Fault(NamedTuple):
    node: Node
    message: str
    hint: str
    path: str = ""
    # Text from a user's validator, which may quote any part of the value.
    foreign: bool = False


class Misfit(Exception):
    def __init__(self, faults: list[Fault]) -> None:
        super().__init__()
        self.faults = faults

    @classmethod
    def of(cls, node: Node, message: str, hint: str) -> "Misfit":
        return cls([Fault(node, message, hint)])

    def report(self, report: Report, subject: str, *, secret: bool = False, code: str = "bad-value") -> None:
        for fault in self.faults:
            hidden = secret or any(leaf.secret for leaf in leaves(fault.node))
            message = "its validator refuses it" if hidden and fault.foreign else fault.message
            at = f" at {fault.path.lstrip('.')}" if fault.path else ""
            described = _described(fault.node, hidden)
            report.error(code, fault.node.where, f"{subject}{at} is {described}, but {message}", fault.hint)


def each(convert: Callable[[Node, Any], Any], parts: Mapping[str, tuple[Node, Any]]) -> list[Any]:
    """Converts every part, keyed by its path, and fails only after trying all."""
    values, faults = [], []
    for path, (node, hint) in parts.items():
        try:
            values.append(convert(node, hint))
        except Misfit as misfit:
            faults += [fault._replace(path=path + fault.path) for fault in misfit.faults]
    if faults:
        raise Misfit(faults)
    return values


def _described(node: Node, secret: bool) -> str:
    if is_null(node):
        return "empty"
    if not isinstance(node, (Scalar, Given)):
        return "a list" if isinstance(node, Items) else "a mapping"
    if secret:
        return "a secret"
    if isinstance(node, Given) and not isinstance(node.value, (str, int, float)):
        return a(type(node.value).__name__)
    text = node.text if node.text is not None else str(getattr(node, "value", ""))
    return repr(text if len(text) <= 60 else text[:57] + "...")

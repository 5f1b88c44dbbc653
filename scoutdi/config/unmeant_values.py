"""Drops the values that have failed to convert, but were never meant to set their property or field."""

from collections.abc import Collection
from dataclasses import replace

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.nodes import MappingNode, Node, ScalarNode


def drop_unmeant_values(
    declaration: PropertyDeclaration, source_values: list[SourceValue], error: ConversionError, report: Report
) -> bool:
    """Change `source_values` in place, and return whether anything is dropped."""
    nodes = [problem.node for problem in error.problems]
    if _drop_unrelated_file(declaration, source_values, {node.where for node in nodes}, report):
        return True
    blanks = {node.where for node in nodes if isinstance(node, ScalarNode) and not node.text.strip()}
    return declaration.shape == "model" and _drop_blank_field(source_values, blanks)


def _drop_unrelated_file(
    declaration: PropertyDeclaration,
    source_values: list[SourceValue],
    failed: Collection[Location],
    report: Report,
) -> bool:
    """Drop a `NAME_FILE` whose file does not fit, as it may have another use."""
    for value in source_values:
        if value.file_variable and value.node.where in failed:
            name = value.file_variable.text
            message = f"the file that {name} names has no valid value for property '{declaration.key}'"
            hint = f"correct the file; if {name} has another use, set config.env_prefix"
            report.warning("bad-value", value.file_variable.where, message, hint)
            source_values.remove(value)
            return True
    return False


def _drop_blank_field(source_values: list[SourceValue], blanks: Collection[Location]) -> bool:
    """Drop the fields that a placeholder such as `${NAME:-}` has left blank, so that they count as unset."""
    dropped: list[Node] = []

    def is_kept(node: Node) -> bool:
        if isinstance(node, ScalarNode) and node.where in blanks and "${" in node.text:
            dropped.append(node)
            return False
        return True

    def pruned(node: Node) -> Node:
        if not isinstance(node, MappingNode):
            return node
        entries = {name: pruned(child) for name, child in node.entries.items() if is_kept(child)}
        return replace(node, entries=entries, keys={name: node.keys[name] for name in entries})

    kept = [
        replace(value, node=pruned(value.node))
        for value in source_values
        if not value.path or is_kept(value.node)
    ]
    if dropped:
        source_values[:] = kept
    return bool(dropped)

"""Warns of what is most likely a mistake in the sources of a property whose value is valid."""

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.config.merged_values import ValueMerger
from scoutdi.config.sources import SourceValue
from scoutdi.config.stray_characters import StrayNode, changes_value
from scoutdi.diagnostics.report import Report
from scoutdi.values import models
from scoutdi.values.hints import type_name


def warn_of_accepted_value(
    declaration: PropertyDeclaration, source_values: list[SourceValue], merger: ValueMerger, report: Report
) -> None:
    """Report stray characters, indexes that lose items, and misspelt fields that pydantic has ignored."""
    subject = f"property '{declaration.key}'"
    for value in source_values:
        strays = value.node.strays if isinstance(value.node, StrayNode) else None
        if strays and changes_value(strays, declaration, value.path):
            message = strays.message.replace("this value", f"the value of {subject}")
            report.warning(strays.code, value.node.where, message, strays.hint)
    for where, message, hint in merger.index_warnings:
        report.warning("list-index", where, f"{subject} {message}", hint)
    for key, model in merger.unknown_keys:
        problem = models.unknown_field_problem(key, model)
        # A validator may take a key that resembles no field.
        if problem.unknown_field != key.text and not models.takes_other_keys(model):
            message = f"{type_name(model)} has no field '{key.text}', so {subject} ignores it"
            report.warning("bad-value", key.where, message, problem.hint)

"""Warns of what is most likely a mistake in the sources of a property whose value is valid."""

import re

from scoutdi.config.declarations import PropertyDeclaration, Url
from scoutdi.config.merged_values import ValueMerger
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.report import Report
from scoutdi.values import models
from scoutdi.values.hints import type_name
from scoutdi.values.nodes import Node, ScalarNode


def warn_of_accepted_value(
    declaration: PropertyDeclaration, source_values: list[SourceValue], merger: ValueMerger, report: Report
) -> None:
    """Report a misspelt scheme, indexes that lose items, and fields that pydantic has ignored."""
    subject = f"property '{declaration.key}'"
    if declaration.item is Url and not declaration.secret:
        _warn_of_misspelt_scheme(source_values[-1].node, subject, report)
    for where, message, hint in merger.index_warnings:
        report.warning("list-index", where, f"{subject} {message}", hint)
    for key, model, is_foreign in merger.unknown_keys:
        problem = models.unknown_field_problem(key, model)
        # A validator may take a key that resembles no field.
        if (is_foreign or problem.unknown_field != key.text) and not models.takes_other_keys(model):
            message = f"{type_name(model)} has no field '{key.text}', so {subject} ignores it"
            report.warning("bad-value", key.where, message, problem.hint)


def _warn_of_misspelt_scheme(node: Node, subject: str, report: Report) -> None:
    slip = isinstance(node, ScalarNode) and re.match(
        r"(?!https?:)([htp]{3,5}s{0,2}|httsp|htts)://", node.text
    )
    if slip:
        hint = f"write {'https' if 's' in slip[1] else 'http'}://"
        report.warning("bad-value", node.where, f"the scheme of {subject} looks misspelt", hint)

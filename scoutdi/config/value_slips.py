"""Notices the slips in a value that converts all the same: quotes that it has kept, or a misspelt scheme."""

import re

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation, Report
from scoutdi.values.nodes import Node, ScalarNode


def quotes_in_variable(name: str, text: str) -> Explanation | None:
    if not text.startswith(("'", '"')):
        return None
    from scoutdi.config.stray_characters import strays_in_variable

    strays = strays_in_variable(text)
    return strays.explanation(Location(f"environment variable {name}")) if strays else None


def quotes_kept(node: Node, value: object) -> Explanation | None:
    """Return the explanation for a text that has kept the quotes which its source has around it."""
    strays = getattr(node, "strays", None)
    is_kept = isinstance(node, ScalarNode) and isinstance(value, str) and value == node.text
    return strays.explanation(node.where) if strays and strays.kind == "quotes" and is_kept else None


def warn_of_misspelt_scheme(node: Node, subject: str, report: Report) -> None:
    slip = isinstance(node, ScalarNode) and re.match(
        r"(?!https?:)([htp]{3,5}s{0,2}|httsp|htts)://", node.text
    )
    if slip:
        hint = f"write {'https' if 's' in slip[1] else 'http'}://"
        report.warning("bad-value", node.where, f"the scheme of {subject} looks misspelt", hint)

"""Finds the markers that Git leaves in a file when a merge has a conflict."""

import re

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report

_MARKER = re.compile(r"(?m)^(?:(?:<{7}|>{7}|\|{7})(?: [^<>|\n].*)?|={7})$")
_MAX_LISTED_LINES = 9


def report_merge_conflict(text: str, file: str, report: Report) -> None:
    """Report the markers as one problem, in place of whatever else is wrong with the file.

    It is a warning if the file can be used all the same, as a `.properties` file of texts can.
    """
    markers = list(_MARKER.finditer(text))
    is_yaml = file.lower().endswith((".yaml", ".yml"))
    # A row of equals signs alone may be an ornament, except in YAML, where it cannot be read.
    if not markers or (not is_yaml and all(marker[0].startswith("=") for marker in markers)):
        return
    lines = [text.count("\n", 0, marker.start()) + 1 for marker in markers[:_MAX_LISTED_LINES]]
    listed = f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines))}"
    hint = f"resolve the merge conflict: keep the lines that you want, and delete the markers on {listed}"
    where = Location(file, lines[0], 1, len(markers[0][0]))
    report.blame_file("merge-conflict", where, "this file has the markers of a merge conflict", hint)

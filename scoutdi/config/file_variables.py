"""Reads the file that a `NAME_FILE` variable names, whose content is the value of `NAME`."""

import os
import re
from pathlib import Path

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker, resolve_path
from scoutdi.values.nodes import ScalarNode

# These variables usually name a file that a program writes or parses, and not one that holds a value.
_OWN_FILES = (
    r"(.*_)?(LOGS?|PID|LOCK|CONFIG|SETTINGS|ENV|INPUT|OUTPUT|DATA|CACHE|HISTORY|STATE|COMPOSE|COVERAGE)_FILE"
    r"|SSL_CERT_FILE"
)


def file_variable_of(name: str) -> str:
    return f"{name}_FILE" if name == name.upper() else f"{name}_file"


def may_name_own_file(variable: str, path: str) -> bool:
    """Return whether a variable such as `LOG_FILE` most likely has nothing to do with the property `log`."""
    return bool(re.fullmatch(_OWN_FILES, variable.upper())) or path.endswith((".log", ".pid", ".lock"))


def read_value_file(variable: ScalarNode, files: FileTracker) -> ScalarNode | tuple[str, str]:
    """Return the content of the file that a variable's value names, or else a problem's code and cause.

    The cause does not quote the path, since the secret itself may have been put in its place.
    """
    name = variable.text.strip()
    path = resolve_path(variable.where if variable.where.line else Location(""), name).absolute()
    # Whether a failure is an error depends on the other sources, so it does not go to the load's report.
    trial = FileTracker(Report())
    text = trial.read(path, variable.where, optional=True)
    files.contents |= trial.contents
    if text is not None and "\0" not in text:
        return value_in_file(text, path)
    if trial.contents[path] is not None:
        return "encoding", "is not a file of text"
    if trial.report.error_count:
        return "unreadable-file", "is a folder" if os.path.isdir(path) else "cannot be read"  # noqa: PTH112
    return "missing-file", "does not exist"


def warn_of_final_whitespace(value: ScalarNode, report: Report) -> None:
    if value.text != value.text.rstrip() and "\n" not in value.text.strip():
        message = "this value ends in spaces or blank lines, which are part of it"
        report.warning("stray-whitespace", value.where, message, "delete them unless they are meant")


def value_in_file(text: str, path: Path) -> ScalarNode:
    """Return the value that a file holds, which is its text without the final line break."""
    return ScalarNode(text.removesuffix("\n"), Location(str(path), 1), "flat")

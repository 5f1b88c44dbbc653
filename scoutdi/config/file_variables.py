"""Reads the file that a `NAME_FILE` variable names, whose content is the value of `NAME`."""

import re
from pathlib import Path

from scoutdi.config.doubts import SourceDoubt
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker, resolve_path
from scoutdi.values.nodes import ScalarNode

# These variables usually name a file that a program writes or parses, and not one that holds a value.
_OWN_FILES = (
    r"(.*_)?(LOGS?|PID|LOCK|CONFIG|SETTINGS|ENV|INPUT|OUTPUT|DATA|CACHE|HISTORY|STATE|COMPOSE|COVERAGE)_FILE"
    r"|SSL_CERT_FILE"
)


def may_name_own_file(variable: str, path: str) -> bool:
    """Return whether a variable such as `LOG_FILE` most likely has nothing to do with the property `log`."""
    return bool(re.fullmatch(_OWN_FILES, variable.upper())) or path.endswith((".log", ".pid", ".lock"))


def is_in_placeholder(variable: str, written: str) -> bool:
    return bool(re.search(rf"\$\{{ *{re.escape(variable)}\b", written))


def is_meant_for_placeholder(name: str, path: str, written: str) -> bool:
    """Return whether `NAME_FILE` is to fill `${NAME}`. It takes the place of a fallback only for a secret."""
    if may_name_own_file(f"{name}_FILE", path) or is_in_placeholder(f"{name}_FILE", written):
        return False
    has_fallback = re.search(rf"\$\{{ *{re.escape(name)} *:(?!\?)", written)
    return not has_fallback or bool(re.search("PASS|SECRET|TOKEN|KEY", name))


def read_value_file(
    key: str, variable: ScalarNode, value: ScalarNode, files: FileTracker
) -> ScalarNode | SourceDoubt:
    """Return the content of the file that a variable names for `key`, or else why it cannot be read."""
    path = resolve_path(value.where if value.where.line else Location(""), value.text.strip()).absolute()
    # Whether a failure is an error depends on the other sources, so it does not go to the load's report.
    trial = FileTracker(Report())
    text = trial.read(path, value.where, optional=True)
    files.contents |= trial.contents
    if text is not None and "\0" not in text:
        return value_in_file(text, path, files.report)
    code, cause = "missing-file", "does not exist"
    if trial.contents[path] is not None:
        code, cause = "encoding", "is not a file of text"
    elif trial.report.error_count:
        code, cause = "unreadable-file", "is a folder, or may not be read"
    # The message does not quote the path, since the secret itself may have been put in its place.
    hint = f"correct the path, or set {variable.text[:-5]} to the value itself"
    return SourceDoubt(key, code, variable.where, f"the file that {variable.text} names {cause}", hint)


def value_in_file(text: str, path: Path, report: Report) -> ScalarNode:
    """Return the value that a file holds, which is its text without the final line break."""
    value = ScalarNode(text.removesuffix("\n"), Location(str(path), 1), "flat")
    if value.text != value.text.rstrip() and "\n" not in value.text.strip():
        message = "this value ends in spaces or blank lines, which are part of it"
        report.warning("stray-whitespace", value.where, message, "delete them unless they are meant")
    return value

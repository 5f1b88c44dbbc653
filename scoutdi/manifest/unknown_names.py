"""Reports the uses of a name that a section such as `scopes` lacks: as one problem, where the slip is."""

import re

from scoutdi.diagnostics.problems import closest_match, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.spelling import slips_between
from scoutdi.values.nodes import ScalarNode


def report_unknown_name(
    noun: str, used: ScalarNode, message: str, hint: str, report: Report, is_warning: bool = False
) -> None:
    """Report one use of an unknown role, scope, semaphore or stereotype, as `noun` says.

    If a declaration that nothing uses is like the name, the slip may be in either of them.
    """
    name, code, cause = used.text, f"unknown-{noun}", (noun, used.text)
    record = report.warning if is_warning else report.error
    declared = report.declared_names.get(f"{noun}s", {})
    closest, files = closest_match(name, declared), report.all_sources()
    if (
        closest
        and hint == f"did you mean '{closest}'?"
        and not report.has_cause(cause)
        and not _count_uses(closest, files)
    ):
        declared_at = declared[closest]
        is_plural = name.rstrip("s") == closest.rstrip("s")  # Then neither of them is misspelt.
        if _count_uses(name, files) > 1 or (not is_plural and _is_usual_spelling(name, closest, files)):
            if not report.is_muted(used.where):
                record(code, declared_at, message, f"rename '{closest}' to '{name}'", cause=cause)
        elif not is_plural:
            hint += f" If the misspelling is in its declaration ({declared_at}), correct it there"
    elif hint.startswith("declare") and (
        unused := [each for each in declared if not _count_uses(each, files)]
    ):
        hint = f"did you mean {quoted(unused)}, which nothing uses? If not, {hint}"
    record(code, used.where, message, hint, cause=cause)


def _count_uses(name: str, files: str) -> int:
    """Count the places where the text of the files has the name as a value, under any profile."""
    return len(re.findall(rf"""(?m)(?:[:,-] +|\[ *)["']?{re.escape(name)}["']? *(?:[,\]}}#]|$)""", files))


def _is_usual_spelling(name: str, other: str, files: str) -> bool:
    """Return whether the files have the word `name` elsewhere too, and `other`, a slip away, nowhere else."""
    if slips_between(name, other) > 1:
        return False
    counts = [len(re.findall(rf"(?<![a-z]){re.escape(word)}(?![a-z])", files)) for word in (name, other)]
    return counts[0] > 1 and counts[1] == 1

"""Collects the problems of one load, so that all of them are shown at once."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import NamedTuple

from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.problems import REST_OF_LINE, Location, Problem, Severity, display_path
from scoutdi.diagnostics.secrets import MASK, Secrets

_MISSING_NAME_CODES = (
    "missing-bean",
    "missing-key",
    "missing-property",
    "ungranted-permission",
    "unset-variable",
    "unknown-bean",
    "unknown-job",
    "unknown-profile",
    "unknown-property",
    "unknown-scope",
    "unknown-semaphore",
    "unknown-stereotype",
    "unknown-variable",
)
# Errors that no other mistake in the same value accounts for.
_SELF_EXPLAINING_CODES = ("unset-variable", "bad-placeholder", "circular-variable", "limit")
# With these, all uses of one missing name are one problem.
_SAME_NAME_CODES = ("unknown-property", "unset-variable")
_MAX_LISTED_REPEATS = 3
# How the codes start of the errors that a typing slip in a YAML value can lead to.
_VALUE_CODES = ("bad-cron", "bad-name", "bad-value", "missing-file", "unknown-", "wrong-type")
_URL_PASSWORD = re.compile(
    r"""://[^\s:/'"]{0,200}:([^\s'"]{1,500})@|[?&]password=([^\s&'"]+)""", re.IGNORECASE
)


class About(NamedTuple):
    """The names in the config that a problem is about, so that no code has to read its wording.

    Attributes:
        unknown_key: A key that is used, but may not be declared.
        meant_key: The key that the hint offers in its place.
        stray_variable: A variable that is set, but sets no property.
        unset_key: A required property that has no value.
    """

    unknown_key: str = ""
    meant_key: str | None = None
    stray_variable: str = ""
    unset_key: str = ""


NO_NAMES = About()


class Finding(NamedTuple):
    """A problem as it was reported, before secrets are masked and its excerpt is added."""

    severity: Severity
    code: str
    where: Location
    message: str
    hint: str
    about: About = NO_NAMES


class Explanation(NamedTuple):
    """A probable mistake in the value at `where`: the hint for that value's error, or else a warning.

    Attributes:
        cause: Of the explanations with one cause, only one is shown.
        warns: False if it is too uncertain to be shown without an error.
        shown_at: Where the warning points, if that is a later line of the value.
        origin: Where the value is set, if `where` only uses it. Its error is shown there.
        for_secret: The message and the hint to use instead if the value is masked in excerpts.
    """

    code: str
    where: Location
    message: str
    hint: str
    cause: Hashable = None
    warns: bool = True
    shown_at: Location | None = None
    origin: Location | None = None
    for_secret: tuple[str, str] | None = None
    about: About = NO_NAMES


class Report:
    """Collects the errors and warnings of one check, and turns them into `Problem` objects.

    Excerpts are made last, in `problems`, when it is known which parts of which lines are secret.
    """

    def __init__(self, secrets: Secrets | None = None) -> None:
        self.secrets = secrets or Secrets()
        self.error_count = 0
        # True once an imported manifest is reported as unreadable. It may declare the missing names.
        self.names_may_be_missing = False
        # What may only follow from a bad switch: errors with these codes, and references to these beans.
        self.hidden_codes: set[str] = set()
        self.doubtful_beans: dict[str, object] = {}  # Each has the node of its definition.
        # By section, such as `scopes`: where the manifest declares each name.
        self.declared_names: dict[str, dict[str, Location]] = {}
        self._muted: set[Location] = set()
        self._causes: dict[Hashable, Finding] = {}
        self.repeats: defaultdict[Finding, dict[str, None]] = defaultdict(dict)  # Its cause's other places.
        self._blamed_files: dict[str, Finding] = {}
        self._suspects: list[Finding] = []
        self._findings: dict[Finding, None] = {}  # An ordered set.
        # Gives the line of a class or function of the app's, or of a name in it, if source may be read.
        self.find_definition: Callable[..., Location | None] = lambda target, name=None: None
        # Joins the findings that turn out to have one cause, once all of them are known.
        self.join: Callable[[list[Finding]], list[Finding]] = lambda findings: findings
        self._explanations: dict[Explanation, None] = {}
        self._sources: dict[str, str] = {}
        self._redacted: defaultdict[tuple[str, int], set[Location]] = defaultdict(set)
        self._redacted_files: set[str] = set()

    def error(
        self,
        code: str,
        where: Location,
        message: str,
        hint: str,
        *,
        follows: bool = False,
        cause: Hashable = None,
        about: About = NO_NAMES,
    ) -> None:
        """Record an error. One that may only follow from another, or shares its `cause`, is only counted."""
        self.error_count += 1
        if blamed := self._blamed_files.get(where.file):
            self._findings.pop(blamed, None)
            self._findings[blamed._replace(severity="error")] = None
            return
        if follows or self._follows(code, where):
            return
        finding = Finding("error", code, where, message, hint, about)
        if cause is None and code in _SAME_NAME_CODES:
            cause = code, message
        self._add(finding, cause)

    def _add(self, finding: Finding, cause: Hashable) -> None:
        first = finding if cause is None else self._causes.setdefault(cause, finding)
        self._findings[first] = None
        if (place := str(finding.where)) != str(first.where) and place not in first.message:
            self.repeats[first][place] = None

    def has_cause(self, cause: Hashable) -> bool:
        return cause in self._causes

    def supersede(self, code: str, where: Location, message: str, hint: str) -> None:
        """Record the error that accounts for all problems about missing names, in place of those."""
        self._findings = {each: None for each in self._findings if each.code not in _MISSING_NAME_CODES}
        self._findings[Finding("error", code, where, message, hint)] = None

    def locate_in_definition(self, target: object, pattern: str) -> Location | None:
        """Return the first match from the line that defines a class or function on, if its source is read."""
        start = self.find_definition(target)
        lines = self.source_of(start.file).split("\n") if start else []
        for number, line in enumerate(lines, 1):
            if start and number >= start.line and (match := re.search(pattern, line)):
                return Location(start.file, number, match.start() + 1, len(match[0]))
        return None

    def blame_file(self, code: str, where: Location, message: str, hint: str) -> None:
        """Record a warning that stands for all problems of its file. It is an error if one of them is."""
        finding = self._blamed_files[where.file] = Finding("warning", code, where, message, hint)
        self._findings[finding] = None

    def warning(
        self,
        code: str,
        where: Location,
        message: str,
        hint: str,
        *,
        suspect: bool = False,
        cause: Hashable = None,
        about: About = NO_NAMES,
    ) -> None:
        """Record a warning. A `suspect` is shown as an error if all other errors are hidden."""
        if where.file in self._blamed_files or (self.error_count and self._follows(code, where)):
            return
        finding = Finding("warning", code, where, message, hint, about)
        self._add(finding, cause)
        if suspect:
            self._suspects.append(finding)

    def mute(self, locations: Iterable[Location]) -> None:
        """Show no more problems at these places, whose meaning is in doubt after an error."""
        self._muted.update(locations)

    def is_muted(self, where: Location) -> bool:
        return where in self._muted

    def _follows(self, code: str, where: Location) -> bool:
        """Return whether a problem may only follow from one that has been reported."""
        is_missing_name = self.names_may_be_missing and code in _MISSING_NAME_CODES
        return is_missing_name or code in self.hidden_codes or where in self._muted

    def explain(self, explanation: Explanation) -> None:
        self._explanations[explanation] = None

    def locate(self, value: Location, text: str, skipped: int = 0) -> Location:
        """Return where a value has `text`, after `skipped` others, if that is on one of its later lines."""
        if not value.line or value.length != REST_OF_LINE:
            return value
        lines = self._sources.get(value.file, "").split("\n")
        for number, line in enumerate(lines[value.line - 1 :], value.line):
            start = value.column - 1 if number == value.line else 0
            columns = [match.start() + start + 1 for match in re.finditer(re.escape(text), line[start:])]
            if skipped >= len(columns):
                skipped -= len(columns)
            elif number == value.line:
                break
            else:
                if value in self._redacted[value.file, value.line]:
                    self.redact(Location(value.file, number, 1, REST_OF_LINE))
                return Location(value.file, number, columns[skipped], len(text))
        return value

    def add_source(self, file: str, text: str) -> None:
        """Keep the text of a file, for excerpts."""
        self._sources[file] = text

    def source_of(self, file: str) -> str:
        """Return the text of a file that has been read, or else ""."""
        return self._sources.get(file, "")

    def all_sources(self) -> str:
        """Return the text of all files that have been read."""
        return "\n".join(self._sources.values())

    def redact(self, where: Location) -> None:
        """Mask this span in excerpts."""
        self._redacted[where.file, where.line].add(where)

    def redact_file(self, file: str) -> None:
        """Show no excerpts from this file."""
        self._redacted_files.add(file)

    def has_findings(self) -> bool:
        return bool(self._findings or self._explanations)

    def lines_with_problems(self, file: str) -> set[int]:
        return {finding.where.line for finding in self._findings if finding.where.file == file}

    def for_recheck(self) -> "Report":
        """Return an empty report for a later check of the same files."""
        report = Report(self.secrets)
        report.copy_sources_from(self)
        return report

    def copy_sources_from(self, earlier: "Report", only: Collection[str] | None = None) -> None:
        """Copy an earlier report's redactions, and its texts of all files or `only` some, but no problems."""
        self._sources |= {
            file: text for file, text in earlier._sources.items() if only is None or file in only
        }
        self.declared_names |= earlier.declared_names
        self._redacted |= {line: set(spans) for line, spans in earlier._redacted.items()}
        self._redacted_files |= earlier._redacted_files

    def problems(self) -> list[Problem]:
        """Return the problems with secrets masked, ordered by file as read, then by position."""
        rank = {file: index for index, file in enumerate(self._sources)}
        findings = self.join(_explained(list(self._findings), map(self._worded, self._explanations)))
        files = {finding.where.file for finding in findings} - self._redacted_files
        lines = {file: self._sources.get(file, "").split("\n") for file in files}

        def reading_order(finding: Finding) -> tuple[int, str, int, int]:
            where = finding.where
            return rank.get(where.file, len(rank)), where.file, where.line, where.column

        ordered = sorted(findings, key=reading_order)
        if self.error_count and all(finding.severity == "warning" for finding in ordered):
            ordered = [
                each._replace(severity="error") if each in self._suspects else each for each in ordered
            ]
        return [self._to_problem(finding, lines.get(finding.where.file, [])) for finding in ordered]

    def raise_errors(self) -> None:
        """Raise `ManifestError` if any error was recorded."""
        if self.error_count:
            raise ManifestError(self.problems()) from None

    def _worded(self, explanation: Explanation) -> Explanation:
        where = explanation.where
        if explanation.for_secret and where in self._redacted.get((where.file, where.line), ()):
            return explanation._replace(message=explanation.for_secret[0], hint=explanation.for_secret[1])
        return explanation

    def _to_problem(self, finding: Finding, lines: list[str]) -> Problem:
        where = finding.where
        scrub = self.secrets.scrub
        message, hint = finding.message, finding.hint
        if finding.code == "import-failed":
            # It quotes an exception. Mask first, since a secret may have several lines too.
            message = re.sub(r"\n\s*", " ", scrub(message).rstrip())
        if places := list(self.repeats.get(finding, ())):
            more = f" and {len(places) - _MAX_LISTED_REPEATS} more" if places[_MAX_LISTED_REPEATS:] else ""
            message += f" (also at {', '.join(places[:_MAX_LISTED_REPEATS])}{more})"
        is_about_yaml_value = where.file.endswith((".yaml", ".yml")) and finding.code.startswith(_VALUE_CODES)
        if is_about_yaml_value and finding.severity == "error" and 0 < where.line <= len(lines):
            from scoutdi.diagnostics.slips import explain_slip

            if slip := explain_slip(lines, where):
                if slip[0].line != where.line and (where.file, where.line) in self._redacted:
                    self.redact(slip[0]._replace(length=REST_OF_LINE))
                where, hint = slip
        excerpt = None
        marked = where
        if 0 < where.line <= len(lines):
            excerpt, marked = self._mask_line(lines[where.line - 1], where)
        return Problem(
            code=finding.code,
            severity=finding.severity,
            file=display_path(where.file),
            line=where.line or None,
            column=where.column if where.line else None,
            message=scrub(message),
            hint=scrub(hint),
            excerpt=scrub(excerpt) if excerpt else excerpt,
            marked=(marked.column - 1, marked.length),
        )

    def _mask_line(self, line: str, where: Location) -> tuple[str, Location]:
        """Mask the redacted spans and URL passwords in a line. Return it, and `where` shifted to match."""
        spans = {*self._redacted.get((where.file, where.line), ())}
        for match in _URL_PASSWORD.finditer(line):
            if "${" not in match[0] and match.lastindex:
                start, end = match.span(match.lastindex)
                spans.add(where._replace(column=start + 1, length=end - start))
        for span in reversed(_merge_overlapping(spans)):
            end = span.column + span.length
            line = line[: span.column - 1] + MASK + line[end - 1 :]
            if where.column >= end:
                where = where._replace(column=where.column + len(MASK) - span.length)
            elif where.column >= span.column:
                where = where._replace(column=span.column, length=len(MASK))
        return line, where


def _explained(findings: list[Finding], explanations: Iterable[Explanation]) -> list[Finding]:
    """Return the findings with each explanation as the hint of its value's error, or else as a warning."""
    unused = []
    shown: set[Hashable] = set()
    for explanation in explanations:
        value = explanation.where
        errors = [
            each
            for each in findings
            if each.severity == "error"
            and each.where[:2] in (value[:2], (explanation.shown_at or value)[:2])
            and (each.where.line != value.line or 0 <= each.where.column - value.column < value.length)
            and (each.code == explanation.code or each.code not in _SELF_EXPLAINING_CODES)
        ]
        if not errors:
            unused.append(explanation)
            continue
        is_repeat = explanation.cause is not None and explanation.cause in shown
        shown.add(explanation.cause)
        for error in errors:
            findings.remove(error)
            if not is_repeat:
                is_same = error.code == explanation.code
                hint = explanation.hint if is_same else f"{explanation.message}; {explanation.hint}"
                findings.append(error._replace(where=explanation.origin or error.where, hint=hint))
    for each in unused:
        if each.warns and (each.cause is None or each.cause not in shown):
            shown.add(each.cause)
            where = each.shown_at or each.where
            findings.append(Finding("warning", each.code, where, each.message, each.hint, each.about))
    return findings


def _merge_overlapping(spans: set[Location]) -> list[Location]:
    """Return the spans of one line from left to right, with overlapping spans merged."""
    merged: list[Location] = []
    for span in sorted(spans):
        last = merged[-1] if merged else None
        if last is not None and span.column < last.column + last.length:
            length = max(last.length, span.column + span.length - last.column)
            merged[-1] = last._replace(length=length)
        else:
            merged.append(span)
    return merged

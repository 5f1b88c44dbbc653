"""Reads `.env` files, whose keys are the names of environment variables."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from scoutdi.config.dotenv import DotenvVariables
from scoutdi.config.formats import Assignment, check_typing_mistakes, report_windows_path
from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.yaml_hints import QUOTED_DRIVE
from scoutdi.values.nodes import ScalarNode
from scoutdi.values.placeholders import PlaceholderError

_SENSITIVE_NAME = re.compile("pass|secret|token|key|pw|salt|hash|credential", re.IGNORECASE)
_BARE_NAME = re.compile(r"(?<![$\\])\$([A-Za-z_]\w+)", re.ASCII)


class _Line(NamedTuple):
    """One assignment. `raw_value` still has its quotes and escapes."""

    key: ScalarNode
    value: ScalarNode
    raw_value: str


class DotenvReader:
    """Adds the variables of files to `variables`, and expands their references with `find`."""

    def __init__(self, variables: DotenvVariables, find: Callable[[str], str | None]) -> None:
        self._find = find
        self._variables = variables

    def read(self, text: str, file: str, report: Report) -> list[Assignment]:
        """Add the variables of a file, and return its assignments."""
        lines = list(_parse(text, file, report))
        assignments: list[Assignment] = []
        for index, line in enumerate(lines):
            node = line.value
            report.redact(node.where)
            if not line.raw_value.startswith("'"):
                self._variables.unquoted.add(node.where)
                if "${" in node.text:
                    node = self._expand(line, lines, index, report)
                elif "$" in node.text:
                    self._check_bare_names(line, report)
            self._variables.values[line.key.text] = node
            assignments.append((line.key, node))
        return assignments

    def _check_bare_names(self, line: _Line, report: Report) -> None:
        """Warn of a `$NAME` that Compose would expand. It stays, since it may be part of a password."""
        for name in _BARE_NAME.findall(line.value.text):
            if self._variables.find(name) is not None:
                from scoutdi.config.dotenv_problems import explain_bare_name

                self._variables.used_names.add(name)
                report.secrets.allow(name)
                report.explain(explain_bare_name(name, line.value.where))
                return

    def _expand(self, line: _Line, lines: list[_Line], index: int, report: Report) -> ScalarNode:
        from scoutdi.config.dotenv_expansion import DotenvExpansion
        from scoutdi.config.dotenv_problems import explain_reference
        from scoutdi.values.url_parts import find_url_breakers

        node, name = line.value, line.key.text
        text = _with_escapes_doubled(line)
        expansion = DotenvExpansion(self._find)
        try:
            parts = expansion.parts(text)
        except PlaceholderError as error:
            error.where = node.where
            error.report(report)
            return node
        self._variables.used_names.update(expansion.used)
        inputs = [each for used in expansion.used if (each := self._variables.node_of(used))]
        for each in inputs:
            if each.where in self._variables.unmet:
                self._variables.unmet[node.where] = self._variables.unmet[each.where]
        if not self._variables.env.get(name, "").strip():
            for explanation in find_url_breakers(parts, node.where):
                report.explain(explanation)
            for reference in expansion.unexpanded:
                later_lines = {later.key.text: later.key.where.line for later in lines[:index:-1]}
                self._variables.used_names.update({reference.name} & later_lines.keys())
                is_secret = bool(self._variables.is_secret(name) or _SENSITIVE_NAME.search(name))
                is_sensitive = _may_be_in_password(text, reference.start, is_secret)
                known_names = [*self._variables.values, *self._variables.env]
                problem = explain_reference(reference, node.where, is_sensitive, known_names, later_lines)
                shown_at = report.locate(node.where, "${", text.count("${", 0, reference.start))
                report.explain(problem._replace(shown_at=shown_at))
                if reference.reason == "required":
                    self._variables.unmet.setdefault(node.where, problem)
        # Without one good reference the text may be a password, whose `$$` must stay.
        has_escape = re.search(r"\$\$\{[A-Za-z_][^{}]*\}", text)
        if not any(part.name for part in parts) and not has_escape:
            return node
        secret = any(each.secret for each in inputs) or any(map(self._variables.is_secret, expansion.used))
        return replace(node, text="".join(part.text for part in parts), secret=secret)


def _may_be_in_password(text: str, start: int, is_secret: bool) -> bool:
    """Return whether the `${` at `start` may be a piece of a password, as opposed to standing for one."""
    before, after = text[:start][-500:], text[start:]
    is_all = not before and re.fullmatch(r"\$\{\w+\}", after)
    is_all_of_password = before.endswith(":") and "://" in before and re.match(r"\$\{\w+\}@", after)
    if is_all or is_all_of_password:
        return False
    return is_secret or re.search(r"://[^/@]*:[^/@]*$", before) is not None


def _with_escapes_doubled(line: _Line) -> str:
    """Return the value with `$$` for each `\\$` between double quotes, which python-dotenv leaves alone."""
    if not line.raw_value.startswith('"'):
        return line.value.text
    # Only the raw value tells an escaped dollar sign from one that follows an escaped backslash.
    is_escaped = (len(backslashes) % 2 for backslashes in re.findall(r"(?<!\\)(\\*)\$", line.raw_value))
    return re.sub(r"\\?\$", lambda match: "$$" if next(is_escaped, 0) else match[0], line.value.text)


def _parse(text: str, file: str, report: Report) -> Iterator[_Line]:
    from dotenv.parser import parse_stream

    for binding in parse_stream(io.StringIO(text)):
        source = binding.original.string
        # A binding includes the blank lines before it.
        leading_space = source[: len(source) - len(source.lstrip())]
        line = binding.original.line + leading_space.count("\n")
        source = source[leading_space.rfind("\n") + 1 :]
        lacks_value = binding.key and binding.value is None and "export " not in source
        if binding.error or lacks_value:
            hint = "write NAME=value, and close any quotes"
            report.error("syntax", Location(file, line), "this line sets no variable", hint)
        elif binding.key and binding.value is not None:
            raw_key, _, raw_value = source.partition("=")
            key = ScalarNode(
                binding.key, Location(file, line, raw_key.rfind(binding.key) + 1, len(binding.key))
            )
            where = Location(file, line, len(raw_key) + 2, REST_OF_LINE)
            if QUOTED_DRIVE.match(raw_value.lstrip()):
                report_windows_path(where, report)
            elif check_typing_mistakes(key, binding.value, where, report):
                yield _Line(key, ScalarNode(binding.value, where, "flat"), raw_value.lstrip())

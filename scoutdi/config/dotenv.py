"""Reads `.env` files, whose keys are the names of environment variables."""

import io
from pathlib import Path

from scoutdi.config.formats import Assignment, check_typing_mistakes, parser_for, report_windows_path
from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.yaml_hints import QUOTED_DRIVE
from scoutdi.values.nodes import ScalarNode


def is_dotenv(path: Path) -> bool:
    name = path.name.lower()
    return parser_for(path) is None and (name.endswith(".env") or name.startswith(".env."))


def parse_dotenv(text: str, file: str, report: Report) -> list[Assignment]:
    """Parse a `.env` file. Its keys are the names of environment variables, not property keys."""
    from dotenv.parser import parse_stream

    assignments: list[Assignment] = []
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
                assignments.append((key, ScalarNode(binding.value, where, "flat")))
    return assignments

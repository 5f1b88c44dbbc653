"""Prints the commands' results: JSON, tables, problems and failures.

A terminal gets colour. A pipe gets plain lines that never wrap.
"""

import json
import sys
import traceback
from collections.abc import Iterable, Sequence

import click

from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.escaping import as_block
from scoutdi.diagnostics.own_code import is_own_code, is_scoutdi, is_standard_library
from scoutdi.diagnostics.problems import Problem, display_path, printable, render_problems
from scoutdi.diagnostics.secrets import scrub
from scoutdi.values.module_aliases import is_in_app_package

_MAX_FRAMES = 8
_STYLES = {
    r"^error(\[.*?\])?:": "bold red",
    r"^warning\[.*?\]:": "bold yellow",
    r"^ *(-->|\d* \|)": "blue",
    r"(?<=\|) +\^+$": "bold red",
    r"^  hint:": "bold cyan",
}


def show_json(data: object) -> None:
    click.echo(json.dumps(data, indent=2))


def show_message(text: str) -> None:
    """Print a message that may hold users' text or a secret to standard error."""
    click.echo(as_block(scrub(text)), err=True)


def show_problems(problems: Sequence[Problem], to_stderr: bool = False) -> None:
    _show_report(render_problems(problems), to_stderr)


def show_failure(what: str, error: BaseException) -> None:
    """Print an exception from the app's code, with only the app's own frames, innermost first."""
    exceptions = error.exceptions if isinstance(error, BaseExceptionGroup) else [error]
    for exception in exceptions:
        lines = [f"error: {what}: {describe_error(exception)}"]
        for frame in reversed(_own_frames(exception)[-_MAX_FRAMES:]):
            lines += [
                f"  --> {display_path(frame.filename)}:{frame.lineno}, in {frame.name}",
                f"   | {frame.line}",
            ]
        lines += [f"  {note}" for note in getattr(exception, "__notes__", ())]
        if cause := exception.__cause__:
            lines.append(f"  Caused by {describe_error(cause)}")
        _show_report("\n".join(as_block(scrub(line)) for line in lines), to_stderr=True)


def _own_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Return the frames of the app's own code, or those of libraries if it has none."""
    frames = traceback.extract_tb(error.__traceback__)
    shown = [frame for frame in frames if frame.line and _is_shown(frame.filename)]
    own = [frame for frame in shown if is_own_code(frame.filename) or is_in_app_package(frame.filename)]
    return own or shown


def _is_shown(file: str) -> bool:
    """Return whether a failure lists the frames of `file`. An installed one may be the app's."""
    return not is_scoutdi(file) and not is_standard_library(file)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[_cell_text(cell) for cell in row] for row in (headings, *rows)]
    text = _fitted_table(lines) if sys.stdout.isatty() else _plain_table(lines)
    click.echo("\n".join(line.rstrip(" ") for line in text.removesuffix("\n").split("\n")))


def _fitted_table(lines: list[list[str]]) -> str:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="bold")
    for heading in lines[0]:
        table.add_column(Text(heading), overflow="fold")
    for row in lines[1:]:
        table.add_row(*map(Text, row))
    console = Console()
    with console.capture() as captured:
        console.print(table)
    return captured.get()


def _plain_table(lines: list[list[str]]) -> str:
    """Only pad the cells, since rich takes seconds to lay out a long table."""
    from rich.cells import cell_len, set_cell_size

    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(set_cell_size, row, widths)) for row in lines)


def _cell_text(cell: object) -> str:
    return "" if cell is None else printable(str(cell).replace("\n", "\\n"))


def _show_report(report: str, to_stderr: bool) -> None:
    """Print the text of a report, in colour if it goes to a terminal."""
    stream = sys.stderr if to_stderr else sys.stdout
    if not stream.isatty():
        click.echo(report, err=to_stderr)
        return
    from rich.console import Console
    from rich.text import Text

    text = Text(report)
    for pattern, style in _STYLES.items():
        text.highlight_regex(f"(?m){pattern}", style)
    Console(stderr=to_stderr, soft_wrap=True).print(text)

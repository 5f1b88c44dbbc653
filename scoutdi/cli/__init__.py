"""The `scoutdi` command line, with one module for each command."""

import io
import sys
from typing import Any

import click

from scoutdi.cli import beans, check, config, graph, init, jobs, run, schema, texts, worker
from scoutdi.cli.output import show_problems
from scoutdi.diagnostics.errors import ManifestError


class _CommandGroup(click.Group):
    """A command group that prints the problems of a `ManifestError`, and exits with status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ManifestError as error:
            show_problems(error.problems, to_stderr=True)
            ctx.exit(1)


@click.group(cls=_CommandGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="scoutdi")
def scoutdi() -> None:
    """Check, inspect and run an app that a manifest describes. MANIFEST defaults to app.yaml."""


for _command in (
    init.init,
    run.run,
    check.check,
    beans.beans,
    config.config,
    texts.texts,
    jobs.jobs,
    graph.graph,
    schema.schema,
    worker.worker,
):
    scoutdi.add_command(_command)


def main() -> None:
    """Run the command line. This is the entry point of the `scoutdi` script."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A character that the terminal lacks must not end the command, and a pipe must not delay output.
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    scoutdi(prog_name="scoutdi")

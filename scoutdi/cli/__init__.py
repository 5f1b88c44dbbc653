"""The `scoutdi` command line, with one module for each command."""

import io
import sys
from typing import Any

import click

from scoutdi.cli import beans, check, config, graph, init, jobs, run, schema, texts, worker
from scoutdi.cli.logs import guard_other_handlers
from scoutdi.cli.output import show_message, show_problems
from scoutdi.cli.stderr import guard_stderr
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.secrets import keep_secrets


class _CommandGroup(click.Group):
    """A command group that prints the problems of a `ManifestError`, and exits with status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ManifestError as error:
            show_problems(error.problems, to_stderr=True)
            ctx.exit(1)
        except click.UsageError:
            raise
        except click.ClickException as error:  # It may quote a server, or the app's code.
            show_message(f"Error: {error.format_message()}")
            ctx.exit(error.exit_code)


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
    keep_secrets()  # An exit hook or a thread may fail after the app has gone.
    guard_stderr()
    guard_other_handlers()
    try:
        scoutdi(prog_name="scoutdi")
    except SystemExit as system_exit:
        if isinstance(system_exit.code, (int, type(None))):
            raise
        show_message(str(system_exit.code))
        raise SystemExit(1) from None

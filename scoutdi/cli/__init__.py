"""The `scoutdi` command line, with one module for each command."""

import io
import sys
from collections import UserDict
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import click

from scoutdi.cli.logs import guard_other_handlers
from scoutdi.cli.output import show_message, show_problems
from scoutdi.cli.ownership import OWN_PROCESS, exit_ends_process
from scoutdi.cli.stderr import guard_stderr
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.secrets import keep_secrets

_COMMANDS = (
    "init",
    "run",
    "call",
    "shell",
    "check",
    "beans",
    "config",
    "texts",
    "jobs",
    "graph",
    "schema",
    "worker",
)


class _LazyCommands(UserDict[str, Any]):
    """The commands by name. In place of None, a lookup imports the command from the module of its name."""

    def __getitem__(self, name: str) -> Any:
        return self.data[name] or getattr(import_module(f"scoutdi.cli.{name}"), name)


class _CommandGroup(click.Group):
    """The core's commands, and one for each plugin. It prints a `ManifestError`, and exits with status 1.

    Plugins are looked for only by the help, and for a name that the core lacks.
    """

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if command := super().get_command(ctx, cmd_name):
            return command
        from scoutdi.cli.plugin_commands import plugin_command

        return plugin_command(ctx, cmd_name, _COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from scoutdi.cli.plugin_commands import write_plugin_help

        super().format_commands(ctx, formatter)
        write_plugin_help(formatter, _COMMANDS)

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


@click.group(
    cls=_CommandGroup,
    commands=_LazyCommands(dict.fromkeys(_COMMANDS)),
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="scoutdi")
def scoutdi() -> None:
    """Check, inspect and run an app that a manifest describes. MANIFEST defaults to app.yaml."""


def main() -> None:
    """Run the command line. This is the entry point of the `scoutdi` script."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A character that the terminal lacks must not end the command, and a pipe must not delay output.
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    guards = ExitStack()
    guard_stderr(guards)
    guard_other_handlers(guards)
    owns_process = exit_ends_process()
    if owns_process:  # An exit hook or a thread may fail after the app has gone.
        keep_secrets()
        guards.pop_all()
    try:
        scoutdi(prog_name="scoutdi", obj=OWN_PROCESS if owns_process else None)
    except SystemExit as system_exit:
        if isinstance(system_exit.code, (int, type(None))):
            raise
        show_message(str(system_exit.code))
        raise SystemExit(1) from None
    finally:
        guards.close()

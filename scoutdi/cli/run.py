"""`scoutdi run`: runs the app, and the console if it is asked for."""

from datetime import timedelta

import click

from scoutdi.cli.options import reads_manifest
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.supervisor import Supervisor
from scoutdi.cli.words import CommandWithWords
from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.loading.sources import LoadOptions
from scoutdi.values.scalars import parse_duration


def _parse_duration_option(
    context: click.Context, option: click.Parameter, text: str | None
) -> timedelta | None:
    try:
        return None if text is None else parse_duration(text)
    except InvalidValueError as error:
        raise click.BadParameter(str(error)) from None


@click.command(cls=CommandWithWords)
@reads_manifest
@click.option("--dev", is_flag=True, help="Apply edits live, and activate the profile 'dev' if there is one.")
@click.option(
    "--for",
    "limit",
    metavar="DURATION",
    callback=_parse_duration_option,
    help="Stop after this long, such as 10s.",
)
@click.option("--console", is_flag=True, help="Show the app on a local web page, and print its URL.")
@click.option(
    "--console-port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Serve the console on this port, and not on any free one. Implies --console.",
)
def run(options: LoadOptions, limit: timedelta | None, console: bool, console_port: int | None) -> None:
    """Run the app until main returns, the time is up, or SIGINT or SIGTERM. SIGHUP reloads it."""
    control = ProcessControl()
    if console or console_port is not None:
        control.run(lambda: _run_with_console(control, options, limit, console_port or 0))
    else:
        control.run(Supervisor(control, options, limit).run)


def _run_with_console(
    control: ProcessControl, options: LoadOptions, limit: timedelta | None, port: int
) -> int:
    from scoutdi.console.server import ConsoleServer

    try:
        server = ConsoleServer(port)
    except OSError as error:
        message = f"the console cannot listen on port {port}: {error.strerror}"
        raise click.ClickException(f"{message}; choose another with --console-port") from None
    with server:
        return Supervisor(control, options, limit, [server.showing]).run()

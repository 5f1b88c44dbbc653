"""`scoutdi run`: runs the app, in this process or in child processes."""

import os
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from itertools import takewhile
from typing import NoReturn

import click

from scoutdi.cli.console_port import open_port, showing_console
from scoutdi.cli.options import check_with_routes, reads_manifest
from scoutdi.cli.output import show_message
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.processes.launching import CHANNEL_VARIABLE, Surroundings, can_launch
from scoutdi.cli.supervisor import Supervisor
from scoutdi.cli.words import CommandWithWords
from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.loading.sources import LoadOptions
from scoutdi.values.scalars import parse_duration

_SERVER_OPTIONS = {
    "--reload": "use --dev",
    "--host": "set 'host' under 'web' in the manifest",
    "--port": "set 'port' under 'web' in the manifest",
    "--workers": "set 'workers' under 'web' in the manifest",
    "--root-path": "set 'root_path' under 'web' in the manifest",
    "--log-level": "set 'level' under 'logging' in the manifest",
    "--env-file": "list the file under 'config.files' in the manifest",
}


def _parse_duration_option(
    context: click.Context, option: click.Parameter, text: str | None
) -> timedelta | None:
    try:
        return None if text is None else parse_duration(text)
    except InvalidValueError as error:
        raise click.BadParameter(str(error)) from None


class _RunCommand(CommandWithWords):
    """Says what takes the place of the options of uvicorn and `fastapi run`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for word in takewhile(lambda word: word != "--", args):
            if remedy := _SERVER_OPTIONS.get(name := word.partition("=")[0]):
                hint = f"hint: {remedy}; words for the app's main function go after --"
                raise click.UsageError(f"No such option '{name}'.\n{hint}", ctx)
        return super().parse_args(ctx, args)


@click.command(cls=_RunCommand)
@reads_manifest
@click.option(
    "--dev",
    is_flag=True,
    help="Apply edits live, restart when code changes, and activate the profile 'dev' if there is one.",
)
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
    port = 0 if console and console_port is None else console_port
    if CHANNEL_VARIABLE in os.environ:
        _run_as_child(options, port)
    if options.dev and can_launch():
        from scoutdi.cli.processes.dev_launcher import DevLauncher

        DevLauncher(options.path, limit).run()
    control = ProcessControl()
    control.run(lambda: _run_here(control, options, limit, port))


def _run_as_child(options: LoadOptions, console_port: int | None) -> NoReturn:
    if options.dev:
        from scoutdi.cli.processes.dev_child import run_dev_child

        run_dev_child(options, console_port)
    from scoutdi.cli.processes.workers import run_worker

    run_worker(options)


def _run_here(
    control: ProcessControl, options: LoadOptions, limit: timedelta | None, console_port: int | None
) -> int:
    """Load the app, and run it in this process or in its workers. Return the exit status."""
    surroundings = Surroundings.current()
    supervisor = Supervisor(control, limit)
    with ExitStack() as stack:
        stack.callback(supervisor.close)
        if console := open_port(console_port):
            stack.enter_context(console[0])
        blueprint = control.load(partial(check_with_routes, options))
        workers = blueprint.settings.web.workers if blueprint.settings.web and not options.dev else 1
        if workers > 1 and can_launch():
            from scoutdi.cli.processes.messages import Ports
            from scoutdi.cli.processes.workers import WorkerPool

            supervisor.prepare(blueprint)
            ports = Ports(supervisor.listener, console, supervisor.plugin_ports.listeners)
            return WorkerPool(control, surroundings, ports, workers, blueprint.drain_seconds).run(limit)
        if workers > 1:
            show_message("warning: no worker process can be started from here, so this one serves alone")
        stack.enter_context(showing_console(supervisor, console))
        if options.dev:
            from scoutdi.cli.restart_in_place import InPlaceRestarter

            return InPlaceRestarter(control, supervisor, blueprint).run()
        return supervisor.run(blueprint)

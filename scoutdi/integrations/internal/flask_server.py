"""Starts and stops the app with Flask's development server, which has no startup or shutdown hooks."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any

import click
from flask import Flask
from flask.cli import ScriptInfo, run_command
from flask.helpers import get_debug_flag
from werkzeug import serving

from scoutdi.concurrency.signals import ProcessSignalHandler
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.integrations.internal.app_starter import AppStarter


def hook_into_dev_server(web_app: Flask, starter: AppStarter) -> None:
    """Make `web_app.run()` and `flask run` start the app before they serve, and stop it afterwards."""
    command = click.get_current_context(silent=True)
    if command and command.command is run_command:
        _start_before_server(command, starter)
    if command and command.find_object(ScriptInfo):
        return  # Flask ignores `run` under its command line.
    run = web_app.run

    @wraps(run)
    def run_with_app(
        host: Any = None, port: Any = None, debug: Any = None, *args: Any, **options: Any
    ) -> None:
        is_debug = (web_app.debug or get_debug_flag()) if debug is None else debug
        with _serving(starter, options.get("use_reloader", is_debug)):
            run(host, port, debug, *args, **options)

    web_app.run = run_with_app  # type: ignore[method-assign]


def _start_before_server(command: click.Context, starter: AppStarter) -> None:
    """Wrap Werkzeug's `make_server` for one call: `flask run` is importing the web app, and calls it next."""
    make_server = serving.make_server

    def start_and_make_server(*args: Any, **options: Any) -> Any:
        serving.make_server = make_server
        reload = command.params.get("reload")
        try:
            command.with_resource(_serving(starter, get_debug_flag() if reload is None else reload))
        except ManifestError as error:
            raise click.ClickException(f"the app could not start\n{error}") from None
        return make_server(*args, **options)

    serving.make_server = start_and_make_server


@contextmanager
def _serving(starter: AppStarter, uses_reloader: bool) -> Iterator[None]:
    """Keep the app running during the block, unless this is the reloader's parent, which serves nothing."""
    with ExitStack() as stack:
        if serving.is_running_from_reloader() or not uses_reloader:
            is_main_thread = threading.current_thread() is threading.main_thread()
            if is_main_thread and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
                signal.signal(signal.SIGTERM, ProcessSignalHandler(_exit))
                stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
            starter.start()
            stack.callback(starter.stop)
        yield


def _exit(signal_number: int) -> None:
    """Turn SIGTERM into `SystemExit`. By default it ends the process with no cleanup."""
    signal.signal(signal_number, signal.SIG_DFL)
    sys.exit(0)

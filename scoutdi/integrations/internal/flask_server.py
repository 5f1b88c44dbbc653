"""Starts and stops the app with Flask's development server, which has no startup or shutdown hooks."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any

import click
import flask.cli
from flask import Flask
from flask.helpers import get_debug_flag
from werkzeug.serving import is_running_from_reloader

from scoutdi.concurrency.signals import ProcessSignalHandler
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.integrations.internal.app_starter import AppStarter


def hook_into_dev_server(web_app: Flask, starter: AppStarter) -> None:
    """Make `web_app.run()` and `flask run` start the app before they serve, and stop it afterwards."""
    _patch_run_method(web_app, starter)
    click_context = click.get_current_context(silent=True)
    if click_context is not None and click_context.command is flask.cli.run_command:
        _patch_run_command(starter)


def _patch_run_method(web_app: Flask, starter: AppStarter) -> None:
    run = web_app.run

    @wraps(run)
    def run_with_app(
        host: str | None = None,
        port: int | None = None,
        debug: bool | None = None,
        load_dotenv: bool = True,
        **options: Any,
    ) -> None:
        if os.environ.get("FLASK_RUN_FROM_CLI") == "true":  # Flask ignores the call then.
            return run(host, port, debug, load_dotenv, **options)
        if debug is None and "FLASK_DEBUG" in os.environ:
            debug = get_debug_flag()
        is_debug = web_app.debug if debug is None else debug
        uses_reloader = options.get("use_reloader", is_debug)
        with _serving(starter, uses_reloader):
            return run(host, port, debug, load_dotenv, **options)

    web_app.run = run_with_app  # type: ignore[method-assign]


def _patch_run_command(starter: AppStarter) -> None:
    """Wrap `run_simple` for one call: `flask run` is importing the web app now, and calls it next."""
    run_simple = vars(flask.cli)["run_simple"]

    def run_with_app(*args: Any, **options: Any) -> None:
        vars(flask.cli)["run_simple"] = run_simple
        with ExitStack() as stack:
            try:
                stack.enter_context(_serving(starter, options.get("use_reloader", False)))
            except ManifestError as error:
                raise click.ClickException(f"the app could not start\n{error}") from None
            run_simple(*args, **options)

    vars(flask.cli)["run_simple"] = run_with_app


@contextmanager
def _serving(starter: AppStarter, uses_reloader: bool) -> Iterator[None]:
    """Keep the app running during the block, if this is the process that serves requests."""
    if uses_reloader and not is_running_from_reloader():
        yield  # This is the reloader's parent process, which serves no requests.
        return
    with _exit_on_sigterm():
        starter.start()
        try:
            yield
        finally:
            starter.stop()


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into `SystemExit` during the block. By default it ends the process with no cleanup."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return

    def on_sigterm(signal_number: int) -> None:
        signal.signal(signal_number, signal.SIG_DFL)
        sys.exit(0)

    signal.signal(signal.SIGTERM, ProcessSignalHandler(on_sigterm))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

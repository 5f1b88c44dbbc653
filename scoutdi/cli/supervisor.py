"""Runs an app as a process, with its signals, time limit, `main`, web server and restarts in dev mode.

`main` gets the main thread, as it would in a script. Signal handlers only put a command on a queue. A control
thread carries the commands out, or the main thread if there is no `main`.
"""

import math
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from datetime import timedelta
from queue import Empty, SimpleQueue
from typing import Literal

from scoutdi.app import App, components_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.main_call import Interrupted, MainCall
from scoutdi.cli.options import check_with_routes
from scoutdi.cli.output import show_failure
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.signals import ProcessSignalHandler
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions
from scoutdi.loading.web import WebSettings
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.reload.watched_files import WatchedFiles

# Makes a context manager that is entered after an app has started, and exited before it stops.
# After a restart, the hook is called again with the new app.
RunHook = Callable[[App], AbstractContextManager[object]]

_Command = Literal["stop", "restart", "reload", "main-ended"]

_POLL_SECONDS = 0.25
_INTERRUPTED_STATUS = 130  # 128 + SIGINT, as shells report it.

_log = get_logger("scoutdi")


class Supervisor:
    """Runs the app for `scoutdi run` until it has to stop, and restarts it when dev mode asks for that."""

    def __init__(
        self, options: LoadOptions, limit: timedelta | None, run_hooks: Sequence[RunHook] = ()
    ) -> None:
        self._options = options
        self._limit = limit
        self._run_hooks = [*run_hooks]
        self._deadline: float | None = None
        self._commands: SimpleQueue[_Command] = SimpleQueue()
        self._main: MainCall | None = None
        self._next_blueprint: Blueprint | None = None
        self._is_stopping = False
        self._could_not_start = False
        self._was_signalled = False
        self._listener: tuple[tuple[str, int], socket.socket] | None = None

    def run(self) -> int:
        """Run the app, and return the exit status. Raise `ManifestError` if the manifest has errors."""
        with self._handling_signals():
            try:
                blueprint: Blueprint | None = check_with_routes(self._options)
                status = 0
                has_run = False
                while blueprint is not None and not self._is_stopping:
                    status = self._run_app(blueprint)
                    if self._could_not_start and has_run:
                        self._wait_for_fix(blueprint)
                    has_run = True
                    blueprint, self._next_blueprint = self._next_blueprint, None
            except KeyboardInterrupt:
                return _INTERRUPTED_STATUS
            finally:
                self._close_listener()
        return status

    def _run_app(self, blueprint: Blueprint) -> int:
        """Run an app from `blueprint` until it has to stop or restart, and return the exit status."""
        configure_logging(blueprint.settings)
        for warning in blueprint.warnings:
            _log.warning("%s", warning)
        status = 1
        run_hooks = self._run_hooks
        if blueprint.settings.web:
            app, server_hook = self._prepare_web_server(blueprint, blueprint.settings.web)
            run_hooks = [*run_hooks, server_hook]
        else:
            app = App(blueprint, SYSTEM_CLOCK)
        if self._options.dev:
            components_of(app).reloader.restart = lambda files: self._restart(blueprint, files)
        try:
            self._could_not_start = True
            app.start()
            self._could_not_start = False
            try:
                with ExitStack() as entered_hooks:
                    for run_hook in run_hooks:
                        entered_hooks.enter_context(run_hook(app))
                    mode = " in dev mode: edits apply at once" if self._options.dev else ""
                    _log.info("Started %s%s", app.name, mode)
                    status = self._run_until_stopped(app)
            finally:
                app.stop()
        except Exception as error:
            _log.debug("The whole traceback", exc_info=error)
            show_failure("the app could not start" if app.state is State.INVALID else "the app failed", error)
            return 1
        _log.info("Stopped %s", app.name)
        return status

    def _prepare_web_server(self, blueprint: Blueprint, web: WebSettings) -> tuple[App, RunHook]:
        """Open the port, and return the app and the hook that serves its web app.

        The port is opened before the app starts, so that no job runs in an app that cannot serve.
        """
        from scoutdi.integrations.internal.auto_setup import app_to_serve, integrate
        from scoutdi.integrations.internal.uvicorn_runner import listen, serving

        address = web.host, web.port
        if self._listener is None or self._listener[0] != address:
            self._close_listener()
            self._listener = address, listen(web, blueprint.sources.files.report.for_recheck())
        _, listener = self._listener
        application, starter = integrate(web)
        app = app_to_serve(blueprint, starter)
        return app, lambda app: serving(app, web, application, listener)

    def _close_listener(self) -> None:
        if self._listener is not None:
            self._listener[1].close()
            self._listener = None

    def _wait_for_fix(self, failed: Blueprint) -> None:
        """After a failed restart, poll the files until an edit passes the check or a stop is requested.

        No app is running, so there is no file watcher that could see the edit.
        """
        _log.info("Waiting for an edit")
        files = failed.sources.files
        watched_files = WatchedFiles(files)
        while not self._is_stopping and self._next_blueprint is None:
            self._is_stopping = self._next_command() == "stop"
            if watched_files.changed():
                attempt_files = FileTracker(Report())
                attempt_files.track_source_files(failed.sources.importer.source_folders())
                try:
                    self._reimport_and_check(failed, attempt_files)
                except ManifestError as error:
                    _log.error("%s", error)
                watched_files = WatchedFiles(files, attempt_files)

    def _run_until_stopped(self, app: App) -> int:
        """Run `main`, if there is one, and carry out commands meanwhile. Return the exit status."""
        if self._limit is not None and self._deadline is None:
            self._deadline = time.monotonic() + self._limit.total_seconds()
        call = components_of(app).blueprint.main
        if call is None:
            self._process_commands(app)
            return 0
        self._main = MainCall(app, call)
        control_thread = threading.Thread(
            target=self._process_commands, args=(app,), name="scoutdi-control", daemon=True
        )
        control_thread.start()
        try:
            return self._main.run()
        finally:
            self._commands.put("main-ended")
            control_thread.join()
            self._main = None

    def _process_commands(self, app: App) -> None:
        """Carry out commands until `main` has ended or, without one, until the app has to stop or restart."""
        while (command := self._next_command()) != "main-ended":
            if command is None:
                if self._main is None and app.state is State.STOPPED:  # The app has stopped itself.
                    return
                continue
            if command == "reload":
                components_of(app).reloader.reload_and_log()
                continue
            if command == "stop":
                self._is_stopping = True
            if self._main is None:
                return
            self._main.interrupt()

    def _next_command(self) -> _Command | None:
        """Return the next command, "stop" if the time is up, or None after a short wait.

        The wait is short because a signal that lands on another thread is handled only once this one wakes.
        """
        if self._deadline is None or self._is_stopping:
            seconds_left = math.inf
        else:
            seconds_left = self._deadline - time.monotonic()
        try:
            return self._commands.get(timeout=min(max(seconds_left, 0), _POLL_SECONDS))
        except Empty:
            return "stop" if seconds_left <= _POLL_SECONDS else None

    def _restart(self, running: Blueprint, files: FileTracker) -> None:
        """Check the edited manifest, and request a restart with it. The reloader calls this in dev mode."""
        if self._next_blueprint is None:
            self._reimport_and_check(running, files)
            _log.info("The app's structure has changed; restarting")
            self._commands.put("restart")

    def _reimport_and_check(self, running: Blueprint, files: FileTracker) -> None:
        """Check the manifest again, and keep the blueprint for the next start.

        The app's own modules are imported again, as the new manifest may name new code. If the check fails,
        the old modules are put back.
        """
        importer = running.sources.importer
        modules = importer.unload_modules(importer.roots)
        try:
            self._next_blueprint = check_with_routes(self._options, files)
        except ManifestError:
            importer.unload_modules(importer.roots)
            sys.modules.update(modules)
            raise

    @contextmanager
    def _handling_signals(self) -> Iterator[None]:
        """Handle SIGINT, SIGTERM and SIGHUP during the block, if this is the main thread."""
        is_main_thread = threading.current_thread() is threading.main_thread()
        names = ("SIGINT", "SIGTERM", "SIGHUP") if is_main_thread else ()
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        own_handler = ProcessSignalHandler(self._on_signal)
        previous = {number: signal.signal(number, own_handler) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _on_signal(self, signal_number: int) -> None:
        if signal_number == getattr(signal, "SIGHUP", None):
            self._commands.put("reload")
        elif self._main is not None and self._main.consume_own_signal():
            if self._main.is_running:
                raise Interrupted
        elif self._was_signalled and signal_number == signal.SIGINT:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait.
        else:
            self._was_signalled = True
            self._commands.put("stop")

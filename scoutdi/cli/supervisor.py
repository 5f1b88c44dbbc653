"""Runs an app for `scoutdi run`, with its time limit, `main`, web server and restarts in dev mode.

`main` gets the main thread, as it would in a script. Meanwhile, another thread reloads the app on request.
"""

import socket
import sys
import threading
from collections.abc import Sequence
from datetime import timedelta
from functools import partial

from scoutdi.app import App, components_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.main_call import MainCall
from scoutdi.cli.options import check_with_routes
from scoutdi.cli.output import show_failure
from scoutdi.cli.process_control import ProcessControl, RunHook, Stage
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.signals import Interrupted
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions
from scoutdi.loading.web import WebSettings
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.reload.watched_files import WatchedFiles

_JOIN_SECONDS = 0.5  # For the thread that reloads. It is short, as a reload may hang.

_log = get_logger("scoutdi")


class Supervisor:
    """Runs the app for `scoutdi run` until it has to stop, and restarts it when dev mode asks for that."""

    def __init__(
        self,
        control: ProcessControl,
        options: LoadOptions,
        limit: timedelta | None,
        run_hooks: Sequence[RunHook] = (),
    ) -> None:
        self._control = control
        self._options = options
        self._limit = limit
        self._run_hooks = [*run_hooks]
        self._next_blueprint: Blueprint | None = None
        self._could_not_start = False
        self._listener: tuple[tuple[str, int], socket.socket] | None = None

    def run(self) -> int:
        """Run the app, and return the exit status. Raise `ManifestError` if the manifest has errors."""
        try:
            blueprint: Blueprint | None = self._control.load(partial(check_with_routes, self._options))
            status = 0
            has_run = False
            while blueprint is not None and not self._control.is_stop_requested:
                status = self._run_app(blueprint)
                if self._could_not_start and has_run:
                    self._wait_for_fix(blueprint)
                has_run = True
                blueprint, self._next_blueprint = self._next_blueprint, None
        finally:
            self._close_listener()
        return status

    def _run_app(self, blueprint: Blueprint) -> int:
        """Run an app from `blueprint` until it has to stop or restart, and return the exit status."""
        configure_logging(blueprint.settings)
        for warning in blueprint.warnings:
            _log.warning("%s", warning)
        run_hooks = self._run_hooks
        if blueprint.settings.web:
            app, server_hook = self._prepare_web_server(blueprint, blueprint.settings.web)
            run_hooks = [*run_hooks, server_hook]
        else:
            app = App(blueprint, SYSTEM_CLOCK)
        if self._options.dev:
            components_of(app).reloader.restart = lambda files: self._restart(blueprint, files)
        self._could_not_start = False
        if blueprint.main and blueprint.main.is_async:
            self._control.run_loop_here(app)
        try:
            with self._control.running(app, run_hooks):
                mode = " in dev mode: edits apply at once" if self._options.dev else ""
                _log.info("Started %s%s", app.name, mode)
                status = self._run_until_stopped(app)
        except Interrupted:
            status = 0
        except Exception as error:
            self._could_not_start = app.state is State.INVALID
            _log.debug("The whole traceback", exc_info=error)
            show_failure("the app could not start" if self._could_not_start else "the app failed", error)
            return 1
        _log.info("Stopped %s", app.name)
        return status

    def _prepare_web_server(self, blueprint: Blueprint, web: WebSettings) -> tuple[App, RunHook]:
        """Open the port, and return the app and the hook that serves its web app.

        The port is opened before the app starts, so that no job runs in an app that cannot serve.
        """
        from scoutdi.cli.web_server import listen, serving
        from scoutdi.cli.web_setup import app_to_serve, integrate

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
        while not self._must_leave():
            self._control.wait()
            if watched_files.changed():
                attempt_files = FileTracker(Report())
                attempt_files.track_source_files(failed.sources.importer.source_folders())
                try:
                    self._control.load(partial(self._reimport_and_check, failed, attempt_files))
                except ManifestError as error:
                    _log.error("%s", error)
                watched_files = WatchedFiles(files, attempt_files)

    def _must_leave(self) -> bool:
        """Return whether a stop or a restart is requested."""
        return self._control.is_stop_requested or self._next_blueprint is not None

    def _run_until_stopped(self, app: App) -> int:
        """Run `main`, or else wait for a stop or a restart. Reload on request, and return the exit status."""
        call = components_of(app).blueprint.main
        if call is None:
            self._start_time_limit()
            while not self._must_leave() and app.state is not State.STOPPED:  # It may stop itself.
                self._control.reload_if_requested(app)
                self._control.wait()
            return 0

        reloading: threading.Thread | None = None

        def on_begin(main: Stage) -> None:
            nonlocal reloading
            self._start_time_limit()
            reloading = threading.Thread(
                target=self._serve_requests, args=(app, main), name="scoutdi-reload", daemon=True
            )
            reloading.start()

        try:
            return MainCall(app, call, self._control).run(on_begin)
        finally:
            self._control.wake()
            if reloading and reloading.is_alive():
                reloading.join(_JOIN_SECONDS)

    def _start_time_limit(self) -> None:
        if self._limit is not None:
            self._control.stop_after(self._limit.total_seconds())

    def _serve_requests(self, app: App, main: Stage) -> None:
        """While `main` runs, reload the app on request, and end `main` for a restart."""
        while not main.ended.is_set() and not self._control.is_stop_requested:
            if self._next_blueprint is not None:
                self._control.interrupt(main)
                return
            self._control.reload_if_requested(app)
            self._control.wait()

    def _restart(self, running: Blueprint, files: FileTracker) -> None:
        """Check the edited manifest, and request a restart with it. The reloader calls this in dev mode."""
        if self._next_blueprint is None:
            self._reimport_and_check(running, files)
            _log.info("The app's structure has changed; restarting")
            self._control.wake()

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

"""Runs an app in this process for `scoutdi run`, with its time limit, `main` and web server."""

import socket
from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

from scoutdi.app import App, components_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.main_call import MainCall, needs_main_loop
from scoutdi.cli.output import show_failure
from scoutdi.cli.process_control import ProcessControl, RunHook
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.signals import Interrupted
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.web import WebSettings
from scoutdi.manifest.file_tracker import FileTracker

_log = get_logger("scoutdi")


class Listener(NamedTuple):
    """A listening socket, and the host and port that were asked for. That port may be 0."""

    address: tuple[str, int]
    socket: socket.socket


class Supervisor:
    """Runs an app until it has to stop.

    Attributes:
        run_hooks: Entered once the app has started, before its web app is served.
        listener: The web server's socket. It stays open after the app has stopped.
        on_started: Called with the app once it runs and serves.
        on_structural_change: In dev mode, called with the files of an edit that needs a restart.
        must_restart: Set this to stop the app, but not the process.
        could_not_start: Whether the last app has failed to start.
    """

    def __init__(self, control: ProcessControl, limit: timedelta | None = None) -> None:
        self.run_hooks: list[RunHook] = []
        self.listener: Listener | None = None
        self.on_started: Callable[[App], None] = lambda _: None
        self.on_structural_change: Callable[[FileTracker], None] | None = None
        self.must_restart = False
        self.could_not_start = False
        self._control = control
        self._limit = limit

    def run(self, blueprint: Blueprint) -> int:
        """Run an app from `blueprint`, and return the exit status. Raise `ManifestError` for a busy port."""
        self.prepare(blueprint)
        run_hooks = self.run_hooks
        if blueprint.settings.web:
            app, server_hook = self._prepare_web_server(blueprint, blueprint.settings.web)
            run_hooks = [*run_hooks, server_hook]
        else:
            app = App(blueprint, SYSTEM_CLOCK)
        components_of(app).reloader.restart = self.on_structural_change
        self.could_not_start = has_started = False
        if blueprint.main and needs_main_loop(blueprint.main):
            self._control.run_loop_here(app)
        try:
            with self._control.running(app, run_hooks):
                has_started = True
                mode = " in dev mode: edits apply at once" if blueprint.sources.options.dev else ""
                self.on_started(app)
                _log.info("Started %s%s", app.name, mode)
                status = self._run_until_stopped(app)
        except Interrupted:
            status = 0
        except Exception as error:
            self.could_not_start = not has_started
            _log.debug("The whole traceback", exc_info=error)
            show_failure("the app could not start" if self.could_not_start else "the app failed", error)
            return 1
        _log.info("Stopped %s", app.name)
        return status

    def prepare(self, blueprint: Blueprint) -> None:
        """Set up logging, and open the port before any job can run in an app that cannot serve."""
        configure_logging(blueprint.settings)
        for warning in blueprint.warnings:
            _log.warning("%s", warning)
        self.listen(blueprint)

    def listen(self, blueprint: Blueprint) -> None:
        """Make `listener` a socket for the blueprint's address, or None if it has no web app."""
        web = blueprint.settings.web
        if web and self.listener and self.listener.address == (web.host, web.port):
            return
        self.close_listener()
        if web:
            from scoutdi.web.server import listen

            report = blueprint.sources.files.report.for_recheck()
            self.listener = Listener((web.host, web.port), listen(web, report))

    def close_listener(self) -> None:
        if self.listener:
            self.listener.socket.close()
            self.listener = None

    def _prepare_web_server(self, blueprint: Blueprint, web: WebSettings) -> tuple[App, RunHook]:
        """Return the app, and the hook that serves its web app."""
        from scoutdi.web.server import serving
        from scoutdi.web.setup import app_to_serve, integrate

        assert self.listener
        listener = self.listener.socket
        is_shared = blueprint.sources.options.dev or web.workers > 1
        application, starter = integrate(web)
        app = app_to_serve(blueprint, starter)
        return app, lambda app: serving(app, web, application, listener, is_shared=is_shared)

    def _run_until_stopped(self, app: App) -> int:
        """Run `main`, or else wait for a stop or a restart. Reload on request, and return the exit status."""
        call = components_of(app).blueprint.main
        if call is None:
            self._start_time_limit()
            while not self.must_leave() and app.state is not State.STOPPED:  # It may stop itself.
                self._control.reload_if_requested(app)
                self._control.wait()
            return 0
        return MainCall(app, call, self._control).run(self._start_time_limit, lambda: self.must_restart)

    def must_leave(self) -> bool:
        """Return whether a stop or a restart is requested."""
        return self._control.is_stop_requested or self.must_restart

    def _start_time_limit(self) -> None:
        if self._limit is not None:
            self._control.stop_after(self._limit.total_seconds())

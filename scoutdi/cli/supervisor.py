"""Runs an app in this process for `scoutdi run`, with its time limit, `main` and web server."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.cli.logs import configure_logging
from scoutdi.cli.main_call import MainCall, needs_main_loop
from scoutdi.cli.output import show_failure
from scoutdi.cli.ownership import owns_process
from scoutdi.cli.plugin_ports import PluginPorts
from scoutdi.cli.process_control import ProcessControl, RunHook
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.listening import Listener, listen, refuse_clients, stop_listening
from scoutdi.concurrency.signals import Interrupted
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.web import WebSettings
from scoutdi.manifest.file_tracker import FileTracker

# How much longer a worker drains than its launcher, which has to close the port first.
_WORKER_DELAY_SECONDS = 1.0

_log = get_logger("scoutdi")


class Supervisor:
    """Runs an app until it has to stop.

    Attributes:
        run_hooks: Entered once the app has started, before its web app is served.
        listener: The web server's socket. It stays open after the app has stopped for a restart.
        plugin_ports: The sockets of the plugins, which stay open until `close`.
        is_worker: Whether a launcher and other workers have the sockets too.
        joins_other_workers: Whether those are serving already.
        on_started: Called with the app once it runs and serves.
        on_structural_change: In dev mode, called with the files of an edit that needs a restart.
        must_restart: Set this to stop the app, but not the process.
        could_not_start: Whether the last app has failed to start.
    """

    def __init__(self, control: ProcessControl, limit: timedelta | None = None) -> None:
        self.run_hooks: list[RunHook] = []
        self.listener: Listener | None = None
        self.plugin_ports = PluginPorts()
        self.is_worker = self.joins_other_workers = False
        self.on_started: Callable[[App], None] = lambda _: None
        self.on_structural_change: Callable[[FileTracker], None] | None = None
        self.must_restart = False
        self.could_not_start = False
        self._control = control
        self._limit = limit
        self._pid = os.getpid()
        self._is_dev = self._is_serving = False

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
        lifecycle_of(app).listeners = dict(self.plugin_ports.listeners)
        lifecycle_of(app).joins_other_workers = self.joins_other_workers
        lifecycle_of(app).owns_process = owns_process()
        self._is_dev = blueprint.sources.options.dev
        drain = blueprint.drain_seconds
        if drain and self.is_worker:
            drain += _WORKER_DELAY_SECONDS
        self.could_not_start = self._is_serving = has_started = False
        if blueprint.main and needs_main_loop(blueprint.main):
            self._control.run_loop_here(app)
        try:
            with self._control.running(app, run_hooks, self._before_stop):
                has_started = True
                self._control.drain_for(drain)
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
        self.plugin_ports.open(blueprint)

    def listen(self, blueprint: Blueprint) -> None:
        """Make `listener` a socket for the blueprint's address, or None if it has no web app."""
        web = blueprint.settings.web
        if web and self.listener and self.listener.address == (web.host, web.port):
            return
        self.close_listener()
        if web:
            report = blueprint.sources.files.report.for_recheck()
            self.listener = listen(web.host, web.port, web.host_location, web.port_location, report)

    def close_listener(self) -> None:
        if self.listener:
            self.listener.socket.close()
            self.listener = None

    def close(self) -> None:
        self.close_listener()
        self.plugin_ports.close()

    @property
    def _keeps_port(self) -> bool:
        """Whether the app stops for a restart, during which clients wait and are not refused."""
        if self._control.is_stop_requested:
            return self._control.is_handing_over
        return self._is_dev and (self.must_restart or not self._is_serving)  # A failed start awaits an edit.

    def _before_stop(self) -> None:
        """Refuse new clients, who would otherwise wait for the end of the stop, and then be reset."""
        if not self.listener or self._keeps_port or os.getpid() != self._pid:  # A fork's parent may serve on.
            return
        if not self.is_worker:
            refuse_clients(self.listener.socket)
        if not self._is_serving:
            self._release_port()

    def _release_port(self) -> None:
        if self.listener and not self.is_worker:
            stop_listening(self.listener.socket)
        self.close_listener()

    def _prepare_web_server(self, blueprint: Blueprint, web: WebSettings) -> tuple[App, RunHook]:
        """Return the app, and the hook that serves its web app."""
        from scoutdi.web.server import serving
        from scoutdi.web.setup import app_to_serve, integrate

        assert self.listener
        listener = self.listener.socket
        application, starter = integrate(web)
        app = app_to_serve(blueprint, starter)

        @contextmanager
        def server_hook(app: App) -> Iterator[None]:
            with serving(app, web, application, listener, lambda: self._keeps_port, self._release_port):
                self._is_serving = True
                yield

        return app, server_hook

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

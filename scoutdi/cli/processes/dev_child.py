"""A child of `scoutdi run --dev`: checks the app, and runs it once the launcher says so."""

import gc
import importlib
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from scoutdi.app import App, components_of
from scoutdi.cli.console_port import open_port, showing_console
from scoutdi.cli.options import check_with_routes
from scoutdi.cli.output import show_problems
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.processes import messages
from scoutdi.cli.processes.edit_finder import modules_named
from scoutdi.cli.processes.late_modules import check_imports, check_syntax
from scoutdi.cli.processes.launcher_link import LauncherLink
from scoutdi.cli.processes.own_modules import ImportReporter
from scoutdi.cli.supervisor import Supervisor
from scoutdi.concurrency.listening import Listener
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.reload.watched_files import WatchedFiles
from scoutdi.source.outline import read_outline

# What a spare imports while it waits. None of it is the app's, so no edit can outdate it.
_PRELOADED = (
    "yaml",
    "watchdog.observers",
    "scoutdi.web.server",
    "scoutdi.web.setup",
    "scoutdi.web.warnings",
    "scoutdi.source.checks",
)
_ANY_MODULE = r"(?!__pycache__)[^\W\d]\w*"

_log = get_logger("scoutdi")


def run_dev_child(options: LoadOptions, console_port: int | None) -> NoReturn:
    link = LauncherLink()
    imports = ImportReporter(options.path, link.send)
    imports.install()
    for name in _PRELOADED:
        with suppress(ImportError):  # The extra `web` is optional.
            importlib.import_module(name)
    gc.freeze()  # This shortens the collections at import and at exit, which a restart waits for.
    task = link.wait_for_task(_read_ahead)
    if not isinstance(task, messages.Check):
        raise SystemExit(0)
    importlib.invalidate_caches()
    control = ProcessControl()
    control.is_loading_quiet = not task.is_first  # The next save may overtake this check.
    control.run(_DevProcess(control, link, imports, options, task, console_port).run)


def _read_ahead(files: Sequence[str]) -> None:
    for file in files:
        read_outline(file)
        gc.freeze()


class _DevProcess:
    def __init__(
        self,
        control: ProcessControl,
        link: LauncherLink,
        imports: ImportReporter,
        options: LoadOptions,
        task: messages.Check,
        console_port: int | None,
    ) -> None:
        self._control = control
        self._link = link
        self._imports = imports
        self._options = options
        self._task = task
        self._console_port = console_port
        self._console = task.ports.console
        self._history: list[dict[str, Any]] | None = [] if task.is_first else None  # Set at the takeover.
        self._app: App | None = None
        self._supervisor = supervisor = Supervisor(control)
        supervisor.listener = task.ports.web
        supervisor.plugin_ports.listeners = task.ports.of_plugins
        supervisor.on_started = self._on_started
        supervisor.on_structural_change = lambda _: link.send(messages.NeedsRestart())

    def run(self) -> int:
        """Check the app, wait for the old process to end, run the app, and return the exit status."""
        self._link.obey(self._control, self._on_message)
        is_first = self._task.is_first
        if is_first:
            self._console = open_port(self._console_port)
        if (blueprint := self._check()) is None:
            return 1
        while self._history is None and not self._control.is_stop_requested:
            self._control.wait()
        if self._history is None:
            return 0
        with showing_console(self._supervisor, self._console, prints_url=is_first, history=self._history):
            status = self._run_app(blueprint)
        self._app = None  # The link's thread would keep the app's modules from being finalised.
        self._link.send(messages.Leaving(self._history))
        return status

    def _check(self) -> Blueprint | None:
        """Check the app and open its port, and tell the launcher the outcome. Return None if it is bad."""
        files = FileTracker(Report())
        edited = self._task.edited_modules
        try:
            check_syntax(edited, Report())
            blueprint = self._control.load(lambda: check_with_routes(self._options, files))
            self._control.load(lambda: check_imports(edited, self._imports, files.report.for_recheck()))
            self._listen_early(blueprint)
        except ManifestError as error:
            if self._task.is_first:
                raise
            self._link.send(messages.Checked(files.contents, error.problems))
            return None
        for scanned in blueprint.sources.importer.scanned_folders:
            for folder in (scanned, *scanned.glob("[!._]*/")):  # An empty one may get its first module.
                self._link.send(messages.LookedFor(folder, _ANY_MODULE, modules_named(folder, [_ANY_MODULE])))
        timeout = blueprint.settings.stop_timeout.total_seconds()
        self._link.send(messages.Checked(files.contents, stop_timeout=timeout))
        return blueprint

    def _listen_early(self, blueprint: Blueprint) -> None:
        """Open a new port while the old process serves. Only a new host for its own port has to wait."""
        web, old = blueprint.settings.web, self._supervisor.listener
        if not (web and old and web.port == old.socket.getsockname()[1]):
            self._supervisor.listen(blueprint)
        elif web.host != old.address[0]:
            self._supervisor.close_listener()
        else:  # The manifest may now name the port that was picked for `0`.
            self._supervisor.listener = Listener((web.host, web.port), old.socket)
        self._share_ports()

    def _share_ports(self) -> None:
        supervisor = self._supervisor
        ports = messages.Ports(supervisor.listener, self._console, supervisor.plugin_ports.listeners)
        self._link.send(messages.Listening(ports))

    def _run_app(self, blueprint: Blueprint) -> int:
        try:
            status = self._supervisor.run(blueprint)
            could_not_start = self._supervisor.could_not_start
        except ManifestError as error:
            show_problems(error.problems, to_stderr=True)
            status, could_not_start = 1, True
        if could_not_start and not self._task.is_first:
            self._wait_for_edit(blueprint.sources.files)
        return status

    def _on_started(self, app: App) -> None:
        self._app = app
        self._share_ports()
        self._imports.report_unseen()
        self._link.send(messages.Started())

    def _wait_for_edit(self, files: FileTracker) -> None:
        """Keep the ports open after a failed start. The launcher watches the files, but not the listings."""
        self._share_ports()
        self._link.send(messages.StartFailed())
        files.contents = {}
        watched = WatchedFiles(files)
        seen: list[Path] = []
        while not self._control.is_stop_requested:
            self._control.wait()
            if (changed := watched.changed_paths()) != seen:
                seen = changed
                self._link.send(messages.NeedsRestart())

    def _on_message(self, message: object) -> None:
        if isinstance(message, messages.TakeOver):
            self._history = list(message.history)
            self._control.wake()
        elif isinstance(message, messages.Watching):
            _log.info("Waiting for an edit")
        elif isinstance(message, messages.ReportEdit):
            error = ManifestError(message.problems)
            if self._app:
                report = components_of(self._app).reloader.report_failed_edit
                # On a thread of its own, as an observer may hang, and this one must go on hearing a stop.
                threading.Thread(target=report, args=(error,), name="scoutdi-report", daemon=True).start()
            else:
                _log.error("%s", error)

"""Dev mode where no child process can take over: on Windows, or when a program has called the command.

A structural change restarts the app in this process, and imports the app's own modules again.
"""

import sys
from functools import partial

from scoutdi.cli.options import check_with_routes
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.supervisor import Supervisor
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.loading.blueprint import Blueprint
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.reload.watched_files import WatchedFiles

_log = get_logger("scoutdi")


class InPlaceRestarter:
    """Runs one app after another with the same supervisor."""

    def __init__(self, control: ProcessControl, supervisor: Supervisor, blueprint: Blueprint) -> None:
        self._control = control
        self._supervisor = supervisor
        self._blueprint = blueprint
        supervisor.on_structural_change = self._restart

    def run(self) -> int:
        """Run the app until it stops for another reason than a restart, and return the exit status."""
        supervisor = self._supervisor
        status = supervisor.run(self._blueprint)
        while supervisor.must_restart and not self._control.is_stop_requested:
            supervisor.must_restart = False
            status = supervisor.run(self._blueprint)
            if supervisor.could_not_start:
                self._wait_for_fix()
        return status

    def _restart(self, files: FileTracker) -> None:
        if not self._supervisor.must_restart:
            self._reimport_and_check(files)
            _log.info("The app's structure has changed; restarting")
            self._control.wake()

    def _wait_for_fix(self) -> None:
        """After a failed restart, poll the files until an edit passes the check or a stop is requested."""
        _log.info("Waiting for an edit")
        files = self._blueprint.sources.files
        watched_files = WatchedFiles(files)
        while not self._supervisor.must_leave():
            self._control.wait()
            if watched_files.changed():
                attempt_files = FileTracker(Report())
                try:
                    self._control.load(partial(self._reimport_and_check, attempt_files))
                except ManifestError as error:
                    _log.error("%s", error)
                watched_files = WatchedFiles(files, attempt_files)

    def _reimport_and_check(self, files: FileTracker) -> None:
        """Check the manifest with fresh modules, and ask for a restart. A failure puts the old ones back."""
        sources = self._blueprint.sources
        importer = sources.importer
        files.track_source_files(importer.source_folders())
        modules = importer.unload_modules(importer.source_roots())
        try:
            self._blueprint = check_with_routes(sources.options, files)
        except ManifestError:
            importer.unload_modules(importer.source_roots())
            sys.modules.update(modules)
            raise
        self._supervisor.must_restart = True

"""Watches an app's files on a background thread, and calls back when one of them changes.

File events only wake the thread, which finds the change by comparing contents. So it does not matter which
name an event carries, as with a save by rename or a swapped link.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from scoutdi.diagnostics.secrets import get_logger
from scoutdi.reload.open_files import OpenFiles
from scoutdi.reload.watched_files import WatchedFiles

_QUIET_SECONDS = 0.02
# The polling interval when file events are on, since a mount may accept a watch and send nothing.
_SAFETY_SECONDS = 1.0
_FALLBACK_POLL_SECONDS = 0.25
_THREAD_JOIN_SECONDS = 10
_CALLBACK_JOIN_SECONDS = 0.1
_OBSERVER_JOIN_SECONDS = 2
_READ_EVENTS = ("opened", "closed_no_write")

_log = get_logger("scoutdi.reload")


class FileWatcher:
    """Calls `on_change` with the watcher itself, when the watched files have changed.

    If `poll` is given, the watcher polls at that interval and uses no file events.
    """

    def __init__(
        self,
        watched_files: Callable[[], WatchedFiles],
        on_change: Callable[["FileWatcher"], None],
        poll: timedelta | None,
    ) -> None:
        self.open_files = OpenFiles()
        self._watched_files = watched_files
        self._on_change = on_change
        self._poll_seconds = _SAFETY_SECONDS if poll is None else poll.total_seconds()
        self._uses_events = poll is None
        self._observer: Any = None
        self._watches: dict[tuple[Path, int], Any] = {}
        self._is_in_callback = False
        self._woken = threading.Event()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="scoutdi-watcher", daemon=True)

    @property
    def is_stopped(self) -> bool:
        return self._stopped.is_set()

    def start(self) -> None:
        self._watch_folders()
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._woken.set()
        if self._thread is not threading.current_thread():
            # A reload may hang. It is the container that waits for one, before it destroys the beans.
            self._thread.join(_CALLBACK_JOIN_SECONDS if self._is_in_callback else _THREAD_JOIN_SECONDS)
        if self._is_in_callback:
            self._close_observer()

    def dispatch(self, event: Any) -> None:
        """Wake the thread for any file event except a read. Called by watchdog."""
        self.open_files.note(event)
        if event.event_type not in _READ_EVENTS:
            self._woken.set()

    def _run(self) -> None:
        while not self._stopped.is_set():
            self._woken.clear()
            try:
                self._watch_folders()
                if self._watched_files().changed():
                    self._report_change()
                    self._woken.set()  # There may be new folders, and writes that came meanwhile.
            except Exception:
                _log.exception("Reloading failed")
            # A busy file in a watched folder, such as a log, must not keep this thread spinning.
            self._stopped.wait(_QUIET_SECONDS)
            if not self._stopped.is_set():
                self._woken.wait(self._poll_seconds)
        self._close_observer()

    def _report_change(self) -> None:
        self._is_in_callback = True
        try:
            if not self._stopped.is_set():
                self._on_change(self)
        finally:
            self._is_in_callback = False

    def _watch_folders(self) -> None:
        """Bring watchdog's watches up to date, or fall back to polling if file events are not available."""
        if not self._uses_events:
            return
        try:
            if self._observer is None:
                from watchdog.observers import Observer

                self._observer = Observer()
                self._observer.start()
            # The key includes the inode, as a watch dies with its folder even if a new folder takes the name.
            wanted = {(folder, folder.stat().st_ino) for folder in self._watched_files().folders()}
            for key in self._watches.keys() - wanted:
                with suppress(KeyError):
                    self._observer.unschedule(self._watches.pop(key))
            for folder, inode in wanted - self._watches.keys():
                self._watches[folder, inode] = self._observer.schedule(self, str(folder))
        except (FileNotFoundError, NotADirectoryError):
            self._woken.set()  # The folder was just removed. The next pass watches its parent.
        except OSError as error:
            _log.warning("File events are not to be had (%s); looking for edits four times a second", error)
            self._uses_events = False
            self._poll_seconds = _FALLBACK_POLL_SECONDS
            self._close_observer()

    def _close_observer(self) -> None:
        observer, self._observer = self._observer, None
        if observer is not None and observer.is_alive():
            observer.stop()
            observer.join(timeout=_OBSERVER_JOIN_SECONDS)

"""Finds the edits for which the launcher of dev mode tries a restart.

It polls. A watch for each folder of a large app would use up the system's file watches.
"""

import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker, read_bytes_or_none
from scoutdi.reload.open_files import OpenFiles
from scoutdi.reload.saving import wait_until_saved
from scoutdi.reload.watched_files import WatchedFiles, file_stamp

_MIN_POLL_SECONDS = 0.04
_MAX_POLL_SECONDS = 1.0
_IDLE_FACTOR = 40  # How much longer a pause lasts than a look at the files.


class CodeEdits:
    """The app's own modules, as its processes have last seen them, and the places where one may appear."""

    def __init__(self) -> None:
        self.poll_seconds = _MIN_POLL_SECONDS
        self._contents: dict[Path, bytes | None] = {}
        self._patterns: defaultdict[Path, set[str]] = defaultdict(set)
        self._present: set[Path] = set()  # The matches of the patterns that are known.
        self._watched: WatchedFiles | None = None

    def add_module(self, path: Path, content: bytes | None) -> bool:
        """Note what a process has imported. Return whether it is an edit, which `take` will not find."""
        is_edit = self._contents.get(path, content) != content
        if is_edit or path not in self._contents:
            self._contents[path] = content
            self._watched = None
        return is_edit

    def add_pattern(self, folder: Path, pattern: str, present: Iterable[Path]) -> None:
        if pattern not in self._patterns[folder]:
            self._patterns[folder].add(pattern)
            self._present.update(present)
            self._watched = None

    def _snapshot(self) -> WatchedFiles:
        if self._watched is None:
            files = FileTracker(Report())
            files.contents = self._contents
            for folder, patterns in self._patterns.items():
                present = [path for path in self._present if path.parent == folder]
                files.listings.append((folder, partial(modules_named, folder, patterns), present))
            self._watched = WatchedFiles(files)
        return self._watched

    def take(self, is_interrupted: Callable[[], bool]) -> list[Path]:
        """Return the modules that have been edited, added or removed since the last call, once saved."""
        watched = self._snapshot()
        began = time.thread_time()
        has_changed = watched.changed()
        pause = (time.thread_time() - began) * _IDLE_FACTOR
        self.poll_seconds = min(max(pause, _MIN_POLL_SECONDS), _MAX_POLL_SECONDS)
        if not has_changed or wait_until_saved(watched, OpenFiles(), is_interrupted) is None:
            return []
        self._watched = None
        edited = watched.changed_paths()
        for path in edited:
            if path in self._contents:
                self._contents[path] = read_bytes_or_none(path)
            if path in modules_named(path.parent, self._patterns.get(path.parent, ())):
                self._present.add(path)
            else:
                self._present.discard(path)
        return edited


class FailedAttempt(NamedTuple):
    """The files of a process that has failed its check or its start. Saving one asks for another try."""

    data: WatchedFiles
    is_data_known: bool
    stamps: dict[Path, object]

    @classmethod
    def of(cls, data: dict[Path, bytes | None] | None, modules: set[Path]) -> "FailedAttempt":
        files = FileTracker(Report())
        files.contents = data or {}
        stamps: dict[Path, object] = {path: file_stamp(path) for path in (*files.contents, *modules)}
        return cls(WatchedFiles(files), data is not None, stamps)

    def is_saved_again(self, is_interrupted: Callable[[], bool]) -> bool:
        """Return whether a file has been saved, even unchanged: the cause may have been outside the files."""
        if self.data.changed() or any(file_stamp(path) != stamp for path, stamp in self.stamps.items()):
            return wait_until_saved(self.data, OpenFiles(), is_interrupted) is not None
        return False


def modules_named(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Return the modules and folders in `folder` whose names match one of the regular expressions."""
    expression = re.compile(rf"({'|'.join(patterns)})(\.py)?")
    try:
        return [folder / name for name in os.listdir(folder) if expression.fullmatch(name)]  # noqa: PTH208
    except OSError:
        return []

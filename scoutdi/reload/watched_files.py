"""Tells whether the files that a load looked at would now give something else."""

import time
from pathlib import Path
from typing import NamedTuple

from scoutdi.manifest.files import FileTracker, content_of, identity

# Some file systems keep times to the second or worse, so a recent stamp may hide a second write.
_TIMESTAMP_RESOLUTION_NS = 3_000_000_000


class _FileStamp(NamedTuple):
    size: int
    ctime_ns: int
    mtime_ns: int
    inode: int


class WatchedFiles:
    def __init__(self, *trackers: FileTracker) -> None:
        """Of several reads, the later ones count."""
        self._contents = {path: content for tracker in trackers for path, content in tracker.contents.items()}
        self._listings = [(list_paths, paths) for _, list_paths, paths in trackers[-1].listings]
        self._listed_folders = {folder for tracker in trackers for folder, _, _ in tracker.listings}
        self._verified_stamps: dict[Path, _FileStamp | None] = {}
        for path in self._contents.keys() - trackers[-1].contents.keys():
            self._contents[path] = content_of(path)  # The last read did not get this far.

    def changed(self) -> bool:
        if any(self._has_changed(path) for path in self._contents):
            return True
        return any(list_paths() != paths for list_paths, paths in self._listings)

    def stamps(self) -> list[_FileStamp | None]:
        """Equal twice in a row once nobody is writing."""
        return [_stamp(path) for path in [*self._contents, *self._list_paths()]]

    def seems_mid_save(self) -> bool:
        """Whether a file has gone or is empty, as it is for a moment in the course of many saves."""
        had_content = [path for path, content in self._contents.items() if content]
        new = [path for path in self._list_paths() if path not in self._contents]
        stamps = (_stamp(path) for path in [*had_content, *new])
        return any(stamp is None or stamp.size == 0 for stamp in stamps)

    def folders(self) -> set[Path]:
        """Where a change would show: beside each file, and beside the target of each link."""
        parents = {folder for path in self._contents for folder in (path.parent, Path(identity(path)).parent)}
        return {_nearest_existing(folder) for folder in parents | self._listed_folders}

    def _list_paths(self) -> list[Path]:
        return [path for list_paths, _ in self._listings for path in list_paths()]

    def _has_changed(self, path: Path) -> bool:
        stamp = _stamp(path)
        if path in self._verified_stamps and self._verified_stamps[path] == stamp:
            return False
        if content_of(path) != self._contents[path]:
            return True
        if stamp is None or time.time_ns() - stamp.ctime_ns > _TIMESTAMP_RESOLUTION_NS:
            self._verified_stamps[path] = stamp
        return False


def _nearest_existing(folder: Path) -> Path:
    return next(candidate for candidate in (folder, *folder.parents) if candidate.is_dir())


def _stamp(path: Path) -> _FileStamp | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return _FileStamp(status.st_size, status.st_ctime_ns, status.st_mtime_ns, status.st_ino)

"""A snapshot of the files that the app was loaded from, which `watcher` compares with the disk."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scoutdi.manifest.file_tracker import FileTracker, read_bytes_or_none, real_path

# Some file systems keep times to the second or worse, so a recent stamp may hide a second write.
_TIMESTAMP_RESOLUTION_NS = 3_000_000_000


class FileStamp(NamedTuple):
    """The metadata that shows cheaply whether a file may have changed."""

    size: int
    ctime_ns: int
    mtime_ns: int
    inode: int


class FileEdit(NamedTuple):
    """A file's earlier and present content. None means that it is missing or unreadable."""

    path: Path
    before: bytes | None
    now: bytes | None


class WatchedFiles:
    """The file contents and folder listings that a load saw, to compare with what is on disk now."""

    def __init__(self, *trackers: FileTracker) -> None:
        """Combine what several loads read, oldest first. Where they differ, the later load counts."""
        self._contents = {path: content for tracker in trackers for path, content in tracker.contents.items()}
        self._listings = [(list_paths, paths) for _, list_paths, paths in trackers[-1].listings]
        self._listed_folders = {folder for tracker in trackers for folder, _, _ in tracker.listings}
        self._first_contents = trackers[0].contents
        self._verified_stamps: dict[Path, FileStamp | None] = {}
        for path in self._contents.keys() - trackers[-1].contents.keys():
            self._contents[path] = read_bytes_or_none(path)  # The last load failed before it read this file.

    def __contains__(self, path: Path) -> bool:
        return path in self._contents

    def changed(self) -> bool:
        """Return whether the content of a file, or the listing of a folder, is different now."""
        return any(self._changed_paths())

    def changed_paths(self) -> list[Path]:
        """Return the files that have another content now, or have entered or left a listing."""
        return list(dict.fromkeys(self._changed_paths()))

    def stamps(self) -> list[FileStamp | None]:
        """Return the stamps of all the files. Two calls give equal lists once nothing is writing."""
        return [file_stamp(path) for path in [*self._contents, *self._list_paths()]]

    def edits(self) -> list[FileEdit]:
        """Return the files that the oldest load did not read, or that have another content now."""
        edits = []
        for path in dict.fromkeys([*self._contents, *self._list_paths()]):
            before = self._first_contents.get(path, self._contents.get(path))
            now = read_bytes_or_none(path)
            if now != before or path not in self._first_contents:
                edits.append(FileEdit(path, before, now))
        return edits

    def folders(self) -> set[Path]:
        """Return the folders to watch: the listed ones, and those of each file and each link's target."""
        parents = {
            folder for path in self._contents for folder in (path.parent, Path(real_path(path)).parent)
        }
        return {_nearest_existing(folder) for folder in parents | self._listed_folders}

    def _changed_paths(self) -> Iterator[Path]:
        yield from filter(self._has_changed, self._contents)
        for list_paths, paths in self._listings:
            yield from sorted(set(list_paths()).symmetric_difference(paths))

    def _list_paths(self) -> list[Path]:
        return [path for list_paths, _ in self._listings for path in list_paths()]

    def _has_changed(self, path: Path) -> bool:
        """Compare the file's content, unless it has the same stamp as when it last proved unchanged."""
        stamp = file_stamp(path)
        if path in self._verified_stamps and self._verified_stamps[path] == stamp:
            return False
        if read_bytes_or_none(path) != self._contents[path]:
            return True
        if stamp is None or time.time_ns() - stamp.ctime_ns > _TIMESTAMP_RESOLUTION_NS:
            self._verified_stamps[path] = stamp
        return False


def _nearest_existing(folder: Path) -> Path:
    """Return the folder, or its nearest ancestor if the folder does not exist."""
    return next(candidate for candidate in (folder, *folder.parents) if candidate.is_dir())


def file_stamp(path: Path) -> FileStamp | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return FileStamp(status.st_size, status.st_ctime_ns, status.st_mtime_ns, status.st_ino)

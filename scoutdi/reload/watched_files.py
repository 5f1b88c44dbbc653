"""Tells whether the files that a load looked at would now give something else."""

import time
from pathlib import Path

from scoutdi.manifest.files import FileTracker, content_of, identity

_Stamp = tuple[int, int, int, int] | None

# Some file systems keep times to the second or worse, so a recent stamp may hide a second write.
_COARSEST_NS = 3_000_000_000


class WatchedFiles:
    def __init__(self, *reads: FileTracker) -> None:
        """Of several reads, the later ones count."""
        self._contents = {path: content for files in reads for path, content in files.contents.items()}
        self._listings = [(find, found) for _, find, found in reads[-1].listings]
        self._listed = {folder for files in reads for folder, _, _ in files.listings}
        self._verified: dict[Path, _Stamp] = {}
        for path in self._contents.keys() - reads[-1].contents.keys():
            self._contents[path] = content_of(path)  # The last read did not get this far.

    def changed(self) -> bool:
        return any(map(self._differs, self._contents)) or any(
            find() != found for find, found in self._listings
        )

    def stamps(self) -> list[_Stamp]:
        """Equal twice in a row once nobody is writing."""
        return [_stamp(path) for path in [*self._contents, *self._listed_now()]]

    def look_unfinished(self) -> bool:
        """Whether a file has gone or is empty, as it is for a moment in the course of many saves."""
        emptied = [path for path, content in self._contents.items() if content]
        new = [path for path in self._listed_now() if path not in self._contents]
        return any((stamp := _stamp(path)) is None or stamp[0] == 0 for path in [*emptied, *new])

    def folders(self) -> set[Path]:
        """Where a change would show: beside each file, and beside the target of each link."""
        parents = {folder for path in self._contents for folder in (path.parent, Path(identity(path)).parent)}
        return {
            next(each for each in (folder, *folder.parents) if each.is_dir())
            for folder in parents | self._listed
        }

    def _listed_now(self) -> list[Path]:
        return [path for find, _ in self._listings for path in find()]

    def _differs(self, path: Path) -> bool:
        stamp = _stamp(path)
        if path in self._verified and self._verified[path] == stamp:
            return False
        if content_of(path) != self._contents[path]:
            return True
        if stamp is None or time.time_ns() - stamp[1] > _COARSEST_NS:
            self._verified[path] = stamp
        return False


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_ctime_ns, status.st_mtime_ns, status.st_ino

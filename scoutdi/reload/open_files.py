"""Finds out whether a process has a file open for writing, and whether a rename has put a file in place."""

import os
import signal
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from scoutdi.manifest.file_tracker import real_path

# These refuse a lease for reasons of their own, which would look like a writer.
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb")


class OpenFiles:
    """Asks the system about a file's writers. If it will not tell, goes by the noted file events."""

    def __init__(self) -> None:
        self._open_counts: Counter[str] = Counter()
        self._written: set[str] = set()  # The open files that have changed since they were opened.
        self._renamed: frozenset[str] = frozenset()  # The targets of the renames since a file was written.

    def note(self, event: Any) -> None:
        """Take in one of watchdog's events. Only on Linux do they include opening and closing."""
        event_type, path = event.event_type, event.src_path
        if event_type == "moved":
            self._renamed |= {event.dest_path}
        elif event_type in ("created", "modified") and not event.is_directory:
            self.forget_renames()
        if event_type == "opened":
            self._open_counts[path] += 1
        elif event_type == "modified":
            if path in self._open_counts:  # Otherwise only its times or permissions have changed.
                self._written.add(path)
        elif event_type == "closed_no_write" and self._open_counts[path] > 1:
            self._open_counts[path] -= 1
        else:
            self._open_counts.pop(path, None)
            self._written.discard(path)

    def forget_renames(self) -> None:
        self._renamed = frozenset()

    def was_renamed(self, path: Path) -> bool:
        """Return whether a rename has put the file in place, or a link that leads to it."""
        target = Path(real_path(path))
        return any(target.is_relative_to(real_path(Path(each))) for each in self._renamed) and target.exists()

    def has_writer(self, path: Path) -> bool:
        """Return whether the file is known to be open for writing."""
        if (answer := _refuses_read_lease(path)) is not None:
            return answer
        return str(path) in self._written or real_path(path) in self._written


def _refuses_read_lease(path: Path) -> bool | None:
    """Return whether Linux refuses a read lease because of a writer, or None if that cannot be told.

    Only the file's owner and a process with `CAP_LEASE` may ask for a lease.
    """
    if sys.platform != "linux":
        return None
    import fcntl

    with suppress(OSError, ValueError):
        if not path.is_file():
            return False
        with path.open("rb", buffering=0) as file:
            # A writer that comes during the lease causes a signal. SIGIO, the default, would end the process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return None if _is_on_network(os.fstat(file.fileno()).st_dev) else True
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
            return False
    return None


def _is_on_network(device: int) -> bool:
    number = f"{os.major(device)}:{os.minor(device)}"
    for line in Path("/proc/self/mountinfo").read_text(encoding="utf-8", errors="replace").split("\n"):
        mount, _, file_system = line.partition(" - ")
        if mount.split()[2:3] == [number]:
            return file_system.startswith(_NETWORK_FILE_SYSTEMS)
    return False

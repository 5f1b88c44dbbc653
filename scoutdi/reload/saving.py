"""Waits until edited files seem completely written, so that a reload does not apply half of an edit."""

import time
from collections.abc import Callable

from scoutdi.diagnostics.problems import display_path
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.reload.open_files import OpenFiles
from scoutdi.reload.watched_files import FileEdit, FileStamp, WatchedFiles

# How long the files must stay unchanged: after an ordinary edit, if one looks cut short, and if one is open.
_QUIET_SECONDS = 0.02
_CUT_SHORT_SECONDS = 2.0
_OPEN_SECONDS = 10.0
# How long to wait for files that never stay unchanged: if they have stopped growing, and in any case.
_REWRITING_SECONDS = 2.0
_MAX_SECONDS = 60.0

_log = get_logger("scoutdi.reload")


def wait_until_saved(
    files: WatchedFiles, open_files: OpenFiles, is_stopped: Callable[[], bool]
) -> list[FileStamp | None] | None:
    """Wait until nothing seems to be writing, and return the files' stamps. Return None once `is_stopped`."""
    began = changed_at = grew_at = time.monotonic()
    stamps, edits = files.stamps(), files.edits()
    largest_size = _total_size(stamps)
    longest_pause = 0.0
    open_file = None
    short_files = [edit.path for edit in edits if _looks_cut_short(edit)]
    while True:
        time.sleep(_QUIET_SECONDS)
        if is_stopped():
            return None
        now, previous_stamps, stamps = time.monotonic(), stamps, files.stamps()
        if stamps != previous_stamps:
            # A writer that has paused between pieces may do so again, unless it shows its end by closing.
            if not open_file:
                longest_pause = max(longest_pause, now - changed_at)
            changed_at, edits = now, files.edits()
            short_files = [edit.path for edit in edits if _looks_cut_short(edit)]
            if (size := _total_size(stamps)) > largest_size:
                grew_at, largest_size = now, size
        open_file = next((edit.path for edit in edits if open_files.has_writer(edit.path)), None)
        if open_file:
            is_saved = now - changed_at >= _OPEN_SECONDS
        elif not all(map(open_files.was_renamed, short_files)):
            is_saved = now - changed_at >= _CUT_SHORT_SECONDS
        else:
            quiet_seconds = min(max(2 * longest_pause, _QUIET_SECONDS), _CUT_SHORT_SECONDS)
            is_saved = now - changed_at >= quiet_seconds or now - grew_at >= _REWRITING_SECONDS
        if is_saved or now - began >= _MAX_SECONDS:
            if open_file:
                _log.warning(
                    "'%s' is read as it is now, though it is still open for writing; close it after an edit",
                    display_path(str(open_file)),
                )
            open_files.forget_renames()
            return stamps


def _looks_cut_short(edit: FileEdit) -> bool:
    """Return whether the file has become missing or empty, or seems to have lost its end."""
    path, before, now = edit
    if now == before:
        return False
    if not now:
        return True
    if not before or path.suffix == ".py":  # Code often loses its last lines, and a restart checks it.
        return False
    if before.startswith(now) or (before.endswith(b"\n") and not now.endswith(b"\n")):
        return True
    old_lines, new_lines = before.strip().splitlines(), now.strip().splitlines()
    return len(new_lines) < len(old_lines) and new_lines[-1:] != old_lines[-1:]


def _total_size(stamps: list[FileStamp | None]) -> int:
    return sum(stamp.size for stamp in stamps if stamp)

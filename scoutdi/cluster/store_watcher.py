"""Polls until another process creates the default SQLite store, so that this process can receive events.

That is how an app without a configured store learns that another process has published an event.
"""

import os
import threading
from collections.abc import Callable
from pathlib import Path

_POLL_SECONDS = 0.25


class StoreFileWatcher:
    """Polls for `file` on its own thread, and calls `on_found` there once the file exists."""

    def __init__(self, file: Path, on_found: Callable[[], object]) -> None:
        self._file = file
        self._on_found = on_found
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._poll, name="scoutdi-store-watcher", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _poll(self) -> None:
        while not self._stopped.wait(_POLL_SECONDS):
            if os.path.exists(self._file):  # noqa: PTH110  (`Path.exists` can raise)
                self._on_found()
                return

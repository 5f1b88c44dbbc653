"""Warns of a cleanup that seems to hang, at the app's stop or at a refresh, and names its bean."""

import threading
import time
from typing import Self

from scoutdi.beans.container.instance_cache import Cleanup, run_cleanups
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps
from scoutdi.diagnostics.secrets import get_logger

_SLOW_SECONDS = 3.0
_JOIN_SECONDS = 1.0

_log = get_logger("scoutdi.beans")


class CleanupWatch:
    """Runs cleanups inside a `with` block, while one thread watches how long each of them takes.

    It has to be a thread, because a cleanup may block the event loop.
    """

    def __init__(self) -> None:
        self._running: tuple[BeanDefinition, float] | None = None  # The bean, and when to warn of it.
        self._ended = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        if self._thread and self._thread.is_alive():
            self._thread.join(_JOIN_SECONDS)

    def run(self, cleanups: list[Cleanup], error: BaseException | None) -> Steps[list[BaseException]]:
        """Do as `run_cleanups` does, under watch."""
        failures: list[BaseException] = []
        while cleanups:
            cleanup = cleanups.pop()
            self._running = cleanup[1], time.monotonic() + _SLOW_SECONDS
            self._start_thread()
            failures += yield run_cleanups([cleanup], error)
            self._running = None
        return failures

    def _start_thread(self) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._watch, name="scoutdi-cleanup-watch", daemon=True)
            try:  # noqa: SIM105
                self._thread.start()
            except RuntimeError:  # No thread starts while Python exits, and the cleanups must still run.
                pass

    def _watch(self) -> None:
        reported, seconds = None, _SLOW_SECONDS
        while not self._ended.wait(seconds):
            running, seconds = self._running, _SLOW_SECONDS
            if running is None or running is reported:
                continue
            definition, deadline = running
            if (seconds_left := deadline - time.monotonic()) > 0:
                seconds = seconds_left
            else:
                reported = running
                _log.warning(
                    "Destroying bean %s has taken %g seconds so far; check what its cleanup is waiting for",
                    definition,
                    _SLOW_SECONDS,
                )

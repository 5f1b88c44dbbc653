"""Keeps the threads and children that outlive the app from keeping the process alive.

At exit, Python waits without limit for non-daemon threads, for executors and for the children of
`multiprocessing`. That wait is interrupted here, and not skipped, so the `atexit` handlers still run.
"""

import atexit
import logging
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from scoutdi.cluster.exit_hooks import EXIT_HOOKS
from scoutdi.concurrency.process_exit import exit_now, flush_output
from scoutdi.concurrency.signals import Interrupted
from scoutdi.diagnostics.problems import quoted
from scoutdi.diagnostics.secrets import get_logger

_TERMINATE_SECONDS = 1.0  # The time between a child's SIGTERM and its SIGKILL.
_FLUSH_SECONDS = 2.0
_POLL_SECONDS = 0.02

_log = get_logger("scoutdi")


def awaited_threads() -> set[threading.Thread]:
    """Return the threads that are no daemons, other than the main thread and those of `asyncio.to_thread`."""
    threads = set(threading.enumerate()) - {threading.main_thread()}
    return {thread for thread in threads if not thread.daemon and not thread.name.startswith("asyncio_")}


def children() -> set[Any]:
    """Return the living children of `multiprocessing`, which include the workers of process pools."""
    active_children = getattr(sys.modules.get("multiprocessing"), "active_children", None)
    return set(active_children()) if active_children else set()


def kill_children() -> None:
    for child in children():
        with suppress(ValueError):  # Another thread has just closed it.
            child.kill()


def force_exit(status: int) -> NoReturn:
    """End the process without its main thread. Stuck persistent runs are still handed over."""

    def flush() -> None:
        flush_output()
        logging.shutdown()

    try:
        _end_children()
        for hook in list(EXIT_HOOKS):
            hook()
    finally:
        exit_now(status, _FLUSH_SECONDS, flush)


def _end_children() -> None:
    if remaining := children():
        names = sorted(child.name for child in remaining)
        _log.warning("Still running after the stop, and ended: child process %s", quoted(names))
    for child in remaining:
        with suppress(ValueError):
            child.terminate()
    deadline = time.monotonic() + _TERMINATE_SECONDS
    while children() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    kill_children()


class ProcessExit:
    """The exit of the process with `status`. The main thread creates it just before it begins to exit."""

    def __init__(self, status: int) -> None:
        self._status = status
        self._threads_joined = threading.Event()
        atexit.register(self._threads_joined.set)  # The newest handler runs first.

    def hurry(self, interrupt_main_thread: Callable[[Callable[[], bool]], None], patience: float) -> NoReturn:
        """End Python's waits. Then give the `atexit` handlers `patience` seconds. Call this on a thread."""
        _end_children()
        if not self._threads_joined.wait(_POLL_SECONDS):
            others = set(threading.enumerate()) - {threading.main_thread()}
            names = sorted(thread.name for thread in others if not thread.name.startswith("scoutdi-"))
            if names:
                _log.warning("Still running after the stop, and left behind: thread %s", quoted(names))
            atexit.register(lambda _: None, _ExitAfterHandlers(self._status))
            _silence_interrupted()
            interrupt_main_thread(lambda: not self._threads_joined.is_set())
        time.sleep(patience)
        _log.warning("An atexit handler has not returned, and is left behind")
        force_exit(self._status)


class _ExitAfterHandlers:
    """Ends the process when `atexit` drops it, which is after the last handler has run.

    Python would go on to close the standard streams, and abort if a thread that was left behind uses one.
    """

    def __init__(self, status: int) -> None:
        self._status = status

    def __del__(self) -> None:
        flush_output()
        exit_now(self._status, 0)


def _silence_interrupted() -> None:
    """Keep Python from printing the exception that ends its wait for the threads."""
    report = sys.unraisablehook

    def report_others(unraisable: Any) -> None:
        if not isinstance(unraisable.exc_value, Interrupted):
            report(unraisable)

    sys.unraisablehook = report_others

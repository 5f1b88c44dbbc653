"""The one lock of the job engine, which keeps users' code outside."""

import threading
import time
from collections.abc import Callable

from scoutdi.diagnostics.secrets import get_logger

_RETRY_SECONDS = 0.0001

_log = get_logger("scoutdi.jobs")


class _ThreadState(threading.local):
    callback_depth = 0


_thread_state = _ThreadState()


class SchedulerLock:
    """A lock that makes the calls put off with `call_after_release` once it is released."""

    __slots__ = ("_lock", "_pending_calls")

    def __init__(self) -> None:
        # Re-entrant only so that a finalizer or a signal handler that calls in cannot hang its thread.
        self._lock = threading.RLock()
        self._pending_calls: list[Callable[[], object]] = []

    def __enter__(self) -> None:
        # A thread that blocks on a lock gets it while it lacks the GIL. The others then queue up
        # behind it, and from there on each use of the lock costs a thread switch.
        while not self._lock.acquire(False):
            time.sleep(_RETRY_SECONDS)

    def __exit__(self, error_type: object, error: object, traceback: object) -> None:
        if not self._pending_calls:
            self._lock.release()
            return
        calls, self._pending_calls = self._pending_calls, []
        self._lock.release()
        _thread_state.callback_depth += 1
        try:
            for call in calls:
                call_and_log_errors(call)
        finally:
            _thread_state.callback_depth -= 1

    def call_after_release(self, call: Callable[[], object]) -> None:
        self._pending_calls.append(call)


def is_in_callback() -> bool:
    """Whether this thread is inside an observer or a callback, with others perhaps queued behind it."""
    return _thread_state.callback_depth > 0


def call_and_log_errors(call: Callable[..., object], *args: object) -> None:
    try:
        call(*args)
    except KeyboardInterrupt:
        raise
    except BaseException:
        _log.exception("A job's observer or callback failed")

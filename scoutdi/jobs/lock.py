"""The scheduler's one lock, which defers calls to user code until it is released."""

import threading
import time
from collections.abc import Callable

from scoutdi.diagnostics.secrets import get_logger

_RETRY_SECONDS = 0.0001

_log = get_logger("scoutdi.jobs")


class _ThreadState(threading.local):
    """Counts how deeply the current thread is nested in deferred calls."""

    callback_depth = 0


_thread_state = _ThreadState()


class SchedulerLock:
    """Protects all scheduler state. Observers and callbacks must not run while it is held.

    Queue such calls with `call_after_release`. The thread that releases the lock then makes them.
    """

    __slots__ = ("_lock", "_pending_calls")

    def __init__(self) -> None:
        # Re-entrant only so that a finalizer or a signal handler that calls in cannot hang its thread.
        self._lock = threading.RLock()
        self._pending_calls: list[Callable[[], object]] = []

    def __enter__(self) -> None:
        # Poll, to avoid a lock convoy. A thread that blocks on a lock acquires it without holding the GIL.
        # Other threads then queue up behind it, and from then on each use costs a thread switch.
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

    def is_free_within(self, seconds: float) -> bool:
        """Return whether the lock can be had in this time. It is not kept."""
        if is_free := self._lock.acquire(timeout=seconds):
            self._lock.release()
        return is_free

    def call_after_release(self, call: Callable[[], object]) -> None:
        """Defer a call until the lock is released. The caller must hold the lock."""
        self._pending_calls.append(call)


def is_in_callback() -> bool:
    """Return whether this thread is in an observer or a callback, with others perhaps queued behind it."""
    return _thread_state.callback_depth > 0


def call_and_log_errors(call: Callable[..., object], *args: object) -> None:
    """Call user code, and log whatever it raises except `KeyboardInterrupt`."""
    try:
        call(*args)
    except KeyboardInterrupt:
        raise
    except BaseException:
        _log.exception("A job's observer or callback failed")

"""Stands between SQLAlchemy and one connection: it cancels statements, and keeps a session's commit."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from scoutdi import JobCancelledError, TransactionError, current_context

GUARD_KEY = "scoutdi.guard"  # In the connection's `info`.

# Cleanup code runs under a monitor that is cancelled already, and has to get its short statements through.
_GRACE_SECONDS = 1.0


class ConnectionOwner(Protocol):
    """The session's side of a transaction, while the session has the connection."""

    is_ending: bool
    is_abandoned: bool

    def doom(self, reason: str, cause: BaseException | None = None) -> None: ...
    def refuse_commit(self) -> TransactionError: ...
    def ended_error(self) -> TransactionError: ...


class CallingTask:
    """The task that makes a call, if the call is async."""

    task: "asyncio.Task[Any] | None" = None

    def __init__(self, is_async: bool) -> None:
        if is_async:
            with suppress(RuntimeError):  # The garbage collector closes a connection in any thread.
                self.task = asyncio.current_task()
        self._earlier = self.task.cancelling() if self.task else 0  # Cleanup code goes on after these.

    def is_task_cancelled(self) -> bool:
        """Return whether the task has been cancelled since the call began."""
        return self.task is not None and self.task.cancelling() > self._earlier


class ConnectionGuard:
    """Makes the calls to one connection. Subclasses know how to interrupt their database.

    Attributes:
        owner: The session whose transaction the connection is in, if any.
        is_interrupted: The running statement has been told to stop.
    """

    def __init__(self, name: str, connection: Any, driver: Any) -> None:
        self.name = name
        self.owner: ConnectionOwner | None = None
        self.is_interrupted = False
        self._connection = connection  # For an async driver, SQLAlchemy's sync adapter.
        self._driver = driver
        self._is_async = connection is not driver
        self._running: object = None
        self._lock = threading.RLock()  # A signal's handler may cancel a monitor.

    def execute(self, call: Callable[[], None], statement: str, context: Any) -> None:
        """Run a statement until it ends or the caller's monitor is cancelled."""
        monitor = current_context().monitor
        self._running = call
        forget: Callable[[], object]
        if monitor.cancelled:
            timer = threading.Timer(_GRACE_SECONDS, self.interrupt, [call])
            timer.start()
            forget = timer.cancel
        else:
            forget = monitor.on_cancel(partial(self.interrupt, call))
        try:
            if self.owner and self.owner.is_abandoned:
                raise self.owner.ended_error()
            self._run(call, statement, context)
        except Exception as error:
            if not self.is_interrupted:
                raise
            if self.owner and self.owner.is_abandoned:
                raise self.owner.ended_error() from error
            raise JobCancelledError(f"the run was cancelled, and its SQL in '{self.name}' with it") from error
        finally:
            forget()
            with self._lock:
                self._running = None
            if self.is_interrupted:
                self.is_interrupted = False
                self._end_interruption()

    def interrupt(self, call: object = None) -> None:
        """Stop the statement that `call` runs, or else whichever is running. Any thread may call this."""
        with self._lock:
            if self._running and call in (None, self._running) and not self.is_interrupted:
                self.is_interrupted = True
                self._begin_interruption()

    def commit(self, call: Callable[[], None]) -> None:
        if self.owner and not self.owner.is_ending:
            self.owner.doom("its connection was told to commit")
            raise self.owner.refuse_commit()
        self._commit(call)
        self.owner = None

    def rollback(self, call: Callable[[], None]) -> None:
        if self.owner and not self.owner.is_ending:
            self.owner.doom("a failed flush or a call of rollback() has undone its work")
        self.owner = None
        self._rollback(call)

    def ping(self, call: Callable[[], bool]) -> bool:
        return call()

    def close(self, call: Callable[[], None]) -> None:
        call()

    def _run(self, call: Callable[[], None], statement: str, context: Any) -> None:
        call()

    def _commit(self, call: Callable[[], None]) -> None:
        call()

    def _rollback(self, call: Callable[[], None]) -> None:
        call()

    def _begin_interruption(self) -> None:
        """Ask the database to stop the running statement, without blocking."""

    def _end_interruption(self) -> None:
        """Make sure that the request to stop cannot hit a later statement."""

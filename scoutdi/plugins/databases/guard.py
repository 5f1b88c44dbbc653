"""Stands between SQLAlchemy and one connection: it cancels statements, and keeps a session's commit."""

import asyncio
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from scoutdi import JobCancelledError, TransactionError
from scoutdi.plugins.databases.statements import KINDS, Kind

# The guard of each open connection, by the connection's `id`. The connection's record in the pool owns it.
GUARDS: "dict[int, weakref.ref[ConnectionGuard]]" = {}

# Cleanup code runs under a monitor that is cancelled already, and has to get its short statements through.
GRACE_SECONDS = 1.0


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
    """Makes the calls to one connection. Subclasses know how to stop a statement of their database.

    Attributes:
        owner: The session whose transaction the connection is in, if any.
    """

    def __init__(self, name: str, connection: Any, driver: Any) -> None:
        self.name = name
        self.owner: ConnectionOwner | None = None
        self._connection = connection  # For an async driver, SQLAlchemy's sync adapter.
        self._driver = driver
        self._is_async = connection is not driver
        key, forget = id(connection), GUARDS.pop
        GUARDS[key] = weakref.ref(self, lambda _: forget(key, None))

    def execute(self, call: Callable[[], None], statement: str, parameters: Any, context: Any) -> None:
        """Run a statement until it ends or the caller's monitor is cancelled."""
        self._admit(KINDS[statement])
        call()

    def interrupt(self) -> None:
        """Stop the running statement, without waiting for its end. Any thread may call this."""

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
        if self.owner:
            self.owner.doom("its connection was lost")
        self._close(call)

    def _admit(self, kind: Kind) -> None:
        """Treat SQL that ends a session's transaction as the session's own methods are treated."""
        if owner := self.owner:
            if owner.is_abandoned:
                raise owner.ended_error()
            if kind == "commit":
                raise owner.refuse_commit()
            if kind == "rollback":
                owner.doom("the statement ROLLBACK has undone its work")

    def _commit(self, call: Callable[[], None]) -> None:
        call()

    _rollback = _close = _commit

    def _interruption_error(self) -> Exception:
        if self.owner and self.owner.is_abandoned:
            return self.owner.ended_error()
        return JobCancelledError(f"the run was cancelled, and with it its SQL in database '{self.name}'")

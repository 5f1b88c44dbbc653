"""Makes SQLite transactional and safe for several writers.

A transaction begins with its first statement that may write, and takes the write lock at once. A plain BEGIN
would fail without waiting whenever another connection has written since this one first read. Taking the lock
for reads too would let only one transaction run at a time.
"""

import asyncio
import re
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

from sqlalchemy.engine.cursor import FullyBufferedCursorFetchStrategy

from scoutdi import Clock, RunContext, TransactionError, current_context
from scoutdi.plugins.databases.errors import DatabaseUnavailableError
from scoutdi.plugins.databases.guard import GRACE_SECONDS, CallingTask, ConnectionGuard
from scoutdi.plugins.databases.pool import Patience

BUSY_SECONDS = 0.25  # Nothing interrupts SQLite's wait for a lock, so it is repeated in short turns.
_RETRY_SECONDS = 0.005
_STEPS_BETWEEN_CHECKS = 100_000  # A few milliseconds. Each check has to take the GIL.
_MAX_CACHED_LENGTH = 2000
_FIRST_WORD = re.compile(r"(?:\s|\(|--[^\n]*|/\*.*?\*/)*+(\w+)", re.DOTALL)
_CHANGE = re.compile(r"(?i)\b(?:insert|update|delete|replace\s+into)\b")
_READS = ("select", "values", "explain")
_OUTSIDE_TRANSACTIONS = ("pragma", "vacuum", "attach", "detach", "begin", "commit", "end", "rollback")

# The guard whose session has last taken the write lock in this task or thread, and which of them that was.
_WRITER: ContextVar["tuple[SqliteGuard, object, int] | None"] = ContextVar("scoutdi.writer", default=None)


class SqliteGuard(ConnectionGuard):
    """Begins the transactions of one SQLite connection, and waits for its locks.

    A statement that runs long asks from time to time whether it should stop. So a short one pays nothing for
    that, and no request to stop can come too early, as one by `interrupt()` can.
    """

    _is_running = _is_stopped = False
    _stop_at: float | None = None  # When a cancelled monitor stops the statement. None until it first asks.
    _signalled: BaseException | None = None

    def set_up(self, pragmas: dict[str, str], wait: float, clock: Clock, is_serializable: bool) -> None:
        self._wait, self._clock, self._is_serializable = wait, clock, is_serializable
        self._caller = _task_id if self._is_async else threading.get_ident
        self._begin = self._sender("BEGIN IMMEDIATE")
        self._watch_progress()
        for name, value in pragmas.items():
            send = self._sender(f"PRAGMA {name} = {value}")
            if name != "journal_mode":
                self._patiently(send)
                continue
            with suppress(sqlite3.OperationalError):  # The file is read-only, or the next connection does it.
                send()

    def execute(self, call: Callable[[], None], statement: str, context: Any) -> None:
        driver, owner = self._driver, self.owner
        kind = _kind_of(statement) if len(statement) < _MAX_CACHED_LENGTH else _kind_of.__wrapped__(statement)
        is_open = False
        self._is_running, self._is_stopped, self._stop_at = True, False, None
        try:
            if owner and owner.is_abandoned:
                raise owner.ended_error()
            is_open = driver.in_transaction
            is_locking = kind == "write" or (kind == "read" and self._is_locking_read(context))
            if is_locking and not is_open and driver.isolation_level is not None:  # None is autocommit.
                self._patiently(self._begin)
                is_open = True
                if owner:
                    _WRITER.set((self, owner, self._caller()))
            if is_open or context.executemany:
                call()
            else:
                self._patiently(call)
            # SQLAlchemy reads the value of a column's default straight from the cursor.
            if kind == "read" and not self._is_async and statement is getattr(context, "statement", None):
                _fetch_ahead(context)
        except Exception as error:
            if is_open and owner and not self._is_in_transaction():
                owner.doom("an SQL error in it was caught, after which SQLite had undone its work", error)
            if signalled := self._signalled:
                self._signalled = None
                raise signalled from None
            if self._is_stopped:
                raise self._interruption_error() from error
            raise
        finally:
            self._is_running = False

    def interrupt(self) -> None:
        self._is_stopped = True

    def _should_stop(self) -> bool:
        if not self._is_running:
            return False
        is_cancelled, now = self._run_context().monitor.cancelled, time.monotonic()
        if self._stop_at is None:
            self._stop_at = now + GRACE_SECONDS * is_cancelled
        if is_cancelled and now >= self._stop_at:
            self._is_stopped = True
        return self._is_stopped

    def _run_context(self) -> RunContext:
        return current_context()

    def _watch_progress(self) -> None:
        def answers() -> Iterator[bool]:
            # sqlite3 drops an exception of its handler, such as Ctrl-C's. Unlike a function, a generator is
            # inside its `try` from its first instruction on.
            while True:
                try:
                    yield self._signalled is not None
                    while True:
                        yield self._should_stop()
                except GeneratorExit:
                    return
                except BaseException as signalled:
                    self._signalled = signalled

        next(handler := answers())
        self._driver.set_progress_handler(handler.__next__, _STEPS_BETWEEN_CHECKS)

    def _sender(self, statement: str) -> Callable[[], object]:
        if statement.startswith("PRAGMA"):  # A cursor with an unread row would keep a lock.
            return lambda: self._driver.execute(statement).fetchall()
        return partial(self._driver.cursor().execute, statement)

    def _is_in_transaction(self) -> bool:
        with suppress(sqlite3.ProgrammingError, ValueError):
            return bool(self._driver.in_transaction)
        return False

    def _is_locking_read(self, context: Any) -> bool:
        query = getattr(context.compiled, "statement", None)  # SQLite has no FOR UPDATE for the text to show.
        return self._is_serializable or getattr(query, "_for_update_arg", None) is not None

    def _patiently(self, call: Callable[[], object]) -> None:
        """Repeat a call for as long as the database is locked, up to the limit."""
        patience = None
        while True:
            try:
                call()
                return
            except sqlite3.OperationalError as error:
                if _primary_code(error) != sqlite3.SQLITE_BUSY or self._should_stop():
                    raise
                self._refuse_deadlock(error)
                patience = patience or Patience(self._wait - BUSY_SECONDS, self._clock)
                if patience.is_over():
                    message = (
                        f"database '{self.name}' is locked: another transaction has been writing to it for "
                        f"{self._wait:g}s; end transactions sooner, or raise 'pool.wait'"
                    )
                    raise DatabaseUnavailableError(message, error) from error
            if not self._is_async:  # SQLite reports some locks without having waited.
                time.sleep(_RETRY_SECONDS)

    _commit = _patiently

    def _refuse_deadlock(self, error: Exception) -> None:
        guard, owner, caller = _WRITER.get() or (self, None, 0)
        is_held = guard is not self and guard.name == self.name and guard.owner is owner
        if is_held and caller == self._caller():
            raise TransactionError(
                f"database '{self.name}' is locked by the transaction around this code, and SQLite has one "
                "writer at a time; write through that transaction's session, or after its commit"
            ) from error


class AiosqliteGuard(SqliteGuard):
    """Guards a connection of aiosqlite, whose thread would go on with the SQL of a cancelled task."""

    _calling: CallingTask | None = None
    _is_left_running = False

    def execute(self, call: Callable[[], None], statement: str, context: Any) -> None:
        self._calling, self._context = CallingTask(is_async=True), current_context()
        try:
            super().execute(call, statement, context)
        except asyncio.CancelledError:
            self._is_left_running = True  # SQLAlchemy discards the connection.
            raise
        finally:
            self._calling = None

    def _should_stop(self) -> bool:
        if (calling := self._calling) and calling.task and calling.is_task_cancelled():
            # A commit holds a cancellation back, so only the loop can tell whether it is final.
            calling.task.get_loop().call_soon_threadsafe(self._stop_if_cancelled, calling)
        return self._is_left_running or super()._should_stop()

    def _stop_if_cancelled(self, calling: CallingTask) -> None:
        if calling is self._calling and calling.is_task_cancelled():
            self.interrupt()

    def _run_context(self) -> RunContext:
        return self._context

    def _watch_progress(self) -> None:
        arguments = self._should_stop, _STEPS_BETWEEN_CHECKS
        self._connection.run_async(lambda driver: driver.set_progress_handler(*arguments))

    def _sender(self, statement: str) -> Callable[[], object]:
        return partial(self._connection.run_async, lambda driver: driver.execute_fetchall(statement))


def _task_id() -> int:
    return id(asyncio.current_task())


@lru_cache(maxsize=512)
def _kind_of(statement: str) -> str:
    """Return "read", "write", or "other" for a statement that must not begin a transaction."""
    match = _FIRST_WORD.match(statement)
    word = match[1].lower() if match else ""
    if word in _READS or (word == "with" and not _CHANGE.search(statement)):
        return "read"
    return "other" if word in _OUTSIDE_TRANSACTIONS else "write"


def _fetch_ahead(context: Any) -> None:
    """Read all rows now, as the other drivers do, unless the caller asks for a stream.

    SQLite does a query's work while its rows are fetched, and an unfinished query keeps its connection from
    taking the write lock once another has written.
    """
    cursor, options = context.cursor, context.execution_options
    if cursor.description and not (options.get("stream_results") or options.get("yield_per")):
        context.cursor_fetch_strategy = FullyBufferedCursorFetchStrategy(cursor)


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF

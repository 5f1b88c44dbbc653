"""Makes SQLite transactional and safe for several writers.

A transaction begins with its first statement that may write, and takes the write lock at once. A plain BEGIN
would fail without waiting whenever another connection has written since this one first read. Taking the lock
for reads too would let only one transaction run at a time.
"""

import asyncio
import re
import shutil
import sqlite3
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine
from sqlalchemy.engine.cursor import FullyBufferedCursorFetchStrategy

from scoutdi import Clock, TransactionError
from scoutdi.plugins.databases.backend import Backend
from scoutdi.plugins.databases.errors import DatabaseUnavailableError
from scoutdi.plugins.databases.guard import CallingTask, ConnectionGuard
from scoutdi.plugins.databases.pool import Patience
from scoutdi.plugins.databases.settings import DatabaseSettings
from scoutdi.plugins.databases.urls import PRAGMAS, is_in_memory

_BUSY_SECONDS = 0.25  # Nothing interrupts SQLite's wait for a lock, so it is repeated in short turns.
_RETRY_SECONDS = 0.005
_STEPS_BETWEEN_CHECKS = 500_000  # About 10 ms. Each check has to take the GIL.
_FIRST_WORD = re.compile(r"(?:\s|\(|--[^\n]*|/\*.*?\*/)*+(\w+)", re.DOTALL)
_CHANGE = re.compile(r"(?i)\b(?:insert|update|delete|replace\s+into)\b")
_READS = ("select", "values", "explain")
_OUTSIDE_TRANSACTIONS = ("pragma", "vacuum", "attach", "detach", "begin", "commit", "end", "rollback")

# The guard whose session has last taken the write lock in this task or thread, and which of them that was.
_WRITER: ContextVar["tuple[SqliteGuard, object, int] | None"] = ContextVar("scoutdi.writer", default=None)


class SqliteBackend(Backend):
    """A SQLite file. A temporary one stands in for a database in memory, which no two connections share."""

    def __init__(self, settings: DatabaseSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._folder: str | None = None
        self._pragmas = {"foreign_keys": "on", "journal_mode": "wal"}
        self._wait = settings.wait
        self._is_serializable = False

    def prepare(self, options: dict[str, Any]) -> URL:
        url = self._settings.url
        if is_in_memory(url):
            self._folder = tempfile.mkdtemp(prefix="scoutdi-database-")
            self._pragmas["synchronous"] = "off"
            url = url.difference_update_query(["uri", "mode", "cache"])
            url = url.set(database=str(Path(self._folder, f"{self._settings.name}.db")))
        self._pragmas |= {name: str(url.query[name]) for name in PRAGMAS if name in url.query}
        given = options.get("connect_args", {})
        self._wait = float(given.get("timeout", url.query.get("timeout", self._wait)))
        self._is_serializable = options.get("isolation_level", "").upper() == "SERIALIZABLE"
        options["connect_args"] = {**given, "timeout": min(_BUSY_SECONDS, self._wait)}
        return url.difference_update_query(PRAGMAS)

    def before_fork(self, engine: Engine) -> None:
        """Close the idle connections. A child that inherits one takes no locks, even on its own."""
        if not self._settings.is_async and self.guards:
            engine.dispose()

    def after_fork(self) -> None:
        super().after_fork()
        self._folder = None  # The parent removes it.

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _new_guard(self, connection: Any, driver: Any) -> ConnectionGuard:
        cls = AiosqliteGuard if self._settings.is_async else SqliteGuard
        guard = cls(self._settings.name, connection, driver)
        guard.set_up(self._pragmas, self._wait, self._clock, self._is_serializable)
        return guard


class SqliteGuard(ConnectionGuard):
    """Begins the transactions of one SQLite connection, and waits for its locks."""

    def set_up(self, pragmas: dict[str, str], wait: float, clock: Clock, is_serializable: bool) -> None:
        self._wait, self._clock, self._is_serializable = wait, clock, is_serializable
        self._begin = partial(self._send, "BEGIN IMMEDIATE")
        # Unlike interrupt(), this also stops a statement that has yet to start. It runs no Python code, in
        # which a signal's exception would be lost.
        self._stop: list[bool] = []
        self._watch_progress()
        for name, value in pragmas.items():
            send = partial(self._send, f"PRAGMA {name} = {value}")
            if name != "journal_mode":
                self._patiently(send)
                continue
            with suppress(sqlite3.OperationalError):  # The file is read-only, or the next connection does it.
                send()

    def _watch_progress(self) -> None:
        self._driver.set_progress_handler(self._stop.__len__, _STEPS_BETWEEN_CHECKS)

    def ping(self, call: Callable[[], bool]) -> bool:
        try:
            return bool(self._driver.total_changes >= 0)  # A file does not hang up, but code may close it.
        except (sqlite3.ProgrammingError, ValueError):
            return False

    def _run(self, call: Callable[[], None], statement: str, context: Any) -> None:
        driver = self._driver
        kind = _kind_of(statement) if len(statement) < 2000 else _kind_of.__wrapped__(statement)
        is_open = driver.in_transaction
        try:
            if not is_open and driver.isolation_level is not None and self._needs_lock(kind, context):
                self._patiently(self._begin)
                is_open = True
                if self.owner:
                    _WRITER.set((self, self.owner, self._caller()))
            if is_open or context.executemany:
                call()
            else:
                self._patiently(call)
            # SQLAlchemy reads the value of a column's default straight from the cursor.
            if kind == "read" and not self._is_async and statement is getattr(context, "statement", None):
                _fetch_ahead(context)
        except Exception as error:
            if is_open and self.owner and not self._is_open():
                self.owner.doom(
                    "an SQL error in it was caught, after which SQLite had undone its work", error
                )
            raise

    def _is_open(self) -> bool:
        with suppress(sqlite3.ProgrammingError, ValueError):
            return bool(self._driver.in_transaction)
        return False

    def _needs_lock(self, kind: str, context: Any) -> bool:
        if kind != "read":
            return kind == "write"
        # SQLite has no FOR UPDATE, so that the text does not show it.
        query = getattr(context.compiled, "statement", None)
        return self._is_serializable or getattr(query, "_for_update_arg", None) is not None

    def _commit(self, call: Callable[[], None]) -> None:
        self._patiently(call)

    def _begin_interruption(self) -> None:
        self._stop.append(True)

    def _end_interruption(self) -> None:
        self._stop.clear()

    def _send(self, statement: str) -> None:
        self._driver.execute(statement).close()

    def _patiently(self, call: Callable[[], None]) -> None:
        """Repeat a call for as long as the database is locked, up to the limit."""
        patience = None
        while True:
            try:
                return call()
            except sqlite3.OperationalError as error:
                if _primary_code(error) != sqlite3.SQLITE_BUSY or self.is_interrupted:
                    raise
                self._refuse_deadlock(error)
                patience = patience or Patience(self._wait - _BUSY_SECONDS, self._clock)
                if patience.is_over():
                    message = (
                        f"database '{self.name}' is locked: another transaction has been writing to it for "
                        f"{self._wait:g}s; end transactions sooner, or raise 'pool.wait'"
                    )
                    raise DatabaseUnavailableError(message, error) from error
            if not self._is_async:  # SQLite reports some locks without having waited.
                time.sleep(_RETRY_SECONDS)

    def _refuse_deadlock(self, error: Exception) -> None:
        guard, owner, caller = _WRITER.get() or (self, None, 0)
        is_held = guard is not self and guard.name == self.name and guard.owner is owner
        if is_held and caller == self._caller():
            raise TransactionError(
                f"database '{self.name}' is locked by the transaction around this code, and SQLite has one "
                "writer at a time; write through that transaction's session, or after its commit"
            ) from error

    def _caller(self) -> int:
        return threading.get_ident()


class AiosqliteGuard(SqliteGuard):
    """Guards a connection of aiosqlite, whose thread would go on with the SQL of a cancelled task."""

    _calling: CallingTask | None = None
    _is_left_running = False

    def _watch_progress(self) -> None:
        arguments = self._should_stop, _STEPS_BETWEEN_CHECKS
        self._connection.run_async(lambda driver: driver.set_progress_handler(*arguments))

    def _should_stop(self) -> bool:
        if (calling := self._calling) and calling.task and calling.is_task_cancelled():
            # A commit holds a cancellation back, so only the loop can tell whether it is final.
            calling.task.get_loop().call_soon_threadsafe(self._stop_if_cancelled, calling)
        return bool(self._stop) or self._is_left_running

    def _stop_if_cancelled(self, calling: CallingTask) -> None:
        if calling is self._calling and calling.is_task_cancelled():
            self.interrupt()

    def _run(self, call: Callable[[], None], statement: str, context: Any) -> None:
        self._calling = CallingTask(is_async=True)
        try:
            super()._run(call, statement, context)
        except asyncio.CancelledError:
            self._is_left_running = True  # SQLAlchemy discards the connection.
            raise
        finally:
            self._calling = None

    def _send(self, statement: str) -> None:
        self._connection.run_async(lambda driver: driver.execute_fetchall(statement))

    def _caller(self) -> int:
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

"""Makes SQLite transactional and safe for several writers.

A transaction opens with a plain BEGIN, so its queries see one snapshot and keep nobody waiting. SQLite would
refuse its first write, without waiting, if another connection has written anything since the first query.
Then the transaction begins again with the write lock, and goes on if its queries still give the same rows.
"""

import asyncio
import re
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

from sqlalchemy.engine.cursor import FullyBufferedCursorFetchStrategy

from scoutdi import Clock, RunContext, TransactionError, current_context
from scoutdi.plugins.databases.errors import DatabaseUnavailableError
from scoutdi.plugins.databases.guard import GRACE_SECONDS, CallingTask, ConnectionGuard
from scoutdi.plugins.databases.pool import Patience
from scoutdi.plugins.databases.statements import KINDS, Kind

BUSY_SECONDS = 0.25  # Nothing interrupts SQLite's wait for a lock, so it is repeated in short turns.
_RETRY_SECONDS = 0.005
_STEPS_BETWEEN_CHECKS = 100_000  # A few milliseconds. Each check has to take the GIL.
_KEYS_OFF = re.compile(r"(?i)foreign_keys\W+(?:off|0|no|false)")
_MOST_QUERIES = 10_000  # A transaction that has made more cannot begin again.

# The guard whose session has last taken the write lock in this task or thread, and which of them that was.
_WRITER: ContextVar["tuple[SqliteGuard, object, int] | None"] = ContextVar("scoutdi.writer", default=None)


class SqliteGuard(ConnectionGuard):
    """Begins the transactions of one SQLite connection, and waits for its locks.

    A statement that runs long asks from time to time whether it should stop. So a short one pays nothing for
    that, and no request to stop can come too early, as one by `interrupt()` can.
    """

    _is_running = _is_stopped = _has_lock = False
    _queries: list[tuple[str, Any]] | None = None  # Those before the lock. None if they cannot be repeated.
    _stop_at: float | None = None  # When a cancelled monitor stops the statement. None until it first asks.
    _signalled: BaseException | None = None

    def set_up(self, pragmas: dict[str, str], wait: float, clock: Clock, is_serializable: bool) -> None:
        self._wait, self._clock, self._is_serializable = wait, clock, is_serializable
        self._caller = _task_id if self._is_async else threading.get_ident
        self._send = self._sender()
        self.send_commit: Any = partial(self._send, "COMMIT")  # The driver's commit() parses it each time.
        self._watch_progress()
        for name, value in pragmas.items():
            send = partial(self._rows, f"PRAGMA {name} = {value}")
            if name != "journal_mode":
                self._patiently(send)
                continue
            with suppress(sqlite3.OperationalError):  # The file is read-only, or the next connection does it.
                send()

    def begin(self) -> None:
        self._has_lock, self._queries, driver = False, [], self._driver
        if not driver.in_transaction and driver.isolation_level is not None:  # None is autocommit.
            self._send("BEGIN")

    def execute(self, call: Callable[[], None], statement: str, parameters: Any, context: Any) -> None:
        kind, is_open = KINDS[statement], False
        self._is_running, self._is_stopped, self._stop_at = True, False, None
        try:
            if kind != "change" or ((owner := self.owner) and owner.is_abandoned):
                self._admit(kind)
            is_open = self._driver.in_transaction
            if not is_open and kind in ("read", "change", "write"):  # SQL or an error has ended the last one.
                self.begin()
                is_open = self._driver.in_transaction
            if not is_open:
                call() if context.executemany else self._patiently(call)
            elif kind == "change" and not self._has_lock and self._queries == [] and not context.executemany:
                try:
                    call()
                except sqlite3.OperationalError as error:
                    self._repeat(call, error)  # With no snapshot to lose, it can wait for the lock by itself.
                self._note_lock()
            elif kind == "begin":  # It is open already.
                if statement.lower().split()[1:2] not in ([], ["deferred"]):
                    self._lock()
            elif self._has_lock:
                call()
            else:
                self._execute_unlocked(call, kind, (statement, parameters), context)
            # SQLAlchemy reads the value of a column's default straight from the cursor.
            if kind == "read" and not self._is_async and statement is getattr(context, "statement", None):
                _fetch_ahead(context)
        except Exception as error:
            if is_open and self.owner and not self._is_in_transaction():
                self.owner.doom(
                    "an SQL error in it was caught, after which SQLite had undone its work", error
                )
            if signalled := self._signalled:
                self._signalled = None
                raise signalled from None
            if self._is_stopped:
                raise self._interruption_error() from error
            raise
        finally:
            self._is_running = False

    def _execute_unlocked(
        self, call: Callable[[], None], kind: Kind, query: tuple[str, Any], context: Any
    ) -> None:
        if kind == "outside" and not (self.owner and self._queries != []):
            if _KEYS_OFF.search(query[0]):  # The connection's next user must not inherit that.
                context.root_connection.connection.invalidate(soft=True)
            self.send_commit()
            try:
                self._patiently(call)
                if not self._is_async:
                    _fetch_ahead(context)
            finally:
                self.begin()
        elif kind in ("change", "write") or (kind == "read" and self._is_locking_read(context)):
            self._lock()
            call()
        else:
            self._patiently(call)
            queries = self._queries
            if queries is None or len(queries) >= _MOST_QUERIES or _is_stream(context):
                self._queries = None
            elif kind == "read":
                queries.append(query)

    def _lock(self) -> None:
        """Take the write lock, and raise if what the transaction has read is out of date by then."""
        try:
            self._send("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            # Inside a transaction, this takes the lock, and only then complains of that transaction.
            if _primary_code(error) == sqlite3.SQLITE_BUSY:
                self._begin_again(error)
            elif _primary_code(error) != sqlite3.SQLITE_ERROR:
                raise
        self._note_lock()

    def _begin_again(self, refusal: Exception) -> None:
        queries = self._queries
        try:
            if queries is None:
                raise self._conflict_error(refusal)
            earlier = [self._rows(*query) for query in queries]
            self.send_commit()
            self._patiently(partial(self._send, "BEGIN IMMEDIATE"))
            if any(self._rows(*query) != rows for query, rows in zip(queries, earlier, strict=True)):
                raise self._conflict_error(refusal)
        except BaseException:
            if self.owner and queries != []:
                self.owner.doom("what it has read is out of date")
            raise

    def _note_lock(self) -> None:
        self._has_lock = True
        if owner := self.owner:
            _WRITER.set((self, owner, self._caller()))

    def _conflict_error(self, refusal: Exception) -> Exception:
        message = (
            f"database '{self.name}' is locked to this transaction, as another may have changed what it has "
            "read; run it again, or take the lock at its first query with 'with_for_update()'"
        )
        return DatabaseUnavailableError(message, refusal)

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

    def _sender(self) -> Callable[[str], object]:
        return self._driver.cursor().execute  # type: ignore[no-any-return]

    def _rows(self, statement: str, parameters: Any = ()) -> Any:
        return self._driver.execute(statement, parameters).fetchall()

    def _is_in_transaction(self) -> bool:
        with suppress(sqlite3.ProgrammingError, ValueError):
            return bool(self._driver.in_transaction)
        return False

    def _is_locking_read(self, context: Any) -> bool:
        query = getattr(context.compiled, "statement", None)  # SQLite has no FOR UPDATE for the text to show.
        is_serializable = (
            self._is_serializable or context.execution_options.get("isolation_level") == "SERIALIZABLE"
        )
        return is_serializable or getattr(query, "_for_update_arg", None) is not None

    def _patiently(self, call: Callable[[], object]) -> None:
        try:
            call()
        except sqlite3.OperationalError as error:
            self._repeat(call, error)

    def _repeat(self, call: Callable[[], object], error: sqlite3.OperationalError) -> None:
        """Repeat a failed call for as long as the database is locked, up to the limit."""
        patience = Patience(self._wait - BUSY_SECONDS, self._clock)
        while _primary_code(error) == sqlite3.SQLITE_BUSY and not self._should_stop():
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY_SNAPSHOT:  # It has read past the guard.
                raise self._conflict_error(error) from error
            self._refuse_deadlock(error)
            if patience.is_over():
                message = (
                    f"database '{self.name}' is locked: another transaction has been writing to it for "
                    f"{self._wait:g}s; end transactions sooner, or raise 'pool.wait'"
                )
                raise DatabaseUnavailableError(message, error) from error
            if not self._is_async:  # SQLite reports some locks without having waited.
                time.sleep(_RETRY_SECONDS)
            try:
                call()
                return
            except sqlite3.OperationalError as later:
                error = later
        raise error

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

    def execute(self, call: Callable[[], None], statement: str, parameters: Any, context: Any) -> None:
        self._calling, self._context = CallingTask(is_async=True), current_context()
        try:
            super().execute(call, statement, parameters, context)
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

    def _sender(self) -> Callable[[str], object]:
        return self._rows

    def _rows(self, statement: str, parameters: Any = ()) -> Any:
        return self._connection.run_async(lambda driver: driver.execute_fetchall(statement, parameters))


def _task_id() -> int:
    return id(asyncio.current_task())


def _is_stream(context: Any) -> bool:
    options = context.execution_options
    return bool(options.get("stream_results") or options.get("yield_per"))


def _fetch_ahead(context: Any) -> None:
    """Read all rows now, as the other drivers do, unless the caller asks for a stream.

    SQLite does a query's work while its rows are fetched, and an unfinished query keeps its connection from
    taking the write lock once another has written.
    """
    if context.cursor.description and not _is_stream(context):
        context.cursor_fetch_strategy = FullyBufferedCursorFetchStrategy(context.cursor)


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF

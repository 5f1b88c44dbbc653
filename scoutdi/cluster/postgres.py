"""The store on PostgreSQL, where every call is a transaction with a deadline on both sides."""

import hashlib
import os
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Table, event, exc, func, select
from sqlalchemy.dialects import postgresql

from scoutdi.cluster import postgres_driver
from scoutdi.cluster.background import call_in_background
from scoutdi.cluster.database import ConnectionLostError, Database
from scoutdi.cluster.deadlines import CALL_SECONDS, Deadline, DeadlineWatchdog

_MAX_PATIENT_CALLS = 8  # At one time. The calls of scoutdi's own threads never wait for one of these to end.
_SESSION_PATIENCE_SECONDS = 4.0  # For a query that waits for no lock.
_SERVER_SHARE = 0.9  # The server gives up first, so that its reason reaches the log.
_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
    "application_name": "scoutdi",
}


class PostgresDatabase(Database):
    """A PostgreSQL database, which ends a transaction that has been idle for `idle_seconds`.

    That keeps a process that is frozen or cut off from keeping its rows locked. No setting outlasts its
    transaction, as a pooler may give the next one another session.
    """

    now_query = "SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint"

    def __init__(self, given: Mapping[str, str], idle_seconds: float) -> None:
        super().__init__(URL.create("postgresql+psycopg"), creator=self._connect, use_native_hstore=False)
        self._parameters = parameters = {**_DEFAULTS, **given}
        if "," in parameters.get("host", "") and "PGTARGETSESSIONATTRS" not in os.environ:
            parameters.setdefault("target_session_attrs", "read-write")  # A standby is of no use.
        self.address = _address_of(parameters)
        self._idle_ms = int(idle_seconds * 1000)
        self._watchdog = DeadlineWatchdog()
        self._patient_calls = threading.Semaphore(_MAX_PATIENT_CALLS)
        self._current = threading.local()  # Has the `deadline` of the thread's call.
        event.listen(self._engine, "before_cursor_execute", self._on_statement)

    @contextmanager
    def call(self, writes: bool, patience: float | None) -> Iterator[Connection]:
        # Reads are transactions too. Without its timeout, the server would keep each abandoned read of a
        # locked table waiting, until it had no connections left.
        with (
            self._deadline(patience or CALL_SECONDS) as deadline,
            nullcontext() if patience else self._turn(deadline),
            self._begin(deadline) as connection,
        ):
            yield connection
            connection.exec_driver_sql("COMMIT")

    def insert_if_absent(self, table: Table) -> Any:
        return postgresql.insert(table).on_conflict_do_nothing()

    def lock_out_others(self, connection: Connection, purpose: str) -> None:
        key = int.from_bytes(hashlib.sha256(f"scoutdi {purpose}".encode()).digest()[:7])
        connection.execute(select(func.pg_advisory_xact_lock(key)))

    def prepare_for_tables(self) -> None:
        """Do nothing, as PostgreSQL needs no set-up."""

    def open_session(self) -> psycopg.Connection[Any]:
        """Open a connection outside the pool, which the caller must close."""
        with self._deadline(CALL_SECONDS):
            return self._connect()

    def ask(self, session: psycopg.Connection[Any], query: Any) -> object:
        """Run a query on a connection from `open_session`, and return its first value, if it has any."""
        with self._deadline(_SESSION_PATIENCE_SECONDS) as deadline:
            deadline.watch(session.fileno())
            cursor = session.execute(query)
            return cursor.fetchall()[0][0] if cursor.description else None

    def reset(self) -> None:
        if self._pid != os.getpid():  # The threads that used these did not survive the fork.
            self._watchdog = DeadlineWatchdog()
            self._patient_calls = threading.Semaphore(_MAX_PATIENT_CALLS)
        super().reset()

    def close(self) -> None:
        super().close()
        self._watchdog.close()

    @contextmanager
    def _deadline(self, patience: float) -> Iterator[Deadline]:
        """Yield the deadline of this thread's call. If it passes, raise `ConnectionLostError`."""
        if self._pid != os.getpid():
            self.reset()
        with self._watchdog.deadline(patience) as deadline:
            self._current.deadline = deadline
            try:
                yield deadline
            except (exc.SQLAlchemyError, psycopg.Error) as error:
                if deadline.waited is None:
                    raise
                raise ConnectionLostError(f"it has not answered for {deadline.waited:.0f} s") from error

    @contextmanager
    def _turn(self, deadline: Deadline) -> Iterator[None]:
        """Wait until fewer than `_MAX_PATIENT_CALLS` are in progress."""
        patient_calls = self._patient_calls
        if not patient_calls.acquire(timeout=deadline.seconds_left()):
            raise ConnectionLostError(f"no connection has become free for {CALL_SECONDS:.0f} s")
        try:
            yield
        finally:
            patient_calls.release()

    @contextmanager
    def _begin(self, deadline: Deadline) -> Iterator[Connection]:
        """Yield a connection in a new transaction, replacing a pooled one that the server has closed."""
        statement_ms = max(1, int(min(deadline.patience, deadline.seconds_left()) * _SERVER_SHARE * 1000))
        begin = (
            f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = {statement_ms}; "
            f"SET LOCAL idle_in_transaction_session_timeout = {self._idle_ms}"
        )
        for is_last_try in (False, True):
            with ExitStack() as stack:
                connection = stack.enter_context(self._pooled_connection())
                driver: Any = connection.connection.driver_connection
                deadline.watch(driver.fileno())
                try:
                    connection.exec_driver_sql(begin)
                except exc.DBAPIError:
                    if is_last_try or deadline.waited is not None:
                        raise
                    self.reset()
                else:
                    yield connection
                    return

    def _on_statement(self, *_: object) -> None:
        self._current.deadline.begin_statement()

    def _connect(self) -> psycopg.Connection[Any]:
        """Open a connection for the current call. A thread does that, as a DNS lookup has no timeout."""
        deadline: Deadline = self._current.deadline
        deadline.watch(None)
        future = call_in_background(
            lambda: postgres_driver.connect(self._parameters), "scoutdi-store-connect"
        )
        try:
            connection = future.result(deadline.seconds_left())
        except TimeoutError:
            future.add_done_callback(_close_late_connection)
            raise ConnectionLostError(f"it has not taken a connection for {CALL_SECONDS:.0f} s") from None
        deadline.watch(connection.fileno())  # SQLAlchemy has queries of its own for its first connection.
        return connection


def _close_late_connection(future: Future[psycopg.Connection[Any]]) -> None:
    if future.exception() is None:
        future.result().close()


def _address_of(parameters: dict[str, str]) -> str:
    user, host, port, name = (parameters.get(key, "") for key in ("user", "host", "port", "dbname"))
    return f"postgresql://{user}{'@' if user else ''}{host}{':' if port else ''}{port}/{name}"

"""Connects to the store's database, creates its tables, and hides how SQLite and PostgreSQL differ."""

import hashlib
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, exc, func, inspect, make_url, select
from sqlalchemy.dialects import postgresql, sqlite

from scoutdi.cluster import tables
from scoutdi.diagnostics.errors import NewerStoreError, StoreError
from scoutdi.diagnostics.secrets import scrub
from scoutdi.loading.cluster import ClusterSettings

_BUSY_SECONDS = 5.0  # How long to wait for SQLite's write lock.
_BUSY_RETRY_SECONDS = 0.01
_PRIMARY_CODE_MASK = 0xFF  # The low byte of an extended SQLite error code is the primary code.
# The bounds on how long PostgreSQL lets a transaction sit idle.
_MIN_IDLE_MS = 500
_MAX_IDLE_MS = 5000
# These make a server that has gone silent an error within seconds instead of hours.
_POSTGRES_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
    "application_name": "scoutdi",
}
# Both give microseconds since 1970.
_POSTGRES_NOW = "SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint"
_SQLITE_NOW = "SELECT CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER) * 1000"


class ClusterStore:
    """One app's access to the database. Every database failure is raised as a `StoreError`."""

    def __init__(self, app: str, settings: ClusterSettings) -> None:
        self.app = app
        self.settings = settings
        if settings.url:
            url = make_url(settings.url)
        else:
            url = URL.create("sqlite", database=str(settings.default_file))
        self.is_postgres = url.get_backend_name() == "postgresql"
        self.file = None if self.is_postgres else Path(url.database or "")
        self._address = str(self.file or url.difference_update_query(["password", "sslpassword"]))
        if self.is_postgres:
            url = url.set(query={**_POSTGRES_DEFAULTS, **url.query})
            # A process that freezes inside a transaction must not keep its rows locked.
            idle_ms = max(_MIN_IDLE_MS, min(int(settings.lease.total_seconds() * 1000), _MAX_IDLE_MS))
            self._begin_sql = (
                "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 15000; "
                f"SET LOCAL idle_in_transaction_session_timeout = {idle_ms}"
            )
        else:
            self._begin_sql = "BEGIN IMMEDIATE"
        self._engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",  # We send BEGIN ourselves, as neither driver's BEGIN will do.
            connect_args={} if self.is_postgres else {"timeout": _BUSY_SECONDS},
            pool_size=2,
            max_overflow=8,
            pool_timeout=10,
            pool_pre_ping=self.is_postgres,
            hide_parameters=True,
        )
        self._pid = os.getpid()
        self._is_schema_checked = False
        # The device and inode of the SQLite file that the pooled connections have open.
        self._file_identity: tuple[int, int] | None = None
        # Increases whenever the store may have been emptied, replaced or restored.
        self.generation = 0

    @contextmanager
    def autocommit(self) -> Iterator[Connection]:
        """Yield a connection on which each statement commits by itself. Create the tables if necessary."""
        with self.connection() as connection:
            if not self._is_schema_checked:
                self._ensure_schema(connection)
            yield connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Yield a connection in a write transaction, which commits unless the block raises."""
        with self.autocommit() as connection, self._begin_and_commit(connection):
            yield connection

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """Yield an autocommit connection, without creating the tables."""
        if self._pid != os.getpid():
            self._pid = os.getpid()
            self._engine.dispose(close=False)  # After a fork, the pooled connections are the parent's.
        try:
            if self.file:
                self._detect_replaced_file(self.file)
            generation = self.generation
            with self._engine.connect() as connection:
                try:
                    yield connection
                finally:
                    if self.file and generation != self.generation:
                        connection.invalidate()  # `_reset` has disposed of this connection's pool.
        except (exc.SQLAlchemyError, OSError) as error:
            raise self.handle_failure(error) from None  # The driver's own error may quote the password.

    def handle_failure(self, error: BaseException) -> StoreError:
        """Reset the store's state after a database error, and return a `StoreError` without secrets."""
        self._reset()
        driver_error = getattr(error, "orig", None) or error
        cause = " ".join(str(driver_error).split())
        return StoreError(scrub(f"the store at {self._address} cannot be reached or used ({cause})"))

    def now(self, connection: Connection) -> int:
        """Return the database's time, in microseconds since 1970."""
        query = _POSTGRES_NOW if self.is_postgres else _SQLITE_NOW
        return int(connection.exec_driver_sql(query).scalar_one())

    def insert_if_absent(self, table: Table) -> Any:
        """Return an INSERT statement that skips the rows whose primary key already exists."""
        if self.is_postgres:
            return postgresql.insert(table).on_conflict_do_nothing()
        return sqlite.insert(table).on_conflict_do_nothing()

    def acquire_advisory_lock(self, connection: Connection, purpose: str) -> None:
        """Wait for the other transactions with this `purpose`, and exclude them until this one ends.

        SQLite needs no such lock, as its write transactions never overlap.
        """
        if self.is_postgres:
            key = int.from_bytes(hashlib.sha256(f"scoutdi {purpose}".encode()).digest()[:7])
            connection.execute(select(func.pg_advisory_xact_lock(key)))

    def has_tables(self, connection: Connection) -> bool:
        """Return whether the tables exist. Raise `NewerStoreError` if their schema version is too new."""
        if not inspect(connection).has_table(tables.schema.name):
            return False
        version = connection.execute(select(func.max(tables.schema.c.version))).scalar()
        if version and version > tables.VERSION:
            raise NewerStoreError(
                scrub(
                    f"the store at {self._address} has schema version {version}, which is newer than version "
                    f"{tables.VERSION} that this scoutdi knows; upgrade scoutdi, or use another store"
                )
            )
        return version is not None

    def recheck_schema(self) -> None:
        """Make the next `autocommit` or `transaction` check the tables and their version again."""
        self._is_schema_checked = False

    def close(self) -> None:
        self._engine.dispose(close=self._pid == os.getpid())

    def _detect_replaced_file(self, file: Path) -> None:
        """Reconnect if the SQLite file has been removed or replaced, and create the default store's folder.

        Open connections would otherwise go on using the old file, cut off from every newer process.
        """
        try:
            status = file.stat()
            identity = status.st_dev, status.st_ino
        except FileNotFoundError:
            identity = None
        if identity is None or identity != self._file_identity:
            self._reset()
            self._file_identity = identity
        if identity is None and not self.settings.url:
            file.parent.mkdir(exist_ok=True)

    def _reset(self) -> None:
        """Assume that the database may be a different one: reconnect, and check the schema again."""
        if self.file:  # PostgreSQL's pool can stay, as it tests each connection before use.
            self._engine.dispose()
        self._is_schema_checked = False
        self.generation += 1

    def _ensure_schema(self, connection: Connection) -> None:
        if not self.has_tables(connection):
            if self.file:
                _use_write_ahead_log(connection)
            with self._begin_and_commit(connection):
                self.acquire_advisory_lock(connection, "schema")
                if not self.has_tables(connection):  # Another process may have created them meanwhile.
                    tables.metadata.create_all(connection)
                    connection.execute(tables.schema.insert().values(version=tables.VERSION))
        self._is_schema_checked = True

    @contextmanager
    def _begin_and_commit(self, connection: Connection) -> Iterator[None]:
        try:
            connection.exec_driver_sql(self._begin_sql)
            yield
            connection.exec_driver_sql("COMMIT")
        except BaseException:
            connection.invalidate()  # Closing the connection rolls back, whatever its state.
            raise


def _use_write_ahead_log(connection: Connection) -> None:
    """Switch SQLite to write-ahead logging, so that readers never wait.

    This needs a retry loop, as it takes the one lock that SQLite does not wait for by itself.
    """
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
        except exc.OperationalError as error:
            is_busy = getattr(error.orig, "sqlite_errorcode", 0) & _PRIMARY_CODE_MASK == sqlite3.SQLITE_BUSY
            if not is_busy or time.monotonic() > deadline:
                raise
            time.sleep(_BUSY_RETRY_SECONDS)
        else:
            return

"""`ClusterStore`, through which every call to the database goes. It also creates and checks the tables."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import URL, Connection, exc, func, inspect, make_url, select

from scoutdi.cluster import tables
from scoutdi.cluster.database import ConnectionLostError, Database
from scoutdi.cluster.deadlines import CALL_SECONDS
from scoutdi.diagnostics.errors import NewerStoreError, StoreError
from scoutdi.diagnostics.secrets import scrub
from scoutdi.loading.cluster import ClusterSettings

# An owner has two thirds of its lease left when it renews. That must be enough to give up on a silent
# connection, see the server free the rows that the connection had locked, and try again.
_PATIENCE_SHARE = 1 / 4
_MIN_PATIENCE_SECONDS = 1.0
_MAX_PATIENCE_SECONDS = 4.0
_SCHEMA_QUERY = (
    "SELECT nspname::text FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace "
    "WHERE pg_class.oid = 'scoutdi_schema'::regclass"
)


class RefusedValueError(StoreError):
    """The database works, but has refused a value. Writing the same value again would not help."""


class ClusterStore:
    """One app's access to the database. Every call has a deadline, and every failure is a `StoreError`."""

    def __init__(self, app: str, settings: ClusterSettings) -> None:
        self.app = app
        self.settings = settings
        share = settings.lease.total_seconds() * _PATIENCE_SHARE
        self.short_patience = min(max(share, _MIN_PATIENCE_SECONDS), _MAX_PATIENCE_SECONDS)
        self.database = _open_database(settings, idle_seconds=self.short_patience)
        self.file = self.database.file
        self.is_postgres = self.file is None
        self._current = threading.local()  # Has the `patience` of the thread's calls.
        self._schema_name: str | None = None
        self._checked_generation: int | None = None  # That of the database when the schema was checked.

    @property
    def generation(self) -> int:
        """A number that increases whenever the store may have been emptied, replaced or restored."""
        return self.database.generation

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Yield a connection for queries. Create the tables if necessary."""
        with self._call_with_tables(writes=False) as connection:
            yield connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Yield a connection in a write transaction, which commits unless the block raises."""
        with self._call_with_tables(writes=True) as connection:
            yield connection

    @contextmanager
    def inspecting(self) -> Iterator[Connection | None]:
        """Yield a connection for queries, or None if the store does not exist yet. Create nothing."""
        if self.file and not self.file.exists():
            yield None
            return
        with self._call(writes=False) as connection:
            yield connection if self._has_tables(connection) else None

    @contextmanager
    def own_calls(self, is_retry: bool = False) -> Iterator[None]:
        """Set the deadlines of this thread's calls in the block to those for scoutdi's own threads.

        A first try may meet a dead connection, so it gives up early enough for a retry within a lease. The
        retry has a new connection, so it waits for a store that is slow.
        """
        self._current.patience = CALL_SECONDS if is_retry else self.short_patience
        try:
            yield
        finally:
            self._current.patience = None

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Turn a database's error in the block into a `StoreError` without secrets, and reconnect."""
        try:
            yield
        except (exc.SQLAlchemyError, OSError, ConnectionLostError) as error:
            self.database.reset()
            cause = " ".join(str(getattr(error, "orig", None) or error).split())
            message = f"the store at {self.database.address} cannot be reached or used ({cause})"
            kind = RefusedValueError if isinstance(error, exc.DataError) else StoreError
            raise kind(scrub(message)) from None  # The driver's own error may quote the password.

    def now(self, connection: Connection) -> int:
        """Return the database's time, in microseconds since 1970."""
        return int(connection.exec_driver_sql(self.database.now_query).scalar_one())

    def schema_name(self) -> str | None:
        """Return the PostgreSQL schema that has the tables, and create them if necessary."""
        if self.is_postgres and self._schema_name is None:
            with self.reading() as connection:
                self._schema_name = connection.exec_driver_sql(_SCHEMA_QUERY).scalar_one()
        return self._schema_name

    def recheck_schema(self) -> None:
        """Make the next `reading` or `transaction` check the tables and their version again."""
        self._checked_generation = None

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def _call(self, writes: bool) -> Iterator[Connection]:
        with (
            self.translating_errors(),
            self.database.call(writes, getattr(self._current, "patience", None)) as connection,
        ):
            yield connection

    @contextmanager
    def _call_with_tables(self, writes: bool) -> Iterator[Connection]:
        # The check is inside the call, since only connecting shows that the database is another one.
        with self._call(writes) as connection:
            generation = self.generation
            if generation == self._checked_generation or self._has_tables(connection):
                self._checked_generation = generation
                yield connection
                return
        self._create_tables()
        with self._call(writes) as connection:
            yield connection

    def _create_tables(self) -> None:
        with self.translating_errors():
            self.database.prepare_for_tables()
        with self._call(writes=True) as connection:
            self.database.lock_out_others(connection, "schema")
            if not self._has_tables(connection):  # Another process may have created them meanwhile.
                tables.metadata.create_all(connection)
                connection.execute(tables.schema.insert().values(version=tables.VERSION))

    def _has_tables(self, connection: Connection) -> bool:
        """Return whether the tables exist. Raise `NewerStoreError` if their schema version is too new."""
        if not inspect(connection).has_table(tables.schema.name):
            return False
        version = connection.execute(select(func.max(tables.schema.c.version))).scalar()
        if version and version > tables.VERSION:
            raise NewerStoreError(
                scrub(
                    f"the store at {self.database.address} has schema version {version}, which is newer than "
                    f"version {tables.VERSION} that this scoutdi knows; upgrade scoutdi, or use another store"
                )
            )
        return version is not None


def _open_database(settings: ClusterSettings, idle_seconds: float) -> Database:
    """Return the database that the settings name, importing only its own driver. This does not connect."""
    if settings.url and not settings.url.startswith("sqlite"):
        from scoutdi.cluster.postgres import PostgresDatabase

        return PostgresDatabase(settings.postgres_parameters, idle_seconds)
    from scoutdi.cluster.sqlite import SqliteDatabase

    url = (
        make_url(settings.url) if settings.url else URL.create("sqlite", database=str(settings.default_file))
    )
    return SqliteDatabase(url, is_default=not settings.url)

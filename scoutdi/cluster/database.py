"""The interface that SQLite and PostgreSQL both give the store, and the connection pool that they share."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine

from scoutdi.diagnostics.errors import StoreError


class ConnectionLostError(StoreError):
    """The database is silent or gone. The message is only the cause, and `ClusterStore` adds the rest."""


class Database(ABC):
    """One database, with a pool of connections. A failure is SQLAlchemy's, an `OSError` or the above.

    Attributes:
        address: Where the database is, for messages. It has no password.
        file: The SQLite file, or None for PostgreSQL.
        now_query: SQL that gives the database's time, in microseconds since 1970.
        generation: Increases whenever the database may have been emptied, replaced or restored.
    """

    address: str
    file: Path | None = None
    now_query: str

    def __init__(self, url: URL, **engine_options: Any) -> None:
        self.generation = 0
        self._pid = os.getpid()
        self._engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",  # We send BEGIN ourselves, as neither driver's BEGIN will do.
            pool_size=2,
            max_overflow=-1,
            hide_parameters=True,
            **engine_options,
        )

    @abstractmethod
    def call(self, writes: bool, patience: float | None) -> AbstractContextManager[Connection]:
        """Yield a connection. With `writes`, it is in a transaction that commits unless the block raises.

        `patience` is how many seconds a statement may take, if that is to be less than the usual limit.
        """

    @abstractmethod
    def insert_if_absent(self, table: Table) -> Any:
        """Return an INSERT statement that skips the rows whose primary key already exists."""

    @abstractmethod
    def lock_out_others(self, connection: Connection, purpose: str) -> None:
        """Wait for the other transactions with this `purpose`, and exclude them until this one ends."""

    @abstractmethod
    def prepare_for_tables(self) -> None:
        """Set up a database in which the tables are about to be created."""

    def reset(self) -> None:
        """Assume that the database may be a different one, and that no open connection is of use."""
        self.generation += 1
        self._engine.dispose(close=self._pid == os.getpid())  # After a fork, they are the parent's.
        self._pid = os.getpid()

    def close(self) -> None:
        self.reset()

    @contextmanager
    def _pooled_connection(self) -> Iterator[Connection]:
        """Yield a connection, which goes back to the pool only if all went well."""
        generation = self.generation
        with self._engine.connect() as connection:
            try:
                yield connection
            except BaseException:
                connection.invalidate()  # Closing the connection rolls back, whatever its state.
                raise
            if generation != self.generation:
                connection.invalidate()  # `reset` has disposed of this connection's pool.

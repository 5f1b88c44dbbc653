"""The store in a SQLite file, which may be removed or replaced while it is in use."""

import os
import sqlite3
import stat
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, exc
from sqlalchemy.dialects import sqlite

from scoutdi.cluster.database import Database
from scoutdi.cluster.fork_gate import FORK_GATE

_BUSY_SECONDS = 5.0  # How long to wait for the write lock.
_BUSY_RETRY_SECONDS = 0.01
_PRIMARY_CODE_MASK = 0xFF  # The low byte of an extended SQLite error code is the primary code.
_OWNER_ONLY = 0o600

# Closing a file drops all of the process's locks on it. So no thread connects while another creates the file.
_creating = threading.Lock()


class SqliteDatabase(Database):
    """A SQLite file. With `is_default`, it is created along with its folder, for its owner alone."""

    file: Path
    now_query = "SELECT CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER) * 1000"

    def __init__(self, url: URL, is_default: bool) -> None:
        super().__init__(url, connect_args={"timeout": _BUSY_SECONDS})
        self.file = Path(url.database or "")
        self.address = str(self.file)
        self._is_default = is_default
        # The device and inode of the file that the pooled connections have open.
        self._file_identity: tuple[int, int] | None = None
        FORK_GATE.add_database(self)

    @contextmanager
    def call(self, writes: bool, patience: float | None) -> Iterator[Connection]:
        with FORK_GATE.keeping_forks_out():
            self._follow_file()
            with self._pooled_connection() as connection:
                if writes:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
                if writes:
                    connection.exec_driver_sql("COMMIT")

    def insert_if_absent(self, table: Table) -> Any:
        return sqlite.insert(table).on_conflict_do_nothing()

    def lock_out_others(self, connection: Connection, purpose: str) -> None:
        """Do nothing, as SQLite's write transactions never overlap."""

    def prepare_for_tables(self) -> None:
        """Switch to write-ahead logging, so that readers never wait.

        This needs a retry loop, as it takes the one lock that SQLite does not wait for by itself.
        """
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                with self.call(writes=False, patience=None) as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            except exc.OperationalError as error:
                code = getattr(error.orig, "sqlite_errorcode", 0) & _PRIMARY_CODE_MASK
                if code != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(_BUSY_RETRY_SECONDS)
            else:
                return

    def close_idle_connections(self) -> None:
        self._engine.dispose()

    def reset(self) -> None:
        with FORK_GATE.keeping_forks_out():
            super().reset()

    def _follow_file(self) -> None:
        """Reconnect if the file has been removed or replaced.

        Open connections would otherwise go on using the old file, cut off from every newer process.
        """
        with _creating:
            identity = _identity_of(self.file)
            if identity is None or identity != self._file_identity or self._pid != os.getpid():
                self.reset()
                if self._is_default:
                    _make_private(self.file.resolve())
                self._file_identity = identity or _identity_of(self.file)


def _identity_of(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino


def _make_private(file: Path) -> None:
    """Create the file for its owner alone, or close an existing one to others who can only read it.

    Others have write access only where someone has shared the store on purpose. SQLite gives its `-wal` and
    `-shm` files the permissions of the main file.
    """
    file.parent.mkdir(mode=stat.S_IRWXU, exist_ok=True)
    with suppress(FileExistsError):
        os.close(os.open(file, os.O_CREAT | os.O_EXCL, _OWNER_ONLY))
    mode = file.stat().st_mode
    if mode & (stat.S_IRGRP | stat.S_IROTH) and not mode & (stat.S_IWGRP | stat.S_IWOTH):
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):  # It is absent, or it is another user's.
                file.with_name(file.name + suffix).chmod(mode & _OWNER_ONLY)

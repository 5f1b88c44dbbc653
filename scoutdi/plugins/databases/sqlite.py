"""Sets up the engine of a SQLite database."""

import shutil
import sqlite3
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine

from scoutdi import Clock
from scoutdi.plugins.databases.backend import Backend
from scoutdi.plugins.databases.guard import GUARDS, ConnectionGuard
from scoutdi.plugins.databases.settings import DatabaseSettings
from scoutdi.plugins.databases.sqlite_guard import BUSY_SECONDS, AiosqliteGuard, SqliteGuard
from scoutdi.plugins.databases.urls import PRAGMAS, is_in_memory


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
        given = dict(options.get("connect_args", {}))
        if given.pop("autocommit", None) is True:  # With either value, sqlite3 would ignore some of our SQL.
            given["isolation_level"] = None
        self._wait = float(given.get("timeout", url.query.get("timeout", self._wait)))
        self._is_serializable = options.get("isolation_level", "").upper() == "SERIALIZABLE"
        options["connect_args"] = {**given, "timeout": min(BUSY_SECONDS, self._wait)}
        return url.difference_update_query(PRAGMAS)

    def install(self, engine: Engine) -> None:
        super().install(engine)
        dialect: Any = engine.dialect
        dialect.do_ping, dialect.do_begin = _is_open, _begin
        if not self._settings.is_async:
            _add_shortcuts(dialect)

    def before_fork(self, engine: Engine) -> None:
        """Close the idle connections. A child that inherits one takes no locks, even on its own."""
        if not self._settings.is_async:
            engine.dispose()

    def after_fork(self) -> None:
        self._folder = None  # The parent removes it.

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _new_guard(self, connection: Any, driver: Any) -> ConnectionGuard:
        cls = AiosqliteGuard if self._settings.is_async else SqliteGuard
        guard = cls(self._settings.name, connection, driver)
        guard.set_up(self._pragmas, self._wait, self._clock, self._is_serializable)
        return guard


def _add_shortcuts(dialect: Any) -> None:
    """Spare the usual transaction some layers of calls, which show beside a database as quick as this one."""
    execute, commit, roll_back = dialect.do_execute, dialect.do_commit, dialect.do_rollback

    def do_execute(cursor: Any, statement: str, parameters: Any, context: Any = None) -> None:
        if context and (known := GUARDS.get(id(cursor.connection))) and (guard := known()):
            guard.execute(partial(cursor.execute, statement, parameters), statement, parameters, context)
        else:
            execute(cursor, statement, parameters, context)

    def do_commit(proxy: Any) -> None:
        connection = getattr(proxy, "dbapi_connection", proxy)
        if (known := GUARDS.get(id(connection))) and isinstance(guard := known(), SqliteGuard):
            guard.commit(guard.send_commit if connection.in_transaction else connection.commit)
        else:
            commit(proxy)

    def do_rollback(proxy: Any) -> None:
        connection = getattr(proxy, "dbapi_connection", proxy)
        known = GUARDS.get(id(connection))
        if not (known and (guard := known())) or guard.owner or connection.in_transaction:
            roll_back(proxy)

    dialect.do_execute, dialect.do_commit, dialect.do_rollback = do_execute, do_commit, do_rollback


def _begin(proxy: Any) -> None:
    known = GUARDS.get(id(proxy.dbapi_connection))
    if known and isinstance(guard := known(), SqliteGuard):
        guard.begin()


def _is_open(connection: Any) -> bool:
    """Stand in for the ping. A file does not hang up, but code may have closed the connection."""
    try:
        return bool(getattr(connection, "driver_connection", connection).total_changes >= 0)
    except (sqlite3.ProgrammingError, ValueError):
        return False

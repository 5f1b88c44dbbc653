"""Puts a `ConnectionGuard` on each connection of an engine, and explains a failure to connect."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sqlalchemy import URL, Engine, event

from scoutdi import Clock
from scoutdi.plugins.databases.errors import DatabaseUnavailableError
from scoutdi.plugins.databases.guard import GUARD_KEY, ConnectionGuard
from scoutdi.plugins.databases.settings import DatabaseSettings


class Backend:
    """What one kind of database needs besides SQLAlchemy's defaults. This class serves the unknown kinds.

    Attributes:
        guards: The guard of each open connection, by the connection's `id`.
    """

    def __init__(self, settings: DatabaseSettings, clock: Clock) -> None:
        self.guards: dict[int, Any] = {}
        self._settings = settings
        self._clock = clock

    def prepare(self, options: dict[str, Any]) -> URL:
        """Add defaults to the arguments of `create_engine`, and return the URL to pass to it."""
        return self._settings.url

    def install(self, engine: Engine) -> None:
        """Send the dialect's calls through the guards.

        Events could not surround a commit or a ping, and any listener slows each statement by a tenth.
        """
        dialect: Any = engine.dialect

        def on_connect(connection: Any, record: Any) -> None:
            guard = self._new_guard(connection, dialect.get_driver_connection(connection))
            self.guards[id(connection)] = record.info[GUARD_KEY] = guard

        event.listen(engine, "connect", on_connect, insert=True)
        dialect.connect = partial(self._connect, dialect.connect)
        for name in ("do_execute", "do_executemany", "do_execute_no_params"):
            setattr(dialect, name, self._guarded_statement(getattr(dialect, name)))
        for name in ("commit", "rollback", "ping", "close"):
            setattr(dialect, f"do_{name}", self._guarded_call(getattr(dialect, f"do_{name}"), name))
        for name in ("do_close", "do_terminate"):
            setattr(dialect, name, partial(self._close, getattr(dialect, name)))

    def before_fork(self, engine: Engine) -> None:
        """Get ready for a fork."""

    def after_fork(self) -> None:
        """In a forked child, forget the parent's connections."""
        self.guards = {}

    def close(self) -> None:
        """Release what is left once the engine is disposed of."""

    def _new_guard(self, connection: Any, driver: Any) -> ConnectionGuard:
        return ConnectionGuard(self._settings.name, connection, driver)

    def _connect(self, connect: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        try:
            return connect(*args, **kwargs)
        except Exception as error:
            reason = " ".join(str(error).split()) or "it did not answer in time"
            message = f"database '{self._settings.name}' at {self._settings.url} cannot be reached: {reason}"
            raise DatabaseUnavailableError(message, error) from error

    def _guarded_statement(self, method: Callable[..., None]) -> Callable[..., None]:
        def guarded(cursor: Any, statement: str, *rest: Any, **named: Any) -> None:
            context = named.get("context") if named else rest[-1] if rest else None
            call = partial(method, cursor, statement, *rest, **named)
            connection = getattr(context, "root_connection", None)
            if connection and (guard := self.guards.get(id(connection.connection.dbapi_connection))):
                guard.execute(call, statement, context)
            else:
                call()

        return guarded

    def _guarded_call(self, method: Callable[[Any], Any], name: str) -> Callable[[Any], Any]:
        def guarded(connection: Any) -> Any:
            # The pool's proxy leads to the connection, whereas ping and close get the connection itself.
            guard = self.guards.get(id(connection if is_direct else connection.dbapi_connection))
            return getattr(guard, name)(partial(method, connection)) if guard else method(connection)

        is_direct = name in ("ping", "close")
        return guarded

    def _close(self, close: Callable[[Any], None], connection: Any) -> None:
        try:
            close(connection)
        finally:
            if (guard := self.guards.pop(id(connection), None)) and guard.owner:
                guard.owner.doom("its connection was lost")

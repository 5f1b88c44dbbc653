"""Puts a `ConnectionGuard` on each connection of an engine, and explains a failure to connect."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sqlalchemy import URL, Engine, event

from scoutdi import Clock
from scoutdi.plugins.databases.errors import DatabaseUnavailableError
from scoutdi.plugins.databases.guard import GUARDS, ConnectionGuard
from scoutdi.plugins.databases.settings import DatabaseSettings

CONNECT_SECONDS = 5


class Backend:
    """What one kind of database needs besides SQLAlchemy's defaults. This class serves the unknown kinds."""

    def __init__(self, settings: DatabaseSettings, clock: Clock) -> None:
        self._settings = settings
        self._clock = clock

    def prepare(self, options: dict[str, Any]) -> URL:
        """Add defaults to the arguments of `create_engine`, and return the URL to pass to it."""
        return self._settings.url

    def install(self, engine: Engine) -> None:
        """Send the dialect's calls through the guards. SQLAlchemy's events cannot surround a call."""
        dialect: Any = engine.dialect

        def on_connect(connection: Any, record: Any) -> None:
            record.info["scoutdi.guard"] = self._new_guard(
                connection, dialect.get_driver_connection(connection)
            )

        event.listen(engine, "connect", on_connect, insert=True)
        dialect.connect = partial(self._connect, dialect.connect)
        for name in ("do_execute", "do_executemany", "do_execute_no_params"):
            setattr(dialect, name, _guarded_statement(getattr(dialect, name)))
        for name in ("commit", "rollback", "ping", "close"):
            setattr(dialect, f"do_{name}", _guarded_call(getattr(dialect, f"do_{name}"), name))
        if dialect.has_terminate:  # Otherwise it calls `do_close`.
            dialect.do_terminate = _guarded_call(dialect.do_terminate, "close")

    def before_fork(self, engine: Engine) -> None:
        """Get ready for a fork."""

    def after_fork(self) -> None:
        """In a forked child, forget what belongs to the parent."""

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


def _guarded_statement(method: Callable[..., None]) -> Callable[..., None]:
    def guarded(cursor: Any, statement: str, *rest: Any, **named: Any) -> None:
        context = named.get("context") if named else rest[-1] if rest else None
        call = partial(method, cursor, statement, *rest, **named)
        connection = getattr(context, "root_connection", None)
        if (
            connection
            and (known := GUARDS.get(id(connection.connection.dbapi_connection)))
            and (guard := known())
        ):
            guard.execute(call, statement, rest[0] if rest and rest[0] is not context else (), context)
        else:
            call()

    return guarded


def _guarded_call(method: Callable[[Any], Any], name: str) -> Callable[[Any], Any]:
    def guarded(connection: Any) -> Any:
        known = GUARDS.get(
            id(getattr(connection, "dbapi_connection", connection))
        )  # It may be the pool's proxy.
        if known and (guard := known()):
            return getattr(guard, name)(partial(method, connection))
        return method(connection)

    return guarded

"""Notices before a commit that an SQL error has aborted the PostgreSQL transaction of a member.

PostgreSQL answers the COMMIT of such a transaction with a rollback, and no driver raises an error for that.
Nothing here imports a library: a member of one of its classes shows that it is imported already.
"""

import sys
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Literal

from scoutdi.diagnostics.errors import TransactionError

_Kind = Literal["driver", "connection", "session", "async connection", "async session"]
_CLASSES: tuple[tuple[str, str, _Kind], ...] = (
    ("psycopg", "BaseConnection", "driver"),
    ("psycopg2.extensions", "connection", "driver"),
    ("sqlalchemy.engine", "Connection", "connection"),
    ("sqlalchemy.orm", "Session", "session"),
    ("sqlalchemy.ext.asyncio", "AsyncConnection", "async connection"),
    ("sqlalchemy.ext.asyncio", "AsyncSession", "async session"),
)
_IN_ERROR = 3  # libpq's PQTRANS_INERROR.
_ERROR_KEY = "scoutdi.sql_error"


@lru_cache(maxsize=256)
def database_kind(cls: Any) -> _Kind | None:
    """Return what kind of database client a member of this class is, if it is one."""
    for module, name, kind in _CLASSES:
        if isinstance(base := getattr(sys.modules.get(module), name, None), type) and issubclass(cls, base):
            return kind
    return None


def abort_check(member: Any) -> Callable[[], object] | None:
    """Return what to call before the commit, which may return an awaitable. None if there is no danger."""
    kind = database_kind(member.__class__)
    if kind is None:
        return None
    if kind == "driver":
        return partial(_check_driver, member, None)
    is_session = kind.endswith("session")
    bind = getattr(member, "bind", None) if is_session else member
    if bind is not None:
        if bind.dialect.name == "postgresql":
            _note_errors(bind.dialect)
        elif not (is_session and getattr(member, "binds", True)):
            return None
    check = _check_session if is_session else _check_connection
    return partial(member.run_sync, check) if kind.startswith("async") else partial(check, member)


def _note_errors(dialect: Any) -> None:
    """Have each connection keep its latest error, to be the cause of ours."""
    if _note_error not in dialect.dispatch.handle_error:
        sys.modules["sqlalchemy.event"].listen(dialect, "handle_error", _note_error, insert=True)


def _note_error(context: Any) -> None:
    connection = context.connection
    is_follow_on = getattr(context.original_exception, "sqlstate", None) == "25P02"
    if connection is not None and not (connection.closed or connection.invalidated or is_follow_on):
        connection.info[_ERROR_KEY] = context.sqlalchemy_exception or context.original_exception


def _check_session(session: Any) -> None:
    # SQLAlchemy 2.0 has no public way to a session's connections that would not open one.
    entries = getattr(session.get_transaction(), "_connections", {})
    for connection in {entry[0] for entry in entries.values()}:
        _check_connection(connection)


def _check_connection(connection: Any) -> None:
    dialect = connection.dialect
    if dialect.name != "postgresql" or connection.invalidated or not connection.in_transaction():
        return
    cause = connection.info.pop(_ERROR_KEY, None)
    driver = connection.connection.driver_connection
    if database_kind(driver.__class__) == "driver":
        _check_driver(driver, cause)
    elif cause or _note_error not in dialect.dispatch.handle_error:  # The driver does not tell, so ask.
        try:
            connection.exec_driver_sql("SELECT 1").close()
        except sys.modules["sqlalchemy.exc"].DBAPIError as error:
            if error.connection_invalidated:
                raise
            raise _aborted_error() from cause or error


def _check_driver(connection: Any, cause: BaseException | None) -> None:
    if not connection.closed and connection.info.transaction_status == _IN_ERROR:
        raise _aborted_error() from cause


def _aborted_error() -> TransactionError:
    return TransactionError(
        "the transaction was rolled back, because an SQL error in it was caught, after which PostgreSQL "
        "commits nothing; to go on after an error, run the statement in a savepoint, as with "
        "'with session.begin_nested():'"
    )

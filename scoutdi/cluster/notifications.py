"""Waits for PostgreSQL's NOTIFY, by which a publisher wakes the processes that listen for events."""

import selectors
import socket
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import psycopg

from scoutdi.cluster.database import ConnectionLostError
from scoutdi.cluster.postgres import PostgresDatabase

_QUIET_SECONDS = 5.0  # After this long without a notification, test whether the connection still works.


@contextmanager
def listening(
    database: PostgresDatabase, channel: str, wakeup: socket.socket
) -> Iterator[Callable[[], None] | None]:
    """Yield a function that waits for a notification, for `wakeup` to be readable, or for a few seconds.

    Yield None behind a connection pooler, where a LISTEN would stay with a session that others go on to use.
    A pooler gives itself away by making up the process id that it reports.
    """
    try:
        with closing(database.open_session()) as session, selectors.DefaultSelector() as selector:

            def wait() -> None:
                if not selector.select(_QUIET_SECONDS):
                    database.ask(session, "SELECT 1")
                list(session.notifies(timeout=0))  # Discard them, as they carry no data.

            if database.ask(session, "SELECT pg_backend_pid()") == session.info.backend_pid:
                database.ask(session, f"LISTEN {channel}")
                selector.register(session.fileno(), selectors.EVENT_READ)
                selector.register(wakeup, selectors.EVENT_READ)
                yield wait
                return
    except psycopg.Error as error:
        raise ConnectionLostError(str(error)) from None
    yield None

"""Carries published events between processes, as rows in the store.

Each process reads the rows in order. PostgreSQL's NOTIFY only signals that there are new rows. So its size
limit does not matter, and a process that was cut off for a while catches up.
"""

import hashlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from scoutdi.cluster.job_row import SECOND
from scoutdi.cluster.outage_log import OutageLog
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.tables import events

_POLL_SECONDS = 0.1
_RETRY_SECONDS = 0.5
_STOP_SECONDS = 5.0
_BATCH_SIZE = 100

_EVENTS_AFTER = (
    select(events.c.id, events.c.published_at, events.c.sender, events.c.message)
    .where(events.c.app == bindparam("app"), events.c.id > bindparam("after"))
    .order_by(events.c.id)
    .limit(_BATCH_SIZE)
)


class EventChannel:
    """Writes this app's published events to the store, and reads those of its other instances.

    `receive` is called on the listening thread, with one message at a time. It must not raise.
    """

    def __init__(self, store: ClusterStore, receive: Callable[[str], None]) -> None:
        self._store = store
        self._receive = receive
        self._channel_name = "scoutdi_" + hashlib.sha256(store.app.encode()).hexdigest()[:16]
        self._instance_id = uuid.uuid4().hex
        self._listen_since = time.monotonic()
        self._position: int | None = None  # The id of the last event that was read or skipped.
        self._published_at = 0  # When that event was published.
        self._generation = store.generation
        self._sending = OutageLog("An event could not be published", "Events can be published again")
        self._thread: threading.Thread | None = None
        self._closed = threading.Event()
        self._wakeup_socket: socket.socket | None = None  # Closing it ends the wait for a NOTIFY.

    def send(self, message: str) -> None:
        """Store a message, and notify the listening processes."""
        with self._sending.watching(), self._store.transaction() as connection:
            self.write(connection, [message])

    def write(self, connection: Connection, messages: Iterable[str]) -> None:
        """Do what `send` does in the connection's transaction, which must end soon."""
        store = self._store
        # Without the lock a later id could be committed first, and readers would skip the earlier one.
        store.database.lock_out_others(connection, self._channel_name)
        row = {"app": store.app, "sender": self._sender_id(), "published_at": store.now(connection)}
        connection.execute(events.insert(), [{**row, "message": message} for message in messages])
        if store.is_postgres:
            connection.execute(select(func.pg_notify(self._channel_name, "")))

    def find_position(self, since: float | None = None) -> None:
        """Skip the events that were published before now, or before the monotonic time `since`."""
        with self._store.reading() as connection:
            if since is None:
                self._seek_to_last(connection)
            else:
                # Reading the store's clock first errs towards an earlier time, and so skips no later event.
                # A delay between the two clocks adds to the error, so the closest of a few readings counts.
                began = max(
                    self._store.now(connection) - int((time.monotonic() - since) * SECOND) for _ in range(3)
                )
                self._seek_to_last(connection, events.c.published_at < began)

    def listen(self, since: float | None = None) -> None:
        """Start the listening thread, unless it has been started or the channel is closed.

        Delivery begins at the monotonic time `since` if that is given, and otherwise where `find_position`
        left off.
        """
        if self._thread is None and not self._closed.is_set():
            if since is not None:
                self._position = None
                self._listen_since = since
            self._thread = threading.Thread(target=self._listen_loop, name="scoutdi-events", daemon=True)
            self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if wakeup_socket := self._wakeup_socket:
            wakeup_socket.close()
        if self._thread and self._thread is not threading.current_thread():
            self._thread.join(_STOP_SECONDS)

    def _seek_to_last(self, connection: Connection, *conditions: ColumnElement[bool]) -> None:
        """Move the position to the last event that meets `conditions`, or to the start if none does."""
        generation = self._store.generation
        query = select(events.c.id, events.c.published_at).where(events.c.app == self._store.app, *conditions)
        last = connection.execute(query.order_by(events.c.id.desc()).limit(1)).first()
        self._position, self._published_at = last or (0, 0)
        self._generation = generation

    def _sender_id(self) -> str:
        """Return the id by which the channel recognizes its own messages. A forked child has another."""
        return f"{self._instance_id}:{os.getpid()}"

    def _listen_loop(self) -> None:
        outage = OutageLog("Published events wait until the store is back", "Published events arrive again")
        while not self._closed.is_set():
            try:
                if self._position is None:
                    self.find_position(self._listen_since)
                with self._event_waiter() as wait:
                    while not self._closed.is_set():
                        has_more = self._deliver_batch(is_retry=outage.is_ongoing)
                        outage.record_success()
                        if not has_more:
                            wait()
            except Exception as error:
                outage.record_failure(error)
                self._closed.wait(_RETRY_SECONDS)

    def _deliver_batch(self, is_retry: bool) -> bool:
        """Deliver the next events from other senders, and return whether there may be more."""
        with self._store.own_calls(is_retry), self._store.reading() as connection:
            if self._generation != self._store.generation:  # A replaced store gives out the same ids again.
                self._seek_to_last(
                    connection, events.c.id <= self._position, events.c.published_at <= self._published_at
                )
            rows = connection.execute(_EVENTS_AFTER, {"app": self._store.app, "after": self._position}).all()
        for event_id, published_at, sender, message in rows:
            self._position = event_id
            self._published_at = published_at
            if sender != self._sender_id() and not self._closed.is_set():
                self._receive(message)
        return len(rows) == _BATCH_SIZE

    @contextmanager
    def _event_waiter(self) -> Iterator[Callable[[], object]]:
        """Yield a function that blocks until there may be new rows, or until the channel is closed."""
        poll = partial(self._closed.wait, _POLL_SECONDS)
        if not self._store.is_postgres:
            yield poll
            return
        from scoutdi.cluster.notifications import listening
        from scoutdi.cluster.postgres import PostgresDatabase

        database = self._store.database
        assert isinstance(database, PostgresDatabase)
        self._wakeup_socket, wakeup_receiver = socket.socketpair()
        with (
            self._wakeup_socket,
            wakeup_receiver,
            self._store.translating_errors(),
            listening(database, self._channel_name, wakeup_receiver) as wait,
        ):
            yield wait or poll

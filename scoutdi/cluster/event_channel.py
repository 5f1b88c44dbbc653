"""Published events on their way through the store.

They are rows, read in order. PostgreSQL's NOTIFY carries nothing but the news that there are more, so its
size limit does not matter, and a process that was cut off for a while catches up.
"""

import hashlib
import os
import selectors
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from scoutdi.cluster.job_row import SECOND
from scoutdi.cluster.outage_log import OutageLog
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.tables import events

_POLL_SECONDS = 0.1
_LISTEN_SECONDS = 5.0  # Then it reads anyway, in case a pooler swallows notifications.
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
    """`receive` gets the messages of other apps and processes, one after the other, and must not raise."""

    def __init__(self, store: ClusterStore, receive: Callable[[str], None]) -> None:
        self._store = store
        self._receive = receive
        self._channel_name = "scoutdi_" + hashlib.sha256(store.app.encode()).hexdigest()[:16]
        self._instance_id = uuid.uuid4().hex
        self._listen_since = time.monotonic()
        self._position: int | None = None
        self._published_at = 0  # Of the event at that position.
        self._generation = store.generation
        self._thread: threading.Thread | None = None
        self._closed = threading.Event()
        self._wakeup_socket: socket.socket | None = None

    def send(self, message: str) -> None:
        store = self._store
        with store.transaction() as connection:
            # Or a later id could be committed first, and readers would pass over the earlier one.
            store.acquire_advisory_lock(connection, self._channel_name)
            row = {"app": store.app, "sender": self._sender_id(), "published_at": store.now(connection)}
            connection.execute(events.insert(), {**row, "message": message})
            if store.is_postgres:
                connection.execute(select(func.pg_notify(self._channel_name, "")))

    def find_position(self, since: float | None = None) -> None:
        """Passes over what has been published so far, or before the monotonic time `since`."""
        with self._store.autocommit() as connection:
            if since is None:
                self._seek_to_last(connection)
            else:
                ago = int((time.monotonic() - since) * SECOND)
                self._seek_to_last(connection, events.c.published_at < self._store.now(connection) - ago)

    def listen(self, since: float | None = None) -> None:
        """From the position that has been found, or else from the monotonic time `since`."""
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
        generation = self._store.generation
        query = select(events.c.id, events.c.published_at).where(events.c.app == self._store.app, *conditions)
        last = connection.execute(query.order_by(events.c.id.desc()).limit(1)).first()
        self._position, self._published_at = last or (0, 0)
        self._generation = generation

    def _sender_id(self) -> str:
        return f"{self._instance_id}:{os.getpid()}"

    def _listen_loop(self) -> None:
        outage = OutageLog("Published events wait until the store is back", "Published events arrive again")
        while not self._closed.is_set():
            try:
                if self._position is None:
                    self.find_position(self._listen_since)
                with self._event_waiter() as wait:
                    while not self._closed.is_set():
                        has_more = self._deliver_batch()
                        outage.record_success()
                        if not has_more:
                            wait()
            except Exception as error:
                outage.record_failure(error)
                self._closed.wait(_RETRY_SECONDS)

    def _deliver_batch(self) -> bool:
        with self._store.autocommit() as connection:
            if self._generation != self._store.generation:  # Another store gives out the same ids again.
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
        """Gives a function that returns when there may be new rows."""
        if not self._store.is_postgres:
            yield lambda: self._closed.wait(_POLL_SECONDS)
            return
        self._wakeup_socket, wakeup_receiver = socket.socketpair()
        with (
            self._wakeup_socket,
            wakeup_receiver,
            self._store.connection() as connection,
            selectors.DefaultSelector() as selector,
        ):
            driver: Any = connection.connection.driver_connection

            def wait() -> None:
                selector.select(_LISTEN_SECONDS)
                list(driver.notifies(timeout=0))

            try:
                connection.exec_driver_sql(f"LISTEN {self._channel_name}")
                selector.register(driver.fileno(), selectors.EVENT_READ)
                selector.register(wakeup_receiver, selectors.EVENT_READ)
                yield wait
            except driver.Error as error:
                raise self._store.handle_failure(error) from None
            finally:
                connection.invalidate()  # It must not go back to the pool while it listens.

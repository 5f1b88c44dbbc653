"""Writes jobs and events into the store's tables through the app's own session, as the last of its work.

Nothing is written before the session commits. So a transaction that stays open locks nothing of the store,
its rows are stamped just before their commit, as `change_feed` needs, and events get their ids in the order
of their commits. Each writer locks the jobs by name and then the events, after all of the app's own rows.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, event, false, text
from sqlalchemy.orm import Session

from scoutdi.cluster import tables
from scoutdi.cluster.deadlines import CALL_SECONDS
from scoutdi.cluster.deferred import Deferred, DeferredEvent, DeferredStoredJob
from scoutdi.cluster.event_channel import EventChannel
from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.lock_holders import LockHolders
from scoutdi.cluster.store import ClusterStore
from scoutdi.context.transactions import ManagedTransaction

_INFO_KEY = "scoutdi.outbox"
# A busy event loop may leave its commit waiting. A frozen one must let go before the other writers give up.
_MAX_IDLE_SECONDS = CALL_SECONDS * 2 / 3
_TAKE_WRITE_LOCK = tables.schema.update().where(false()).values(version=tables.schema.c.version)
_LIMIT_WAITS = text(
    "SELECT set_config('lock_timeout', :lock, true), "
    "set_config('idle_in_transaction_session_timeout', :idle, true)"
)


class Outbox:
    """The jobs and events of one session."""

    def __init__(
        self,
        transaction: ManagedTransaction,
        holders: LockHolders,
        store: ClusterStore,
        cache: PersistentJobCache,
        channel: EventChannel,
    ) -> None:
        self._transaction = transaction
        self._holders = holders
        self._store = store
        self._cache = cache
        self._channel = channel
        self._unwritten: list[Deferred] = []
        self._written: list[Deferred] = []

    @staticmethod
    def of(session: Session) -> "Outbox | None":
        outbox: Outbox | None = session.info.get(_INFO_KEY)
        return outbox

    def attach_to(self, session: Session) -> None:
        session.info[_INFO_KEY] = self
        event.listen(session, "before_commit", self._before_commit)
        event.listen(session, "after_commit", self._after_commit)
        if not self._transaction.is_open:  # The caller may be a listener of the commit's own flush.
            event.listen(session, "after_flush_postexec", lambda session, _: self._write(session))

    def add(self, item: Deferred) -> None:
        self._unwritten.append(item)

    def _before_commit(self, session: Session) -> None:
        if not session.in_nested_transaction():
            session.flush()
            self._write(session)

    def _after_commit(self, session: Session) -> None:
        if not session.in_nested_transaction():
            for item in self._written:
                item.is_committed = True

    def _write(self, session: Session) -> None:
        if session.in_nested_transaction():
            return
        unwritten, self._unwritten = self._unwritten, []
        if not (items := [item for item in unwritten if item.begin_write()]):
            return
        with self._store_connection(session) as connection:
            requests = [item.request for item in items if isinstance(item, DeferredStoredJob)]
            if requests and (known := self._cache.write_new(connection, requests)):
                self._cache.write(connection, known)
            if messages := [item.message for item in items if isinstance(item, DeferredEvent)]:
                self._channel.write(connection, messages)
        self._written += items

    @contextmanager
    def _store_connection(self, session: Session) -> Iterator[Connection]:
        """Yield the session's connection, ready to lock and write the store's tables."""
        store, connection = self._store, session.connection()
        schema = store.schema_name()  # The app may have changed its own search path.
        if store.is_postgres:
            # A deferred check may wait for another transaction, which must not be waiting for the store.
            connection.exec_driver_sql("SET CONSTRAINTS ALL IMMEDIATE")
            self._holders.add(self._transaction)
        translation = connection.get_execution_options().get("schema_translate_map")
        if schema or translation:
            connection.execution_options(schema_translate_map={None: schema})
        try:
            with store.translating_errors():
                if store.is_postgres:
                    idle = min(store.settings.lease.total_seconds() / 3, _MAX_IDLE_SECONDS)
                    idle_ms = max(idle, store.short_patience) * 1000
                    limits = {"lock": f"{CALL_SECONDS:.0f}s", "idle": f"{idle_ms:.0f}"}
                    connection.execute(_LIMIT_WAITS, limits)
                else:
                    connection.execute(_TAKE_WRITE_LOCK)  # Before the time is read, to keep stamps in order.
                yield connection
        finally:
            if schema or translation:
                connection.execution_options(schema_translate_map=translation)

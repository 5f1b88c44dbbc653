"""Knows which of the app's transactions hold locks of the store, so that no thread waits for itself."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, Connection, Engine, event, make_url
from sqlalchemy.orm import Session

from scoutdi.cluster.deferred import Deferred
from scoutdi.concurrency.steps import Steps
from scoutdi.context.transactions import ManagedTransaction, Transactions
from scoutdi.jobs.pending_job import Caller, current_caller


@dataclass
class LockHolder:
    """A transaction that may hold a lock. `driver` is its SQLite connection, which knows whether it does."""

    transaction: ManagedTransaction
    caller: Caller
    driver: Any = None
    waiting: list[Deferred] = field(default_factory=list)

    def blocks(self, caller: Caller, current: ManagedTransaction | None) -> bool:
        """Return whether the lock would stay taken for as long as this caller blocked its thread."""
        transaction = self.transaction
        if caller[0] != self.caller[0] or transaction.has_committed:
            return False
        if caller == self.caller or transaction is current:
            try:
                return not transaction.has_ended and (self.driver is None or self.driver.in_transaction)
            except Exception:  # The connection is closed.
                return False
        return caller[1] == self.caller[1]  # Another task of the loop may be taking the lock just now.


class LockHolders:
    """The transactions of one app that lock the store at `url`. `write` finishes what has waited for one."""

    def __init__(
        self, url: str, transactions: Transactions, write: Callable[[Deferred, bool], Steps[None]]
    ) -> None:
        self._place = _place_of(make_url(url))
        self._transactions = transactions
        self._write = write
        self._lock = threading.Lock()
        self._holders: dict[ManagedTransaction, LockHolder] = {}
        if url.startswith("sqlite"):  # Any write locks all of the file, so each of its sessions counts.
            _WATCHING.add(self)

    def is_store(self, bind: Connection | Engine | None) -> bool:
        """Return whether a session's bind leads to the store's database."""
        return bind is not None and _place_of(bind.engine.url) == self._place

    def add(self, transaction: ManagedTransaction, driver: Any = None) -> None:
        if transaction not in self._holders:
            holder = self._holders[transaction] = LockHolder(transaction, current_caller(), driver)
            if not transaction.add_hook("after_completion", lambda is_async: self._release(holder, is_async)):
                del self._holders[transaction]

    def blocking(self) -> LockHolder | None:
        """Return a transaction that a write from this thread would wait for in vain."""
        if not self._holders:
            return None
        binding = self._transactions.context_var.get()
        caller, current = current_caller(), binding.transaction if binding else None
        return next((each for each in list(self._holders.values()) if each.blocks(caller, current)), None)

    def postpone(self, item: Deferred) -> bool:
        """Leave the item for the end of a `blocking` transaction, and return whether there is one."""
        with self._lock:
            if holder := self.blocking():
                holder.waiting.append(item)
                if item.handle:
                    item.handle.blocker = holder.caller
            return holder is not None

    def on_begin(self, connection: Connection) -> None:
        binding = self._transactions.context_var.get()
        if binding and self.is_store(connection):
            self.add(binding.transaction, connection.connection.driver_connection)

    def _release(self, holder: LockHolder, is_async: bool) -> Steps[None] | None:
        with self._lock:
            del self._holders[holder.transaction]
        return self._write_all(holder.waiting, is_async) if holder.waiting else None

    def _write_all(self, items: list[Deferred], is_async: bool) -> Steps[None]:
        errors = []
        for item in items:
            try:
                yield self._write(item, is_async)
            except Exception as error:
                errors.append(error)
        if errors:
            raise errors[0]


def _place_of(url: URL) -> tuple[object, ...]:
    in_query = map(url.query.get, ("user", "host", "port", "dbname", "service"))
    return url.get_backend_name(), url.username, url.host, url.port, url.database, *in_query


_WATCHING: WeakSet[LockHolders] = WeakSet()


@event.listens_for(Session, "after_begin")
def _on_begin(session: Session, transaction: object, connection: Connection) -> None:
    for holders in list(_WATCHING):
        holders.on_begin(connection)

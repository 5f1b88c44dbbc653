"""Finds the store of each scope, as seen from the calling thread or task."""

from collections.abc import Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

from scoutdi.beans.container.instance_cache import Store, raise_failures
from scoutdi.beans.container.keyed_caches import KeyedStore, KeyedStores
from scoutdi.beans.container.request_cache import Cells, RequestStore
from scoutdi.beans.definitions import Bean
from scoutdi.concurrency.steps import Steps
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.problems import a

_NO_REQUEST = RequestStore()
_NO_REQUEST.shut()
_NO_KEYS: Mapping[str, KeyedStore] = {}
_OPENERS = {"request": "app.scope()", "transaction": "app.transaction()"}


class Places:
    def __init__(self, keyed: KeyedStores, transactions: Transactions) -> None:
        self.application = Store(closed=True)
        self.keyed = keyed
        self.cells = Cells()
        self.request: ContextVar[RequestStore] = ContextVar("scoutdi.request", default=_NO_REQUEST)
        self.keys: ContextVar[Mapping[str, KeyedStore]] = ContextVar("scoutdi.keys", default=_NO_KEYS)
        # Request scopes that have something to clean up, which stopping must not leave behind.
        self.open_requests: set[Store] = set()
        self._transactions = transactions

    def require_running(self) -> None:
        if self.application.closed:
            raise ScopeError("the app is not running; use it inside 'with app:', or call app.start()")

    def find(self, scope: str, chosen: Store | None) -> Store | None:
        """`chosen` is the scope that the caller asked through, which need not be the current one."""
        store: Store | None
        if scope == "application":
            store = self.application
        elif scope == "request":
            store = self.request.get() if chosen is None or isinstance(chosen, KeyedStore) else chosen
        elif scope == "transaction":
            store = self._of_transaction()
        else:
            store = (
                chosen
                if isinstance(chosen, KeyedStore) and chosen.scope == scope
                else self.keys.get().get(scope)
            )
        return None if store is None or store.closed else store

    def of(self, bean: Bean, chosen: Store | None) -> Store:
        if (store := self.find(bean.scope, chosen)) is None:
            self.require_running()
            opener = _OPENERS.get(bean.scope, f'app.scope("{bean.scope}", key=...)')
            raise ScopeError(
                f"bean {bean} lives in {a(bean.scope)}, and none is open; use it inside 'with {opener}:'"
            )
        return store

    def for_transient(self, bean: Bean, chosen: Store | None) -> Store:
        """What destroys a transient that no bean asked for."""
        for store in (chosen, self.request.get(), *reversed([*self.keys.get().values()])):
            if store is not None and not store.closed:
                self.remember(store)
                return store
        raise ScopeError(
            f"transient bean {bean} has cleanup, and no scope would run it; use 'with app.scope():'"
        )

    def remember(self, store: Store) -> None:
        if isinstance(store, RequestStore):
            self.open_requests.add(store)

    def _of_transaction(self) -> Store | None:
        if (transaction := self._transactions.current()) is None:
            return None
        if transaction._beans is None:
            transaction._beans = Store()
            transaction._close_beans = partial(_close, transaction._beans)
        store: Store = transaction._beans
        return store


def _close(store: Store, error: BaseException | None) -> Steps[Any]:
    raise_failures((yield store.close(error)), "ending the transaction's beans failed")

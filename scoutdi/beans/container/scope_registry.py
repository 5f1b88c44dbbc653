"""Finds the store of each scope, as seen from the calling thread or task."""

from collections.abc import Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

from scoutdi.beans.container.instance_cache import InstanceCache, raise_failures
from scoutdi.beans.container.keyed_caches import KeyedCache, KeyedCaches
from scoutdi.beans.container.request_cache import RequestCache, SlotIndex
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.problems import with_article

_NO_REQUEST = RequestCache()
_NO_REQUEST.mark_closed()
_NO_KEYS: Mapping[str, KeyedCache] = {}
_OPENERS = {"request": "app.scope()", "transaction": "app.transaction()"}


class ScopeRegistry:
    def __init__(self, keyed: KeyedCaches, transactions: Transactions) -> None:
        self.application = InstanceCache(closed=True)
        self.keyed = keyed
        self.slot_index = SlotIndex()
        self.request: ContextVar[RequestCache] = ContextVar("scoutdi.request", default=_NO_REQUEST)
        self.keys: ContextVar[Mapping[str, KeyedCache]] = ContextVar("scoutdi.keys", default=_NO_KEYS)
        # Request scopes that have something to clean up, which stopping must not leave behind.
        self.open_requests: set[InstanceCache] = set()
        self._transactions = transactions

    def require_running(self) -> None:
        if self.application.closed:
            raise ScopeError("the app is not running; use it inside 'with app:', or call app.start()")

    def find(self, scope: str, explicit_scope: InstanceCache | None) -> InstanceCache | None:
        """`chosen` is the scope that the caller asked through, which need not be the current one."""
        cache: InstanceCache | None
        if scope == "application":
            cache = self.application
        elif scope == "request":
            if explicit_scope is None or isinstance(explicit_scope, KeyedCache):
                cache = self.request.get()
            else:
                cache = explicit_scope
        elif scope == "transaction":
            cache = self._transaction_cache()
        elif isinstance(explicit_scope, KeyedCache) and explicit_scope.scope == scope:
            cache = explicit_scope
        else:
            cache = self.keys.get().get(scope)
        return None if cache is None or cache.closed else cache

    def require(self, definition: BeanDefinition, explicit_scope: InstanceCache | None) -> InstanceCache:
        if (cache := self.find(definition.scope, explicit_scope)) is None:
            self.require_running()
            opener = _OPENERS.get(definition.scope, f'app.scope("{definition.scope}", key=...)')
            raise ScopeError(
                f"bean {definition} lives in {with_article(definition.scope)}, and none is open; "
                f"use it inside 'with {opener}:'"
            )
        return cache

    def cache_for_transient(
        self, definition: BeanDefinition, explicit_scope: InstanceCache | None
    ) -> InstanceCache:
        """What destroys a transient that no bean asked for."""
        for cache in (explicit_scope, self.request.get(), *reversed([*self.keys.get().values()])):
            if cache is not None and not cache.closed:
                self.track_open_request(cache)
                return cache
        raise ScopeError(
            f"transient bean {definition} has cleanup, and no scope would run it; use 'with app.scope():'"
        )

    def track_open_request(self, cache: InstanceCache) -> None:
        if isinstance(cache, RequestCache):
            self.open_requests.add(cache)

    def _transaction_cache(self) -> InstanceCache | None:
        if (transaction := self._transactions.current()) is None:
            return None
        if transaction.beans is None:
            transaction.beans = InstanceCache()
            transaction.close_beans = partial(_close_transaction_cache, transaction.beans)
        cache: InstanceCache = transaction.beans
        return cache


def _close_transaction_cache(cache: InstanceCache, error: BaseException | None) -> Steps[Any]:
    failures = yield cache.close(error)
    raise_failures(failures, "ending the transaction's beans failed")

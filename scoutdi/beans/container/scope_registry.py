"""Finds the instance cache of each scope, as seen from the calling thread or task."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from scoutdi.beans.container.holds import Holds
from scoutdi.beans.container.instance_cache import Holder, InstanceCache, raise_failures
from scoutdi.beans.container.keyed_caches import KeyedCache, KeyedCaches
from scoutdi.beans.container.request_cache import RequestCache, SlotIndex
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import ScopeError, TransactionError
from scoutdi.diagnostics.problems import with_article

_NO_REQUEST = RequestCache()
_NO_REQUEST.mark_closed()
_NO_KEYS: Mapping[str, KeyedCache] = {}
_OPENERS = {"request": "app.scope()", "transaction": "app.transaction()"}


class ScopeRegistry:
    """Knows the open scopes of one app. Context variables hold the current request and the current keys.

    An `explicit_scope` argument is the cache of the `Scope` whose method was called, as in `scope.get(...)`.
    That scope need not be the current one, and it takes precedence.
    """

    def __init__(self, keyed: KeyedCaches, transactions: Transactions, holds: Holds) -> None:
        self.application = InstanceCache(closed=True)
        self.keyed = keyed
        self.holds = holds
        self.slot_index = SlotIndex()
        self.request: ContextVar[RequestCache] = ContextVar("scoutdi.request", default=_NO_REQUEST)
        self.current_keyed_caches: ContextVar[Mapping[str, KeyedCache]] = ContextVar(
            "scoutdi.keys", default=_NO_KEYS
        )
        # The open request scopes that have cleanups. Stopping the app must close them.
        self.open_requests: set[InstanceCache] = set()
        self._transactions = transactions

    def require_running(self) -> None:
        if self.application.closed:
            raise ScopeError("the app is not running; use it inside 'with app:', or call app.start()")

    def find(self, scope: str, explicit_scope: InstanceCache | None) -> InstanceCache | None:
        """Return the cache of the scope with this name, or None if that scope is not open."""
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
            cache = self.current_keyed_caches.get().get(scope)
        return None if cache is None or cache.closed else cache

    def require(self, definition: BeanDefinition, explicit_scope: InstanceCache | None) -> InstanceCache:
        """Return the cache of the bean's scope, or raise `ScopeError` if that scope is not open."""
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
        """Return the cache that will run the cleanup of a transient bean that no shared bean owns."""
        for cache in (
            explicit_scope,
            self.request.get(),
            *reversed([*self.current_keyed_caches.get().values()]),
        ):
            if cache is not None and not cache.closed:
                self.track_open_request(cache)
                return cache
        raise ScopeError(
            f"transient bean {definition} has cleanup, and no scope would run it; use 'with app.scope():'"
        )

    def holders_of_lookup(self, scope: str, explicit_scope: InstanceCache | None) -> Sequence[Holder]:
        """Return the blocks that are to hold an application or keyed bean that is looked up now.

        A request holds an application bean alone, so that a long block around many requests holds nothing.
        """
        if scope != "application":
            cache = self.find(scope, explicit_scope)
            return cache.holders() if cache else ()
        if request := self.find("request", explicit_scope):
            return request.holders()
        caches = [explicit_scope, *self.current_keyed_caches.get().values()]
        with suppress(TransactionError):  # The transaction has rolled back, but this lookup does not need it.
            caches.append(self._transaction_cache())
        return [holder for cache in caches if cache and not cache.closed for holder in cache.holders()]

    def may_be_in_block(self) -> bool:
        """Return False, quickly, if the caller is in no block of a keyed scope and in no transaction."""
        return bool(self.current_keyed_caches.get() or self._transactions.context_var.get())

    def track_open_request(self, cache: InstanceCache) -> None:
        """If the cache is a request's, note that it has cleanups, so that stopping the app runs them."""
        if isinstance(cache, RequestCache):
            self.open_requests.add(cache)

    def _transaction_cache(self) -> InstanceCache | None:
        """Return the current transaction's cache, created on first use, or None outside a transaction."""
        if (transaction := self._transactions.current()) is None:
            return None
        if transaction.beans is None:
            transaction.beans = _TransactionCache(self.holds)
            transaction.close_beans = transaction.beans.end
        cache: InstanceCache = transaction.beans
        return cache


class _TransactionCache(InstanceCache):
    """The instances of one transaction, and its holds."""

    __slots__ = ("_holder", "_holds")

    def __init__(self, holds: Holds) -> None:
        super().__init__()
        self._holds = holds
        self._holder = Holder()

    def holders(self) -> Sequence[Holder]:
        return (self._holder,)

    def end(self, error: BaseException | None) -> Steps[Any]:
        failures = yield self.close(error)
        if self._holder.lasting:
            self._holds.release(self._holder)
        raise_failures(failures, "ending the transaction's beans failed")

"""Finds the instance cache of each scope, as seen from the calling thread or task."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from scoutdi.beans.container.holds import Holds
from scoutdi.beans.container.instance_cache import Holder, InstanceCache
from scoutdi.beans.container.keyed_caches import KeyedCache, KeyedCaches
from scoutdi.beans.container.slot_cache import SlotCache, SlotIndex
from scoutdi.beans.container.transaction_cache import TransactionCaches
from scoutdi.beans.definitions import SHORT_SCOPES, BeanDefinition
from scoutdi.concurrency.context_vars import reset
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import ScopeError, TransactionError
from scoutdi.diagnostics.problems import with_article

_NO_REQUEST = SlotCache()
_NO_REQUEST.mark_closed()
_NO_KEYS: Mapping[str, KeyedCache] = {}
_OPENERS = {"request": "app.scope()", "transaction": "app.transaction()"}


class ScopeRegistry:
    """Knows the open scopes of one app. Context variables hold the current request and the current keys.

    A `request` argument is the request scope to use, which need not be the current one, as in
    `scope.get(...)`. None stands for the current one.
    """

    def __init__(self, keyed: KeyedCaches, transactions: Transactions, holds: Holds) -> None:
        self.application = InstanceCache(closed=True)
        self.keyed = keyed
        self.holds = holds
        self.slot_indexes = {name: SlotIndex() for name in SHORT_SCOPES}
        self.request: ContextVar[SlotCache] = ContextVar("scoutdi.request", default=_NO_REQUEST)
        self.current_keyed_caches: ContextVar[Mapping[str, KeyedCache]] = ContextVar(
            "scoutdi.keys", default=_NO_KEYS
        )
        # The open request scopes that have cleanups. Stopping the app must close them.
        self.open_requests: set[InstanceCache] = set()
        self.transaction_caches = TransactionCaches(transactions, holds, self.slot_indexes["transaction"])
        self._transactions = transactions

    def require_running(self) -> None:
        if self.application.closed:
            raise ScopeError("the app is not running; use it inside 'with app:', or call app.start()")

    def find(self, scope: str, request: InstanceCache | None) -> InstanceCache | None:
        """Return the cache of the scope with this name, or None if that scope is not open."""
        cache: InstanceCache | None
        if scope == "application":
            cache = self.application
        elif scope == "request":
            cache = request or self.request.get()
        elif scope == "transaction":
            cache = self.transaction_caches.current()
        else:
            cache = self.current_keyed_caches.get().get(scope)
        return None if cache is None or cache.closed else cache

    def require(self, definition: BeanDefinition, request: InstanceCache | None) -> InstanceCache:
        """Return the cache of the bean's scope, or raise `ScopeError` if that scope is not open."""
        if (cache := self.find(definition.scope, request)) is None:
            self.require_running()
            opener = _OPENERS.get(definition.scope, f'app.scope("{definition.scope}", key=...)')
            raise ScopeError(
                f"bean {definition} lives in {with_article(definition.scope)}, and none is open; "
                f"use it inside 'with {opener}:'"
            )
        return cache

    @contextmanager
    def using(self, cache: KeyedCache) -> Iterator[None]:
        """Make a key the current one of its scope for a block."""
        token = self.current_keyed_caches.set({**self.current_keyed_caches.get(), cache.scope: cache})
        try:
            yield
        finally:
            reset(self.current_keyed_caches, token)

    def cache_for_transient(self, definition: BeanDefinition, request: InstanceCache) -> InstanceCache:
        """Return the cache that will run the cleanup of a transient bean that no shared bean owns."""
        if not request.closed or not (request := self.request.get()).closed:
            self.open_requests.add(request)
            return request
        for cache in reversed([*self.current_keyed_caches.get().values()]):
            if not cache.closed:
                return cache
        raise ScopeError(
            f"transient bean {definition} has cleanup, and no scope would run it; use 'with app.scope():'"
        )

    def holders_of_lookup(self, scope: str, request: InstanceCache | None) -> Sequence[Holder]:
        """Return the blocks that are to hold an application or keyed bean that is looked up now.

        A request holds an application bean alone, so that a long block around many requests holds nothing.
        """
        if scope != "application":
            cache = self.find(scope, request)
            return cache.holders() if cache else ()
        if cache := self.find("request", request):
            return cache.holders()
        if not self.current_keyed_caches.get() and self._transactions.context_var.get() is None:
            return ()
        caches = list[InstanceCache | None](self.current_keyed_caches.get().values())
        with suppress(TransactionError):  # The transaction has rolled back, but this lookup does not need it.
            caches.append(self.transaction_caches.current())
        return [holder for cache in caches if cache and not cache.closed for holder in cache.holders()]

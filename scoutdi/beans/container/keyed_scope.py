"""One block's use of a key of a keyed scope, such as a session."""

from collections.abc import Hashable, Sequence
from types import TracebackType
from typing import Any, Self

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.instance_cache import Holder, raise_failures
from scoutdi.beans.container.keyed_caches import CURRENT_KEYED_HOLDERS, KeyedCache, close_and_log
from scoutdi.beans.container.scope import END_FAILED_MESSAGE, Scope
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.diagnostics.errors import ScopeError, require_hashable

_HASHABLE_KEY = "a hashable key, such as a string"


class KeyedScope(Scope):
    """One `with` block's use of one key of a keyed scope. The instances are in a shared `KeyedCache`."""

    __slots__ = ("_holder", "_holder_token", "_key", "_name", "_open_cache", "_token", "container")

    def __init__(self, container: Container, name: str, key: Hashable) -> None:
        container.scopes.keyed.check_name(name)
        if key is None:
            raise ScopeError(f"the scope '{name}' needs a key: app.scope(\"{name}\", key=...)")
        require_hashable(key, "scope()", _HASHABLE_KEY)
        self.container = container
        self._name = name
        self._key = key
        self._open_cache: KeyedCache | None = None
        self._holder: Holder | None = None

    def get(self, key: Any, /) -> Any:
        with self.container.scopes.using(cache := self._cache()):
            return self.container.get_for_key(key, cache)

    def opt(self, key: Any, /) -> Any:
        return self.get(key) if self.container.has(key) else None

    def all(self, key: Any, /) -> Sequence[Any]:
        with self.container.scopes.using(cache := self._cache()):
            return self.container.all_for_key(key, cache)

    async def aget(self, key: Any, /) -> Any:
        with self.container.scopes.using(cache := self._cache()):
            self.container.require_loop()
            return await self.container.get_for_key(key, cache, Form.ASYNC)

    def __enter__(self) -> Self:
        run(self.open(), self.container.loop)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._leave(error), self.container.loop)

    async def __aenter__(self) -> Self:
        await arun(self.open())
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._leave(error))

    def _cache(self) -> KeyedCache:
        if self._open_cache is None:
            raise ScopeError(f"this {self._name} scope is not open; use it in a 'with' block")
        return self._open_cache

    def open(self) -> Steps[None]:
        """Return the steps of `__enter__`, for a caller that may be sync or async."""
        scopes = self.container.scopes
        scopes.require_running()
        if self._open_cache is not None:
            raise ScopeError("this scope is open already; call app.scope(...) again for another")
        cache, expired = scopes.keyed.acquire(self._name, self._key)
        try:
            yield close_and_log(expired)
        except BaseException:
            yield close_and_log(scopes.keyed.release(cache))
            raise
        self._open_cache = cache
        others = {
            name: other for name, other in scopes.current_keyed_caches.get().items() if name != self._name
        }
        self._token = scopes.current_keyed_caches.set({**others, self._name: cache})
        if self.container.needs_holds:
            self._holder = holder = Holder()
            cache.open_holders.append(holder)
            # A block that ended in another context has left its holder in this one.
            outer = [other for other in CURRENT_KEYED_HOLDERS.get() if not other.is_released]
            self._holder_token = CURRENT_KEYED_HOLDERS.set((*outer, holder))

    def _leave(self, error: BaseException | None) -> Steps[None]:
        scopes, cache = self.container.scopes, self._open_cache
        assert cache is not None
        self._open_cache = None
        reset(scopes.current_keyed_caches, self._token)
        released = scopes.keyed.release(cache)
        holder, self._holder = self._holder, None
        try:
            if cache.ended and released:
                failures = yield cache.close(error)
                raise_failures(failures, END_FAILED_MESSAGE)
            else:
                yield close_and_log(released)
        finally:
            if holder:
                reset(CURRENT_KEYED_HOLDERS, self._holder_token)
                cache.open_holders.remove(holder)
                self.container.holds.release(holder)


def end_scope(container: Container, name: str, key: Hashable) -> Steps[None]:
    """End one key of a keyed scope, and destroy its beans now unless the key is in use."""
    require_hashable(key, "end_scope()", _HASHABLE_KEY)
    for cache in container.scopes.keyed.end(name, key):
        failures = yield cache.close(None)
        raise_failures(failures, END_FAILED_MESSAGE)

"""The request scopes and keyed scopes that `App.scope` returns."""

from asyncio import current_task
from collections.abc import Callable, Hashable, Sequence
from contextvars import Token
from types import TracebackType
from typing import Any, Self, TypeVar, overload

from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.finalizers import finalize_generator, stop_second_yield
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.instance_cache import Holder, raise_failures
from scoutdi.beans.container.keyed_caches import CURRENT_KEYED_HOLDERS, KeyedCache, close_and_log
from scoutdi.beans.container.slot_cache import NO_SLOTS, SlotCache, SlotIndex
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.diagnostics.errors import ScopeError, require_hashable

T = TypeVar("T")

_END_FAILED_MESSAGE = "ending the scope failed"
_HASHABLE_KEY = "a hashable key, such as a string"


class Scope:
    """A request scope, or one key of a keyed scope. Get one from `App.scope`.

    Open it with `with`, or with `async with` if any of its beans is async. Inside the block, `App.get` uses
    the scope too. The scope's own lookup methods use it even where another scope is the current one.

    Example:
        ```python
        with app.scope() as scope:
            basket = scope.get(Basket)
        ```
    """

    __slots__ = ()

    @overload
    def get(self, key: Callable[..., T], /) -> T: ...
    @overload
    def get(self, key: object, /) -> Any: ...
    def get(self, key: Any, /) -> Any:
        """Return the bean of a type or an id from this scope. It works and raises like `App.get`."""
        raise NotImplementedError

    @overload
    def opt(self, key: Callable[..., T], /) -> T | None: ...
    @overload
    def opt(self, key: object, /) -> Any: ...
    def opt(self, key: Any, /) -> Any:
        """Return the bean like `get`, or None if no bean has this type or id."""
        raise NotImplementedError

    @overload
    def all(self, key: Callable[..., T], /) -> Sequence[T]: ...
    @overload
    def all(self, key: object, /) -> Sequence[Any]: ...
    def all(self, key: Any, /) -> Sequence[Any]:
        """Return every bean of a type or its subtypes, lowest `order` first, as a read-only list."""
        raise NotImplementedError

    @overload
    async def aget(self, key: Callable[..., T], /) -> T: ...
    @overload
    async def aget(self, key: object, /) -> Any: ...
    async def aget(self, key: Any, /) -> Any:
        """Return the bean like `get`, and await its creation if it is async. See `App.aget`."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        """Open the scope, make it the current one, and return it.

        Raises:
            ScopeError: This scope is open already, or it is a keyed scope and the app is not running.
        """
        raise NotImplementedError

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Leave the scope. A request's beans are destroyed, newest first; a key's beans stay until it ends.

        Raises:
            CleanupError: Several beans failed to be destroyed. A single failure is raised as itself.
        """
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        """Open the scope like `with`, from a coroutine."""
        raise NotImplementedError

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Leave the scope like `with`, and await the cleanup of async beans."""
        raise NotImplementedError


class RequestScope(Scope, SlotCache):
    """A request scope, which is also its own instance cache.

    Every web request and every job run uses one, so its methods are inlined and avoid `Steps`.
    """

    __slots__ = ("_token", "container")
    container: Container
    _token: Token[SlotCache] | None
    __init__ = object.__init__  # See `new_request_scope`.

    def get(self, key: Any, /) -> Any:
        try:
            factory = self.container.factories[key]
        except (KeyError, TypeError):  # The container explains an unhashable key.
            pass
        else:
            return factory(self)
        return self.container.get(key, self)

    def opt(self, key: Any, /) -> Any:
        return self.get(key) if self.container.has(key) else None

    def all(self, key: Any, /) -> Sequence[Any]:
        return self.container.all(key, self)

    async def aget(self, key: Any, /) -> Any:
        container = self.container
        try:
            factory = container.async_factories[key]
        except (KeyError, TypeError):
            pass
        else:
            return await factory(self, container.loop.current_task() or container.require_loop())
        return await container.aget(key, self)

    def __enter__(self) -> Self:
        if not self.closed:
            raise ScopeError("this scope is open already; call app.scope() again for another")
        container = self.container
        self.closed = False
        self.slots = container.blank_slots.copy()
        self._token = container.request.set(self)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        container, cleanups = self.container, self.cleanups
        failures = None
        while cleanups:
            _, definition, finalizer, resource = cleanups.pop()
            try:
                if finalizer is finalize_generator and error is None:  # The commonest case, inlined.
                    for _ in resource:
                        stop_second_yield(resource)
                elif (steps := finalizer(resource, error)) is not None:
                    run(steps, container.loop)
            except BaseException as failure:
                failures = [*(failures or ()), add_bean_note(failure, "destroying", definition)]
        container.open_requests.discard(self)
        self.closed = True
        self.slots = NO_SLOTS
        if self._token is not None:
            try:  # noqa: SIM105  (`reset` from `context_vars`, inlined)
                container.request.reset(self._token)
            except ValueError:
                pass
        if failures is not None:
            raise_failures(failures, _END_FAILED_MESSAGE)

    async def __aenter__(self) -> Self:
        if (loop := self.container.loop.loop) is not None:
            self.task_id = id(current_task(loop))
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        cleanups, failures = self.cleanups, None
        while cleanups:
            _, definition, finalizer, resource = cleanups.pop()
            try:
                if (steps := finalizer(resource, error)) is not None:
                    await arun(steps)
            except BaseException as failure:
                failures = [*(failures or ()), add_bean_note(failure, "destroying", definition)]
        self.__exit__(kind, error, trace)
        if failures is not None:
            raise_failures(failures, _END_FAILED_MESSAGE)

    def restart(self, error: BaseException | None) -> None:
        """Destroy the beans as `__exit__` does, but stay open for new ones, and keep the holds."""
        try:
            if self.cleanups:
                RequestScope.__exit__(self, None, error, None)
        finally:
            self.container.open_requests.discard(self)
            self.closed = False
            self.slots = self.container.blank_slots.copy()

    def slot_index(self) -> SlotIndex:
        return self.container.scopes.slot_indexes["request"]


class HoldingRequestScope(RequestScope):
    """The request scope of an app that has beans which a refresh can renew. Other apps do not pay for it."""

    _holders: Sequence[Holder] = ()

    def __enter__(self) -> Self:
        if not self._holders:
            self._holders = (Holder(),)
        RequestScope.__enter__(self)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            RequestScope.__exit__(self, kind, error, trace)
        finally:
            holders, self._holders = self._holders, ()
            for holder in holders:
                self.container.holds.release(holder)

    def holders(self) -> Sequence[Holder]:
        return self._holders


def new_request_scope(container: Container) -> RequestScope:
    """Return a request scope that is not yet open.

    This replaces `__init__`, because Python calls a function in half the time of a constructor.
    """
    scope: RequestScope = HoldingRequestScope() if container.needs_holds else RequestScope()
    scope.container = container
    scope.slots = NO_SLOTS
    scope.cleanups = []
    scope.closed = True
    return scope


def open_request_scope(container: Container, task: object) -> RequestScope:
    """Return an open request scope that is not the current one. `task` is the task that will exit it."""
    scope: RequestScope = HoldingRequestScope() if container.needs_holds else RequestScope()
    scope.container = container
    scope.slots = container.blank_slots.copy()
    scope.cleanups = []
    scope.closed = False
    scope.task_id = id(task)
    scope._token = None
    if isinstance(scope, HoldingRequestScope):
        scope._holders = (Holder(),)
    return scope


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
                raise_failures(failures, _END_FAILED_MESSAGE)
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
        raise_failures(failures, _END_FAILED_MESSAGE)

"""What `app.scope()` returns."""

from collections.abc import Callable, Hashable, Sequence
from contextvars import Token
from types import TracebackType
from typing import Any, Self, TypeVar, overload

from scoutdi.beans.container.container import Engine
from scoutdi.beans.container.instance_cache import Store, destroy, noted, raise_failures
from scoutdi.beans.container.keyed_caches import KeyedStore, close_quietly
from scoutdi.beans.container.request_cache import NO_CELLS, Cells, RequestStore
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.diagnostics.errors import ScopeError

T = TypeVar("T")

_FAILED = "ending the scope failed"


class Scope:
    """A request, or one key of a keyed scope, for a `with` or `async with` block."""

    __slots__ = ()
    _engine: Engine

    @overload
    def get(self, key: str, /) -> Any: ...
    @overload
    def get(self, key: Callable[..., T], /) -> T: ...
    def get(self, key: Any, /) -> Any:
        return self._engine.get(key, self._store())

    @overload
    def opt(self, key: str, /) -> Any: ...
    @overload
    def opt(self, key: Callable[..., T], /) -> T | None: ...
    def opt(self, key: Any, /) -> Any:
        return self.get(key) if self._engine.has(key) else None

    def all(self, key: Callable[..., T], /) -> Sequence[T]:
        return self._engine.all(key, self._store())

    @overload
    async def aget(self, key: str, /) -> Any: ...
    @overload
    async def aget(self, key: Callable[..., T], /) -> T: ...
    async def aget(self, key: Any, /) -> Any:
        return await self._engine.aget(key, self._store())

    def __enter__(self) -> Self:
        run(self._enter(), self._engine.loop)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._leave(error), self._engine.loop)

    async def __aenter__(self) -> Self:
        await arun(self._enter())
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._leave(error))

    def _store(self) -> Store:
        raise NotImplementedError

    def _enter(self) -> Steps[None]:
        raise NotImplementedError

    def _leave(self, error: BaseException | None) -> Steps[None]:
        raise NotImplementedError


class RequestScope(Scope, RequestStore):
    """Its own store, with the sync methods written out flat, as every request and job pays for them."""

    __slots__ = ("_engine", "_token")
    _token: Token[RequestStore]
    __init__ = object.__init__  # See `new_request`.

    def get(self, key: Any, /) -> Any:
        try:
            make = self._engine.makers[key]
        except KeyError:
            pass
        else:
            return make(self)
        return self._engine.get(key, self)

    def __enter__(self) -> Self:
        if not self.closed:
            raise ScopeError("this scope is open already; call app.scope() again for another")
        engine = self._engine
        self.closed = False
        self.cells = [*engine.blank_cells]
        self._token = engine.request.set(self)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        cleanups, failures = self.cleanups, None
        while cleanups:
            _, bean, end, resource = cleanups.pop()
            try:
                if (steps := end(resource, error)) is not None:
                    run(steps, self._engine.loop)
            except BaseException as failure:
                failures = [*(failures or ()), noted(failure, "destroying", bean)]
            if not cleanups:
                self._engine.places.open_requests.discard(self)
        self.closed = True
        self.cells = NO_CELLS
        try:  # noqa: SIM105  (as `reset` does)
            self._engine.request.reset(self._token)
        except ValueError:
            pass
        if failures:
            raise_failures(failures, _FAILED)

    async def __aenter__(self) -> Self:
        return self.__enter__()

    def numbering(self) -> Cells:
        return self._engine.places.cells

    def _store(self) -> Store:
        return self

    def _leave(self, error: BaseException | None) -> Steps[None]:
        failures = yield destroy(self.cleanups, error)
        self._engine.places.open_requests.discard(self)
        self.__exit__(None, error, None)
        raise_failures(failures, _FAILED)


def new_request(engine: Engine) -> RequestScope:
    """A function, since Python calls one in half the time that it takes to call a constructor."""
    scope: RequestScope = RequestScope()
    scope._engine = engine
    scope.cells = NO_CELLS
    scope.cleanups = []
    scope.closed = True
    return scope


class KeyedScope(Scope):
    __slots__ = ("_engine", "_held", "_key", "_name", "_token")

    def __init__(self, engine: Engine, name: str, key: Hashable) -> None:
        engine.places.keyed.check_name(name)
        if key is None:
            raise ScopeError(f"the scope '{name}' needs a key: app.scope(\"{name}\", key=...)")
        self._engine, self._name, self._key = engine, name, key
        self._held: KeyedStore | None = None

    def _store(self) -> Store:
        if self._held is None:
            raise ScopeError(f"this {self._name} scope is not open; use it in a 'with' block")
        return self._held

    def _enter(self) -> Steps[None]:
        places = self._engine.places
        places.require_running()
        if self._held is not None:
            raise ScopeError("this scope is open already; call app.scope(...) again for another")
        store, expired = places.keyed.acquire(self._name, self._key)
        try:
            yield close_quietly(expired)
        except BaseException:
            yield close_quietly(places.keyed.release(store))
            raise
        self._held = store
        others = {name: other for name, other in places.keys.get().items() if name != self._name}
        self._token = places.keys.set({**others, self._name: store})

    def _leave(self, error: BaseException | None) -> Steps[None]:
        places, store = self._engine.places, self._held
        assert store is not None
        self._held = None
        reset(places.keys, self._token)
        released = places.keyed.release(store)
        if store.ended and released:
            raise_failures((yield store.close(error)), _FAILED)
        else:
            yield close_quietly(released)


def end_scope(engine: Engine, name: str, key: Hashable) -> Steps[None]:
    for store in engine.places.keyed.end(name, key):
        raise_failures((yield store.close(None)), _FAILED)

"""The request scope that `App.scope` returns, and that each web request and each run of a job gets."""

from asyncio import current_task
from collections.abc import Sequence
from contextvars import Token
from types import TracebackType
from typing import Any, Self

from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.finalizers import finalize_generator, stop_second_yield
from scoutdi.beans.container.instance_cache import Holder, raise_failures
from scoutdi.beans.container.scope import END_FAILED_MESSAGE, Scope
from scoutdi.beans.container.slot_cache import NO_SLOTS, SlotCache, SlotIndex
from scoutdi.concurrency.steps import arun, run
from scoutdi.diagnostics.errors import ScopeError

_STOPPED_MESSAGE = "the app has stopped before this work was done"


class RequestScope(Scope, SlotCache):
    """A request scope, which is also its own instance cache.

    Every web request and every job run uses one, so its methods are inlined and avoid `Steps`.
    """

    __slots__ = ("_token", "_was_cut_short", "container", "is_work")
    container: Container
    _token: Token[SlotCache] | None
    is_work: bool  # It is a web request's or a job's. Unset in the scopes of `App.scope`.
    _was_cut_short: bool  # Unset until the app's stop has ended the work.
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
            raise_failures(failures, END_FAILED_MESSAGE)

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
            raise_failures(failures, END_FAILED_MESSAGE)

    def restart(self, error: BaseException | None) -> None:
        """Destroy the beans as `__exit__` does, but stay open for new ones, and keep the holds."""
        try:
            # Work that has been undone must not seem to succeed.
            if self.closed and error is None and hasattr(self, "_was_cut_short"):
                raise ScopeError(_STOPPED_MESSAGE)
            if self.cleanups:
                RequestScope.__exit__(self, None, error, None)
        finally:
            self.container.open_requests.discard(self)
            self.closed = False
            self.slots = self.container.blank_slots.copy()

    def error_at_stop(self) -> BaseException | None:
        if not hasattr(self, "is_work") or self.container.request.get() is self:
            return None
        self._was_cut_short = True  # It is half done, so its beans must not commit.
        return ScopeError(_STOPPED_MESSAGE)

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
    scope.closed = scope.is_work = True
    return scope


def open_request_scope(container: Container, task: object) -> RequestScope:
    """Return an open request scope that is not the current one. `task` is the task that will exit it."""
    scope: RequestScope = HoldingRequestScope() if container.needs_holds else RequestScope()
    scope.container = container
    scope.slots = container.blank_slots.copy()
    scope.cleanups = []
    scope.closed = False
    scope.task_id = id(task)
    scope.is_work = True
    scope._token = None
    if isinstance(scope, HoldingRequestScope):
        scope._holders = (Holder(),)
    return scope

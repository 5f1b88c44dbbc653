"""Gives a function with a `Closing` marker a request scope for the call, if its caller has none open."""

import sys
from collections.abc import Awaitable, Iterator
from contextvars import ContextVar
from inspect import CO_ASYNC_GENERATOR, CO_COROUTINE
from types import FrameType
from typing import Any, NamedTuple

from dependency_injector import providers

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.request_scope import RequestScope, new_request_scope
from scoutdi.beans.container.wiring.internals import calling_frame
from scoutdi.concurrency.steps import is_pending


class _Call(NamedTuple):
    """A call that has opened a scope.

    Attributes:
        scope: The scope.
        frame: The id of the frame of the library's wrapper, which both injects and closes. The library tells
            its providers nothing else about a call.
        handled: The exception that the caller was handling already, which is no failure of this call.
    """

    scope: RequestScope
    frame: int
    handled: BaseException | None


_CALL: ContextVar[_Call | None] = ContextVar("scoutdi.closing", default=None)


class ScopeOpener(providers.Provider[Any]):
    """Injects what `provider` gives, after opening a request scope if none is open."""

    def __init__(self, provider: Any, container: Container) -> None:
        super().__init__()
        self._provider = provider
        self._container = container

    def __call__(self) -> Any:
        frame = calling_frame()
        if self._container.request.get().closed:
            scope = new_request_scope(self._container).__enter__()
            _CALL.set(_Call(scope, id(frame), sys.exception()))
        call = _call_of(frame)
        if call is None:
            return self._provider()
        # The library closes nothing if an injection fails.
        try:
            value = self._provider()
        except BaseException as error:
            call.scope.__exit__(type(error), error, None)
            raise
        is_awaited = frame.f_code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR) and is_pending(value)
        return _closing_on_failure(value, call.scope) if is_awaited else value

    @property
    def related(self) -> Iterator[providers.Provider[Any]]:
        yield self._provider


class ScopeCloser(providers.Resource[Any]):
    """Ends the scope that the call has opened. The library shuts down only a `Resource` after a call."""

    def shutdown(self) -> Any:
        frame = calling_frame()
        call = _call_of(frame)
        if call is None:
            return None
        _CALL.set(None)
        error = None if sys.exception() is call.handled else sys.exception()
        is_async = frame.f_code.co_flags & (CO_COROUTINE | CO_ASYNC_GENERATOR)
        if is_async and call.scope.container.loop.is_current():
            return call.scope.__aexit__(type(error), error, None)
        return call.scope.__exit__(type(error), error, None)


def _call_of(frame: FrameType) -> _Call | None:
    call = _CALL.get()
    return call if call and call.frame == id(frame) and not call.scope.closed else None


async def _closing_on_failure(pending: Awaitable[Any], scope: RequestScope) -> Any:
    try:
        return await pending
    except BaseException as error:
        await scope.__aexit__(type(error), error, None)
        raise

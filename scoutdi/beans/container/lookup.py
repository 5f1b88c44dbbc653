"""Resolves one planned argument again and again, as a route, an observer, a `Lazy` or a proxy does."""

from collections.abc import Awaitable, Callable
from typing import Any

from scoutdi.beans.arguments import ArgumentSource
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.runtime import Runtime
from scoutdi.beans.planning.plan import Plan

_NOT_COMPILED: tuple[object, Any] = None, None


class Lookup:
    """Resolves the argument in the caller's scopes and under the current state. Repeated use is fast."""

    __slots__ = ("_async", "_current_request", "_runtime", "_source", "_sync")

    def __init__(self, runtime: Runtime, source: ArgumentSource) -> None:
        self._runtime = runtime
        self._source = source
        self._current_request = runtime.scopes.request.get
        self._sync = self._async = _NOT_COMPILED  # Each is a compiler and its factory.

    def get(self) -> Any:
        """Return the value, and block if anything has to be awaited."""
        compiler, factory = self._sync
        if compiler is not self._runtime.compiler:
            _, factory = self._sync = self._compile(Form.SYNC)
        return factory(self._current_request())

    def aget(self) -> Awaitable[Any]:
        """Return an awaitable of the value. The caller has to know that this loop may await the beans."""
        compiler, factory = self._async
        if compiler is not self._runtime.compiler:
            _, factory = self._async = self._compile(Form.ASYNC)
        return factory(self._current_request())  # type: ignore[no-any-return]

    def aget_on_app_loop(self) -> Awaitable[Any]:
        """Do as `aget` does, but raise `EventLoopError` on any other loop than the app's."""
        if self._runtime.loop.current_task() is None:
            self._runtime.scopes.require_running()
            self._runtime.loop.require_current("aget()")
        return self.aget()

    def _compile(self, form: Form) -> tuple[object, Callable[..., Any]]:
        compiler = self._runtime.compiler
        self._runtime.scopes.require_running()  # A stop changes the compiler, so once for each is enough.
        return compiler, compiler.resolver(self.source_for(compiler.state.plan), form)

    def source_for(self, plan: Plan) -> ArgumentSource:
        return self._source

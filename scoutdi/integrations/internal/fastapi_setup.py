"""Installs scoutdi's two ASGI middlewares in a FastAPI or Starlette application, and wraps its routes.

`ContextMiddleware` goes around the application, so that all other middleware sees the run context.
`CommitMiddleware` goes around its router, where the user is known and the response is still the route's own.
Neither is in the middleware stack, which tools such as OpenTelemetry take apart and build again.
"""

import sys
from collections import UserDict
from collections.abc import Callable, Iterator
from functools import update_wrapper
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import WebSocketException
from starlette.requests import HTTPConnection

from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_context import ContextMiddleware
from scoutdi.integrations.internal.asgi_response import CommitMiddleware
from scoutdi.integrations.internal.asgi_types import Application, Connection, Receive, Send
from scoutdi.integrations.internal.fastapi_calls import (
    DirectWrapper,
    FunctionWrapper,
    Wrapper,
    is_async,
    wrap,
)
from scoutdi.integrations.internal.middleware_chain import middleware_chain
from scoutdi.integrations.internal.request_state import Hooks, record_error
from scoutdi.integrations.internal.route_params import InjectedParameter

_MAX_CACHED_WRAPPERS = 1024


class StarletteIntegration:
    """scoutdi's state for one Starlette application. Creating it installs `CommitMiddleware`."""

    def __init__(self, web_app: Starlette) -> None:
        self.hooks: Hooks = {}
        self.starter: AppStarter | None = None  # Stays None for a web app that is only mounted in another.
        self._web_app: Any = web_app
        _surround(web_app.router, self._commit_middleware)

    def serve(self) -> AppStarter:
        """Install `ContextMiddleware`, once, and return the starter."""
        if self.starter is None:
            self.starter = starter = AppStarter(None, lambda: self._prepare("", starter), has_lifespan=True)
            _surround(self._web_app, lambda inner: ContextMiddleware(inner, starter))
        return self.starter

    def _commit_middleware(self, router: Application) -> Application:
        web_app = self._web_app

        def route(connection: Connection, receive: Receive, send: Send) -> Any:
            # Checked for each request, as a test may assign a new dict at any time.
            overrides = getattr(web_app, "dependency_overrides", None)
            if overrides and not isinstance(overrides, _Overrides):
                web_app.dependency_overrides = _Overrides(overrides)
            return router(connection, receive, send)

        def has_handler(error: Exception) -> bool:
            return any(
                cls in web_app.exception_handlers for cls in type(error).__mro__ if cls is not Exception
            )

        return CommitMiddleware(route, self.hooks, HTTPConnection, has_handler)

    def _prepare(self, prefix: str, served_by: AppStarter) -> Iterator[InjectedParameter]:
        """Wrap the web app's exception handlers and routes, and yield the routes' `Injected` parameters."""
        handlers = {WebSocketException: _close_websocket, **self._web_app.exception_handlers}
        for key, handler in handlers.items():
            if key not in (500, Exception) and not hasattr(handler, "_scoutdi"):
                self._web_app.add_exception_handler(key, _recording(handler))
        return _prepare_routes(self._web_app.routes, prefix, served_by)


def integration_of(web_app: Starlette) -> StarletteIntegration:
    """Return the web app's integration, which is created on first use."""
    if not hasattr(web_app.state, "_scoutdi"):
        web_app.state._scoutdi = StarletteIntegration(web_app)
    integration: StarletteIntegration = web_app.state._scoutdi
    return integration


def _surround(application: Any, middleware: Callable[[Application], Application]) -> None:
    """Put a middleware around an ASGI application in place, by a subclass that overrides `__call__`."""
    cls = type(application)
    outer = middleware(application.__call__).__call__  # type: ignore[operator]

    async def call(self: object, scope: Connection, receive: Receive, send: Send) -> None:
        await outer(scope, receive, send)

    application.__class__ = type(cls.__name__, (cls,), {"__call__": call, "__module__": cls.__module__})


def _prepare_routes(routes: Any, prefix: str, served_by: AppStarter) -> Iterator[InjectedParameter]:
    """Wrap `routes`, and those of mounted applications unless they were set up with another app."""
    # Newer versions of FastAPI keep an included router as one entry.
    expand = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    for entry, route in [(each, route) for each in routes for route in expand([each])]:
        path = prefix + (getattr(route, "path", None) or "")
        if dependant := getattr(route, "dependant", None):
            methods = ", ".join(sorted(getattr(route, "methods", None) or ["WebSocket"]))
            label = f"route '{methods} {path}'"
            if hasattr(entry, "dependant"):  # It is the route itself, and not its router.
                _shorten(entry, label)
            yield from _wrap_calls(dependant, label, is_route=True)
            continue
        layers = middleware_chain(getattr(route, "app", None))
        if mounted := next((layer for layer in layers if isinstance(layer, Starlette)), None):
            integration = integration_of(mounted)
            if integration.starter is None or integration.starter.app in (None, served_by.app):
                yield from integration._prepare(path, served_by)
        else:
            yield from _prepare_routes(getattr(route, "routes", ()), path, served_by)


def _shorten(route: Any, label: str) -> None:
    """Let a sync route go straight from the event loop to the request's thread, and not by way of a worker.

    That takes a new handler, for an async route. A route that this leaves alone works just the same.
    """
    # FastAPI would validate an async route's response model on the loop, where lazy attributes block.
    if getattr(route, "response_model", True) is not None or route.dependant.call is not route.endpoint:
        return
    request_response = getattr(sys.modules["fastapi.routing"], "request_response", None)
    if not request_response or getattr(route.app, "__code__", None) is not request_response(_async).__code__:
        return  # Someone has wrapped the old handler in something that would be lost.
    wrapper = wrap(route.endpoint, label, is_route=True)
    if type(wrapper) is FunctionWrapper and wrapper.injected:
        route.dependant.call = _async  # Older versions of FastAPI take only a function for async.
        route.app = request_response(route.get_route_handler())
        route.dependant.call = DirectWrapper(route.endpoint, wrapper.label, is_route=True)


async def _async(*args: object) -> None: ...


def _wrap_calls(dependant: Any, route: str, is_route: bool = False) -> Iterator[InjectedParameter]:
    """Replace the functions of a route and of its dependencies with wrappers. Doing it again is harmless.

    FastAPI has no documented way to change a route that exists. Only this function knows its `Dependant`.
    """
    dependant.call = wrap(dependant.call, route, is_route)
    if isinstance(dependant.call, Wrapper):
        yield from dependant.call.injected
        names = [injected.name for injected in dependant.call.injected]
        dependant.dependencies[:] = [each for each in dependant.dependencies if each.name not in names]
    for dependency in dependant.dependencies:
        yield from _wrap_calls(dependency, route)


class _Overrides(UserDict[Any, Any]):
    """A view of `dependency_overrides` that gives FastAPI wrappers, and everyone else what they have put in.

    While there is any override, FastAPI reads all dependencies anew from signatures, for each request.
    """

    def __init__(self, overrides: dict[Any, Any]) -> None:
        self.data = overrides
        self._wrappers: dict[int, Any] = {}  # By the id of the function, which the value keeps alive.

    def get(self, key: Any, default: Any = None) -> Any:
        function = self.data.get(key, default)
        if default is not key:  # FastAPI asks for a dependency with itself as the default.
            return function
        if len(self._wrappers) > _MAX_CACHED_WRAPPERS:
            self._wrappers.clear()
        if (wrapper := self._wrappers.get(id(function))) is None:
            wrapper = self._wrappers[id(function)] = wrap(function, "a route")
        return wrapper


def _recording(handler: Callable[..., Any]) -> Callable[..., Any]:
    """Return an exception handler of the same kind that first records the error, for the beans' cleanup."""

    def handle(connection: HTTPConnection, error: Exception) -> Any:
        record_error(error)
        return handler(connection, error)

    async def ahandle(connection: HTTPConnection, error: Exception) -> Any:
        return await handle(connection, error)

    recording: Any = update_wrapper(ahandle if is_async(handler) else handle, handler, updated=())
    recording._scoutdi = True
    return recording  # type: ignore[no-any-return]


async def _close_websocket(websocket: Any, error: WebSocketException) -> None:
    await websocket.close(error.code, error.reason)

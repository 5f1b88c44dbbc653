"""Installs scoutdi's two ASGI middlewares in a FastAPI or Starlette application.

`ContextMiddleware` goes outside all other middleware, so that each of them sees the run context.
`CommitMiddleware` goes inside all, where the user is already known and the response is still the route's own.
"""

from collections.abc import Iterator
from typing import Any

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.requests import HTTPConnection

from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_context import ContextMiddleware
from scoutdi.integrations.internal.asgi_response import CommitMiddleware
from scoutdi.integrations.internal.asgi_types import Application, Connection, Receive, Send
from scoutdi.integrations.internal.middleware_chain import middleware_chain
from scoutdi.integrations.internal.request_state import Hooks
from scoutdi.integrations.internal.route_params import InjectedParameter


class StarletteIntegration:
    """scoutdi's state for one Starlette application. Creating it installs `CommitMiddleware`."""

    def __init__(self, web_app: Starlette) -> None:
        self.hooks: Hooks = {}
        self.starter: AppStarter | None = None  # Stays None for a web app that is only mounted in another.
        self._web_app = web_app
        web_app.user_middleware.append(Middleware(self._commit_middleware))
        web_app.middleware_stack = None

    def wrap_middleware_stack(self) -> AppStarter:
        """Install `ContextMiddleware` around all other middleware, once, and return the starter."""
        if self.starter is None:
            web_app = self._web_app
            build = web_app.build_middleware_stack
            starter = AppStarter(None, self._injected_parameters, has_lifespan=True)
            self.starter = starter
            web_app.build_middleware_stack = lambda: ContextMiddleware(build(), starter)  # type: ignore[method-assign]
            web_app.middleware_stack = None
        return self.starter

    def _commit_middleware(self, app: Application) -> Application:
        return CommitMiddleware(app, self.hooks, HTTPConnection, self._handle_error)

    async def _handle_error(
        self, error: Exception, connection: Connection, receive: Receive, send: Send
    ) -> None:
        """Pass the error of a hook or a cleanup to the web app's exception handlers, which it bypassed."""

        async def raise_error(*_: object) -> None:
            raise error

        handlers = self._web_app.exception_handlers.items()
        specific_handlers: Any = {key: handler for key, handler in handlers if key not in (500, Exception)}
        await ExceptionMiddleware(raise_error, specific_handlers)(connection, receive, send)

    def _injected_parameters(self) -> Iterator[InjectedParameter]:
        assert self.starter
        return self._parameters_in(self._web_app.routes, "", self.starter)

    def _parameters_in(self, routes: Any, prefix: str, served_by: AppStarter) -> Iterator[InjectedParameter]:
        """Prepare `routes`, and yield their `Injected` parameters.

        Mounted applications are included, unless they were set up with another app.
        """
        for route in _flatten_routes(routes):
            path = prefix + (getattr(route, "path", None) or "")
            if dependant := getattr(route, "dependant", None):
                from scoutdi.integrations.internal.fastapi_routes import prepare_route

                methods = ", ".join(sorted(getattr(route, "methods", None) or ["WebSocket"]))
                yield from prepare_route(dependant, f"route '{methods} {path}'")
                continue
            layers = middleware_chain(getattr(route, "app", None))
            mounted = next((layer for layer in layers if isinstance(layer, Starlette)), None)
            mounted_starter = None if mounted is None else integration_of(mounted).starter
            if mounted_starter is None or mounted_starter.app in (None, served_by.app):
                yield from self._parameters_in(getattr(mounted or route, "routes", ()), path, served_by)


def integration_of(web_app: Starlette) -> StarletteIntegration:
    """Return the web app's integration, which is created on first use."""
    if not hasattr(web_app.state, "_scoutdi"):
        web_app.state._scoutdi = StarletteIntegration(web_app)
    integration: StarletteIntegration = web_app.state._scoutdi
    return integration


def _flatten_routes(routes: Any) -> Any:
    """Expand included routers, which newer versions of FastAPI keep as one entry each."""
    try:
        from fastapi.routing import iter_route_contexts
    except ImportError:
        return routes
    return iter_route_contexts(routes)

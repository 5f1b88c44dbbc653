"""Middleware for any ASGI application."""

from typing import Unpack

from scoutdi.app import App
from scoutdi.integrations.internal.app_starter import AppStarter, MiddlewareBase
from scoutdi.integrations.internal.asgi_commit import CommitMiddleware
from scoutdi.integrations.internal.asgi_context import ContextMiddleware
from scoutdi.integrations.internal.asgi_types import Application, Connection, Receive, Send
from scoutdi.integrations.internal.request_state import Hooks, record_error, validate_hooks

__all__ = ["ScoutMiddleware", "record_error"]


class ScoutMiddleware(MiddlewareBase):
    """Gives each request a scope and a run context, and starts and stops `app` with the lifespan.

    The hooks `subject`, `roles` and `session_key` get the ASGI scope, and may be async. `app` may be
    left out under `scoutdi run`.
    """

    def __init__(self, web_app: Application, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
        super().__init__(AppStarter(app, has_lifespan=True))
        self._middleware = ContextMiddleware(CommitMiddleware(web_app, validate_hooks(hooks)), self._starter)

    async def __call__(self, scope: Connection, receive: Receive, send: Send) -> None:
        await self._middleware(scope, receive, send)

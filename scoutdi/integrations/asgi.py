"""Integrates scoutdi with any ASGI application, through `ScoutMiddleware`."""

from typing import Unpack

from scoutdi.app import App
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_context import ContextMiddleware
from scoutdi.integrations.internal.asgi_response import CommitMiddleware
from scoutdi.integrations.internal.asgi_types import Application, Connection, Receive, Send
from scoutdi.integrations.internal.request_state import Hooks, record_error, validate_hooks

__all__ = ["ScoutMiddleware", "record_error"]


class ScoutMiddleware:
    """ASGI middleware that gives each request a request scope and a run context.

    The middleware also starts and stops `app` with the server's lifespan. Without a lifespan, the app
    starts at the first request. An app that is running already is left running.

    Look beans up with `app.get`. If the framework turns exceptions into responses, pass them to
    `record_error`.

    Example:
        ```python
        application = ScoutMiddleware(get_asgi_application(), scoutdi.load("app.yaml"))
        ```
    """

    def __init__(self, web_app: Application, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
        """Wrap an ASGI application.

        Args:
            web_app: The ASGI application to wrap.
            app: The app that `scoutdi.load` returns. It can be left out under `scoutdi run`.
            **hooks: Functions, sync or async, that receive the ASGI scope. `subject` returns the user,
                `roles` the user's roles, and `session_key` the key of the `session` scope to open, or
                `None` for no session.

        Raises:
            InvalidTypeError: `app` is not an `App`, or a hook is unknown or not callable.
        """
        self._scoutdi = AppStarter(app, has_lifespan=True)  # `scoutdi run` looks for this mark.
        self._middleware = ContextMiddleware(CommitMiddleware(web_app, validate_hooks(hooks)), self._scoutdi)

    async def __call__(self, scope: Connection, receive: Receive, send: Send) -> None:
        """Handle one ASGI connection: an HTTP request, a WebSocket or the lifespan."""
        await self._middleware(scope, receive, send)

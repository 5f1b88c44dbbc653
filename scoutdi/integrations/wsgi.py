"""Middleware for any WSGI application."""

from collections.abc import Iterable
from typing import Unpack
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from scoutdi.app import App
from scoutdi.integrations.internal.app_starter import AppStarter, MiddlewareBase
from scoutdi.integrations.internal.request_state import Hooks, record_error, validate_hooks
from scoutdi.integrations.internal.wsgi_response import serve_request

__all__ = ["ScoutMiddleware", "record_error"]


class ScoutMiddleware(MiddlewareBase):
    """Gives each request a scope and a run context.

    It starts `app` with each gunicorn worker, and elsewhere at the first request. The hooks `subject`,
    `roles` and `session_key` get the WSGI environment. `app` may be left out under `scoutdi run`.
    """

    def __init__(self, web_app: WSGIApplication, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
        self._web_app = web_app
        self._hooks = validate_hooks(hooks)
        super().__init__(AppStarter(app, has_lifespan=False))

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        return serve_request(self._web_app, self._starter, self._hooks, environ, start_response)

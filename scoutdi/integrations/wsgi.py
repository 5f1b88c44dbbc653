"""Integrates scoutdi with any WSGI application, through `ScoutMiddleware`."""

from collections.abc import Iterable
from typing import Unpack
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from scoutdi.app import App
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.request_state import Hooks, record_error, validate_hooks
from scoutdi.integrations.internal.wsgi_request import serve_request

__all__ = ["ScoutMiddleware", "record_error"]


class ScoutMiddleware:
    """WSGI middleware that gives each request a request scope and a run context.

    Under gunicorn, the middleware starts and stops `app` with each worker. Under other servers, the app
    starts at the first request and stops when the interpreter exits. An app that is running already is
    left running.

    Look beans up with `app.get`. If the framework turns exceptions into responses, pass them to
    `record_error`.

    Example:
        ```python
        application = ScoutMiddleware(get_wsgi_application(), scoutdi.load("app.yaml"))
        ```
    """

    def __init__(self, web_app: WSGIApplication, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
        """Wrap a WSGI application.

        Args:
            web_app: The WSGI application to wrap.
            app: The app that `scoutdi.load` returns. It can be left out under `scoutdi run`.
            **hooks: Functions, sync or async, that receive the WSGI environment. `subject` returns the
                user, `roles` the user's roles, and `session_key` the key of the `session` scope to
                open, or `None` for no session.

        Raises:
            InvalidTypeError: `app` is not an `App`, or a hook is unknown or not callable.
        """
        self._web_app = web_app
        self._hooks = validate_hooks(hooks)
        self._scoutdi = AppStarter(app, has_lifespan=False)  # `scoutdi run` looks for this mark.

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Handle one WSGI request, and return the body of the response."""
        return serve_request(self._web_app, self._scoutdi, self._hooks, False, environ, start_response)

"""Installs scoutdi's request handling in a Flask application."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from flask import Flask, Response, got_request_exception, request

from scoutdi.concurrency.steps import run
from scoutdi.diagnostics.errors import JobCancelledError, VetoError
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.flask_server import hook_into_dev_server
from scoutdi.integrations.internal.flask_views import ViewInjector
from scoutdi.integrations.internal.request_state import CURRENT_REQUEST, Hooks, record_error
from scoutdi.integrations.internal.wsgi_files import is_file
from scoutdi.integrations.internal.wsgi_response import serve_request

_PRESERVE_CONTEXT_KEY = "werkzeug.debug.preserve_context"


class FlaskIntegration:
    """scoutdi's state for one Flask application. Creating it patches the application.

    Each public method replaces Flask's method of that name, as an override in a subclass would.
    """

    def __init__(self, web_app: Flask) -> None:
        views = ViewInjector(web_app)
        self.hooks: Hooks = {}
        self.starter = AppStarter(None, views.injected_parameters, has_lifespan=False)
        self._web_app = web_app
        self._originals: dict[str, Any] = {}
        for name in ("wsgi_app", "full_dispatch_request", "dispatch_request", "handle_user_exception"):
            self._originals[name] = getattr(web_app, name)
            setattr(web_app, name, getattr(self, name))
        web_app.ensure_sync = views.ensure_sync  # type: ignore[method-assign]
        got_request_exception.connect(_on_request_exception, web_app)
        hook_into_dev_server(web_app, self.starter)

    def wsgi_app(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Serve the request in a request scope and a run context."""
        if preserve := environ.get(_PRESERVE_CONTEXT_KEY):
            environ[_PRESERVE_CONTEXT_KEY] = partial(_preserve_copy, preserve)
        return serve_request(
            self._originals["wsgi_app"], self.starter, {}, environ, start_response, sees_errors=True
        )

    def full_dispatch_request(self) -> Response:
        """End the request scope before returning, so that a failed commit reaches the error handlers.

        A streamed response keeps its scope open.
        """
        response: Response = self._originals["full_dispatch_request"]()
        body = response.response
        request_state = CURRENT_REQUEST.get()
        if request_state and (not response.is_streamed or is_file(body, request.environ)):
            try:
                request_state.end_scope()
            except Exception as error:
                if close := getattr(body, "close", None):
                    close()
                return self._web_app.finalize_request(self._web_app.handle_user_exception(error))
        return response

    def dispatch_request(self) -> Any:
        """Run the hooks, and then the view."""
        if self.hooks and (request_state := CURRENT_REQUEST.get()):
            run(request_state.apply_hooks(self.hooks, request), request_state.components.loop)
        return self._originals["dispatch_request"]()

    def handle_user_exception(self, e: Exception) -> Any:
        """Record the error for the scope's cleanup, and send scoutdi's default response if it has one."""
        request_state = CURRENT_REQUEST.get()
        record_error(e)
        fallback = request_state.default_response_for(e) if request_state else None
        if fallback is None or self._has_handler_for(e):
            return self._originals["handle_user_exception"](e)
        status, text = fallback
        headers = {"X-Content-Type-Options": "nosniff"}
        body = text.encode(errors="replace")
        return self._web_app.response_class(body, status, headers, mimetype="text/plain")

    def _has_handler_for(self, error: Exception) -> bool:
        """Return whether the web app has its own handler for this `VetoError` or `JobCancelledError`.

        A handler for `Exception` does not count: it would turn a refusal into a server error.
        """
        specs = self._web_app.error_handler_spec
        return any(
            issubclass(error_class, (VetoError, JobCancelledError)) and isinstance(error, error_class)
            for name in (*request.blueprints, None)
            for error_class in specs.get(name, {}).get(None, {})
        )


def integration_of(web_app: Flask) -> FlaskIntegration:
    """Return the web app's integration, which is created on first use."""
    if "scoutdi" not in web_app.extensions:
        web_app.extensions["scoutdi"] = FlaskIntegration(web_app)
    integration: FlaskIntegration = web_app.extensions["scoutdi"]
    return integration


def _preserve_copy(preserve: Callable[[Any], object], context: Any) -> None:
    """Give Flask's test client a copy of a Flask context to preserve, while the request scope is open.

    `with test_client()` pushes the preserved contexts again, in the test's context variables. A stream may
    still have the originals pushed in the response's variables, and would pop the test's push, not its own.
    """
    request_state = CURRENT_REQUEST.get()
    if request_state is None or request_state.has_scope_ended:
        preserve(context)
    elif hasattr(context, "copy"):
        preserve(context.copy())
    else:
        context_copy = context.app.app_context()
        context_copy.g = context.g
        preserve(context_copy)


def _on_request_exception(sender: Flask, exception: BaseException, **extra: object) -> None:
    record_error(exception)

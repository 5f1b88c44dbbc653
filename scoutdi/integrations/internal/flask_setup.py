"""Puts the WSGI middleware around a Flask application, and tells it what only Flask knows."""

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
    """Each public method stands in for Flask's of that name, as a subclass's would."""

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
        if preserve := environ.get(_PRESERVE_CONTEXT_KEY):
            environ[_PRESERVE_CONTEXT_KEY] = partial(_preserve_copy, preserve)
        return serve_request(
            self._originals["wsgi_app"], self.starter, {}, environ, start_response, sees_errors=True
        )

    def full_dispatch_request(self) -> Response:
        """Ends the scope here, where a commit that fails can still go to the error handlers."""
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
        if self.hooks and (request_state := CURRENT_REQUEST.get()):
            run(request_state.apply_hooks(self.hooks, request), request_state.components.loop)
        return self._originals["dispatch_request"]()

    def handle_user_exception(self, e: Exception) -> Any:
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
        """One for `Exception` does not count: it would make a server error of a refusal."""
        specs = self._web_app.error_handler_spec
        return any(
            issubclass(error_class, (VetoError, JobCancelledError)) and isinstance(error, error_class)
            for name in (*request.blueprints, None)
            for error_class in specs.get(name, {}).get(None, {})
        )


def integration_of(web_app: Flask) -> FlaskIntegration:
    if "scoutdi" not in web_app.extensions:
        web_app.extensions["scoutdi"] = FlaskIntegration(web_app)
    integration: FlaskIntegration = web_app.extensions["scoutdi"]
    return integration


def _preserve_copy(preserve: Callable[[Any], object], context: Any) -> None:
    """`with test_client()` pushes Flask's contexts again, among the test's own variables.

    A stream may have them pushed among the reply's, and would pop the test's push in place of its own.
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

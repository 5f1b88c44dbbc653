"""Installs scoutdi's request handling in a Flask application."""

import asyncio
import inspect
import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from io import BytesIO
from itertools import chain, islice
from types import FunctionType
from typing import Any

from flask import Flask, Response, got_request_exception, request, request_finished
from werkzeug.local import LocalProxy
from werkzeug.wsgi import ClosingIterator

from scoutdi.concurrency.steps import run
from scoutdi.diagnostics.errors import JobCancelledError, VetoError
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.flask_server import hook_into_dev_server
from scoutdi.integrations.internal.request_state import (
    CURRENT_REQUEST,
    Hooks,
    RequestState,
    current_request_state,
    record_error,
)
from scoutdi.integrations.internal.route_params import InjectedParameter
from scoutdi.integrations.internal.served_request import TEXT_HEADERS
from scoutdi.integrations.internal.view_params import find_injected_parameters, injected_parameters_of
from scoutdi.integrations.internal.wsgi_request import is_file, serve_request


class FlaskIntegration:
    """scoutdi's state for one Flask application. Creating it installs it.

    It wraps `wsgi_app`, as any Flask middleware does, and overrides four documented methods, as a subclass
    would. An override receives the original method first, and passes Flask's arguments on as they come.
    """

    def __init__(self, web_app: Flask) -> None:
        self.hooks: Hooks = {}
        self.starter = AppStarter(None, partial(_injected_parameters, web_app), has_lifespan=False)
        self._web_app = web_app
        for name in ("full_dispatch_request", "dispatch_request", "handle_user_exception", "ensure_sync"):
            setattr(web_app, name, partial(getattr(self, name), getattr(web_app, name)))
        wsgi_app = partial(serve_request, web_app.wsgi_app, self.starter, {}, True)
        web_app.wsgi_app = wsgi_app  # type: ignore[method-assign]
        hook_into_dev_server(web_app, self.starter)

    def full_dispatch_request(self, original: Callable[..., Response], *args: Any) -> Response:
        """End the request scope unless a stream needs it. Here a failure still reaches the handlers."""
        if (state := CURRENT_REQUEST.get()) is None:
            return original(*args)
        if (blocks := state.blocks) and request.url_rule and not blocks.mount:
            blocks.request.route = request.url_rule.rule
        response = original(*args)
        if blocks:
            blocks.request.status = response.status_code
        try:
            if isinstance(response.response, list) or not _begin_stream(response):
                state.end_scope()
        except Exception as error:
            state.record_error(error)
            if close := getattr(response.response, "close", None):
                close()
            web_app: Any = self._web_app
            handled = web_app.make_response(web_app.handle_user_exception(*args, error))
            response = web_app.process_response(*args, handled)
            request_finished.send(web_app, _async_wrapper=web_app.ensure_sync, response=response)
        return response

    def dispatch_request(self, original: Callable[..., Any], *args: Any) -> Any:
        """Run the hooks, and then the view or the endpoint."""
        if state := CURRENT_REQUEST.get():
            if self.hooks:
                run(state.apply_hooks(self.hooks, request), state.components.loop)
                if isinstance(subject := state.context.subject, LocalProxy):  # It would be empty in a job.
                    state.context.subject = getattr(subject, "_get_current_object")()  # noqa: B009
            if state.blocks and state.blocks.mount:
                return _endpoint_response(state)
        return original(*args)

    def handle_user_exception(self, original: Callable[..., Any], *args: Any) -> Any:
        """Record the error for the scope's cleanup, and send scoutdi's default response if it has one."""
        error, state = args[-1], CURRENT_REQUEST.get()
        record_error(error)
        fallback = state.default_response_for(error) if state else None
        if fallback is None or self._has_handler_for(error):
            return original(*args)
        status, text = fallback
        return self._web_app.response_class(text.encode(errors="replace"), status, TEXT_HEADERS)

    def ensure_sync(self, original: Callable[..., Any], func: Callable[..., Any]) -> Any:
        """Give `func` its beans. Flask passes each view, callback and error handler through this method."""
        inject = _inject_cached if type(func) is FunctionType else _inject
        return inject(func) or original(func)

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


def _injected_parameters(web_app: Flask) -> Iterator[InjectedParameter]:
    """Yield the `Injected` parameters of the views, and of `before_request` and `after_request`."""
    for rule in web_app.url_map.iter_rules():
        methods = sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"})
        view = web_app.view_functions.get(rule.endpoint)
        functions = [view]
        if view_class := getattr(view, "view_class", None):
            names = ("dispatch_request", *methods)
            functions = [getattr(view_class, name.lower(), None) for name in names]
        label = f"route '{', '.join(methods)} {rule.rule}' ({rule.endpoint})"
        for function in filter(None, functions):
            yield from find_injected_parameters(function, label)
    for registry in (web_app.before_request_funcs, web_app.after_request_funcs):
        for callback in chain(*registry.values()):
            yield from injected_parameters_of(callback)


def _inject(function: Callable[..., Any]) -> Callable[..., Any] | None:
    """Return a sync function that calls `function` with its beans, or None if it needs none."""
    parameters, is_async = injected_parameters_of(function), inspect.iscoroutinefunction(function)

    def call_with_beans(*args: object, **kwargs: object) -> Any:
        components = current_request_state("Injected").components
        for parameter in parameters:
            if parameter.name not in kwargs:
                kwargs[parameter.name] = parameter.lookup(components.container).get()
        if not is_async:
            return function(*args, **kwargs)
        if any(parameter.needs_loop(components.container.plan) for parameter in parameters):
            request.get_data()  # Read the body first: under `scoutdi run` it arrives through the app's loop.
            return components.loop.run(partial(function, *args, **kwargs), "An async view")
        # Flask would run the view in another thread than the one that has created its beans.
        return asyncio.run(function(*args, **kwargs))

    return call_with_beans if parameters else None


_inject_cached = lru_cache(maxsize=1024)(_inject)


def _endpoint_response(state: RequestState) -> Response:
    from scoutdi.integrations.internal.endpoint_calls import answer

    # A `before_request` function or a hook may have read the body, which Flask then has in a cache.
    cached = vars(request).get("_cached_data")
    state.blocks.request.read_from((request.stream if cached is None else BytesIO(cached)).read)
    status, headers, body = answer(state, state.blocks.mount, state.blocks.request)
    return Response([body], status, headers)


def _begin_stream(response: Response) -> bool:
    """Make the first chunk of a streamed body, and return whether the rest needs the request scope."""
    body = response.response
    has_body = request.method != "HEAD" and response.status_code not in (204, 304)
    if not (has_body and response.is_streamed) or is_file(body, request.environ):
        return False
    chunks = response.iter_encoded()
    first = list(islice(chunks, 1))
    is_complete = not first or len(first[0]) >= (response.content_length or math.inf)
    if is_complete:
        first += chunks
    response.response = ClosingIterator(chain(first, chunks), getattr(body, "close", None))
    return not is_complete


def _on_request_exception(sender: Flask, exception: BaseException, **extra: object) -> None:
    if "scoutdi" in sender.extensions:
        record_error(exception)
    elif isinstance(exception, TypeError) and any(_injected_parameters(sender)):
        exception.add_note(
            "hint: nothing serves this web app's Injected parameters; call setup(web_app, app) from "
            "scoutdi.integrations.flask, or serve it with 'scoutdi run'"
        )


got_request_exception.connect(_on_request_exception)  # For any web app, as one may lack `setup`.

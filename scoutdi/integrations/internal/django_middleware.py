"""The Django middleware, which gives each request its scope, its run context and its view's beans."""

import sys
import weakref
from _thread import start_new_thread
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from asgiref.sync import async_to_sync, iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.conf import settings
from django.core.signals import got_request_exception
from django.http import HttpResponse
from django.utils.module_loading import import_string

from scoutdi.app import App
from scoutdi.concurrency.steps import run
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.django_jobs import isolate_in_tests
from scoutdi.integrations.internal.django_request import AsyncScopedStream, DjangoRequest
from scoutdi.integrations.internal.django_views import all_parameters, async_view_for, parameters_for
from scoutdi.integrations.internal.headers import CORRELATION_HEADER
from scoutdi.integrations.internal.request_state import Hooks, RequestState, record_error
from scoutdi.integrations.internal.served_request import TEXT_HEADERS, ScopedStream, outer_request
from scoutdi.integrations.internal.wsgi_request import is_django_file

if TYPE_CHECKING:
    from scoutdi.integrations.internal.endpoint_table import Mount
    from scoutdi.integrations.internal.request_plan import RequestPlan

# A process has one Django project, and so one app for it.
STARTER = AppStarter(None, all_parameters, has_lifespan=False, before_start=isolate_in_tests)
HOOKS: Hooks = {}

_SERVED_KEY = "scoutdi.served_request"


class ScoutMiddleware:
    """Django middleware that gives each request a request scope and a run context, and injects its view.

    List `"scoutdi.integrations.django.ScoutMiddleware"` last in `MIDDLEWARE`. It works under WSGI, under ASGI
    and with Django's test clients.

    Attributes:
        sync_capable: Tells Django that the middleware serves sync requests.
        async_capable: Tells Django that the middleware serves async requests too.
    """

    sync_capable = True
    async_capable = True

    def __init__(self, get_response: Callable[[Any], Any]) -> None:
        """Wrap the rest of the middleware and the view. Django calls this.

        Raises:
            ScoutError: Middleware that handles exceptions comes later, and would hide them from this one.
        """
        _check_order()
        self._get_response = get_response
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: Any) -> Any:
        """Handle one request. Under ASGI the result has to be awaited."""
        if self._is_async:
            return self._serve_async(request, self._get_response)
        view = async_view_for(request)
        if view and (hasattr(request, "scope") or parameters_for(request, view)):
            # Django runs an async view on the loop from which this thread was entered.
            return async_to_sync(self._serve_async)(request, sync_to_async(self._get_response))
        served = _open(request)
        plan = mount = None
        if served is None:
            app, plan, mount = STARTER.admit(request.path_info)
            if mount and mount.endpoint.operational:
                return _operational_response(app, mount, request)
            served = request.META[_SERVED_KEY] = DjangoRequest(app, request.META)
        served.has_async_code = hasattr(request, "scope")
        try:
            if plan:
                _enter_blocks(served, request, plan, mount)
            if blocks := served.state.blocks:
                response = served.run(self._call_endpoint if blocks.mount else self._get_response, request)
                blocks.request.status = response.status_code
            else:
                response = served.run(self._get_response, request)
            if not _leave_to_stream(served, request, response):
                served.end()
        except BaseException as error:
            served.end(error)
            response = self._respond_or_raise(request, error)
        response[CORRELATION_HEADER] = served.state.correlation_id
        return response

    def process_view(self, request: Any, view: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        """Run the hooks, and add the beans to the keyword arguments of the view."""
        served: DjangoRequest = request.META[_SERVED_KEY]
        request.resolver_match.kwargs = dict(kwargs)  # Without beans, as `reverse` may get these.
        if blocks := served.state.blocks:
            blocks.request.route = "/" + request.resolver_match.route.removeprefix("^")
        try:
            if HOOKS:
                _apply_hooks(served, request)
            for parameter in parameters_for(request, view):
                if parameter.name in request.resolver_match.kwargs:
                    raise ScoutError(
                        f"the route '/{request.resolver_match.route}' passes '{parameter.name}', which is "
                        "also an Injected parameter of its view; rename one of them"
                    )
                if parameter.name not in kwargs:  # `dispatch` and the handler may both ask for it.
                    kwargs[parameter.name] = served.resolve(parameter)
        except Exception as error:
            return self._respond_or_raise(request, error)
        return None

    def process_exception(self, request: Any, exception: Exception) -> Any:
        """Record the exception for the cleanup of the beans, and answer a `VetoError` with 400 or 403.

        Override this to answer differently, and call it first.
        """
        state: RequestState = request.META[_SERVED_KEY].state
        state.record_error(exception)
        if (fallback := state.default_response_for(exception)) is None:
            return None
        status, text = fallback
        return HttpResponse(text.encode(errors="replace"), status=status, headers=TEXT_HEADERS)

    async def _serve_async(self, request: Any, get_response: Callable[[Any], Any]) -> Any:
        served = _open(request)
        plan = mount = None
        if served is None:
            app, plan, mount = await STARTER.aadmit(request.path_info)
            if mount and mount.endpoint.operational:
                return await sync_to_async(_operational_response)(app, mount, request)
            served = request.META[_SERVED_KEY] = DjangoRequest(app, request.META)
        served.has_async_code = True
        try:
            if plan:
                await sync_to_async(_enter_blocks)(served, request, plan, mount)
            if (blocks := served.state.blocks) and blocks.mount:
                get_response = sync_to_async(self._call_endpoint)
            response = await served.arun(partial(get_response, request), bool(async_view_for(request)))
            if blocks:
                blocks.request.status = response.status_code
            if not _leave_to_stream(served, request, response):
                await served.aend()
        except Exception as error:
            await served.aend(error)
            response = await sync_to_async(self._respond_or_raise)(request, error)
        except BaseException:  # Django cancels a request whose client has disconnected.
            await served.aend(served.give_up())
            raise
        response[CORRELATION_HEADER] = served.state.correlation_id
        return response

    def _call_endpoint(self, request: Any) -> Any:
        from scoutdi.integrations.internal.django_endpoints import endpoint_response

        served: DjangoRequest = request.META[_SERVED_KEY]
        _apply_hooks(served, request)
        return endpoint_response(served.state, request)

    def _respond_or_raise(self, request: Any, error: BaseException) -> Any:
        if not isinstance(error, Exception) or (response := self.process_exception(request, error)) is None:
            raise error
        return response


def _leave_to_stream(served: DjangoRequest, request: Any, response: Any) -> bool:
    """If the response is a stream, have it end the request. Return whether it is one."""
    if not response.streaming or is_django_file(response) or request.method == "HEAD":
        return False
    kind = AsyncScopedStream if response.is_async else ScopedStream
    stream = kind(served, response.streaming_content, response.get("Content-Length", ""))
    response.streaming_content = stream
    if served.state.blocks:
        served.state.blocks.has_begun = lambda: True
    # Middleware further out may drop the response, and Django then never closes it.
    weakref.finalize(stream, _end_dropped, served).atexit = False
    return True


def _end_dropped(served: DjangoRequest) -> None:
    # In a new thread: the garbage collector may have interrupted this one while it holds any lock.
    if not served.state.has_scope_ended:
        start_new_thread(served.close, ())


def _open(request: Any) -> DjangoRequest | None:
    """Join the request that the WSGI or ASGI `ScoutMiddleware` has opened, or else open it.

    Return None if the starter has to admit it first.
    """
    if outer := outer_request(getattr(request, "scope", request.META), STARTER.app):
        served = DjangoRequest(outer.app, request.META, outer)
    elif app := STARTER.plain_app():
        served = DjangoRequest(app, request.META)
    elif STARTER.app:
        return None
    else:
        raise ScoutError("ScoutMiddleware has no app; call setup(scoutdi.load()) in an AppConfig.ready")
    request.META[_SERVED_KEY] = served
    return served


def _enter_blocks(served: DjangoRequest, request: Any, plan: "RequestPlan", mount: "Mount | None") -> None:
    from scoutdi.integrations.internal.django_endpoints import describe
    from scoutdi.integrations.internal.request_blocks import RequestBlocks

    served.enter_blocks(RequestBlocks(plan, served.state, describe(request), mount))


def _operational_response(app: App, mount: "Mount", request: Any) -> Any:
    from scoutdi.integrations.internal.django_endpoints import operational_response

    return operational_response(app, mount, request)


def _apply_hooks(served: DjangoRequest, request: Any) -> None:
    hooks: Any = {name: _as_sync(served, hook) for name, hook in HOOKS.items()}
    run(served.state.apply_hooks(hooks, request), served.state.components.loop)


def _as_sync(served: DjangoRequest, hook: Any) -> Any:
    """Let an async hook use the ORM, which needs this thread to run its queries meanwhile."""
    if iscoroutinefunction(hook):
        served.save()
        return lambda request: async_to_sync(served.arun)(partial(hook, request))
    return hook


def _check_order() -> None:
    for path in reversed(settings.MIDDLEWARE):
        middleware = import_string(path)
        if isinstance(middleware, type) and issubclass(middleware, ScoutMiddleware):
            return
        if hasattr(middleware, "process_exception"):
            raise ScoutError(
                f"'{path}' may answer a view's exception before ScoutMiddleware sees it, so that the "
                "request's beans would commit; list ScoutMiddleware after it in MIDDLEWARE"
            )


def _on_request_exception(**signal_arguments: object) -> None:
    if error := sys.exception():
        record_error(error)


got_request_exception.connect(_on_request_exception)

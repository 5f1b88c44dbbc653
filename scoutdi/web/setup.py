"""Sets up the web app that the manifest names in `web.app`, for `scoutdi run` and `scoutdi check`."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from scoutdi.app import App, components_of
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import Problem
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_context import ContextMiddleware
from scoutdi.integrations.internal.asgi_response import CommitMiddleware
from scoutdi.integrations.internal.endpoint_table import problems_in_classes
from scoutdi.integrations.internal.middleware_chain import is_instance, middleware_chain
from scoutdi.integrations.internal.route_params import problems_of
from scoutdi.integrations.internal.wsgi_request import serve_request
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.web import WebSettings


class IntegratedWebApp(NamedTuple):
    """A web app that is ready to be served, and the starter of its app."""

    application: Callable[..., Any]
    starter: AppStarter


def integrate(web: WebSettings) -> IntegratedWebApp:
    """Add scoutdi's middleware to the web app, unless the web app's module has done so already."""
    if web.application is None:
        raise ScoutError("'web' cannot be served while a module is being imported; call it from a function")
    for layer in middleware_chain(web.application):
        if starter := _starter_of(layer, web.is_asgi):
            return IntegratedWebApp(web.application, starter)
    # Django's middleware joins the request that is opened here, and its starter checks the views.
    django = sys.modules.get("scoutdi.integrations.internal.django_middleware")
    starter = django.STARTER if django else AppStarter(None, has_lifespan=web.is_asgi)
    if web.is_asgi:
        return IntegratedWebApp(ContextMiddleware(CommitMiddleware(web.application, {}), starter), starter)
    return IntegratedWebApp(partial(serve_request, web.application, starter, {}, False), starter)


def route_problems(blueprint: Blueprint) -> list[Problem]:
    """Return the problems of the endpoints and of the routes' `Injected` parameters. No bean is created."""
    web = blueprint.settings.web
    if web is None or web.application is None:
        return []
    problems = problems_of(integrate(web).starter.injected_parameters(), blueprint.plan)
    return [*problems, *problems_in_classes(blueprint.plan, blueprint.settings.requests.prefix)]


def app_to_serve(blueprint: Blueprint, starter: AppStarter) -> App:
    """Return an app for the blueprint, and hand it to `starter`.

    If the web app's module has loaded the same manifest itself, its `App` object is reused.
    """
    app = _find_loaded_app(blueprint, starter)
    if app is None:
        app = App(blueprint, SYSTEM_CLOCK)
    else:
        # Reinitialise in place: the routes refer to this object, but it lacks the command line's options.
        app.stop()
        start_pause = components_of(app).scheduler.start_pause
        App.__init__(app, blueprint, SYSTEM_CLOCK)
        components_of(app).scheduler.start_pause = start_pause
    starter.set_app(app)
    return app


def _find_loaded_app(blueprint: Blueprint, starter: AppStarter) -> App | None:
    """Return the `App` that the web app's module has loaded from the same manifest, if any."""
    web = blueprint.settings.web
    assert web
    module_globals = vars(sys.modules[web.module]) if web.module in sys.modules else {}
    for candidate in (starter.app, *module_globals.values()):
        if type(candidate) is App and _has_same_manifest(candidate, blueprint):
            return candidate
    return None


def _has_same_manifest(app: App, blueprint: Blueprint) -> bool:
    app_manifest = components_of(app).blueprint.sources.options.path
    return app_manifest.resolve() == blueprint.sources.options.path.resolve()


def _starter_of(layer: Any, is_asgi: bool) -> AppStarter | None:
    """Return the starter of one layer of the middleware chain, or None if the layer is of an unknown kind.

    A Starlette or Flask application that has not been set up is set up now.
    """
    if isinstance(starter := getattr(layer, "_scoutdi", None), AppStarter):  # A `ScoutMiddleware`.
        return starter if starter.has_lifespan == is_asgi else None
    if is_asgi and is_instance(layer, "starlette.applications", "Starlette"):
        from scoutdi.integrations.internal import fastapi_setup

        return fastapi_setup.integration_of(layer).serve()
    if not is_asgi and is_instance(layer, "flask", "Flask"):
        from scoutdi.integrations.internal import flask_setup

        return flask_setup.integration_of(layer).starter
    return None

"""Integrates the application that the manifest's `web` names, whatever its kind."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from scoutdi.app import App, parts_of
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import Problem
from scoutdi.integrations import asgi, wsgi
from scoutdi.integrations.internal.app_starter import Lifetime
from scoutdi.integrations.internal.middleware_chain import layers_of
from scoutdi.integrations.internal.route_params import problems_of
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.web import Web


class Integrated(NamedTuple):
    application: Callable[..., Any]
    lifetime: Lifetime


def integrated(web: Web) -> Integrated:
    """It is left as it is where its module has done this already."""
    if web.application is None:
        raise ScoutError("'web' cannot be served while a module is being imported; call it from a function")
    for layer in layers_of(web.application):
        if lifetime := _lifetime_of(layer, web.is_asgi):
            return Integrated(web.application, lifetime)
    middleware = (asgi if web.is_asgi else wsgi).ScoutMiddleware(web.application)
    return Integrated(middleware, middleware._lifetime)


def route_problems(blueprint: Blueprint) -> list[Problem]:
    """What the routes ask for and no bean gives, found with nothing constructed."""
    web = blueprint.settings.web
    if web is None or web.application is None:
        return []
    return problems_of(integrated(web).lifetime.needs(), blueprint.plan)


def app_to_serve(blueprint: Blueprint, lifetime: Lifetime) -> App:
    """The blueprint's app, in place of any that the web app's module has loaded for itself."""
    assert blueprint.settings.web
    names = vars(sys.modules[blueprint.settings.web.module]) if blueprint.settings.web.module else {}
    app = next((each for each in (lifetime.app, *names.values()) if _is_app_of(blueprint, each)), None)
    if app is None:
        app = App(blueprint, SYSTEM_CLOCK)
    else:
        # The module's routes hold that very object, and only this blueprint knows the command line.
        app.stop()
        App.__init__(app, blueprint, SYSTEM_CLOCK)
    lifetime.serve(app)
    return app


def _is_app_of(blueprint: Blueprint, found: object) -> bool:
    if type(found) is not App:
        return False
    return (
        parts_of(found).blueprint.reading.request.path.resolve() == blueprint.reading.request.path.resolve()
    )


def _lifetime_of(layer: Any, is_asgi: bool) -> Lifetime | None:
    if isinstance(layer, asgi.ScoutMiddleware if is_asgi else wsgi.ScoutMiddleware):
        lifetime: Lifetime = layer._lifetime
        return lifetime
    if is_asgi and _is_a(layer, "starlette.applications", "Starlette"):
        from scoutdi.integrations.internal import fastapi_setup

        return fastapi_setup.integration_of(layer).stand_outside()
    if not is_asgi and _is_a(layer, "flask", "Flask"):
        from scoutdi.integrations.internal import flask_setup

        return flask_setup.integration_of(layer).lifetime
    return None


def _is_a(layer: object, module: str, name: str) -> bool:
    """Without importing a framework that the app does not use."""
    return isinstance(layer, getattr(sys.modules.get(module), name, ()))

"""Warns of a route's parameter that lacks `Injected`, and of a hook that does not take the request."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.common_types import is_common_type
from scoutdi.beans.planning.method_shapes import written_at
from scoutdi.beans.signatures import signature_of
from scoutdi.diagnostics.problems import Problem
from scoutdi.integrations.internal.middleware_chain import is_instance, middleware_chain
from scoutdi.loading.blueprint import Blueprint
from scoutdi.loading.sources import show_definitions
from scoutdi.values.annotations import inspect_signature
from scoutdi.values.hints import origin_class, type_name

# A function of the web app, the name of one of its parameters, and what the framework does about it.
_Unserved = tuple[Callable[..., Any], str, str]


def web_warnings(blueprint: Blueprint) -> list[Problem]:
    """Return the warnings about a web app that has been set up."""
    web, manifest = blueprint.settings.web, blueprint.sources.manifest
    if web is None or web.application is None:
        return []
    report = blueprint.sources.files.report.for_recheck()
    show_definitions(blueprint.sources.options, manifest, report)
    hooks: dict[str, Any] = {}
    unserved: list[_Unserved] = []
    if django := sys.modules.get("scoutdi.integrations.internal.django_middleware"):
        from scoutdi.integrations.internal.django_views import parameters_outside_urls

        hooks |= django.HOOKS
        unserved += ((view, name, "gets no value") for view, name in parameters_outside_urls())
    layer: Any
    for layer in middleware_chain(web.application):
        if is_instance(layer, "starlette.applications", "Starlette"):
            from scoutdi.integrations.internal import fastapi_setup

            hooks |= fastapi_setup.integration_of(layer).hooks
            unserved += _body_parameters(layer.routes)
        elif is_instance(layer, "flask", "Flask"):
            from scoutdi.integrations.internal import flask_setup

            hooks |= flask_setup.integration_of(layer).hooks
            unserved += _parameters_outside_urls(layer)
    in_manifest = manifest.root.key_location("web")
    for function, name, outcome in unserved:
        if hint := _bean_hint(function, name, blueprint):
            message = f"'{name}' of {function.__name__} has the type of a bean, but {outcome}"
            where = written_at(function, in_manifest, report)
            report.warning("bad-signature", where, message, f"write '{name}: Injected[{hint}]'")
    for name, hook in _unfit_hooks(hooks):
        message = f"the hook '{name}' is called with the request alone, and has other parameters"
        report.warning(
            "bad-signature", written_at(hook, in_manifest, report), message, "let it take just the request"
        )
    return report.problems()


def _body_parameters(routes: Any) -> Iterator[_Unserved]:
    expand = getattr(sys.modules.get("fastapi.routing"), "iter_route_contexts", iter)
    pending = [route.dependant for route in expand(routes) if getattr(route, "dependant", None)]
    for dependant in pending:
        pending += dependant.dependencies
        if inspect.isfunction(function := inspect.unwrap(dependant.call)):
            for field in dependant.body_params:
                yield function, field.name, "is read from the request's body, as if it had Body()"


def _parameters_outside_urls(web_app: Any) -> Iterator[_Unserved]:
    if any(web_app.url_value_preprocessors.values()):  # Those may add arguments.
        return
    for rule in web_app.url_map.iter_rules():
        view = web_app.view_functions.get(rule.endpoint)
        if inspect.isfunction(view) and not hasattr(view, "__wrapped__"):  # So may a decorator.
            for name in inspect_signature(view).parameters.keys() - rule.arguments:
                yield view, name, "gets no value"


def _bean_hint(function: Callable[..., Any], name: str, blueprint: Blueprint) -> str | None:
    """Return the parameter's hint if that is just the type of a bean, with no marker and no default."""
    signature = signature_of(function)
    for parameter in signature.parameters if signature else ():
        hint = parameter.hint
        is_bare = parameter.name == name and parameter.required and hint is origin_class(hint)
        if is_bare and not is_common_type(hint) and blueprint.plan.index.candidates(DependencyKey(hint)):
            return type_name(hint)
    return None


def _unfit_hooks(hooks: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, hook in hooks.items():
        try:
            if not hasattr(hook, "__wrapped__"):
                inspect_signature(hook).bind(None)
        except TypeError:
            yield name, hook
        except ValueError:  # Python cannot tell its signature.
            pass

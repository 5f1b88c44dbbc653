"""Finds the `Injected` parameters of Django's views, and tells which views are async."""

import inspect
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from asgiref.sync import iscoroutinefunction
from django.apps import apps
from django.conf import settings
from django.urls import Resolver404, URLResolver, get_resolver, resolve

from scoutdi.integrations.internal.route_params import InjectedParameter
from scoutdi.integrations.internal.view_params import find_injected_parameters, injected_parameters_of
from scoutdi.values.annotations import inspect_signature


def all_parameters() -> Iterator[InjectedParameter]:
    """Yield the `Injected` parameters of all views in the root URLconf."""
    if apps.ready and hasattr(settings, "ROOT_URLCONF"):
        for route, view in _routes(get_resolver()):
            for function in _functions(view):
                yield from find_injected_parameters(function, f"route '{route}'")


def parameters_outside_urls() -> Iterator[tuple[Callable[..., Any], str]]:
    """Yield each view function with each parameter that neither the request nor its URL fills."""
    if apps.ready and hasattr(settings, "ROOT_URLCONF"):
        yield from _outside_urls(get_resolver(), set())


def _outside_urls(resolver: Any, outer: set[str]) -> Iterator[tuple[Callable[..., Any], str]]:
    for entry in resolver.url_patterns:
        given = {*outer, *entry.pattern.regex.groupindex}
        if isinstance(entry, URLResolver):
            yield from _outside_urls(entry, given | {*entry.default_kwargs})
            continue
        is_class = hasattr(entry.callback, "view_class")
        for function in _functions(entry.callback):
            # A decorator, or a class's own `dispatch`, may add arguments.
            if not inspect.isfunction(function) or hasattr(function, "__wrapped__"):
                break
            if function.__name__ == "dispatch" and not function.__module__.startswith("django."):
                break
            names = list(inspect_signature(function).parameters)[1 + is_class :]
            yield from ((function, name) for name in names if name not in {*given, *entry.default_args})


def parameters_for(request: Any, view: Callable[..., Any]) -> list[InjectedParameter]:
    """Return the `Injected` parameters that `view` needs for this request."""
    functions = _functions(view, request.method.lower())
    return [parameter for function in functions for parameter in injected_parameters_of(function)]


def async_view_for(request: Any) -> Callable[..., Any] | None:
    """Return the view that the request is going to reach, if that view is async."""
    urlconf = getattr(request, "urlconf", None)
    try:
        view = _has_async_view(get_resolver(urlconf)) and resolve(request.path_info, urlconf).func
    except Resolver404:
        return None
    return view if iscoroutinefunction(view) else None


@lru_cache(maxsize=64)
def _has_async_view(resolver: Any) -> bool:
    return any(iscoroutinefunction(view) for _, view in _routes(resolver))


def _routes(resolver: Any, prefix: str = "/") -> Iterator[tuple[str, Any]]:
    for entry in resolver.url_patterns:
        if isinstance(entry, URLResolver):
            yield from _routes(entry, f"{prefix}{entry.pattern}")
        else:
            yield f"{prefix}{entry.pattern}", entry.callback


def _functions(view: Any, method: str | None = None) -> list[Callable[..., Any]]:
    """Return the functions of `view` that receive the URL's arguments, for one HTTP method or for all."""
    # A ViewSet of Django REST framework maps each HTTP method to the name of its handler.
    actions = getattr(view, "actions", None) or {}
    view_class = getattr(view, "view_class", None) or (actions and getattr(view, "cls", None))
    if not view_class:
        return [view]
    if method == "head" and not ("head" in actions or hasattr(view_class, "head")):
        method = "get"
    methods = (name for name in view_class.http_method_names if method in (None, name))
    names = ["dispatch", *(actions.get(name, name) for name in methods)]
    return [_behind_api_view(getattr(view_class, name)) for name in names if hasattr(view_class, name)]


def _behind_api_view(handler: Any) -> Any:
    """Return the function that Django REST framework's `@api_view` has made `handler` from, or `handler`."""
    if getattr(handler, "__module__", None) == "rest_framework.decorators":
        # The handler passes its arguments on, and only its closure knows the function.
        inner = inspect.unwrap(handler)
        for name, cell in zip(inner.__code__.co_freevars, inner.__closure__ or (), strict=True):
            if name == "func":
                return cell.cell_contents
    return handler

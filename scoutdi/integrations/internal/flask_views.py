"""Resolves the `Injected` parameters of Flask views."""

import asyncio
import inspect
from collections.abc import Callable, Iterator
from enum import Enum
from functools import lru_cache, partial
from typing import Any

from flask import Flask, request

from scoutdi.beans.signatures import Parameter, UnresolvedHint, signature_of
from scoutdi.integrations.internal.request_state import current_request_state
from scoutdi.integrations.internal.route_params import InjectedParameter
from scoutdi.values.hints import union_members, unwrap


class InjectedMarker(Enum):
    """The `Annotated` metadata that marks a parameter as `Injected`."""

    INJECTED = "injected"


class ViewInjector:
    """Passes beans to the views and request callbacks of one Flask application."""

    def __init__(self, web_app: Flask) -> None:
        self._web_app = web_app
        self._original_ensure_sync = web_app.ensure_sync

    def injected_parameters(self) -> Iterator[InjectedParameter]:
        """Yield the `Injected` parameters of the views, and of `before_request` and `after_request`."""
        web_app = self._web_app
        for rule in web_app.url_map.iter_rules():
            methods = sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"})
            view = web_app.view_functions.get(rule.endpoint)
            functions = [view]
            if view_class := getattr(view, "view_class", None):
                method_names = ("dispatch_request", *methods)
                functions = [getattr(view_class, name.lower(), None) for name in method_names]
            label = f"route '{', '.join(methods)} {rule.rule}' ({rule.endpoint})"
            for function in filter(None, functions):
                yield from _find_injected_parameters(function, label)
        for registry in (web_app.before_request_funcs, web_app.after_request_funcs):
            for callbacks in registry.values():
                for callback in callbacks:
                    yield from self._parameters_of(callback)

    def ensure_sync(self, func: Callable[..., Any]) -> Callable[..., Any]:
        """Return `func`, wrapped to receive its beans if it has `Injected` parameters.

        This replaces `Flask.ensure_sync`, through which Flask passes each view, callback and error handler.
        """
        injected_parameters = self._parameters_of(func)
        if injected_parameters:
            return partial(self._call_with_beans, func, injected_parameters)
        return self._original_ensure_sync(func)

    def _parameters_of(self, function: Callable[..., Any]) -> list[InjectedParameter]:
        function = getattr(function, "__func__", function)
        if not inspect.isfunction(function):
            return _find_injected_parameters(function, f"'{type(function).__name__}'")
        may_have_hints = getattr(inspect.unwrap(function), "__annotations__", True)
        if not may_have_hints:
            return []
        return _cached_parameters_of(function)

    def _call_with_beans(
        self,
        function: Callable[..., Any],
        injected_parameters: list[InjectedParameter],
        /,
        *args: object,
        **kwargs: object,
    ) -> Any:
        components = current_request_state("Injected").components
        beans = {
            injected.name: injected.resolve(components.container)
            for injected in injected_parameters
            if injected.name not in kwargs
        }
        if not inspect.iscoroutinefunction(function):
            return function(*args, **kwargs, **beans)
        if any(injected.needs_loop(components.container.plan) for injected in injected_parameters):
            request.get_data()  # Read the body first: under `scoutdi run` it arrives through the app's loop.
            return components.loop.run(partial(function, *args, **kwargs, **beans), "An async view")
        # Flask would run the view in another thread than the one that has created its beans.
        return asyncio.run(function(*args, **kwargs, **beans))


# Bounded, as `after_this_request` may bring a new closure with each request.
@lru_cache(maxsize=1024)
def _cached_parameters_of(function: Callable[..., Any]) -> list[InjectedParameter]:
    return _find_injected_parameters(function, f"'{function.__name__}'")


def _find_injected_parameters(function: Callable[..., Any], label: str) -> list[InjectedParameter]:
    signature = signature_of(function)
    parameters = signature.parameters if signature else ()
    return [
        InjectedParameter(label, function, parameter) for parameter in parameters if _is_injected(parameter)
    ]


def _is_injected(parameter: Parameter) -> bool:
    if isinstance(parameter.hint, UnresolvedHint):
        return "Injected[" in parameter.hint.text
    for member in union_members(parameter.hint):
        _, extras = unwrap(member)
        if any(extra is InjectedMarker.INJECTED for extra in extras):
            return True
    return False

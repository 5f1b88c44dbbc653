"""Supplies the `Injected` parameters of Flask's views."""

import asyncio
import inspect
from collections.abc import Callable, Iterator
from enum import Enum
from functools import lru_cache, partial
from typing import Any

from flask import Flask, request

from scoutdi.beans.signatures import Parameter, Unresolved, signature_of
from scoutdi.integrations.internal.request_state import current_exchange
from scoutdi.integrations.internal.route_params import Need
from scoutdi.values.hints import members, unwrap


class Mark(Enum):
    INJECTED = "injected"


class Views:
    def __init__(self, web_app: Flask) -> None:
        self._web_app = web_app
        self._ensure_sync = web_app.ensure_sync

    def needs(self) -> Iterator[Need]:
        web_app = self._web_app
        for rule in web_app.url_map.iter_rules():
            methods = sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"})
            view = web_app.view_functions.get(rule.endpoint)
            functions = [view]
            if cls := getattr(view, "view_class", None):
                functions = [getattr(cls, name.lower(), None) for name in ("dispatch_request", *methods)]
            for function in filter(None, functions):
                yield from _needs_of(function, f"route '{', '.join(methods)} {rule.rule}' ({rule.endpoint})")
        for registry in (web_app.before_request_funcs, web_app.after_request_funcs):
            for hook in (each for hooks in registry.values() for each in hooks):
                yield from self._needs_of(hook)

    def ensure_sync(self, func: Callable[..., Any]) -> Callable[..., Any]:
        """Flask passes each view, hook and error handler through this before it calls it."""
        needs = self._needs_of(func)
        return partial(self._call, func, needs) if needs else self._ensure_sync(func)

    def _needs_of(self, function: Callable[..., Any]) -> list[Need]:
        function = getattr(function, "__func__", function)
        if inspect.isfunction(function) and not getattr(inspect.unwrap(function), "__annotations__", True):
            return []
        if not inspect.isfunction(function):
            return _needs_of(function, f"'{type(function).__name__}'")
        return _needs_of_function(function)

    def _call(
        self, function: Callable[..., Any], needs: list[Need], /, *args: object, **given: object
    ) -> Any:
        parts = current_exchange("Injected").parts
        beans = {need.name: need.supply(parts.engine) for need in needs if need.name not in given}
        if not inspect.iscoroutinefunction(function):
            return function(*args, **given, **beans)
        if any(need.needs_loop(parts.engine.plan) for need in needs):
            request.get_data()  # Under `scoutdi run` the body comes by way of that loop.
            return parts.loop.run(partial(function, *args, **given, **beans), "An async view")
        # Flask would give it another thread than the one that has made its beans.
        return asyncio.run(function(*args, **given, **beans))


# Bounded, as `after_this_request` may bring a new closure with each request.
@lru_cache(maxsize=1024)
def _needs_of_function(function: Callable[..., Any]) -> list[Need]:
    return _needs_of(function, f"'{function.__name__}'")


def _needs_of(function: Callable[..., Any], label: str) -> list[Need]:
    signature = signature_of(function)
    parameters = signature.parameters if signature else ()
    return [Need(label, function, parameter) for parameter in parameters if _is_injected(parameter)]


def _is_injected(parameter: Parameter) -> bool:
    if isinstance(parameter.hint, Unresolved):
        return "Injected[" in parameter.hint.text
    return any(extra is Mark.INJECTED for option in members(parameter.hint) for extra in unwrap(option)[1])

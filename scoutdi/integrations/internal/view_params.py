"""Finds the `Injected` parameters of the views of Flask and Django."""

import inspect
from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import Any

from scoutdi.beans.signatures import Parameter, UnresolvedHint, signature_of
from scoutdi.integrations.internal.route_params import InjectedParameter
from scoutdi.values.annotations import annotations_of
from scoutdi.values.hints import union_members, unwrap


class InjectedMarker(Enum):
    """The `Annotated` metadata that marks a parameter as `Injected`."""

    INJECTED = "injected"


def find_injected_parameters(function: Callable[..., Any], label: str) -> list[InjectedParameter]:
    """Return the `Injected` parameters of `function`. Their problems name it as `label`."""
    signature = signature_of(function)
    parameters = signature.parameters if signature else ()
    return [InjectedParameter(label, function, each) for each in parameters if _is_injected(each)]


def injected_parameters_of(function: Callable[..., Any]) -> list[InjectedParameter]:
    """Return the `Injected` parameters of a function or method that a request is about to call."""
    function = getattr(function, "__func__", function)
    try:
        return _cached_parameters_of(function)
    except TypeError:  # A callable object need not be hashable.
        return _cached_parameters_of.__wrapped__(function)


# Bounded, as Flask's `after_this_request` may bring a new closure with each request.
@lru_cache(maxsize=1024)
def _cached_parameters_of(function: Callable[..., Any]) -> list[InjectedParameter]:
    if inspect.isfunction(inner := inspect.unwrap(function)) and not annotations_of(inner):
        return []
    return find_injected_parameters(function, f"'{getattr(function, '__name__', type(function).__name__)}'")


def _is_injected(parameter: Parameter) -> bool:
    hint = parameter.hint
    if isinstance(hint, UnresolvedHint):
        if "Injected[" in hint.text:
            return True
        hint = parameter.written
    extras = (extra for member in union_members(hint) for extra in unwrap(member)[1])
    return any(extra is InjectedMarker.INJECTED for extra in extras)

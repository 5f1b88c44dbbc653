"""Lets a sync route go straight from the event loop to the request's thread, and not by way of a worker.

FastAPI decides how to call a route when it builds the route's handler, so that has to be built again. This is
only a shortcut: a route that it leaves alone works just the same.
"""

import sys
from typing import Any

from scoutdi.integrations.internal.fastapi_calls import DirectWrapper, FunctionWrapper, wrap


def shorten_route(route: Any) -> None:
    """Give a route a new handler, unless someone has wrapped the old one in something that would be lost."""
    request_response = getattr(sys.modules["fastapi.routing"], "request_response", None)
    if not request_response or getattr(route.app, "__code__", None) is not request_response(_async).__code__:
        return
    if wrapper := _direct_wrapper(route):
        route.dependant.call = _async  # Older versions of FastAPI take only a function for async.
        route.app = request_response(route.get_route_handler())
        route.dependant.call = wrapper


def shorten_included_routes(entry: Any) -> list[tuple[Any, Any]]:
    """Swap the endpoints of an included router, from which newer FastAPI is about to build its handlers.

    Return each route with its own endpoint, for the caller to put back afterwards.
    """
    swapped = []
    for route in getattr(getattr(entry, "original_router", None), "routes", ()):
        swapped += shorten_included_routes(route)
        if hasattr(route, "dependant") and (wrapper := _direct_wrapper(route)):
            swapped.append((route, route.endpoint))
            route.endpoint = wrapper
    return swapped


def _direct_wrapper(route: Any) -> DirectWrapper | None:
    # FastAPI would validate an async route's response model on the loop, where lazy attributes block.
    if getattr(route, "response_model", True) is not None or route.dependant.call is not route.endpoint:
        return None
    wrapper = wrap(route.endpoint, "a route", is_route=True)
    if type(wrapper) is FunctionWrapper and wrapper.injected:
        return DirectWrapper(route.endpoint, "a route", is_route=True)
    return None


async def _async(*args: object) -> None: ...

"""The Django middleware that answers operational endpoints, before any other can refuse their requests."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured

from scoutdi.integrations.internal.django_endpoints import operational_response
from scoutdi.integrations.internal.django_middleware import STARTER
from scoutdi.integrations.internal.served_request import outer_request


def list_probe_middleware() -> None:
    path = f"{__name__}.{ProbeMiddleware.__name__}"
    with suppress(ImproperlyConfigured):  # No settings yet. `ScoutMiddleware` then answers the probes.
        if path not in settings.MIDDLEWARE:
            settings.MIDDLEWARE = [path, *settings.MIDDLEWARE]


class ProbeMiddleware:
    """Comes first, since a probe has no known host name, no TLS and no user."""

    sync_capable = True
    async_capable = True

    def __init__(self, get_response: Callable[[Any], Any]) -> None:
        self._get_response = get_response
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: Any) -> Any:
        is_served = outer_request(getattr(request, "scope", request.META), STARTER.app)
        if is_served or not STARTER.app or STARTER.plain_app():
            return self._get_response(request)
        if self._is_async:
            return self._serve_async(request)
        app, _, mount = STARTER.admit(request.path_info)
        if mount and mount.endpoint.operational:
            return operational_response(app, mount, request)
        return self._get_response(request)

    async def _serve_async(self, request: Any) -> Any:
        app, _, mount = await STARTER.aadmit(request.path_info)
        if mount and mount.endpoint.operational:
            return await sync_to_async(operational_response, thread_sensitive=False)(app, mount, request)
        return await self._get_response(request)

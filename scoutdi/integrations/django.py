"""Integrates scoutdi with Django: list `ScoutMiddleware`, call `setup`, and annotate with `Injected[T]`."""

from typing import Annotated, TypeAlias, TypeVar, Unpack

import asgiref
from django.core import checks

from scoutdi.app import App
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.integrations.internal.django_checks import check_setup
from scoutdi.integrations.internal.django_middleware import HOOKS, STARTER, ScoutMiddleware
from scoutdi.integrations.internal.request_state import Hooks, validate_hooks
from scoutdi.integrations.internal.view_params import InjectedMarker

__all__ = ["Injected", "ScoutMiddleware", "setup"]

if tuple(map(int, asgiref.__version__.split(".")[:2])) < (3, 8):  # An async view would deadlock.
    raise ScoutError("scoutdi's Django integration needs asgiref 3.8 or later; run 'pip install -U asgiref'")

_T = TypeVar("_T")

Injected: TypeAlias = Annotated[_T, InjectedMarker.INJECTED]
"""Marks a parameter of a view for injection. Write it as `Injected[T]`.

`T` can be any type hint that a bean's constructor can have, such as `T | None`, `list[T]` or `Lazy[T]`. A
type checker sees plain `T`. It works in sync and async views, and in the handlers of class-based views.

Example:
    ```python
    def all_notes(request, notes: Injected[Notes]):
        return JsonResponse({"notes": notes.all()})
    ```
"""


def setup(app: App | None = None, **hooks: Unpack[Hooks]) -> None:
    """Name the app whose beans Django's views receive. Call it from an `AppConfig.ready` method.

    The app starts and stops with each gunicorn worker. Under other servers, it starts at the first request.
    An app that is running already is left running. If no bean fits an `Injected` parameter, the start fails
    with a `ManifestError`. Django's system checks report that too, and a missing `ScoutMiddleware`.

    A later call replaces the app, if it names one, and the hooks that it names.

    Args:
        app: The app that `scoutdi.load` returns. It can be left out under `scoutdi run`.
        **hooks: Functions, sync or async, that receive Django's request. `subject` returns the user,
            `roles` the user's roles, and `session_key` the key of the `session` scope to open, or
            `None` for no session. They run just before the view. An anonymous user counts as no subject.

    Raises:
        InvalidTypeError: `app` is not an `App`, or a hook is unknown or not callable.

    Example:
        ```python
        setup(scoutdi.load("app.yaml"), subject=lambda request: request.user)
        ```
    """
    validate_hooks(hooks)
    STARTER.set_app(app)
    HOOKS.update(hooks)
    checks.register(check_setup)
    if (plan := STARTER.request_plan()) and plan.has_endpoints:
        from scoutdi.integrations.internal.django_probes import list_probe_middleware

        list_probe_middleware()

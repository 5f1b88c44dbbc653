"""Lists a web app and the apps that it wraps, to find the framework behind any middleware."""

import sys
from collections.abc import Iterator

_INNER_APP_ATTRIBUTES = ("app", "application")
_MAX_DEPTH = 50


def middleware_chain(web_app: object) -> Iterator[object]:
    """Yield `web_app`, then each application that it wraps in an attribute `app` or `application`."""
    for _ in range(_MAX_DEPTH):
        if web_app is None:
            return
        yield web_app
        attributes = getattr(web_app, "__dict__", {})
        web_app = next(
            (attributes[name] for name in _INNER_APP_ATTRIBUTES if callable(attributes.get(name))), None
        )


def has_inner_integration(web_app: object) -> bool:
    """Return whether a framework in `web_app` has been set up, and so runs hooks of its own."""
    has_django = "scoutdi.integrations.internal.django_middleware" in sys.modules
    return any(
        (has_django and is_instance(layer, "django.core.handlers.base", "BaseHandler"))
        or (is_instance(layer, "flask", "Flask") and "scoutdi" in vars(layer)["extensions"])
        or (
            is_instance(layer, "starlette.applications", "Starlette")
            and hasattr(vars(layer)["state"], "_scoutdi")
        )
        for layer in middleware_chain(web_app)
    )


def is_instance(layer: object, module: str, name: str) -> bool:
    """Return whether `layer` is a `module.name`, without importing a framework that the app does not use."""
    return isinstance(layer, getattr(sys.modules.get(module), name, ()))

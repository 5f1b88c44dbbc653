"""Lists a web app and the apps that it wraps, to find the framework behind any middleware."""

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

"""Looks through the middleware around a web app."""

from collections.abc import Iterator

_INNER = ("app", "application")
_DEEPEST = 50


def middleware_chain(web_app: object) -> Iterator[object]:
    """Itself and what it wraps, as far as that goes by a usual name."""
    for _ in range(_DEEPEST):
        if web_app is None:
            return
        yield web_app
        held = getattr(web_app, "__dict__", {})
        web_app = next((held[name] for name in _INNER if callable(held.get(name))), None)

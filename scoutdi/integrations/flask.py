"""Flask: `setup(web_app, app)`, and `Injected[T]` for the parameters of views."""

from typing import Annotated, TypeAlias, TypeVar, Unpack

from flask import Flask

from scoutdi.app import App
from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.diagnostics.problems import with_article
from scoutdi.integrations.internal.flask_setup import integration_of
from scoutdi.integrations.internal.flask_views import InjectedMarker
from scoutdi.integrations.internal.request_state import Hooks, validate_hooks

__all__ = ["Injected", "setup"]

_T = TypeVar("_T")

# `Injected[T]` is filled as a constructor's parameter with the hint `T` is.
Injected: TypeAlias = Annotated[_T, InjectedMarker.INJECTED]


def setup(web_app: Flask, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
    """Serves each request in a scope of `app`, which starts and stops with the server unless it runs already.

    The hooks `subject`, `roles` and `session_key` get `flask.request`, just before the view. `app` may be
    left out under `scoutdi run`. A further call changes the app, and the hooks that it names.
    """
    if not isinstance(web_app, Flask):
        given = with_article(type(web_app).__name__)
        raise InvalidTypeError(f"setup() takes the Flask application first, not {given}")
    integration = integration_of(web_app)
    integration.hooks.update(validate_hooks(hooks))
    integration.starter.set_app(app)

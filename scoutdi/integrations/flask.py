"""Integrates scoutdi with Flask: call `setup` once, and annotate parameters with `Injected[T]`."""

from typing import Annotated, TypeAlias, TypeVar, Unpack

from flask import Flask

from scoutdi.app import App
from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.diagnostics.problems import with_article
from scoutdi.integrations.internal.flask_setup import integration_of
from scoutdi.integrations.internal.request_state import Hooks, validate_hooks
from scoutdi.integrations.internal.view_params import InjectedMarker

__all__ = ["Injected", "setup"]

_T = TypeVar("_T")

Injected: TypeAlias = Annotated[_T, InjectedMarker.INJECTED]
"""Marks a parameter of a view for injection. Write it as `Injected[T]`.

`T` can be any type hint that a bean's constructor can have, such as `T | None`, `list[T]` or `Lazy[T]`. A
type checker sees plain `T`. It also works in class-based views, and in `before_request` and `after_request`
functions.

Example:
    ```python
    @web.get("/notes")
    def all_notes(notes: Injected[Notes]) -> list[str]:
        return notes.all()
    ```
"""


def setup(web_app: Flask, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
    """Give each request of a Flask application a request scope and a run context.

    The app starts and stops with Flask's own server, or with each gunicorn worker. Under other servers, it
    starts at the first request. An app that is running already is left running. If no bean fits an
    `Injected` parameter, the start fails with a `ManifestError`.

    A later call replaces the app, if it names one, and the hooks that it names.

    Args:
        web_app: The Flask application.
        app: The app that `scoutdi.load` returns. It can be left out under `scoutdi run`.
        **hooks: Functions, sync or async, that receive `flask.request`. `subject` returns the user,
            `roles` the user's roles, and `session_key` the key of the `session` scope to open, or
            `None` for no session. They run after the `before_request` functions, just before the view.

    Raises:
        InvalidTypeError: `web_app` or `app` has the wrong type, or a hook is unknown or not callable.

    Example:
        ```python
        web = Flask(__name__)
        setup(web, scoutdi.load("app.yaml"), subject=lambda request: session.get("user"))
        ```
    """
    if not isinstance(web_app, Flask):
        given = with_article(type(web_app).__name__)
        raise InvalidTypeError(f"setup() takes the Flask application first, not {given}")
    integration = integration_of(web_app)
    integration.hooks.update(validate_hooks(hooks))
    integration.starter.set_app(app)

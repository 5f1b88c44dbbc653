"""Integrates scoutdi with FastAPI: call `setup` once, and annotate parameters with `Injected[T]`."""

from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar, Unpack

from fastapi import Depends
from starlette.applications import Starlette

from scoutdi.app import App
from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.diagnostics.problems import with_article
from scoutdi.integrations.internal.fastapi_calls import BeanDependency
from scoutdi.integrations.internal.fastapi_setup import integration_of
from scoutdi.integrations.internal.request_state import Hooks, validate_hooks

__all__ = ["Injected", "setup"]

_T = TypeVar("_T")

if TYPE_CHECKING:
    Injected: TypeAlias = Annotated[_T, "injected"]
    """Marks a parameter of a route or dependency for injection. Write it as `Injected[T]`.

    `T` can be any type hint that a bean's constructor can have, such as `T | None`, `list[T]` or `Lazy[T]`.
    A type checker sees plain `T`, and the parameter does not appear in the OpenAPI document.

    Example:
        ```python
        @api.get("/notes")
        def all_notes(notes: Injected[Notes]) -> list[str]:
            return notes.all()
        ```
    """
else:

    class Injected:
        """Marks a parameter of a route or dependency for injection. Write it as `Injected[T]`.

        `T` can be any type hint that a bean's constructor can have.
        """

        def __class_getitem__(cls, hint: Any) -> Any:
            dependency = BeanDependency(hint)
            return Annotated[hint, dependency, Depends(dependency, use_cache=False)]


def setup(web_app: Starlette, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
    """Give each request of a FastAPI application a request scope and a run context.

    The app starts before the web app's own lifespan begins, and stops after that lifespan has ended. An
    app that is running already is left running. If no bean fits an `Injected` parameter, the start fails
    with a `ManifestError`.

    You can call `setup` before or after you add the routes. A later call replaces the app, if it names
    one, and the hooks that it names.

    Args:
        web_app: The FastAPI or Starlette application.
        app: The app that `scoutdi.load` returns. It can be left out under `scoutdi run`.
        **hooks: Functions, sync or async, that receive the request's `HTTPConnection`. `subject` returns
            the user, `roles` the user's roles, and `session_key` the key of the `session` scope to
            open, or `None` for no session. They run inside your middleware.

    Raises:
        InvalidTypeError: `web_app` or `app` has the wrong type, or a hook is unknown or not callable.

    Example:
        ```python
        api = FastAPI()
        setup(api, scoutdi.load("app.yaml"), subject=lambda request: request.user)
        ```
    """
    if not isinstance(web_app, Starlette):
        given = with_article(type(web_app).__name__)
        raise InvalidTypeError(f"setup() takes the FastAPI application first, not {given}")
    integration = integration_of(web_app)
    integration.hooks.update(validate_hooks(hooks))
    integration.serve().set_app(app)

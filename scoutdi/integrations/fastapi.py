"""FastAPI: `setup(web_app, app)`, and `Injected[T]` for the parameters of routes and dependencies."""

from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar, Unpack

from fastapi import Depends
from starlette.applications import Starlette

from scoutdi.app import App
from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.diagnostics.problems import with_article
from scoutdi.integrations.internal.fastapi_routes import BeanDependency
from scoutdi.integrations.internal.fastapi_setup import integration_of
from scoutdi.integrations.internal.request_state import Hooks, validate_hooks

__all__ = ["Injected", "setup"]

_T = TypeVar("_T")

if TYPE_CHECKING:
    Injected: TypeAlias = Annotated[_T, "injected"]
else:

    class Injected:
        """`Injected[T]` is filled as a constructor's parameter with the hint `T` is."""

        def __class_getitem__(cls, hint: Any) -> Any:
            return Annotated[hint, Depends(BeanDependency(hint), use_cache=False)]


def setup(web_app: Starlette, app: App | None = None, **hooks: Unpack[Hooks]) -> None:
    """Serves each request in a scope of `app`, which starts and stops with the server unless it runs already.

    The hooks `subject`, `roles` and `session_key` get the request's `HTTPConnection`, and may be async.
    `app` may be left out under `scoutdi run`. A further call changes the app, and the hooks that it names.
    """
    if not isinstance(web_app, Starlette):
        given = with_article(type(web_app).__name__)
        raise InvalidTypeError(f"setup() takes the FastAPI application first, not {given}")
    integration = integration_of(web_app)
    integration.hooks.update(validate_hooks(hooks))
    integration.wrap_middleware_stack().set_app(app)

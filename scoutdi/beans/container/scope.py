"""The public face of the request scopes and keyed scopes that `App.scope` returns."""

from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, Self, TypeVar, overload

T = TypeVar("T")

END_FAILED_MESSAGE = "ending the scope failed"


class Scope:
    """A request scope, or one key of a keyed scope. Get one from `App.scope`.

    Open it with `with`, or with `async with` if any of its beans is async. Inside the block, `App.get` uses
    the scope too. The scope's own lookup methods use it even where another scope is the current one.

    Example:
        ```python
        with app.scope() as scope:
            basket = scope.get(Basket)
        ```
    """

    __slots__ = ()

    @overload
    def get(self, key: Callable[..., T], /) -> T: ...
    @overload
    def get(self, key: object, /) -> Any: ...
    def get(self, key: Any, /) -> Any:
        """Return the bean of a type or an id from this scope. It works and raises like `App.get`."""
        raise NotImplementedError

    @overload
    def opt(self, key: Callable[..., T], /) -> T | None: ...
    @overload
    def opt(self, key: object, /) -> Any: ...
    def opt(self, key: Any, /) -> Any:
        """Return the bean like `get`, or None if no bean has this type or id."""
        raise NotImplementedError

    @overload
    def all(self, key: Callable[..., T], /) -> Sequence[T]: ...
    @overload
    def all(self, key: object, /) -> Sequence[Any]: ...
    def all(self, key: Any, /) -> Sequence[Any]:
        """Return every bean of a type or its subtypes, lowest `order` first, as a read-only list."""
        raise NotImplementedError

    @overload
    async def aget(self, key: Callable[..., T], /) -> T: ...
    @overload
    async def aget(self, key: object, /) -> Any: ...
    async def aget(self, key: Any, /) -> Any:
        """Return the bean like `get`, and await its creation if it is async. See `App.aget`."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        """Open the scope, make it the current one, and return it.

        Raises:
            ScopeError: This scope is open already, or it is a keyed scope and the app is not running.
        """
        raise NotImplementedError

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Leave the scope. A request's beans are destroyed, newest first; a key's beans stay until it ends.

        Raises:
            CleanupError: Several beans failed to be destroyed. A single failure is raised as itself.
        """
        raise NotImplementedError

    async def __aenter__(self) -> Self:
        """Open the scope like `with`, from a coroutine."""
        raise NotImplementedError

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Leave the scope like `with`, and await the cleanup of async beans."""
        raise NotImplementedError

"""The types that application code uses in its type hints: `Qualifier`, `InjectionPoint` and `Lazy`."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from scoutdi.diagnostics.errors import CycleError

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Qualifier:
    """Tells beans of one type apart: it asks for a bean that lists `name` under `qualifiers`.

    Write `Annotated[Payment, Qualifier("offline")]`, as a parameter's type hint or in a lookup.

    Attributes:
        name: The qualifier that the bean must have.
    """

    name: str


class InjectionPoint(NamedTuple):
    """Describes the parameter that a transient bean is being injected into.

    A transient bean gets one by hinting a parameter with this type, for example so that a metric can
    name itself. For a direct lookup, such as `app.get(Meter)`, `qualifiers` is empty and the rest is None.

    Attributes:
        bean: The id of the bean that gets the transient bean. None if a job or another call gets it.
        receiver: The class or function that has the parameter.
        parameter: The parameter's name.
        hint: The type that the parameter asks for.
        qualifiers: The qualifiers that the parameter asks for.
    """

    bean: str | None = None
    receiver: Any = None
    parameter: str | None = None
    hint: Any = None
    qualifiers: tuple[str, ...] = ()


class Lazy(Generic[T_co]):
    """A handle that looks a bean up each time that you ask for it.

    Hint a parameter as `Lazy[T]` to use a bean of a narrower scope, to break a dependency cycle, or to
    put off creating the bean. The handle caches nothing, so the bean's scope decides which instance you get.

    In a unit test, you can make one yourself: `Lazy(lambda: fake)`.

    Args:
        get: Returns the bean.
        aget: Returns an awaitable of the bean. Without it, the method `aget` calls `get`.
    """

    __slots__ = ("_aget", "_get")

    def __init__(self, get: Callable[[], T_co], aget: Callable[[], Awaitable[T_co]] | None = None) -> None:
        self._get = get
        self._aget = aget

    def get(self) -> T_co:
        """Look the bean up and return it. If creating the bean has to be awaited, use `aget`.

        Raises:
            ScopeError: The bean's scope is not open.
            CycleError: A constructor calls `get`, and the bean's dependencies lead back to that constructor.
        """
        try:
            return self._get()
        except RecursionError:
            raise CycleError("a bean's constructor asks a Lazy for a bean that leads back to it") from None

    async def aget(self) -> T_co:
        """Look the bean up as `get` does, and await its creation if that is async."""
        return await self._aget() if self._aget else self._get()

"""What application code may use in its type hints."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from scoutdi.diagnostics.errors import CycleError

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Qualifier:
    """Asks for a bean that lists `name` under `qualifiers`: `Annotated[T, Qualifier("name")]`."""

    name: str


class InjectionPoint(NamedTuple):
    """Where a transient bean is being injected. All is empty for a direct lookup."""

    bean: str | None = None  # The receiver's id.
    receiver: Any = None  # Its class, or the function.
    parameter: str | None = None
    hint: Any = None
    qualifiers: tuple[str, ...] = ()


class Lazy(Generic[T_co]):
    """Looks a bean up when asked, anew each time."""

    __slots__ = ("_aget", "_get")

    def __init__(self, get: Callable[[], T_co], aget: Callable[[], Awaitable[T_co]] | None = None) -> None:
        self._get = get
        self._aget = aget

    def get(self) -> T_co:
        try:
            return self._get()
        except RecursionError:
            raise CycleError("a bean's constructor asks a Lazy for a bean that leads back to it") from None

    async def aget(self) -> T_co:
        return await self._aget() if self._aget else self._get()

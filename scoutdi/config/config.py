"""What the app's code sees of its properties."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from scoutdi.config.snapshot import ConfigSnapshot, Origin

T_co = TypeVar("T_co", covariant=True)


class Config(Mapping[str, Any]):
    """The current typed values, by key. Two reads may straddle a reload; a snapshot never does."""

    # A read goes straight to the snapshot's dict, with no Python call in between.
    __slots__ = ("__dict__", "__getitem__", "__weakref__")

    if TYPE_CHECKING:

        def __getitem__(self, key: str) -> Any: ...

    def __init__(self, snapshot: ConfigSnapshot) -> None:
        self._snapshot = snapshot
        self._pending_snapshot: ContextVar[list[ConfigSnapshot]] = ContextVar("scoutdi.config.trial")
        self._bind_getitem(snapshot.by_name.__getitem__)

    def __iter__(self) -> Iterator[str]:
        return iter(self._current_snapshot())

    def __contains__(self, key: object) -> bool:
        return key in self._current_snapshot()

    def get(self, key: str, default: Any = None) -> Any:
        return self._current_snapshot().get(key, default)

    def __len__(self) -> int:
        return len(self._current_snapshot())

    def __repr__(self) -> str:
        return repr(self._current_snapshot()).replace("Snapshot", "Config", 1)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def explain(self, key: str) -> list[Origin]:
        """Every source that sets the key, the winner first."""
        return self._current_snapshot().explain(key)

    def snapshot(self) -> Mapping[str, Any]:
        """The values as they are now, which no reload changes."""
        return self._current_snapshot()

    def _bind_getitem(self, getitem: Callable[[str], Any]) -> None:
        self.__getitem__ = getitem  # type: ignore[method-assign]

    def _current_snapshot(self) -> ConfigSnapshot:
        return next(iter(self._pending_snapshot.get(())), self._snapshot)


class ManagedConfig(Config):
    """The `Config` that users get, with the method by which a reload changes it."""

    __slots__ = ()

    @contextmanager
    def changing_to(self, snapshot: ConfigSnapshot) -> Iterator[None]:
        """Code called inside sees `snapshot` already; everyone else once the block has succeeded."""
        pending = [snapshot]
        token = self._pending_snapshot.set(pending)
        self._bind_getitem(lambda key: self._current_snapshot()[key])
        try:
            yield
            self._snapshot = snapshot
        finally:
            pending.clear()  # Tasks that were started inside have a copy of the variable.
            self._pending_snapshot.reset(token)
            self._bind_getitem(self._snapshot.by_name.__getitem__)


class Property(Generic[T_co]):
    """A handle whose `value` follows reloads."""

    __slots__ = ("_config", "key")

    def __init__(self, config: Config, key: str) -> None:
        self._config = config
        self.key = key

    @property
    def value(self) -> T_co:
        return cast(T_co, self._config[self.key])

    def __repr__(self) -> str:
        snapshot = cast(ConfigSnapshot, self._config.snapshot())
        return f"Property({self.key!r}, {snapshot.shown(self.key)!r})"

"""What the app's code sees of its properties."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar, cast

from scoutdi.config.snapshot import Origin, Snapshot

T_co = TypeVar("T_co", covariant=True)


class Config(Mapping[str, Any]):
    """The current typed values, by key. Two reads may straddle a reload; a snapshot never does."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._values = snapshot.by_name
        self._trial: ContextVar[list[Snapshot]] = ContextVar("scoutdi.config.trial")

    def __getitem__(self, key: str) -> Any:
        try:
            return self._values[key]
        except KeyError:
            pass
        return self._current()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._current())

    def __len__(self) -> int:
        return len(self._current())

    def __repr__(self) -> str:
        return repr(self._current()).replace("Snapshot", "Config", 1)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def explain(self, key: str) -> list[Origin]:
        """Every source that sets the key, the winner first."""
        return self._current().explain(key)

    def snapshot(self) -> Mapping[str, Any]:
        """The values as they are now, which no reload changes."""
        return self._current()

    def _current(self) -> Snapshot:
        return next(iter(self._trial.get(())), self._snapshot)

    @contextmanager
    def _changing_to(self, snapshot: Snapshot) -> Iterator[None]:
        """Code called inside sees `snapshot` already; everyone else once the block has succeeded."""
        trial = [snapshot]
        token = self._trial.set(trial)
        self._values = {}  # Sends every read through `_current`.
        try:
            yield
            self._snapshot = snapshot
        finally:
            trial.clear()  # Tasks that were started inside have a copy of the variable.
            self._trial.reset(token)
            self._values = self._snapshot.by_name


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
        return f"Property({self.key!r}, {self._config._current().shown(self.key)!r})"

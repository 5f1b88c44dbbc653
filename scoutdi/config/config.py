"""`Config` and `Property`, through which an app's code reads the current values of its properties."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, overload

from scoutdi.config.snapshot import ConfigSnapshot, Origin

T = TypeVar("T")
D = TypeVar("D")
T_co = TypeVar("T_co", covariant=True)


class Config(Mapping[str, Any]):
    """A read-only mapping from property keys to their current, typed values.

    Use `app.config`, or give a bean a parameter of type `Config`. A lookup also accepts a property's alias.
    Lists and maps are read-only too.

    A reload can happen between two reads. To read several values that belong together, use `snapshot`.
    """

    # `__getitem__` is a slot, so that a read goes straight to the snapshot's dict with no Python call.
    __slots__ = ("__dict__", "__getitem__", "__weakref__")

    if TYPE_CHECKING:

        @overload
        def __getitem__(self, key: type[T]) -> T: ...
        @overload
        def __getitem__(self, key: str) -> Any: ...
        def __getitem__(self, key: Any) -> Any:
            """Return the current value of a property, by its key or by its type if that is a model.

            By its key, an optional property that is not set is None.

            Raises:
                UnknownNameError: No property has this key or alias, or none of this type is set. It is a
                    `KeyError`.
                AmbiguousBeanError: Several properties have this type. Use `get_as` then.
            """

    def __init__(self, snapshot: ConfigSnapshot) -> None:
        self._snapshot = snapshot
        self._pending_snapshot: ContextVar[list[ConfigSnapshot]] = ContextVar("scoutdi.config.trial")
        self._bind_getitem(snapshot.by_name.__getitem__)

    def __iter__(self) -> Iterator[str]:
        """Iterate over the property keys, without their aliases."""
        return iter(self._current_snapshot())

    def __contains__(self, key: object) -> bool:
        """Return whether a property has this key or alias."""
        return key in self._current_snapshot()

    @overload
    def get(self, key: type[T], default: None = None) -> T | None: ...
    @overload
    def get(self, key: type[T], default: D) -> T | D: ...
    @overload
    def get(self, key: str, default: Any = None) -> Any: ...
    def get(self, key: Any, default: Any = None) -> Any:
        """Return the current value of a property, or `default` if no property has this key or alias.

        An optional property that is not set gives None, not `default`. If `key` is a model's type, the
        result is `default` unless a property of that type is set.
        """
        return self._current_snapshot().get(key, default)

    # The second overload is for a hint such as `int | None`, whose type a type checker cannot see.
    @overload
    def get_as(self, key: str, hint: type[T], /) -> T: ...
    @overload
    def get_as(self, key: str, hint: object, /) -> Any: ...
    def get_as(self, key: str, hint: Any, /) -> Any:
        """Return the current value of a property as the given type, which a type checker then knows.

        The value is converted as `${key}` is for a parameter with that type hint.

        Args:
            key: The property's key or alias.
            hint: The type, such as `int`, `list[str]` or a model.

        Raises:
            UnknownNameError: No property has this key or alias.
            InvalidTypeError: The value does not fit the type.
        """
        return self._current_snapshot().get_as(key, hint)

    def __len__(self) -> int:
        """Return the number of properties."""
        return len(self._current_snapshot())

    def __repr__(self) -> str:
        return repr(self._current_snapshot()).replace("Snapshot", "Config", 1)

    # Compare and hash by identity, unlike other mappings, because a reload changes the values.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def explain(self, key: str) -> list[Origin]:
        """Tell where a property's value comes from.

        Args:
            key: The property's key or alias.

        Returns:
            An `Origin` for each source that sets the property, the winning source first. The list is empty
                for an optional property that is not set.

        Raises:
            UnknownNameError: No property has this key or alias.
        """
        return self._current_snapshot().explain(key)

    def snapshot(self) -> Mapping[str, Any]:
        """Return the current values as a read-only mapping that no reload changes."""
        return self._current_snapshot()

    def _bind_getitem(self, getitem: Callable[[str], Any]) -> None:
        """Make `config[key]` call `getitem`."""
        self.__getitem__ = getitem  # type: ignore[method-assign, assignment]

    def _current_snapshot(self) -> ConfigSnapshot:
        """Return the pending snapshot inside `changing_to`, and otherwise the published one."""
        # Read the list in one step, because another thread may clear it.
        return next(iter(self._pending_snapshot.get(())), self._snapshot)


@contextmanager
def changing_to(config: Config, snapshot: ConfigSnapshot) -> Iterator[None]:
    """Switch `config` to `snapshot` if the `with` block succeeds. Only a reload calls this.

    Code that the block calls sees the new values at once. All other code sees them after the block.
    This is not a method of a subclass, because a subclass would make every read slower.
    """
    pending = [snapshot]
    token = config._pending_snapshot.set(pending)
    config._bind_getitem(lambda key: config._current_snapshot()[key])
    try:
        yield
        config._snapshot = snapshot
    finally:
        pending.clear()  # Tasks that the block started still see this list in their context.
        config._pending_snapshot.reset(token)
        config._bind_getitem(config._snapshot.by_name.__getitem__)


class Property(Generic[T_co]):
    """A handle to one property, whose `value` stays current after a reload.

    To get one, write `{property: key}` in a bean's `args`, and give the parameter a hint such as
    `Property[int]`. For a model, the hint `Property[Model]` is enough.
    When a reload changes the property, the bean is kept and reads the new value.

    Attributes:
        key: The property's key.
    """

    __slots__ = ("_config", "key")

    def __init__(self, config: Config, key: str) -> None:
        self._config = config
        self.key = key

    @property
    def value(self) -> T_co:
        """The property's current value."""
        return cast(T_co, self._config[self.key])

    def __repr__(self) -> str:
        snapshot = cast(ConfigSnapshot, self._config.snapshot())
        return f"Property({self.key!r}, {snapshot.display_value(self.key)!r})"

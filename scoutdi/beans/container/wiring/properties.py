"""The provider that stands for an option of a `Configuration`, and reads the app's properties."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any, NoReturn

from dependency_injector import providers

from scoutdi.config.config import Config
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.diagnostics.errors import InvalidValueError, ScoutError, UnknownNameError
from scoutdi.values.convert import text_of
from scoutdi.values.fields import fields_by_key, models_in
from scoutdi.values.frozen import thaw


class PropertyProvider(providers.Provider[Any]):
    """Gives the current value of a property, of an entry or field of one, or of a group of them as a dict.

    A segment of the key may be a provider, whose value is used at each call.
    """

    def __init__(
        self,
        config: Config,
        declarations: PropertyDeclarations,
        segments: tuple[Any, ...] = (),
        is_required: bool = False,
    ) -> None:
        super().__init__()
        self._config = config
        self._declarations = declarations
        self._segments = segments
        self._is_required = is_required
        self.disable_async_mode()

    def __call__(self) -> Any:
        key = self._key()
        value = self._read(key, self._config.snapshot())
        if value is None and self._is_required:
            raise ScoutError(f"property '{key}' is required, and has no value; set it in a config source")
        return value

    def __getattr__(self, name: str) -> Any:
        return object.__getattribute__(self, name) if name.startswith("_") else self[name]

    def __getitem__(self, segment: Any) -> "PropertyProvider":
        return PropertyProvider(
            self._config, self._declarations, (*self._segments, segment), self._is_required
        )

    def __deepcopy__(self, memo: Any) -> "PropertyProvider":
        return self

    def __repr__(self) -> str:
        return f"<provider of property '{'.'.join(map(str, self._segments))}'>"

    __str__ = __repr__

    def required(self) -> "PropertyProvider":
        return PropertyProvider(self._config, self._declarations, self._segments, is_required=True)

    def as_int(self) -> Any:
        return self.as_(int)

    def as_float(self) -> Any:
        return self.as_(float)

    def as_(self, callback: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if callback in (int, float) and not args and not kwargs:
            return providers.Callable(self._as_number, callback)
        return providers.Callable(callback, self, *args, **kwargs)

    def override(self, provider: Any) -> NoReturn:
        raise ScoutError("a property cannot be overridden; pass its value to load(values=...)")

    from_dict = from_value = override

    def from_env(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ScoutError("a property's sources are in the manifest; give it the default ${VARIABLE}")

    def from_yaml(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ScoutError("a property's sources are in the manifest; list the file under config.files")

    from_json = from_ini = from_yaml

    def from_pydantic(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ScoutError("a property's sources are in the manifest; declare one with the model as its type")

    def _as_number(self, number_type: Callable[[Any], Any]) -> Any:
        value = self()
        try:
            return number_type(value.total_seconds() if isinstance(value, timedelta) else value)
        except (TypeError, ValueError):  # Their messages quote the value, which may be a secret.
            message = f"property '{self._key()}' is not a number"
            raise InvalidValueError(message, "set it to one, or remove the marker's conversion") from None

    def _key(self) -> str:
        segments = [each() if isinstance(each, providers.Provider) else each for each in self._segments]
        return ".".join(map(text_of, segments))

    def _read(self, key: str, values: Mapping[str, Any]) -> Any:
        if key in values:
            return thaw(values[key])
        if not key or key in self._declarations.groups:
            return _group(key, values, self._declarations)
        match = self._declarations.match(key)
        if match is None:
            raise UnknownNameError("property", key, self._declarations.hint_for(key))
        declaration, path = match
        return thaw(_part(values[declaration.key], ".".join(path)))


def is_declared(key: str, declarations: PropertyDeclarations) -> bool:
    """Return whether the key is that of a property, of a group, or of what may be a part of a property."""
    if not key or key in declarations.groups:
        return True
    match = declarations.match(key)
    if match is None:
        return False
    declaration, path = match
    if declaration.shape != "model" or not path:
        return True
    return any(
        path[0] in fields_by_key(model) or hasattr(model, path[0]) for model in models_in(declaration.item)
    )


def _group(key: str, values: Mapping[str, Any], declarations: PropertyDeclarations) -> dict[str, Any]:
    """Return the properties below `key` as nested dicts."""
    prefix = f"{key}." if key else ""
    names = [
        name for name in (declarations.by_name if key else declarations.by_key) if name.startswith(prefix)
    ]
    children = dict.fromkeys(name.removeprefix(prefix).partition(".")[0] for name in names)
    return {
        child: thaw(values[prefix + child])
        if prefix + child in values
        else _group(prefix + child, values, declarations)
        for child in children
    }


def _part(value: Any, path: str) -> Any:
    """Return the entry or field at a dotted path. As in a `Configuration`, one that is absent is None."""
    if isinstance(value, Mapping) and path in value:
        return value[path]
    name, _, rest = path.partition(".")
    part = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
    return _part(part, rest) if rest and part is not None else part

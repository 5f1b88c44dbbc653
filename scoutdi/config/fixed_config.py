"""The `Config` that `load_config` returns. It notes what is read, so that a reload can say what is stale."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scoutdi.config.config import Config
from scoutdi.config.model_types import properties_of_type
from scoutdi.config.snapshot import ConfigSnapshot
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.manifest.file_tracker import real_path

# By manifest, and not by `Config`, since `load_config(...)[Settings]` keeps only the value.
_KEYS_READ: defaultdict[str, set[str]] = defaultdict(set)


def keys_read_without_app(manifest: Path) -> set[str]:
    """Return the keys of the manifest's properties that this process has read through `load_config`."""
    return set(_KEYS_READ.get(real_path(manifest), ()))


class ConfigAttributeError(ScoutError, AttributeError):
    """A `Config` has no such attribute."""


class FixedConfig(Config):
    """A `Config` whose values never change."""

    def __init__(self, snapshot: ConfigSnapshot, manifest: Path) -> None:
        super().__init__(snapshot)
        self._declarations = snapshot.declarations
        self._values = snapshot.by_name
        self._keys_read = _KEYS_READ[real_path(manifest)]

    def __getitem__(self, key: Any) -> Any:
        self._note(key)
        return self._values[key]

    def get(self, key: Any, default: Any = None) -> Any:
        self._note(key)
        return super().get(key, default)

    def get_as(self, key: str, hint: Any, /) -> Any:
        self._note(key)
        return super().get_as(key, hint)

    def snapshot(self) -> Mapping[str, Any]:
        self._keys_read.update(self)
        return super().snapshot()

    def _note(self, key: Any) -> None:
        if isinstance(key, type):
            self._keys_read.update(each.key for each in properties_of_type(self._declarations, key))
        elif declaration := self._declarations.by_name.get(key):
            self._keys_read.add(declaration.key)

    if not TYPE_CHECKING:  # A type checker must go on refusing unknown attributes.

        def __getattr__(self, name: str) -> Any:
            """Explain `settings.DB_HOST`, the spelling of other settings libraries."""
            message = f"'Config' object has no attribute '{name}'"
            for key in () if name.startswith("_") else self._declarations.by_name:
                if key.lower().replace("-", "_").replace(".", "_") == name.lower():
                    raise ConfigAttributeError(
                        f'{message}; read the property by its key, as in settings["{key}"]'
                    )
            raise ConfigAttributeError(message)

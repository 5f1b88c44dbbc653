"""The values of all properties at one moment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.errors import UnknownNameError
from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.secrets import MASK, Secrets
from scoutdi.values.convert import differ, text_of
from scoutdi.values.models import unconverted
from scoutdi.values.placeholders import VariableValue


@dataclass(frozen=True)
class Origin:
    """One source that sets a property, and what it says there. A secret's value is masked."""

    source: str
    value: str

    def __str__(self) -> str:
        return f"{self.source}: {self.value}"


class _Values(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        hint = suggest(str(key), self, "declare it under config.properties")
        raise UnknownNameError("property", key, hint)


class ConfigSnapshot(Mapping[str, Any]):
    def __init__(
        self, found: Mapping[str, VariableValue], variables: PropertyResolver, secrets: Secrets
    ) -> None:
        self._found = found
        self._secrets = secrets
        self.variables = variables
        self.declarations = variables.declarations
        names = self.declarations.by_name.items()
        self.by_name = _Values((name, found[each.key].value) for name, each in names if each.key in found)

    def __getitem__(self, key: str) -> Any:
        return self.by_name[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.by_name.get(key, default)

    def __contains__(self, key: object) -> bool:
        return key in self.by_name

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        return f"Snapshot({ {key: self.shown(key) for key in self} })"

    def is_secret(self, key: str) -> bool:
        found = self._found[self._canonical(key)]
        # The second test finds a secret that came in by another way, such as a shared variable.
        return found.secret or self._secrets.scrub(found.text) != found.text

    def shown(self, key: str) -> Any:
        """The value, or the mask in place of a secret."""
        return MASK if self[key] is not None and self.is_secret(key) else self[key]

    def explain(self, key: str) -> list[Origin]:
        settings = self.variables.sources.settings[self._canonical(key)]
        return [Origin(setting.source, self._written(key, setting)) for setting in reversed(settings)]

    def changed_since(self, earlier: "ConfigSnapshot") -> list[str]:
        return [
            key
            for key in {**earlier._found, **self._found}
            if differ(earlier.get(key, ...), self.get(key, ...))
        ]

    def _canonical(self, key: str) -> str:
        self[key]  # Raises for an unknown one.
        return self.declarations.by_name[key].key

    def _written(self, key: str, setting: SourceValue) -> str:
        text = MASK if self.is_secret(key) else self._secrets.scrub(text_of(unconverted(setting.node)))
        return f"[{'.'.join(setting.path)}] = {text}" if setting.path else text

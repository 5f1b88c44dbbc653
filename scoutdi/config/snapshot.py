"""An immutable snapshot of all property values, and the origins of each value."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.errors import UnknownNameError
from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.secrets import MASK, Secrets
from scoutdi.values.convert import text_of, values_differ
from scoutdi.values.models import unconverted
from scoutdi.values.placeholders import VariableValue


@dataclass(frozen=True)
class Origin:
    """One source that sets a property, and the value that it gives. See `Config.explain`.

    Attributes:
        source: Where the value is set, such as `shop.properties:3`, `environment variable SHOP_PORT` or
            `default (app.yaml:6)`.
        value: The value as text, before placeholders are expanded. A secret is masked. If the source sets
            only one entry or field, the text has the form `[name] = value`.
    """

    source: str
    value: str

    def __str__(self) -> str:
        return f"{self.source}: {self.value}"


class _PropertyValues(dict[str, Any]):
    """A dict of property values that raises `UnknownNameError`, with a hint, for an unknown key."""

    declarations: PropertyDeclarations

    def __missing__(self, key: str) -> Any:
        if hint := self.declarations.hint_for_left_out(str(key)):
            raise UnknownNameError("property", key, hint)
        hint = suggest(str(key), self, "declare it under config.properties")
        raise UnknownNameError("property", key, hint)


class ConfigSnapshot(Mapping[str, Any]):
    """The typed values of all properties from one load or reload.

    Attributes:
        variables: Looks up the names in placeholders, against these values.
        declarations: The declarations of the properties.
        by_name: The values by key and by alias.
    """

    def __init__(
        self, resolved: Mapping[str, VariableValue], variables: PropertyResolver, secrets: Secrets
    ) -> None:
        self._resolved = resolved
        self._secrets = secrets
        self.variables = variables
        self.declarations = variables.declarations
        self.by_name = _PropertyValues(
            (name, resolved[declaration.key].value)
            for name, declaration in self.declarations.by_name.items()
            if declaration.key in resolved
        )
        self.by_name.declarations = self.declarations

    def __getitem__(self, key: str) -> Any:
        return self.by_name[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.by_name.get(key, default)

    def __contains__(self, key: object) -> bool:
        return key in self.by_name

    def __iter__(self) -> Iterator[str]:
        return iter(self._resolved)

    def __len__(self) -> int:
        return len(self._resolved)

    def __repr__(self) -> str:
        return f"Snapshot({ {key: self.display_value(key) for key in self} })"

    def is_secret(self, key: str) -> bool:
        """Return whether the value is a secret or contains one."""
        resolved = self._resolved[self._declared_key(key)]
        # The search finds a secret that reached the value indirectly, such as through a shared variable.
        return resolved.secret or bool(self._secrets.find(resolved.text, whole_only=True))

    def display_value(self, key: str) -> Any:
        """Return the value for display: the mask for a secret, and otherwise the value itself."""
        return MASK if self[key] is not None and self.is_secret(key) else self[key]

    def explain(self, key: str) -> list[Origin]:
        """Return an `Origin` for each source that sets the property, the winning source first."""
        source_values = self.variables.sources.values_by_key[self._declared_key(key)]
        return [
            Origin(source_value.source, self._describe_value(key, source_value))
            for source_value in reversed(source_values)
        ]

    def changed_since(self, earlier: "ConfigSnapshot") -> list[str]:
        """Return the keys that were added, removed or given another value since `earlier`."""
        keys = dict.fromkeys([*earlier, *self])
        return [key for key in keys if values_differ(earlier.get(key, ...), self.get(key, ...))]

    def _declared_key(self, key: str) -> str:
        """Return the property's own key, given that key or an alias."""
        self[key]  # Raises `UnknownNameError` for an unknown key.
        return self.declarations.by_name[key].key

    def _describe_value(self, key: str, source_value: SourceValue) -> str:
        """Return the text for `Origin.value`."""
        text = MASK if self.is_secret(key) else self._secrets.scrub(text_of(unconverted(source_value.node)))
        return f"[{'.'.join(source_value.path)}] = {text}" if source_value.path else text

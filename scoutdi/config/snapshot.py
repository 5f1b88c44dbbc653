"""An immutable snapshot of all property values, and the origins of each value."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.config.model_types import describe_property_tie, properties_of_type
from scoutdi.config.resolver import PropertyResolver
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.errors import AmbiguousBeanError, InvalidTypeError, UnknownNameError
from scoutdi.diagnostics.problems import Location, suggest, with_article
from scoutdi.diagnostics.secrets import MASK, Secrets
from scoutdi.values.code_names import code_name
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert, text_of, values_differ
from scoutdi.values.hints import type_name
from scoutdi.values.models import unconverted
from scoutdi.values.nodes import ObjectNode
from scoutdi.values.placeholders import VariableValue
from scoutdi.values.wrappers import without_password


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


class _PropertyValues(dict[Any, Any]):
    """A dict of property values that also takes a model's type as a key, and explains an unknown key."""

    declarations: PropertyDeclarations

    def __missing__(self, key: Any) -> Any:
        if not isinstance(key, type):
            hint = self.declarations.hint_for_left_out(str(key))
            remedy = self.declarations.hint_for_part(str(key)) or "declare it under config.properties"
            hint = hint or suggest(str(key), self, remedy)
            raise UnknownNameError("property", key, hint)
        value = self.of_type(key)
        if value is None:
            unset = properties_of_type(self.declarations, key)
            hint = f"'{unset[0].key}' is not set" if unset else f"declare one with 'type: {code_name(key)}'"
            error = UnknownNameError("property", key.__name__, hint)
            error.args = (f"no property is {with_article(key.__name__)}; {hint}",)
            raise error
        return value

    def of_type(self, model: type) -> Any:
        """Return the value of the one property of this type, or None."""
        matches = properties_of_type(self.declarations, model)
        if len(matches) > 1:
            remedy = f'read one with get_as("{matches[0].key}", {model.__name__})'
            keys = [match.key for match in matches]
            raise AmbiguousBeanError(f"{describe_property_tie(model, matches)}; {remedy}", model, keys)
        return self.get(matches[0].key) if matches else None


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

    def get(self, key: str | type, default: Any = None) -> Any:
        if isinstance(key, type):
            value = self.by_name.of_type(key)
            return default if value is None else value
        return self.by_name.get(key, default)

    def get_as(self, key: str, hint: Any) -> Any:
        """Return the value as a parameter with this type hint would get it from `${key}`."""
        resolved = self._resolved[self._declared_key(key)]
        try:
            return convert(ObjectNode(resolved.value, Location("<python>"), resolved.text), hint)
        except ConversionError:
            actual = (
                "not set"
                if resolved.value is None
                else with_article(type_name(self.declarations.by_name[key].hint))
            )
            message = f"property '{key}' is {actual}, and cannot be read as {with_article(type_name(hint))}"
            raise InvalidTypeError(message) from None

    def __contains__(self, key: object) -> bool:
        if isinstance(key, type):
            return any(self[match.key] is not None for match in properties_of_type(self.declarations, key))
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
        if self.declarations.by_name[key].has_urls:  # A source that has lost may have a password too.
            text = without_password(text)
        return f"[{'.'.join(source_value.path)}] = {text}" if source_value.path else text

"""Finds the entry, item or field of a property that a placeholder such as `${db.host}` names."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from scoutdi.config.declarations import PropertyDeclaration, PropertyDeclarations
from scoutdi.config.secret_texts import secret_texts
from scoutdi.config.sources import SourceValue
from scoutdi.diagnostics.problems import closest_match, quoted, suggest
from scoutdi.diagnostics.secrets import Secrets
from scoutdi.values import models
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import text_of
from scoutdi.values.fields import field_aliases
from scoutdi.values.flat_text import parse_flat_collection
from scoutdi.values.hints import is_model, without_none
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, leaves, to_python
from scoutdi.values.placeholders import VariableValue
from scoutdi.values.wrappers import is_secret_type, revealed

_MAX_NAME_LENGTH = 1000


class EntryName(NamedTuple):
    """A property, and the dotted path to a part of its value."""

    declaration: PropertyDeclaration
    path: str

    @classmethod
    def parse(cls, name: str, declarations: PropertyDeclarations) -> "EntryName | None":
        """Split `db.pool.size` or `hosts[0]` after the longest name of a property that has parts."""
        dotted = re.sub(r"""\[["']?([^\[\]"']*)["']?\]""", r".\1", name[:_MAX_NAME_LENGTH])
        for key in _beginnings(dotted):
            declaration = declarations.by_name.get(key)
            if declaration and key != dotted and _may_have_parts(declaration):
                return cls(declaration, dotted[len(key) + 1 :])
        return None

    def value_in(self, owner: VariableValue, node: Node | None, secrets: Secrets) -> VariableValue | None:
        """Return this part of the property's value, which was converted from `node`. None if it has none."""
        value, rest, is_in_secret = _follow(owner.value, self.path)
        if rest:
            # Below an optional part that is not set, there is no value, as there is none for that part.
            return VariableValue(None, "") if value is None and self._may_be_a_field() else None
        text = "" if value is None else text_of(revealed(value))
        written, rest, _ = _follow(node, self.path)
        if not rest and isinstance(written, ScalarNode) and type(value) in (int, float, Decimal, timedelta):
            text = written.text.strip()  # As for a property, `1.10` keeps its spelling.
        secret = owner.secret and (
            is_in_secret
            or self._is_wholly_secret()
            or any(secret_texts(value))
            or (not rest and written is not None and any(leaf.secret for leaf in leaves(written)))
            or bool(secrets.find(text, whole_only=True))
        )
        return VariableValue(value, text, secret)

    def written_in(self, source_values: list[SourceValue]) -> SourceValue | None:
        """Return this part as the strongest source that has it writes it."""
        for source_value in reversed(source_values):
            path, node = ".".join(source_value.path), source_value.node
            if path and not f"{self.path}.".startswith(f"{path}."):
                continue
            rest = self.path.removeprefix(path).lstrip(".")
            if rest and source_value.is_literal:
                with suppress(ConversionError):
                    node = parse_flat_collection(node, "[" if self.declaration.shape == "list" else "{")
            reached = _follow(node, rest)
            if not reached.rest:
                return replace(source_value, node=reached.value)
        return None

    def written_value(
        self, source_values: list[SourceValue], expand: Callable[[SourceValue], Node]
    ) -> VariableValue | None:
        """Return this part without the rest of the property's value, which needs it."""
        written = self.written_in(source_values)
        secret = self._is_wholly_secret()
        if written is None:
            default = _default_of_model(self.declaration.item, self.path)
            if default is None or default.rest:
                return None
            secret |= any(secret_texts(default.value))
            return VariableValue(default.value, text_of(revealed(default.value)), secret)
        node = expand(written)
        value = to_python(node)
        text = node.text if isinstance(node, ScalarNode) else text_of(revealed(value))
        secret |= models.has_secret_field(self._hint_of(self.path.split(".")))
        return VariableValue(value, text, secret or any(leaf.secret for leaf in leaves(node)))

    def hint_for_missing(self, owner: VariableValue) -> str:
        """Return the hint for a part that the property's value lacks, or that has no value."""
        reached = _follow(owner.value, self.path)
        if reached.value is None and not self._may_be_a_field():
            return suggest(str(self), self.field_names())
        return self._hint_at(reached, hides_keys=self._is_wholly_secret())

    def hint_for_unwritten(self, source_values: list[SourceValue]) -> str:
        """Return the hint for a part that no source has, where the property's value needs it."""
        names = [name for name in self.field_names() if name != str(self)]
        if nearest := None if self._may_be_a_field() and names else closest_match(str(self), names):
            return f"did you mean '{nearest}'?"
        whole = next((each.node for each in source_values if not each.path), None)
        return self._hint_at(_follow(whole, self.path), hides_keys=self._is_wholly_secret())

    def _hint_at(self, reached: "_Reached", hides_keys: bool) -> str:
        owner = str(self).removesuffix(reached.rest).rstrip(".")
        fallback = f"give a fallback: ${{{self}:...}}"
        if reached.value is None or not reached.rest:
            return f"'{owner}' has no value; set it, or {fallback}"
        keys = list(_parts_of(reached.value))
        first, dot, rest = reached.rest.partition(".")
        if nearest := closest_match(first, keys):
            return f"did you mean '{owner}.{nearest}{dot}{rest}'?"
        if nearest := closest_match(reached.rest, keys):
            return f"did you mean '{owner}.{nearest}'?"
        if not keys:
            return f"'{owner}' has no entries; write ${{{owner}}}, or {fallback}"
        if hides_keys:
            return f"'{owner}' has no such entry; add it, or {fallback}"
        return f"'{owner}' has only {quoted(keys)}; name one of them, or {fallback}"

    def _is_wholly_secret(self) -> bool:
        declaration = self.declaration
        has_flag = "secret" in declaration.options
        return declaration.secret and (has_flag or not models.has_secret_field(declaration.item))

    def _may_be_a_field(self) -> bool:
        names = self.field_names()
        return not names or str(self) in names

    def _hint_of(self, steps: list[str]) -> Any:
        """Return the type of a model's field at any depth, or None if it is not known."""
        hint = self.declaration.item if self.declaration.shape == "model" else None
        for step in steps:
            hint = without_none((models.fields_of(hint) or {}).get(step))[0]
        return hint

    def field_names(self) -> list[str]:
        """Return the names that differ from this one in their last part, and name a field of a model."""
        hint = self._hint_of(self.path.split(".")[:-1])
        fields = [*(models.fields_of(hint) or ()), *getattr(hint, "model_fields", ())]
        return [f"{str(self).rpartition('.')[0]}.{field}" for field in fields]

    def __str__(self) -> str:
        return f"{self.declaration.key}.{self.path}"


class _Reached(NamedTuple):
    """The end of a walk along a path.

    Attributes:
        value: What the walk has reached.
        rest: The part of the path that leads nowhere from there. Empty if the entry is found.
        is_in_secret: Whether the walk has entered one of pydantic's secrets.
    """

    value: Any
    rest: str
    is_in_secret: bool


def _follow(value: Any, path: str) -> _Reached:
    """Follow a dotted path through a value, or through its nodes. A key may have dots of its own."""
    is_in_secret = False
    while path:
        if is_secret_type(type(value)):
            value, is_in_secret = value.get_secret_value(), True
        parts = _parts_of(value)
        key = next((key for key in _beginnings(path) if key in parts), None)
        if key is None:
            break
        value, path = parts[key], path[len(key) + 1 :]
    return _Reached(value, path, is_in_secret)


def _may_have_parts(declaration: PropertyDeclaration) -> bool:
    return declaration.shape != "single" or declaration.item not in (str, int, float, bool)


def _beginnings(dotted: str) -> Iterator[str]:
    """Yield `a.b.c`, `a.b` and `a`."""
    while dotted:
        yield dotted
        dotted = dotted.rpartition(".")[0]


def _parts_of(value: Any) -> Mapping[str, Any]:
    """Return the entries, items or fields of a value by name. Nothing else of an object can be read."""
    if isinstance(value, MappingNode):
        return value.entries
    if isinstance(value, Mapping):
        return {text_of(key): item for key, item in value.items()}
    if isinstance(value, (list, tuple, SequenceNode)):
        items = value.items if isinstance(value, SequenceNode) else value
        return {str(index): item for index, item in enumerate(items)}
    if isinstance(value, (ScalarNode, ObjectNode)):
        return {}
    if is_model(type(value)):
        fields = type(value).model_fields
        aliases = {alias: name for name, field in fields.items() for alias in field_aliases(field)}
        return {alias: getattr(value, name) for alias, name in aliases.items()} | dict(value)
    return {
        name: getattr(value, name) for name in models.fields_of(type(value)) or () if hasattr(value, name)
    }


def _default_of_model(model: Any, path: str) -> _Reached | None:
    """Follow a path through the default of a model's field. None if that field has no default."""
    name, _, rest = path.partition(".")
    if is_model(model):
        field = model.model_fields.get(name)
        if field is None or field.is_required() or getattr(field, "default_factory_takes_validated_data", 0):
            return None
        return _follow(field.get_default(call_default_factory=True), rest)
    is_field = name in (models.fields_of(model) or ())
    return _follow(getattr(model, name), rest) if is_field and name in vars(model) else None

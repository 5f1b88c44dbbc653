"""Evaluates `when` conditions, which decide whether a bean, job or scan is included."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import GenericAlias
from typing import Any, NoReturn, Protocol

from scoutdi.diagnostics.problems import Location, closest_match, quoted, suggest
from scoutdi.diagnostics.report import NO_NAMES, About
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import convert
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, is_null
from scoutdi.values.placeholders import PlaceholderError, has_placeholder
from scoutdi.values.reader import ValueReader
from scoutdi.values.wrappers import without_password

# `Conditions` has a method `_check_<key>` for each of these.
_CONDITION_KEYS = ("property", "profile", "importable", "not")


class _UndecidedError(Exception):
    """A condition has a mistake, which has been reported."""


class _Declaration(Protocol):
    """What a condition needs of a property's declaration."""

    @property
    def options(self) -> MappingNode: ...


@dataclass(frozen=True)
class Conditions:
    """Evaluates `when` conditions against the active profiles, the properties and the installed modules.

    Attributes:
        properties: The declarations of the properties, by key and by alias.
    """

    manifest: Manifest
    reader: ValueReader
    importer: Importer
    properties: Mapping[str, _Declaration]
    _bad_conditions: list[Node] = field(default_factory=list)

    def are_met(self, node: Node | None) -> bool:
        """Return whether a condition, or every condition in a list, holds.

        An absent condition does. One with an error does not, even under `not`.
        """
        if node is None:
            return True
        try:
            return self._holds(node)
        except _UndecidedError:
            self._bad_conditions.append(node)
            return False

    def include(self, keys: MappingNode, bean_id: str | None) -> bool:
        """Return whether the `when` of a bean or a scan holds. If it is bad, hide the errors that follow."""
        if "when" not in keys:
            return True
        known_bad = len(self._bad_conditions)
        holds = self.are_met(keys["when"])
        if len(self._bad_conditions) > known_bad:
            from scoutdi.manifest.follow_on import hide_after_bad_condition

            hide_after_bad_condition(bean_id, keys, self.reader.report)
        return holds

    def why_not(self, node: Node) -> str:
        """Return where the condition fails, what it has found, and what would make it hold."""
        is_negated = False
        while True:
            parts = node.items if isinstance(node, SequenceNode) else [node]
            node = next((part for part in parts if self.are_met(part) == is_negated), node)
            if not isinstance(node, MappingNode):
                return f"({node.where})"
            if "not" not in node or self.are_met(node["not"]) == is_negated:
                return f"({node.where}){self._finding(node, is_negated)}"
            node, is_negated = node["not"], not is_negated

    def _finding(self, condition: MappingNode, holds: bool) -> str:
        """Word the state of a condition that `holds` or not, and how to bring about the opposite."""
        for key in _CONDITION_KEYS[:-1]:
            name = getattr(condition.get(key), "text", "")
            try:
                if not name or getattr(self, f"_check_{key}")(condition) != holds:
                    continue
            except _UndecidedError:
                continue
            if key == "profile":
                state, remedy = ("active", "leave out") if holds else ("not active", "choose it with")
                return f", as profile '{name}' is {state}; {remedy} --profile {name}"
            if key == "importable":
                return (
                    f", as '{name}' is installed" if holds else f", as '{name}' is not installed; install it"
                )
            variable = self.reader.variables.find(name) if name in self.properties else None
            if variable and variable.secret:
                return f", by the value of the secret '{name}'"
            value = (
                "not set"
                if variable is None or variable.value is None
                else f"'{without_password(str(variable.value))}'"
            )
            if variable and isinstance(variable.value, bool):
                value = str(variable.value).lower()
            wanted = getattr(condition.get("equals"), "text", "false" if holds else "true")
            remedy = "to another value" if holds and "equals" in condition else f"to {wanted or 'null'}"
            return f", as '{name}' is {value}; set that {remedy}"
        return ""

    def _holds(self, node: Node) -> bool:
        if is_null(node):
            return True
        if isinstance(node, SequenceNode):
            return all(self._holds(item) for item in node.items)
        assert isinstance(node, MappingNode), "the schema allows nothing else"
        if node.has_errors:
            raise _UndecidedError
        tests_nothing = not any(key in node for key in _CONDITION_KEYS)
        lacks_property = "equals" in node and "property" not in node
        if tests_nothing or lacks_property:
            hint = "give it 'property' (with 'equals' if you like), 'importable', 'profile' or 'not'"
            self._fail("missing-key", node.where, "this condition tests nothing", hint)
        return all(getattr(self, f"_check_{key}")(node) for key in _CONDITION_KEYS if key in node)

    def _check_not(self, condition: MappingNode) -> bool:
        return not self._holds(condition["not"])

    def _check_profile(self, condition: MappingNode) -> bool:
        name = self._name(condition, "profile")
        if name is None:
            return False
        declared = self.manifest.declared_profiles.entries
        is_active = name.text in self.manifest.profiles
        if name.text not in declared and not is_active:  # An active one has been reported.
            is_misspelt = closest_match(name.text, declared) is not None
            from scoutdi.manifest.unknown_profiles import meant_profile

            meant = meant_profile(name.text, declared)
            hint = f"did you mean '{meant}'?" if meant else "declare it under 'profiles'; it may be empty"
            message = f"there is no profile '{name.text}'"
            self.reader.report.warning("unknown-profile", name.where, message, hint, suspect=is_misspelt)
            if is_misspelt:
                self._bad_conditions.append(condition)
        elif not is_active and any(active not in declared for active in self.manifest.profiles):
            raise _UndecidedError  # The unknown profile may be a misspelling of this one.
        return is_active

    def _check_importable(self, condition: MappingNode) -> bool:
        name = condition["importable"]
        try:
            return self.importer.importable(getattr(name, "text", None) or "")
        except ImportFailedError as error:
            if error.code == "bad-name" and not has_placeholder(name):
                hint = "write it as `import` would take it, such as redis.asyncio"
                self._fail(error.code, name.where, "'importable' does not name a module", hint)
            error.report(self.reader.report, name.where)
            raise _UndecidedError from None

    def _check_property(self, condition: MappingNode) -> bool:
        """Return whether the property has the value under `equals` or, without `equals`, is true."""
        key = self._name(condition, "property")
        if key is None:
            return False
        if key.text not in self.properties:
            hint = suggest(key.text, self.properties, "declare it under config.properties")
            if has_placeholder(condition["property"]):
                hint = "write the property's key without ${...}, which gives its value"
            about = About(key.text, closest_match(key.text, self.properties))
            self._fail("unknown-property", key.where, f"no property is called '{key.text}'", hint, about)
        try:
            variable = self.reader.find(key.text)
        except PlaceholderError:
            raise _UndecidedError from None
        if variable is None or variable.value is None:
            return "equals" in condition and is_null(condition["equals"])
        if "equals" not in condition:
            value_node = ObjectNode(variable.value, key.where, variable.text, variable.secret)
            subject = f"the property '{key.text}' of a condition without 'equals'"
            remedy = "add 'equals' with the value to look for, or set the property to true or false"
            return bool(self._value(value_node, bool, subject, remedy))
        expected = self._value(condition["equals"], _type_hint_of(variable.value), "'equals'")
        if variable.value == expected:
            return True
        if isinstance(expected, (str, int)) and not variable.secret:
            self._check_choice(condition, key.text, expected)
        return False

    def _check_choice(self, condition: MappingNode, key: str, expected: str | int) -> None:
        """Warn of a value under `equals` that the property's `choices` rule out."""
        written = self.properties[key].options.sequence("choices")
        if not written or any(map(has_placeholder, [*written, condition["equals"]])):
            return
        try:
            choices = [convert(choice, type(expected)) for choice in written]
        except ConversionError:
            return
        if expected in choices:
            return
        names = [str(choice) for choice in choices]
        # A profile may narrow the choices on purpose, so only a near miss is taken for a mistake.
        if closest := closest_match(str(expected), names):
            message = f"property '{key}' is never '{expected}', as its choices are {quoted(names)}"
            hint = f"did you mean '{closest}'?"
            self.reader.report.warning("bad-value", condition["equals"].where, message, hint, suspect=True)
            self._bad_conditions.append(condition)

    def _name(self, condition: MappingNode, key: str) -> ScalarNode | None:
        text = self._value(condition[key], str, f"'{key}'")
        return None if text is None else ScalarNode(text.strip(), condition[key].where, "quoted")

    def _value(self, node: Node, hint: object, subject: str, remedy: str = "") -> Any:
        """Return the node's value, or None if it is null. Raise `_UndecidedError` if it is invalid."""
        expanded = self.reader.expanded(node)
        if expanded is None:
            raise _UndecidedError
        try:
            return None if is_null(expanded) else convert(expanded, hint)
        except ConversionError as error:
            error.problems = [each._replace(hint=remedy or each.hint) for each in error.problems]
            error.report(self.reader.report, subject)
            raise _UndecidedError from None

    def _fail(self, code: str, where: Location, message: str, hint: str, about: About = NO_NAMES) -> NoReturn:
        self.reader.report.error(code, where, message, hint, about=about)
        raise _UndecidedError


def _type_hint_of(value: object) -> object:
    """Return the type to convert `equals` to, so that it can be compared with `value`."""
    if not isinstance(value, list):
        return type(value)
    item_type = type(value[0]) if value else str
    return GenericAlias(list, item_type)

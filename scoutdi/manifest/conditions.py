"""Evaluates `when` conditions, which decide whether a bean, job or scan is included."""

from dataclasses import dataclass
from types import GenericAlias

from scoutdi.diagnostics.problems import suggest
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.importing import Importer, ImportFailedError
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, SequenceNode, is_null
from scoutdi.values.placeholders import PlaceholderError
from scoutdi.values.reader import ValueReader

# `Conditions` has a method `_check_<key>` for each of these.
_CONDITION_KEYS = ("property", "profile", "importable", "not")


@dataclass(frozen=True)
class Conditions:
    """Evaluates `when` conditions against the active profiles, the properties and the installed modules.

    Attributes:
        properties: The key and the aliases of every declared property.
    """

    manifest: Manifest
    reader: ValueReader
    importer: Importer
    properties: frozenset[str]

    def are_met(self, node: Node | None) -> bool:
        """Return whether a condition, or every condition in a list, holds. An absent condition does."""
        if node is None or is_null(node):
            return True
        if isinstance(node, SequenceNode):
            return all(self.are_met(item) for item in node.items)
        assert isinstance(node, MappingNode), "the schema allows nothing else"
        tests_nothing = not any(key in node for key in _CONDITION_KEYS)
        lacks_property = "equals" in node and "property" not in node
        if tests_nothing or lacks_property:
            if not node.has_errors:
                hint = "give it 'property' (with 'equals' if you like), 'importable', 'profile' or 'not'"
                self.reader.report.error("missing-key", node.where, "this condition tests nothing", hint)
            return False
        return all(getattr(self, f"_check_{key}")(node) for key in _CONDITION_KEYS if key in node)

    def _check_not(self, condition: MappingNode) -> bool:
        return not self.are_met(condition["not"])

    def _check_profile(self, condition: MappingNode) -> bool:
        name = self.reader.located_str(condition["profile"], "'profile'")
        declared = self.manifest.declared_profiles.entries
        if name and name.text not in declared:
            hint = suggest(name.text, declared, "declare it under 'profiles'; it may be empty")
            self.reader.report.warning(
                "unknown-profile", name.where, f"there is no profile '{name.text}'", hint
            )
        return name is not None and name.text in self.manifest.profiles

    def _check_importable(self, condition: MappingNode) -> bool:
        name = condition["importable"]
        try:
            return self.importer.importable(getattr(name, "text", None) or "")
        except ImportFailedError as error:
            self.reader.report.error(error.code, name.where, error.message, error.hint)
            return False

    def _check_property(self, condition: MappingNode) -> bool:
        """Return whether the property has the value under `equals` or, without `equals`, is true."""
        key = self.reader.located_str(condition["property"], "'property'")
        if key is None:
            return False
        if key.text not in self.properties:
            hint = suggest(key.text, self.properties, "declare it under config.properties")
            self.reader.report.error(
                "unknown-property", key.where, f"no property is called '{key.text}'", hint
            )
            return False
        try:
            variable = self.reader.find(key.text)
        except PlaceholderError:
            return False
        if variable is None or variable.value is None:
            return "equals" in condition and is_null(condition["equals"])
        if "equals" not in condition:
            value_node = ObjectNode(variable.value, key.where, variable.text, variable.secret)
            subject = f"the property '{key.text}' of a condition without 'equals'"
            return bool(self.reader.value(value_node, bool, subject))
        expected = self.reader.value(condition["equals"], _type_hint_of(variable.value), "'equals'")
        return bool(variable.value == expected)


def _type_hint_of(value: object) -> object:
    """Return the type to convert `equals` to, so that it can be compared with `value`."""
    if not isinstance(value, list):
        return type(value)
    item_type = type(value[0]) if value else str
    return GenericAlias(list, item_type)

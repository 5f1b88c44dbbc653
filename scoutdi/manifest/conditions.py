"""`when`: whether a bean, job or scan is switched on."""

from dataclasses import dataclass
from types import GenericAlias

from scoutdi.diagnostics.problems import suggest
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.importing import Importer, ImportFailedError
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, SequenceNode, is_null
from scoutdi.values.placeholders import PlaceholderError
from scoutdi.values.reader import ValueReader

_TESTS = ("property", "profile", "importable", "not")


@dataclass(frozen=True)
class Conditions:
    manifest: Manifest
    reader: ValueReader
    importer: Importer
    properties: frozenset[str]

    def hold(self, node: Node | None) -> bool:
        if node is None or is_null(node):
            return True
        if isinstance(node, SequenceNode):
            return all(self.hold(item) for item in node.items)
        assert isinstance(node, MappingNode), "the schema allows nothing else"
        if not any(test in node for test in _TESTS) or ("equals" in node and "property" not in node):
            if not node.has_errors:
                hint = "give it 'property' (with 'equals' if you like), 'importable', 'profile' or 'not'"
                self.reader.report.error("missing-key", node.where, "this condition tests nothing", hint)
            return False
        return all(getattr(self, f"_{test}")(node) for test in _TESTS if test in node)

    def _not(self, condition: MappingNode) -> bool:
        return not self.hold(condition["not"])

    def _profile(self, condition: MappingNode) -> bool:
        name, known = (
            self.reader.located_str(condition["profile"], "'profile'"),
            self.manifest.overlays.entries,
        )
        if name and name.text not in known:
            hint = suggest(name.text, known, "declare it under 'profiles'; it may be empty")
            self.reader.report.warning(
                "unknown-profile", name.where, f"there is no profile '{name.text}'", hint
            )
        return name is not None and name.text in self.manifest.profiles

    def _importable(self, condition: MappingNode) -> bool:
        name = condition["importable"]
        try:
            return self.importer.importable(getattr(name, "text", None) or "")
        except ImportFailedError as error:
            self.reader.report.error(error.code, name.where, error.message, error.hint)
            return False

    def _property(self, condition: MappingNode) -> bool:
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
            found = self.reader.find(key.text)
        except PlaceholderError:
            return False
        if found is None or found.value is None:
            return "equals" in condition and is_null(condition["equals"])
        if "equals" not in condition:
            given = ObjectNode(found.value, key.where, found.text, found.secret)
            return bool(
                self.reader.value(given, bool, f"the property '{key.text}' of a condition without 'equals'")
            )
        kind = type(found.value)
        wanted = GenericAlias(list, type(next(iter(found.value), ""))) if issubclass(kind, list) else kind
        return bool(found.value == self.reader.value(condition["equals"], wanted, "'equals'"))

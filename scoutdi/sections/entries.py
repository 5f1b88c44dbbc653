"""Turns the keyword arguments of `add_bean` and `add_job` into the entry that a manifest would have."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from scoutdi.beans.planning.explicit_args import has_directive
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.merging import normalise
from scoutdi.manifest.schema import validate
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode, mapping_of
from scoutdi.values.placeholders import has_placeholder


class Written:
    """A value as the manifest has it, which `Section.live` returns."""

    def __init__(self, node: Node) -> None:
        self.node = node


class EntryWriter:
    """Writes an entry whose parts are all located at `where`.

    What a plugin has read is expanded already, and must not be expanded again. So text is a placeholder
    only if it is one as a whole, and is not among `read_texts`.
    """

    def __init__(self, where: Location, read_texts: Collection[str]) -> None:
        self.where = where
        self.read_texts = read_texts

    def entry(self, section: str, name: str, keys: Mapping[str, Any], report: Report) -> MappingNode:
        """Return the validated entry `name` for the section `beans` or `jobs`."""
        nodes = {key.removesuffix("_"): self._option(key, value) for key, value in keys.items()}
        name = name.replace(".", "_")
        entries = mapping_of({name: mapping_of(nodes, self.where)}, self.where)
        manifest = normalise(validate(mapping_of({section: entries}, self.where), report))
        entry = manifest.mapping(section).get(name)
        return entry if isinstance(entry, MappingNode) else MappingNode(self.where, has_errors=True)

    def _option(self, key: str, value: Any) -> Node:
        if key == "value":
            return self._argument(value)
        if key in ("args", "attributes") and isinstance(value, Mapping):
            return mapping_of({name: self._argument(item) for name, item in value.items()}, self.where)
        if key == "args" and isinstance(value, list | tuple):
            return SequenceNode([self._argument(item) for item in value], self.where)
        return self._node(list(value) if isinstance(value, tuple | set | frozenset) else value)

    def _argument(self, value: object) -> Node:
        """Return the node of an argument. A list or dict of plain data is passed as it is."""
        node = self._node(value)
        is_plain = not (has_directive(node) or has_placeholder(node) or _has_written(value))
        return ObjectNode(value, self.where) if is_plain and type(value) in (list, dict) else node

    def _node(self, value: object) -> Node:
        if isinstance(value, Written):
            return value.node
        if type(value) is list:
            return SequenceNode([self._node(item) for item in value], self.where)
        if type(value) is dict and all(type(key) is str for key in value):
            return mapping_of({key: self._node(item) for key, item in value.items()}, self.where)
        if type(value) is str and ("${" not in value or self._is_placeholder(value)):
            return ScalarNode(value, self.where, "quoted")
        return ObjectNode(value, self.where)

    def _is_placeholder(self, text: str) -> bool:
        return text not in self.read_texts and bool(re.fullmatch(r"\$\{[^{}]+\}", text))


def _has_written(value: object) -> bool:
    if isinstance(value, list | dict):
        return any(map(_has_written, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Written)

"""Builds nodes from the YAML parser's events, so that text and positions survive."""

from dataclasses import dataclass, field
from typing import Any

import yaml

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import REST_OF_LINE, Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_hints
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ScalarNode, SequenceNode

MAX_NODES = 1_000_000

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE = "tag:yaml.org,2002:"
_TEXT_TAGS = ("!", f"{_CORE}str")
_OTHER_TAGS = tuple(_CORE + name for name in ("int", "float", "bool", "null", "map", "seq", "merge"))
_STARTS = (yaml.MappingStartEvent, yaml.SequenceStartEvent)
_ENDS = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


class YamlError(ScoutError):
    """Carries the code, location, message and hint of a problem that ends the reading."""


def build(text: str, file: str, report: Report) -> Node | None:
    """The file's one document, or None if it has none. Raises `YamlError`."""
    try:
        if len(text) > MAX_NODES:
            _count_nodes(text, file)
        return _Builder(file, report, suspect=not text.isascii() or "\\" in text).build(text)
    except yaml.YAMLError as error:
        raise YamlError(*yaml_hints.explain(error, text, file)) from None


def _count_nodes(text: str, file: str) -> None:
    """Refuses a huge file sooner than building it could."""
    count, scalar = 0, yaml.ScalarEvent
    sizes: dict[str | None, int] = {}
    started: list[tuple[str | None, int]] = []
    for event in iter(_Parser(text).get_event, None):
        if type(event) is scalar:
            count += 1
        elif type(event) in _STARTS:
            started.append((event.anchor, count))
            count += 1
            if len(started) > MAX_NESTING:
                return  # Building it stops here too, and says why.
        elif type(event) in _ENDS:
            anchor, before = started.pop()
            sizes[anchor] = count - before
        elif type(event) is yaml.AliasEvent:
            count += sizes.get(event.anchor, 1)
        if count > MAX_NODES:
            raise _too_many_nodes(Location(file, event.start_mark.line + 1))


def _too_many_nodes(where: Location) -> YamlError:
    message = "this file has more than 1,000,000 nodes once its aliases are expanded"
    return YamlError("limit", where, message, "use fewer aliases, or keep bulk data in a file of its own")


@dataclass(slots=True)
class _Open:
    """A mapping or list whose end has not come yet."""

    node: MappingNode | SequenceNode
    anchor: str | None
    nodes_before: int
    height: int = 1
    key: ScalarNode | None = None
    merges: list[Node] = field(default_factory=list)


class _Builder:
    def __init__(self, file: str, report: Report, suspect: bool) -> None:
        self._file = file
        self._report = report
        self._suspect = suspect
        self._open: list[_Open] = []
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # The node, its size and its height.
        self._nodes = 0
        self._root: Node | None = None
        self._lines: list[str] = []

    def build(self, text: str) -> Node | None:
        self._lines = text.split("\n") if self._suspect else []
        next_event = _Parser(text).get_event
        while (event := next_event()) is not None:
            kind = type(event)
            if kind is yaml.ScalarEvent:
                self._scalar(event)
            elif kind in _STARTS:
                self._start(event)
            elif kind in _ENDS:
                self._end()
            elif kind is yaml.AliasEvent:
                self._alias(event)
        return self._root

    def _where(self, event: Any) -> Location:
        start, end = event.start_mark, event.end_mark
        length = end.column - start.column if end.line == start.line else REST_OF_LINE
        return Location(self._file, start.line + 1, start.column + 1, length or 1)

    def _scalar(self, event: Any) -> None:
        node = ScalarNode(event.value, self._where(event), "quoted" if event.style else "plain")
        if event.tag:
            self._check_tag(event, node.where)
            node.style = "quoted" if event.tag in _TEXT_TAGS else "plain"
        if self._suspect and node.text:
            line = self._lines[min(node.where.line, len(self._lines)) - 1]
            yaml_hints.check_scalar(node, event.style, line, self._report)
        self._nodes += 1
        if event.anchor:
            self._anchors[event.anchor] = node, 1, 0
        self._add(node, 0)

    def _start(self, event: Any) -> None:
        where = self._where(event)._replace(length=1)
        if event.tag:
            self._check_tag(event, where)
        self._check_depth(1, where)
        node = MappingNode(where) if type(event) is yaml.MappingStartEvent else SequenceNode([], where)
        self._open.append(_Open(node, event.anchor, self._nodes))
        self._nodes += 1

    def _end(self) -> None:
        done = self._open.pop()
        node = self._merged(done.node, done.merges) if isinstance(done.node, MappingNode) else done.node
        if done.anchor:
            self._anchors[done.anchor] = node, self._nodes - done.nodes_before, done.height
        self._add(node, done.height)

    def _alias(self, event: Any) -> None:
        where = self._where(event)
        if event.anchor not in self._anchors:
            hint = "define it above with &name; if this is text that starts with *, put it in quotes"
            raise YamlError("syntax", where, "this alias has no finished anchor before it", hint)
        node, size, height = self._anchors[event.anchor]
        self._nodes += size
        if self._nodes > MAX_NODES:
            raise _too_many_nodes(where)
        self._check_depth(height, where)
        self._add(node, height)

    def _add(self, node: Node, height: int) -> None:
        if not self._open:
            self._set_root(node)
            return
        parent = self._open[-1]
        if height >= parent.height:
            parent.height = height + 1
        mapping, key = parent.node, parent.key
        if isinstance(mapping, SequenceNode):
            mapping.items.append(node)
        elif key is not None:
            parent.key = None
            if key.text == "<<" and key.style == "plain":
                parent.merges += node.items if isinstance(node, SequenceNode) else [node]
            elif key.text in mapping.entries:
                message = f"'{key.text}' is set twice"
                hint = f"it is also on line {mapping.where_key(key.text).line}; keep one of them"
                self._report.error("duplicate-key", key.where, message, hint)
            else:
                mapping.entries[key.text], mapping.keys[key.text] = node, key
        elif isinstance(node, ScalarNode):
            parent.key = node
        else:
            hint = "if this is text that starts with { or [, put it in quotes"
            raise YamlError("syntax", node.where, "a key must be text, not a list or mapping", hint)

    def _set_root(self, node: Node) -> None:
        if isinstance(node, ScalarNode) and not node.text:
            return  # A lone `---` before or after the content.
        if self._root is not None:
            message = "this file has several YAML documents, and a second one starts here"
            hint = "remove the '---' above, or move the rest to a file of its own"
            raise YamlError("several-documents", node.where, message, hint)
        self._root = node

    def _merged(self, mapping: MappingNode, merges: list[Node]) -> MappingNode:
        if not merges:
            return mapping
        merged = MappingNode(mapping.where)
        for source in [*reversed(merges), mapping]:
            if not isinstance(source, MappingNode):
                raise YamlError("syntax", source.where, "'<<' merges mappings only", "write <<: *name")
            merged.entries |= source.entries
            merged.keys |= source.keys
        return merged

    def _check_depth(self, height: int, where: Location) -> None:
        if len(self._open) + height > MAX_NESTING:
            raise YamlError(*yaml_hints.too_deep(where))

    def _check_tag(self, event: Any, where: Location) -> None:
        if event.tag not in _TEXT_TAGS + _OTHER_TAGS:
            hint = "objects come from beans; if this is text that starts with !, put it in quotes"
            raise YamlError("yaml-tag", where, "this YAML tag is not supported", hint)

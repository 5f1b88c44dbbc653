"""Builds a tree of nodes from the YAML parser's events, keeping the text and location of each value."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import yaml

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import REST_OF_LINE, Location, suggest
from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_hints
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ScalarNode, SequenceNode

MAX_NODES = 1_000_000

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE_TAG_PREFIX = "tag:yaml.org,2002:"
_TEXT_TAGS = ("!", f"{_CORE_TAG_PREFIX}str")
_OTHER_TAGS = tuple(
    _CORE_TAG_PREFIX + name for name in ("int", "float", "bool", "null", "map", "seq", "merge")
)
_START_EVENTS = (yaml.MappingStartEvent, yaml.SequenceStartEvent)
_END_EVENTS = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


class YamlError(ScoutError):
    """A problem that stops the parsing of a file. Its `args` are the code, location, message and hint."""

    noticed_at = 0  # The line at which the parser gave up, if the location is another.


def build(text: str, file: str, report: Report) -> Node | None:
    """Parse the file's only document, and return its root node, or None if the file is empty.

    Raises:
        YamlError: The file is not valid YAML, uses an unsupported feature, or exceeds a limit.
    """
    try:
        if len(text) > MAX_NODES:
            _check_node_count(text, file)
        # Each typing mistake in a scalar involves a backslash, a `#` or a character outside ASCII.
        check_scalars = not text.isascii() or "\\" in text or bool(yaml_hints.TIGHT_COMMENT.search(text))
        return _NodeBuilder(file, report, check_scalars).build(text)
    except yaml.YAMLError as error:
        failure = YamlError(*yaml_hints.explain(error, text, file))
        if mark := getattr(error, "problem_mark", None):
            failure.noticed_at = max(mark.line + 1, failure.args[1].line)
        raise failure from None


def parses(text: str) -> bool:
    """Return whether the syntax is valid. This is much faster than building the nodes."""
    try:
        deque(iter(_Parser(text).get_event, None), maxlen=0)
    except yaml.YAMLError:
        return False
    return True


def _check_node_count(text: str, file: str) -> None:
    """Raise `YamlError` if the file has too many nodes. Counting them is faster than building them."""
    count = 0
    scalar_event = yaml.ScalarEvent
    anchor_sizes: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in iter(_Parser(text).get_event, None):
        if type(event) is scalar_event:
            count += 1
        elif type(event) in _START_EVENTS:
            open_collections.append((event.anchor, count))
            count += 1
            if len(open_collections) > MAX_NESTING:
                return  # The builder stops here too, and reports the depth.
        elif type(event) in _END_EVENTS:
            anchor, count_before = open_collections.pop()
            anchor_sizes[anchor] = count - count_before
        elif type(event) is yaml.AliasEvent:
            count += anchor_sizes.get(event.anchor, 1)
        if count > MAX_NODES:
            raise _too_many_nodes(Location(file, event.start_mark.line + 1))


def _too_many_nodes(where: Location) -> YamlError:
    message = "this file has more than 1,000,000 nodes once its aliases are expanded"
    return YamlError("limit", where, message, "use fewer aliases, or keep bulk data in a file of its own")


@dataclass(slots=True)
class _OpenCollection:
    """A mapping or list whose end event has not arrived yet.

    Attributes:
        nodes_before: The number of nodes in the file before this one.
        height: The levels of nesting in it so far, itself included.
        key: In a mapping, the key that is waiting for its value.
        merges: The values of its `<<` keys.
    """

    node: MappingNode | SequenceNode
    anchor: str | None
    nodes_before: int
    height: int = 1
    key: ScalarNode | None = None
    merges: list[Node] = field(default_factory=list)


class _NodeBuilder:
    """Builds the nodes of one file from parser events, and enforces the limits on size and depth.

    If `check_scalars` is true, each scalar is also checked for typing mistakes.
    """

    def __init__(self, file: str, report: Report, check_scalars: bool) -> None:
        self._file = file
        self._report = report
        self._check_scalars = check_scalars
        self._open_collections: list[_OpenCollection] = []
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # The node, its size and its height.
        self._node_count = 0
        self._root: Node | None = None
        self._text = ""
        self._lines: list[str] = []

    def build(self, text: str) -> Node | None:
        self._text = text
        self._lines = text.split("\n") if self._check_scalars else []
        next_event = _Parser(text).get_event
        while (event := next_event()) is not None:
            event_type = type(event)
            if event_type is yaml.ScalarEvent:
                self._on_scalar(event)
            elif event_type in _START_EVENTS:
                self._on_start(event)
            elif event_type in _END_EVENTS:
                self._on_end()
            elif event_type is yaml.AliasEvent:
                self._on_alias(event)
        return self._root

    def _where(self, event: Any) -> Location:
        start, end = event.start_mark, event.end_mark
        length = end.column - start.column if end.line == start.line else REST_OF_LINE
        return Location(self._file, start.line + 1, start.column + 1, length or 1)

    def _on_scalar(self, event: Any) -> None:
        node = ScalarNode(event.value, self._where(event), "quoted" if event.style else "plain")
        if event.tag:
            self._check_tag(event, node.where)
            node.style = "quoted" if event.tag in _TEXT_TAGS else "plain"
        if self._check_scalars and node.text:
            line = self._lines[min(node.where.line, len(self._lines)) - 1]
            yaml_hints.check_scalar(node, event.style, line, self._report)
        if node.where.length == REST_OF_LINE and not event.style and " - " in node.text:
            self._check_joined_items(node)
        if self._check_scalars and not event.style and self._open_collections:
            line = self._lines[min(node.where.line, len(self._lines)) - 1]
            yaml_hints.check_comment(node, line, self._report)
        self._node_count += 1
        if event.anchor:
            self._anchors[event.anchor] = node, 1, 0
        self._add(node, 0)

    def _check_joined_items(self, node: ScalarNode) -> None:
        """Warn of an item of a list that has swallowed the next, whose dash is further to the right."""
        if not self._open_collections or not isinstance(self._open_collections[-1].node, SequenceNode):
            return
        self._lines = self._lines or self._text.split("\n")
        lines = self._lines[node.where.line - 1 : node.where.line + 1]
        if len(lines) == 2 and all(line.lstrip().startswith("- ") for line in lines):
            from scoutdi.diagnostics.slips import explain_slip

            if slip := explain_slip(self._lines, node.where):
                where, hint = slip
                # The item may be a secret, and no node has its place.
                item_column = self._lines[where.line - 1].index("- ") + len("- ") + 1
                self._report.redact(where._replace(column=item_column, length=REST_OF_LINE))
                self._report.warning(
                    "syntax", where, "two items of a list are read as one", hint, suspect=True
                )
                self._report.mute([node.where])

    def _on_start(self, event: Any) -> None:
        where = self._where(event)._replace(length=1)
        if event.tag:
            self._check_tag(event, where)
        self._check_depth(1, where)
        node = MappingNode(where) if type(event) is yaml.MappingStartEvent else SequenceNode([], where)
        self._open_collections.append(_OpenCollection(node, event.anchor, self._node_count))
        self._node_count += 1

    def _on_end(self) -> None:
        closed = self._open_collections.pop()
        node = closed.node
        if isinstance(node, MappingNode):
            node = self._apply_merge_keys(node, closed.merges)
        if closed.anchor:
            self._anchors[closed.anchor] = node, self._node_count - closed.nodes_before, closed.height
        self._add(node, closed.height)

    def _on_alias(self, event: Any) -> None:
        where = self._where(event)
        if event.anchor not in self._anchors:
            hint = "define it above with &name; if this is text that starts with *, put it in quotes"
            hint = suggest(event.anchor, self._anchors, hint)
            raise YamlError("syntax", where, "this alias has no finished anchor before it", hint)
        node, size, height = self._anchors[event.anchor]
        self._node_count += size
        if self._node_count > MAX_NODES:
            raise _too_many_nodes(where)
        self._check_depth(height, where)
        self._add(node, height)

    def _add(self, node: Node, height: int) -> None:
        """Add a finished node to the innermost open collection, as an item, a key or a value."""
        if not self._open_collections:
            self._set_root(node)
            return
        parent = self._open_collections[-1]
        if height >= parent.height:
            parent.height = height + 1
        collection, key = parent.node, parent.key
        if isinstance(collection, SequenceNode):
            collection.items.append(node)
        elif key is not None:
            parent.key = None
            if key.text == "<<" and key.style == "plain":
                parent.merges += node.items if isinstance(node, SequenceNode) else [node]
            elif key.text in collection.entries:
                message = f"'{key.text}' is set twice"
                hint = f"it is also on line {collection.key_location(key.text).line}; keep one of them"
                if isinstance(node, MappingNode):
                    is_section = len(self._open_collections) == 1
                    hint += (
                        ", with the entries of both" if is_section else ", or rename one if both are meant"
                    )
                self._report.error("duplicate-key", key.where, message, hint)
            else:
                collection.entries[key.text], collection.keys[key.text] = node, key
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

    def _apply_merge_keys(self, mapping: MappingNode, merges: list[Node]) -> MappingNode:
        """Return `mapping` with the entries that its `<<` keys merge in. Its own entries win."""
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
        if len(self._open_collections) + height > MAX_NESTING:
            raise YamlError(*yaml_hints.too_deep(where))

    def _check_tag(self, event: Any, where: Location) -> None:
        if event.tag not in _TEXT_TAGS + _OTHER_TAGS:
            hint = "objects come from beans; if this is text that starts with !, put it in quotes"
            raise YamlError("yaml-tag", where, "this YAML tag is not supported", hint)

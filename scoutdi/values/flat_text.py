"""Parses flat text, such as an environment variable, into a list or a mapping."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal

from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ScalarNode, SequenceNode, from_python

# The patterns are compiled on first use, since few apps have such text.
_BRACKETED_HOST = r"\[[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*\]"  # An IPv6 address, not a JSON list.
_QUOTED = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
# A quote counts only where a value can start, so that an apostrophe is ordinary text.
_STRUCTURE = rf"(?:^|(?<=[,:\[{{(]))\s*+(?:{_QUOTED})|[\[\]{{}}(),]"
# In a Content Security Policy, the quotes are part of these keywords.
_POLICY_KEYWORD = r"'(self|none|strict-dynamic|report-sample|(wasm-)?unsafe-.+|nonce-.+|sha\d+-.+)'"
_COMMENT_STARTS = ("//", "/*", "#")
_BRACKET_PAIRS = {"[": "]", "{": "}", "(": ")"}


def parse_flat_collection(
    node: Node, opening: Literal["[", "{"], *, typed: bool = False, of_lists: bool = False
) -> Node:
    """Parse flat text into a list (`[`) or a mapping (`{`). Any other node is returned as it is.

    The text is JSON, or Python's spelling of the same. A list may also be items separated by commas.

    Args:
        node: The node to parse.
        opening: The bracket of the collection that is needed.
        typed: If true, a number in JSON is what it would be in a YAML file, and not flat text.
        of_lists: Whether the items are lists themselves, so that `(1, 2)` is one item.
    """
    if not isinstance(node, ScalarNode) or node.style != "flat":
        return node
    text = node.text.strip()
    if text.startswith(_COMMENT_STARTS):
        with suppress(ConversionError):
            parsed = _parse_structure(node, typed)
            if isinstance(parsed, SequenceNode if opening == "[" else MappingNode):
                return parsed
    if text.startswith(opening) and not re.match(_BRACKETED_HOST, text):
        try:
            return _parse_structure(node, typed)
        except ConversionError:
            items = _split_items(text)
            if opening == "{" or len(items) < 2 or not all(item.endswith("]") for item in items):
                raise
    if opening == "{" and text[1:2] == "{" and text[0] == text[-1] in "\"'":
        raise ConversionError.of(node, "its quotes are part of the value here", "remove the outer quotes")
    if opening == "{":
        return node if text else MappingNode(node.where)
    if text.startswith(('{"', "{'")) and _outer_commas(text) is None:
        _parse_structure(node, typed)  # Its brackets do not pair up, so this says what is missing.
    return SequenceNode(_item_nodes(node, _split_items(_without_tuple(text, of_lists)), typed), node.where)


def parse_json_value(node: ScalarNode) -> Node:
    """Return flat text as the number, boolean, null, list or map that it is in JSON, or else as it is."""
    text = node.text.strip()
    if text in ("NaN", "Infinity", "-Infinity"):
        return node
    with suppress(ValueError, ConversionError):
        return _load(text, node, typed=True)
    if text.startswith(("[", "{", *_COMMENT_STARTS)):
        from scoutdi.values.json_syntax import without_comments

        with suppress(ValueError, ConversionError):
            parsed = _load(without_comments(text), node, typed=True)
            if isinstance(parsed, (SequenceNode, MappingNode)):
                return parsed
    return node


def with_whole_tuples(node: SequenceNode) -> SequenceNode:
    """Join the items that YAML has cut from a tuple: it reads `[(1, 2)]` as the texts `(1` and `2)`."""
    items: list[Node] = []
    start = None  # The position in `items` of the piece that opens a tuple.
    for item in node.items:
        items.append(item)
        if not isinstance(item, ScalarNode) or item.style == "flat":
            start = None
        elif item.style == "plain" and item.text.startswith("(") and ")" not in item.text:
            start = len(items) - 1
        elif start is not None and item.text.endswith(")") and item.where.line == items[start].where.line:
            text = ", ".join(piece.text for piece in items[start:] if isinstance(piece, ScalarNode))
            items[start:], start = [ScalarNode(text, items[start].where, "flat")], None
    return SequenceNode(items, node.where)


def is_in_quotes(text: str) -> bool:
    """Return whether the text is one quoted string, whose quotes have no meaning of their own."""
    return bool(re.fullmatch(_QUOTED, text, re.DOTALL)) and not re.fullmatch(_POLICY_KEYWORD, text)


def _parse_structure(node: ScalarNode, typed: bool) -> Node:
    with suppress(ValueError):
        return _load(node.text, node, typed)
    from scoutdi.values import json_syntax

    rewritten = json_syntax.as_json(node.text)
    with suppress(ValueError):
        return _load(rewritten, node, typed)
    example = '{"name": "value"}' if rewritten.startswith("{") else '["a", "b"], or a, b'
    message, hint = "it is not valid JSON", f"write it like {example}"
    if mistake := json_syntax.find_mistake(rewritten):
        message += f": {mistake.message.replace('this ', 'a ', 1)}"
        hint = f"{mistake.hint.replace('this ', 'each ', 1)}; {hint}"
    raise ConversionError.of(node, message, hint)


def _load(text: str, node: ScalarNode, typed: bool) -> Node:
    """Return the nodes for JSON text. Raise `ValueError` if it is not JSON."""
    number = partial(ScalarNode, where=node.where, secret=node.secret) if typed else str
    with suppress(RecursionError):
        data = json.loads(text, parse_float=number, parse_int=number)
        if _nesting_depth(data) <= MAX_NESTING:
            return from_python(data, node.where, "flat", node.secret)
    raise ConversionError.of(node, "its nesting is deeper than 64 levels, the limit", "flatten the data")


def _nesting_depth(data: object) -> int:
    if isinstance(data, dict):
        return 1 + max(map(_nesting_depth, data.values()), default=0)
    if isinstance(data, list):
        return 1 + max(map(_nesting_depth, data), default=0)
    return 0


def _split_items(text: str) -> list[str]:
    """Split the text at each comma that is outside quotes and brackets. Blank items are left out."""
    commas = _outer_commas(text) if re.search(r"""["'\[{(]""", text) else None
    if commas is None:
        items = text.split(",")
    else:
        items = [text[start + 1 : end] for start, end in zip([-1, *commas], [*commas, None], strict=True)]
    return [item.strip() for item in items if item.strip()]


def _outer_commas(text: str) -> list[int] | None:
    """Return the offsets of the commas outside quotes and brackets. None if the brackets do not pair up."""
    commas = []
    closers: list[str] = []
    for match in re.finditer(_STRUCTURE, text, re.DOTALL):
        mark = match[0]
        if mark in _BRACKET_PAIRS:
            closers.append(_BRACKET_PAIRS[mark])
        elif mark in _BRACKET_PAIRS.values():
            if not closers or closers.pop() != mark:
                return None
        elif mark == "," and not closers:
            commas.append(match.start())
    return None if closers else commas


def _without_tuple(text: str, of_lists: bool) -> str:
    """Return the inside of a tuple such as `(1, 2)`, or of a set of quoted texts. Other text stays."""
    if text[:1] + text[-1:] not in ("()", "{}"):
        return text
    inside = text[1:-1].strip()
    commas = _outer_commas(inside)
    if text[0] == "{":
        is_collection = bool(commas) and all(map(is_in_quotes, _split_items(inside)))
    elif of_lists:
        is_collection = commas is not None and inside[:1] in ("(", "[", "")
    else:
        is_collection = bool(commas) or not inside
    if not is_collection:
        return text
    from scoutdi.values.json_syntax import without_comments

    return without_comments(inside) if "\n" in inside else inside


def _item_nodes(node: ScalarNode, items: list[str], typed: bool) -> list[Node]:
    """Return the nodes for the items. Quotes are syntax if they guard a comma, or all items have them."""
    quoted = {item for item in items if item[0] in "\"'" and is_in_quotes(item)}
    is_one_word = len(items) == 1 and items[0] == node.text.strip()
    if not any("," in item for item in quoted) and (is_one_word or quoted != set(items)):
        quoted = set()
    nodes: list[Node] = []
    for item in items:
        if item in quoted:
            text = re.sub(r"""\\(["'\\])""", r"\1", item[1:-1])
            nodes.append(replace(node, text=text, style="quoted" if typed else "flat"))
        else:
            nodes.append(parse_json_value(replace(node, text=item)) if typed else replace(node, text=item))
    return nodes

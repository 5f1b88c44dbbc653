"""Parses a TOML file into nodes."""

import math
import tomllib
from typing import Any

from scoutdi.config.toml_layout import TomlLayout, TomlPath, as_toml_1_0, toml_tokens
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation, Report
from scoutdi.manifest.yaml_hints import QUOTED_DRIVE, WINDOWS_PATH_PROBLEM, too_deep
from scoutdi.values.convert import text_of
from scoutdi.values.nodes import MAX_NESTING, MappingNode, Node, ObjectNode, ScalarNode, SequenceNode
from scoutdi.values.tokens import TextToken


def read_toml(text: str, file: str, report: Report) -> MappingNode | None:
    """Parse a file of TOML 1.0 or 1.1. If it cannot be parsed, report that and return None."""
    tokens = toml_tokens(text)
    try:
        if any(map(_is_too_deep, tokens)):
            raise RecursionError
        data = _parse(text)
        layout = TomlLayout(text, tokens, file)
        mapping = _node(data, (), layout, Location(file, 1))
    except RecursionError:
        report.error(*too_deep(Location(file, 1)))
        return None
    except ValueError as error:
        from scoutdi.config.toml_hints import explain_toml_error

        report.error(*explain_toml_error(str(error), text, file))
        return None
    for token in layout.strings:
        if QUOTED_DRIVE.match(token.text):
            code, message, hint = WINDOWS_PATH_PROBLEM
            hint += '; if the escape is meant, use """'
            report.explain(Explanation(code, layout.locate(token), message, hint))
    assert isinstance(mapping, MappingNode)
    return mapping


def _is_too_deep(token: TextToken) -> bool:
    """Return whether it is a long dotted key, for which tomllib takes quadratic time and memory."""
    return token.kind == "word" and token.text.count(".") >= MAX_NESTING


def _parse(text: str) -> dict[str, Any]:
    def keep_text(literal: str) -> ScalarNode:
        """Keep a float's text, so that `1.10` does not become `1.1`."""
        return ScalarNode(literal.replace("_", ""), Location(""))

    try:
        return tomllib.loads(text, parse_float=keep_text)
    except ValueError:
        return tomllib.loads(as_toml_1_0(text), parse_float=keep_text)


def _node(value: Any, path: TomlPath, layout: TomlLayout, where: Location) -> Node:
    """Convert a parsed TOML value to a node. Raise `RecursionError` if it is nested too deeply."""
    if len(path) > MAX_NESTING:
        raise RecursionError
    where = layout.values.get(path) or layout.keys.get(path, where)
    if isinstance(value, list):
        items = [_node(item, (*path, index), layout, where) for index, item in enumerate(value)]
        return SequenceNode(items, where)
    if isinstance(value, dict):
        mapping = MappingNode(where)
        for key, item in value.items():
            mapping.put(key, _node(item, (*path, key), layout, where), layout.keys.get((*path, key), where))
        return mapping
    if not isinstance(value, ScalarNode):
        return ScalarNode(text_of(value), where, "quoted" if isinstance(value, str) else "plain")
    if math.isfinite(float(value.text)):
        return ScalarNode(value.text, where)
    return ObjectNode(float(value.text), where, value.text)

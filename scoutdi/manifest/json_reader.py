"""Reads a JSON file, which may have comments, and explains its mistakes in JSON's own terms."""

import json
import re

from scoutdi.diagnostics.problems import Location, location_at
from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_nodes
from scoutdi.values.nodes import MappingNode, Node

# What JSON allows in a string and YAML does not: a surrogate pair, and some unprintable characters.
_NOT_YAML = re.compile(
    r"\\\\|\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})|([\x7f-\x9f\u2028\u2029\ufffe\uffff])", re.IGNORECASE
)
_KEY_BEFORE_LINE_BREAK = re.compile(r'"( *\n\s*):')


def read_json(text: str, file: str, report: Report) -> MappingNode | None:
    """Parse a file that must hold an object. If it cannot be parsed, report that and return None.

    The YAML parser builds the nodes, since it knows their positions. What only it accepts gets a warning.
    """
    mistake = None
    if not _is_json(text):
        from scoutdi.values.json_syntax import find_mistake, without_comments

        mistake = find_mistake(text)
        if mistake is None or without_comments(text).lstrip().startswith(("{", "[")):
            text = without_comments(text)
    root: Node | None = None
    failure = None
    try:
        if mistake is None or not mistake.changes_data:
            root = yaml_nodes.build(_as_yaml(text), file, report)
    except yaml_nodes.YamlError as error:
        failure = error.args
    if mistake and (failure is None or failure[0] != "limit"):
        where = location_at(text, mistake.offset, file)
        if isinstance(root, MappingNode):
            if where.line not in report.lines_with_problems(file):
                report.warning("syntax", where, f"this is not strict JSON: {mistake.message}", mistake.hint)
            return root
        report.error(mistake.code, where, f"invalid JSON: {mistake.message}", mistake.hint)
    elif failure:
        code, where, message, hint = failure
        if code != "limit":
            message, hint = "this JSON cannot be read", "shorten the key, or remove the unusual character"
        report.error(code, where, message, hint)
    elif root is None or isinstance(root, MappingNode):
        return root or MappingNode(Location(file, 1))
    else:
        report.error("wrong-type", root.where, "this file must hold an object", 'write {"key": "value"}')
    return None


def _is_json(text: str) -> bool:
    try:
        json.loads(text, parse_int=str)
    except (ValueError, RecursionError):
        return False
    return True


def _as_yaml(text: str) -> str:
    """Rewrite what JSON allows and YAML does not, and keep every line's number."""
    return _NOT_YAML.sub(_yaml_escape, _KEY_BEFORE_LINE_BREAK.sub(r'":\1', text.replace("\t", " ")))


def _yaml_escape(match: re.Match[str]) -> str:
    """Return one YAML escape for a surrogate pair or a character. Leave an escaped backslash as it is."""
    if match[3]:
        return f"\\u{ord(match[3]):04x}"
    if not match[1]:
        return match[0]
    high_bits = int(match[1], 16) & 0x3FF
    low_bits = int(match[2], 16) & 0x3FF
    return f"\\U{0x10000 + (high_bits << 10) + low_bits:08x}"

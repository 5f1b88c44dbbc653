"""`read_yaml`, the entry point for YAML and JSON files: parses one and reports its errors."""

import re

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest import yaml_hints
from scoutdi.values.nodes import MappingNode

_SURROGATE_PAIR = re.compile(r"\\\\|\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", re.IGNORECASE)


def read_yaml(text: str, file: str, report: Report) -> MappingNode | None:
    """Parse a file that must hold a mapping. If it cannot be parsed, report that and return None."""
    from scoutdi.manifest import yaml_nodes

    # Tabs and surrogate pairs are the two things that JSON allows and the YAML parser does not.
    if file.lower().endswith(".json"):
        text = _SURROGATE_PAIR.sub(_join_surrogate_pair, text.replace("\t", " "))
    try:
        root = yaml_nodes.build(text, file, report)
    except yaml_nodes.YamlError as error:
        report.error(*error.args)
        return None
    if root is None:
        return MappingNode(Location(file, 1))
    if isinstance(root, MappingNode):
        return root
    report.error(*yaml_hints.not_a_mapping(root, text))
    return None


def _join_surrogate_pair(match: re.Match[str]) -> str:
    """Rewrite a JSON surrogate pair as one YAML escape. Leave an escaped backslash as it is."""
    if not match[1]:
        return match[0]
    high_bits = int(match[1], 16) & 0x3FF
    low_bits = int(match[2], 16) & 0x3FF
    code_point = 0x10000 + (high_bits << 10) + low_bits
    return f"\\U{code_point:08x}"

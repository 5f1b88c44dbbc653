"""Marks the manifest values that may be secret, so that file excerpts in error messages mask them.

It works on files that have not been validated, so it allows for misspelt and misplaced keys.
"""

import re
from collections.abc import Iterable

from scoutdi.diagnostics.problems import REST_OF_LINE, Location, closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.merging import entries_with_prefix
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, dotted_leaves, is_null, leaves

# The keys of a property declaration that never contain its value.
_HARMLESS_KEYS = ("type", "of", "description", "optional", "secret", "aliases", "min", "max")
_VALUE_START = re.compile(r"""\s*(["']?[\w.-]+["']?\s*: )?""")


def redact(node: Node, report: Report) -> None:
    """Mask every value in `node`, and every key without a value, since that key may be a misplaced value."""
    for leaf in leaves(node):
        report.redact(leaf.where)
    if isinstance(node, MappingNode):
        for key, value in node.entries.items():
            if is_null(value):
                report.redact(node.key_location(key))


def may_be_a_value(key: str, value: Node, known_keys: Iterable[str]) -> bool:
    """Return whether an unknown key may be a value, perhaps a secret, that a typo cut off from its key."""
    is_empty = is_null(value) or (isinstance(value, ScalarNode) and not value.text.strip("= "))
    return is_empty and (":" in key or not closest_match(key, known_keys))


def redact_secrets(manifests: Iterable[MappingNode], report: Report) -> None:
    """Mask the defaults and the values of secret properties, in all manifest files and their profiles."""
    layers: list[MappingNode] = []
    for manifest in manifests:
        layers.append(manifest)
        layers.extend(profile for _, profile in manifest.mapping("profiles").mappings())
    configs = [layer.mapping("config") for layer in layers]
    declarations = [item for config in configs for item in config.mapping("properties").entries.items()]
    secret_keys = {
        key for key, node in declarations if isinstance(node, MappingNode) and _may_be_secret(node)
    }
    # A bean's parameter may be a secret too. Under `values`, it is masked once the bean is imported.
    if not secret_keys and not any(map(entries_with_prefix, layers)):
        return
    for key, node in declarations:
        if key in secret_keys:
            values = node.entries.items() if isinstance(node, MappingNode) else [("default", node)]
            for name, value in values:
                if name not in _HARMLESS_KEYS:
                    redact(value, report)
    public_keys = {key for key, _ in declarations} - secret_keys
    for config in configs:
        # Mask all but the public keys, in every section: `values` or a secret's key may be misspelt.
        for section, mapping in config.mappings():
            if section == "properties" or (section == "values" and not secret_keys):
                continue
            for key, _, node in dotted_leaves(mapping):
                if key not in public_keys:
                    redact(node, report)


def _may_be_secret(declaration: MappingNode) -> bool:
    """Return whether a property declaration may be that of a secret.

    A model type counts, because it may have secret fields. So does a misspelling of the key `secret`.
    """
    for type_node in (declaration.get("type"), declaration.get("of")):
        name = type_node.text.strip() if isinstance(type_node, ScalarNode) else ""
        if "secret" in name.lower() or (":" in name and not name.startswith("pydantic:")):
            return True
    key = "secret" if "secret" in declaration else closest_match("secret", declaration.entries)
    flag = declaration.get(key or "")
    return isinstance(flag, ScalarNode) and flag.text.lower() not in ("false", "no", "off", "0")


def redact_unparsed(text: str, file: str, report: Report) -> None:
    """Mask the value on each line that has a problem and may set a property.

    This is for a file that could not be parsed, so it goes by the text alone.
    """
    lines = text.split("\n")
    for line_number in report.lines_with_problems(file):
        if not 0 < line_number <= len(lines):
            continue
        line = lines[line_number - 1]
        context = " ".join(with_parent_lines(lines[:line_number]))
        is_under_values = re.search(r"\bvalues\b", context)
        if is_under_values or ("secret" in text and re.search(r"\b(properties|x-)", context)):
            key_match = _VALUE_START.match(line)
            value_start = key_match.end() if key_match else 0
            report.redact(Location(file, line_number, value_start + 1, REST_OF_LINE))


def with_parent_lines(lines: list[str]) -> list[str]:
    """Return the last line, and the lines that it may be nested under.

    The last line's own indentation is ignored, because it may be the mistake.
    """
    selected = [lines[-1]]
    indent = None
    for line in reversed(lines[:-1]):
        line_indent = len(line) - len(line.lstrip())
        has_content = line.strip() and not line.lstrip().startswith("#")
        if has_content and (indent is None or line_indent < indent):
            selected.append(line)
            indent = line_indent
    return selected

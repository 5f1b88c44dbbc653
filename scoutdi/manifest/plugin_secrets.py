"""Masks the passwords, secrets, tokens and URL credentials in plugins' sections, though none is declared."""

import re
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from scoutdi.diagnostics.problems import REST_OF_LINE, Location, closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.redaction import redact, with_parent_lines
from scoutdi.manifest.schema_shapes import core_keys, layers_of, plugin_keys
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null, leaves
from scoutdi.values.placeholders import Variables, has_placeholder
from scoutdi.values.reader import ValueReader

_NAMES = ("password", "passwd", "passphrase", "secret", "secretkey", "token", "apikey", "authorization")
# Under such a key, as in `use_token: true`, these switch something and would garble every other use.
_SWITCHES = ("true", "false")
# The patterns are loose, since a malformed URL can hold a password too.
_IN_URL = (
    r"://[^:/\s]*:(.+)@",
    r"(?i)https?://([^:/@\s]+):?@",  # A user without a password is a token there.
    r"^(?!mailto:|\S*://)\S*:([^:/\s]+)@",  # The scheme is missing.
    r"(?i)(?:^|[?&;\s])(?:\w*(?:password|passwd|pwd|secret|token)|api_?key)=([^&;\s]+)",
)


def mask_written(manifests: Iterable[MappingNode], report: Report) -> None:
    """Mask what the files spell out, in every profile, and under keys that may be misspelt."""
    for manifest in manifests:
        for layer in layers_of(manifest):
            for is_secret, node in _values(layer):
                if isinstance(node, MappingNode):
                    redact(node, report)
                for text in _secrets_in(node, is_secret):
                    if "${" not in text:
                        redact(node, report)
                        report.secrets.add(text)
                    elif not re.fullmatch(r"\$\{[^:{}]*\}", text):  # It has a fallback, or a written part.
                        redact(node, report)


def mask_unparsed(text: str, file: str, report: Report) -> None:
    """Mask what follows a secret's key on each line with a problem, unless it is in a section of the core."""
    lines = text.split("\n")
    for number in report.lines_with_problems(file):
        if not 0 < number <= len(lines):
            continue
        if with_parent_lines(lines[:number])[-1].partition(":")[0] in core_keys() - {"profiles"}:
            continue
        keys = re.finditer(r"""([\w-]+)["']?\s*[:=]\s*""", lines[number - 1])
        if key := next((key for key in keys if _names_a_secret(key[1])), None):
            report.redact(Location(file, number, key.end() + 1, REST_OF_LINE))


def mask_expanded(root: MappingNode, variables: Variables, report: Report) -> None:
    """Mask what the merged manifest has, with what its placeholders give and its extensions have added."""
    reader = ValueReader(Report(), variables)  # Whoever uses a value reports its problems.
    for is_secret, node in _values(root):
        if expanded := reader.expanded(node) if has_placeholder(node) else node:
            for text in _secrets_in(expanded, is_secret):
                report.secrets.add(text)


def _values(layer: MappingNode) -> Iterator[tuple[bool, Node]]:
    """Yield each scalar in the plugins' sections, and whether its key names a secret."""
    pending = [(False, layer[key]) for key in plugin_keys(layer)]
    while pending:
        is_secret, node = pending.pop()
        if isinstance(node, MappingNode) and is_secret and all(map(is_null, node.entries.values())):
            yield True, node  # YAML reads an unquoted `{text}` as a key without a value.
        elif isinstance(node, MappingNode):
            pending += [(_names_a_secret(key), child) for key, child in node.entries.items()]
        elif isinstance(node, SequenceNode):
            pending += [(is_secret, item) for item in node.items]
        else:
            yield is_secret, node


def _names_a_secret(key: str) -> bool:
    name = key.lower().replace("-", "").replace("_", "")
    return name.endswith(_NAMES) or (len(name) > 5 and closest_match(name, _NAMES[:1]) is not None)


def _secrets_in(node: Node, is_secret: bool) -> Iterator[str]:
    for leaf in leaves(node):
        text = leaf.text if isinstance(leaf, ScalarNode) else leaf.text or str(leaf.value)
        if is_secret and text and not is_null(leaf) and text.lower() not in _SWITCHES:
            yield text
        for pattern in _IN_URL if "@" in text or "=" in text else ():  # Compiling them slows a start.
            for password in re.findall(pattern, text):
                yield from (password, unquote(password))

"""Finds the written values that may hold a mistaken placeholder, and has them checked."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scoutdi.config.resolver import PropertyResolver
from scoutdi.diagnostics.problems import Location
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null

# Anything but ordinary text, `${name}` and `${NAME:fallback}`.
_SUSPECT = re.compile(r"[%@]|\$(?!\{(?:[\w.]+(?:\|url)?|(?!ENV)[A-Z0-9_]+:(?![-=+])[^|{}]*)\})|(?<!\$)\{")
# Searching the files is far quicker than walking a large manifest. A zero byte means UTF-16.
_SUSPECT_FILE = re.compile(
    rb"[%@\0]|\$(?!\{[\w.]+\})|\{(?<!\$\{)(?:\{| *[\w.-]+(?::[^\s{}]+)? *\}|env[:\[])|#\{"
)
_ARGUMENT_KEYS = ("args", "attributes", "value")


class WrittenValue(NamedTuple):
    """A text in a file, or a mapping such as `{name}` that may be a placeholder without its `$`.

    Attributes:
        key: The key that it is under.
        is_argument: Whether it is passed to a bean or a call, and so could be a `{ref: ...}`.
        is_secret: Whether it is the value of a secret property.
        is_from_dotenv: Whether it is in a `.env` file, which has its own rules for `$`.
    """

    node: ScalarNode | MappingNode
    key: str
    is_argument: bool = False
    is_secret: bool = False
    is_from_dotenv: bool = False


def check_written_values(manifest: MappingNode, resolver: PropertyResolver, files: FileTracker) -> None:
    """Warn of other tools' syntax, and of placeholders that load but are misread, in the app's files."""
    values = list(_in_config(resolver))
    if any(_SUSPECT_FILE.search(content) for content in files.contents.values() if content):
        values += _in_manifest(manifest)
    values += _left_out_of_manifest(files, {value.node.where for value in values})
    if values:
        from scoutdi.config.placeholder_checks import check_value

        for value in values:
            check_value(*value, names=resolver.known_names, report=files.report)
    for path, content in files.contents.items():
        if content and b" #{" in content and path.suffix.lower() in (".yaml", ".yml"):
            from scoutdi.config.placeholder_checks import check_comments

            check_comments(content.decode(errors="replace"), str(path), resolver.known_names, files.report)


def _in_manifest(manifest: MappingNode) -> Iterator[WrittenValue]:
    for section, node in manifest.entries.items():
        if section not in ("config", "profiles", "imports") and not section.startswith("x-"):
            yield from _suspects(node, section)
    config = manifest.mapping("config")
    for key, node in config.entries.items():
        if key in ("files", "env_prefix", "watch", "poll"):
            yield from _suspects(node, key)
    for _, declaration in config.mapping("properties").mappings():
        for key, node in declaration.entries.items():
            if key in ("min", "max", "optional", "secret"):
                yield from _suspects(node, key)


def _left_out_of_manifest(files: FileTracker, seen: set[Location]) -> Iterator[WrittenValue]:
    """Yield the values that the merged manifest lacks: its imports, and those that the schema has refused."""
    for manifest in files.manifests:
        for entry in (*manifest.sequence("imports"), *manifest.sequence("paths")):
            yield from (value for value in _suspects(entry, "imports") if value.node.where not in seen)
        if lines := files.report.error_count and files.report.lines_with_problems(manifest.where.file):
            for layer in (manifest, *(profile for _, profile in manifest.mapping("profiles").mappings())):
                for value in _in_manifest(layer):
                    where = value.node.where
                    if where.line in lines and where not in seen and not value.is_argument:
                        yield value


def _in_config(resolver: PropertyResolver) -> Iterator[WrittenValue]:
    sources = resolver.sources
    for declaration in sources.declarations:
        for source_value in sources.values_by_key[declaration.key]:
            node = source_value.node
            is_from_dotenv = node.where in sources.dotenv.unquoted
            is_written = not source_value.is_literal and not (
                declaration.has_parameter_default and node is declaration.default
            )
            if is_from_dotenv or is_written:
                for value in _suspects(node, ".".join((declaration.key, *source_value.path))):
                    yield value._replace(
                        is_argument=False, is_secret=declaration.secret, is_from_dotenv=is_from_dotenv
                    )
    for key, node in sources.variables.items():
        for value in _suspects(node, key):
            yield value._replace(is_argument=False, is_secret=getattr(value.node, "secret", False))


def _suspects(root: Node, root_key: str) -> Iterator[WrittenValue]:
    """Yield the texts under `root` that need a closer look. It is quick, as a manifest may be huge."""
    pending = [(root, root_key, False)]
    while pending:
        node, key, is_argument = pending.pop()
        if type(node) is ScalarNode:
            if not node.text.isalnum() and _SUSPECT.search(node.text):
                yield WrittenValue(node, key, is_argument)
        elif type(node) is SequenceNode:
            pending += [(item, key, is_argument) for item in node.items]
        elif type(node) is MappingNode and not (is_argument and "literal" in node.entries):
            if len(node.entries) == 1 and key not in ("args", "attributes") and _is_name_in_braces(node):
                yield WrittenValue(node, key, is_argument)
            for name, child in node.entries.items():
                if is_argument or name not in ("class", "description"):
                    pending.append((child, name, is_argument or name in _ARGUMENT_KEYS))


def _is_name_in_braces(node: MappingNode) -> bool:
    """Return whether the mapping's only key has no value, and comes after a brace on the same line."""
    [(name, value)] = node.entries.items()
    if type(value) is not ScalarNode or value.text or not is_null(value):
        return False
    where = node.key_location(name)
    return where.line == node.where.line and where.column > node.where.column

"""Finds the written values that may hold a mistaken placeholder, and has them checked."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scoutdi.config.resolver import PropertyResolver
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode

# Anything but ordinary text and a plain `${name}`. A port's variable may be a service link.
_SUSPECT = re.compile(r"[%@]|\$(?!\{[\w.]+\})|(?<!\$)\{|_PORT\}")
_ARGUMENT_KEYS = ("args", "attributes", "value")
_UNEXPANDED_PROPERTY_KEYS = ("description", "pattern")


class WrittenValue(NamedTuple):
    """A text in a file.

    Attributes:
        key: The key that it is under.
        is_argument: Whether it is passed to a bean or a call, and so could be a `{ref: ...}`.
        is_secret: Whether it is the value of a secret property.
        is_from_dotenv: Whether it is in a `.env` file, which has its own rules for `$`.
    """

    node: ScalarNode
    key: str
    is_argument: bool = False
    is_secret: bool = False
    is_from_dotenv: bool = False


def check_written_values(
    manifest: MappingNode, imports: list[Node], resolver: PropertyResolver, files: FileTracker
) -> None:
    """Warn of other tools' syntax, and of placeholders that load but are misread, in the app's files."""
    values = [*_in_manifest(manifest), *_in_config(resolver)]
    values += [value for entry in imports for value in _suspects(entry, "imports")]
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
        if section != "config":
            yield from _suspects(node, section)
    config = manifest.mapping("config")
    for key, node in config.entries.items():
        if key not in ("properties", "values"):
            yield from _suspects(node, key)
    for _, declaration in config.mapping("properties").mappings():
        for key, node in declaration.entries.items():
            if key not in ("default", *_UNEXPANDED_PROPERTY_KEYS):
                yield from _suspects(node, key)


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
            yield value._replace(is_argument=False, is_secret=value.node.secret)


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
            for name, child in node.entries.items():
                if is_argument or name not in ("class", "description"):
                    pending.append((child, name, is_argument or name in _ARGUMENT_KEYS))

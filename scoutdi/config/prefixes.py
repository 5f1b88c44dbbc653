"""The values under a `config_prefix` whose bean has not been imported, so that its keys are not known."""

import re
from dataclasses import dataclass, replace

from scoutdi.values.nodes import MappingNode, Node, ObjectNode, ScalarNode, SequenceNode


@dataclass(frozen=True)
class OpenPrefixes:
    """Prefixes under which a source may set any key. Only placeholders can use such a value.

    Attributes:
        names: The prefixes. The empty one covers every key.
        hides_values: Whether the values count as secrets, since nothing says that they are not.
        config_only: Whether this is `load_config`. It leaves out a property that needs a parameter's
            default, where a load would report it.
    """

    names: tuple[str, ...] = ()
    hides_values: bool = True
    config_only: bool = False

    def variable_for(self, name: str) -> str | None:
        """Return the name under which the value of a key is kept, or None if no prefix covers the key."""
        if not self.names or name.startswith("_"):
            return None
        variable = dotted_form(name)
        is_covered = any(
            not prefix or variable.startswith(f"{dotted_form(prefix)}.") for prefix in self.names
        )
        return variable if is_covered else None

    def value_of(self, node: Node, is_literal: bool) -> Node:
        """Return the node to keep for a value. Placeholders in a literal one are never expanded."""
        if isinstance(node, SequenceNode):
            return SequenceNode([self.value_of(item, is_literal) for item in node.items], node.where)
        if isinstance(node, MappingNode):
            entries = {key: self.value_of(child, is_literal) for key, child in node.entries.items()}
            return replace(node, entries=entries)
        if isinstance(node, ScalarNode) and is_literal:
            return ObjectNode(node.text, node.where, secret=self.hides_values)
        return replace(node, secret=self.hides_values)


def dotted_form(name: str) -> str:
    """Return the spelling that a key shares with its environment variable: `a.b.c` for `A_B_C` or `a.b-c`."""
    return re.sub("[_-]", ".", name).lower()

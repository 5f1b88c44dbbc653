"""Keeps the variables that `.env` files set, which count as environment variables."""

from collections.abc import Callable, Mapping

from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation
from scoutdi.values.nodes import Node, ScalarNode
from scoutdi.values.placeholders import PlaceholderError


class DotenvVariables:
    """The variables of the `.env` files that have been read so far, with their references expanded.

    Attributes:
        values: The value of each variable, by its name.
        used_names: The variables that other values refer to.
        unquoted: The locations of the values that are not in single quotes.
        unmet: The problem of each `${NAME:?why}` that is not set, by the value that needs it.
    """

    def __init__(self, env: Mapping[str, str], is_secret: Callable[[str], bool]) -> None:
        self.values: dict[str, ScalarNode] = {}
        self.used_names: set[str] = set()
        self.unquoted: set[Location] = set()
        self.env = env
        self.is_secret = is_secret
        self.unmet: dict[Location, Explanation] = {}

    def find(self, name: str) -> str | None:
        """Return a variable's text. The environment wins over the files, unless it has a blank value."""
        text = self.env.get(name)
        return self.values[name].text if name in self.values and not (text or "").strip() else text

    def node_of(self, name: str) -> ScalarNode | None:
        """Return the value that a file gives a variable, unless the environment overrides it."""
        return None if self.env.get(name, "").strip() else self.values.get(name)

    def rank_of(self, name: str) -> int:
        """Return 2 for a variable of the environment, 1 for one of a file, and 0 if it is unset or blank."""
        if not (self.find(name) or "").strip():
            return 0
        return 1 if self.node_of(name) else 2

    def require(self, node: Node) -> None:
        """Raise `PlaceholderError` if the value has a `${NAME:?why}` that is not set.

        Until the app uses the value that is only a warning, as the line may be meant for another program.
        """
        if unmet := self.unmet.get(node.where):
            error = PlaceholderError(unmet.code, unmet.message, unmet.hint)
            error.where, error.cause = unmet.where, (unmet.code, str(unmet.where))
            raise error

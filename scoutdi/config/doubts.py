"""Keeps the mistakes in sources that may be why a required property is not set, so each is told once."""

from typing import NamedTuple

from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import About, Report


class SourceDoubt(NamedTuple):
    """A source that seems meant for `key`, but sets nothing. It is an error only if the key is needed.

    An empty `key` stands for any.
    """

    key: str
    code: str
    where: Location
    message: str
    hint: str
    warns: bool = True  # Whether it is a warning otherwise.


class SourceDoubts:
    """The doubts of one load.

    Attributes:
        pending: The doubts that are not reported yet.
        meant_keys: The keys that reported mistakes most likely stand for.
    """

    def __init__(self, declarations: PropertyDeclarations, report: Report) -> None:
        self.pending: list[SourceDoubt] = []
        self.meant_keys: set[str] = set()
        self._declarations = declarations
        self._report = report

    def explain_absence(self, key: str) -> bool:
        """Return whether a mistake accounts for a required key that is not set. A doubt becomes the error."""
        for doubt in [doubt for doubt in self.pending if self._overlap(key, doubt.key)]:
            self.pending.remove(doubt)
            self.meant_keys.add(doubt.key)
            about = About(unset_key=doubt.key if doubt.code == "missing-property" else "")
            self._report.error(doubt.code, doubt.where, doubt.message, doubt.hint, about=about)
        return any(self._overlap(key, meant) for meant in self.meant_keys)

    def warn_of_the_rest(self) -> None:
        for doubt in self.pending:
            if doubt.warns:
                self._report.warning(doubt.code, doubt.where, doubt.message, doubt.hint)

    def _overlap(self, key: str, other: str) -> bool:
        """Return whether they are the same key, or one is a part of the other. `other` may use an alias."""
        declaration, path = self._declarations.match(other) or (None, ())
        other = ".".join((declaration.key, *path)) if declaration else other
        return not other or f"{other}.".startswith(f"{key}.") or key.startswith(f"{other}.")

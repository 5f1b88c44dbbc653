"""`Listing`, the table in which a plugin shows its state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Listing:
    """A table that the command `scoutdi KEY` prints and the console shows. Both mask its secrets.

    Attributes:
        title: The heading.
        columns: The name of each column.
        rows: The cells of each row, in the order of `columns`.
        actions: By label, the buttons that the console puts on each row. A function gets the row, and may
            return a short text to show.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    actions: Mapping[str, Callable[[Any], object]] = field(default_factory=dict)

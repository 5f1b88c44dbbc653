"""Reads a plugin's `Listing` for the command line and the console: checked, masked, and as JSON data."""

import asyncio
import copy
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from scoutdi.concurrency.loop import AppLoop
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.escaping import escape_unsafe
from scoutdi.introspection.listing_cells import cell_data, cell_text, masked, secrets_of_row
from scoutdi.sections.listing import Listing
from scoutdi.sections.plugin import Plugin


class ListingError(ScoutError):
    """A listing or one of its actions has failed. The message is one line, and shows no secret."""


class ListedRow:
    """One row, as it was when the listing was read.

    Attributes:
        data: Masked JSON data for each column.
        secrets: The texts in its secret columns.
    """

    def __init__(self, row: Any, columns: Sequence[str]) -> None:
        if not isinstance(row, Mapping):
            _require_list("each row", row)
        self._row: Any = tuple(row) if isinstance(row, Iterator) else row
        self._copy: Any = copy.copy(self._row) if isinstance(row, list | dict) else self._row
        cells = [row.get(column) for column in columns] if isinstance(row, Mapping) else list(self._copy)
        if len(cells) > len(columns):
            raise ListingError(f"a row has {len(cells)} cells, which is more than there are columns")
        cells += [None] * (len(columns) - len(cells))
        self.secrets = secrets_of_row(columns, cells)
        self.data = [cell_data(name, cell, self.secrets) for name, cell in zip(columns, cells, strict=True)]

    def as_listed(self) -> Any:
        """Return the plugin's own row, or a copy of what it was if the plugin has changed it since."""
        return self._row if self._row is self._copy or self._row == self._copy else self._copy


@dataclass(frozen=True)
class MaskedListing:
    """What may be shown of a `Listing`. `left_out` counts the rows past the limit, or is None if unknown."""

    title: str
    columns: list[str]
    rows: list[ListedRow]
    left_out: int | None
    actions: list[tuple[str, Callable[[Any], object]]]


def has_listing(plugin_class: Any) -> bool:
    return getattr(plugin_class, "listing", Plugin.listing) is not Plugin.listing


def read_listing(plugin: Plugin, app: Any, loop: AppLoop, limit: int | None = None) -> MaskedListing | None:
    """Return the plugin's listing with at most `limit` rows, or None if it gives none."""
    listing = _awaited(plugin.listing(app), loop)
    if listing is None:
        return None
    if not isinstance(listing, Listing):
        raise ListingError(f"listing() must return a Listing or None, not {type(listing).__name__}")
    _require_list("'columns'", listing.columns)
    _require_list("'rows'", listing.rows)
    actions = listing.actions or {}
    if not (isinstance(actions, Mapping) and all(map(callable, actions.values()))):
        raise ListingError("'actions' must map each label to a function")
    columns = [str(column) for column in listing.columns]
    rows = list(islice(listing.rows, None if limit is None else limit + 1))
    left_out: int | None = 0
    if limit is not None and len(rows) > limit:
        left_out = len(listing.rows) - limit if isinstance(listing.rows, Sized) else None
    return MaskedListing(
        cell_text(cell_data("", listing.title)),
        _distinct(map(masked, columns)),
        [ListedRow(row, columns) for row in rows[:limit]],
        left_out,
        [(masked(str(label)), action) for label, action in actions.items()],
    )


def run_row_action(action: Callable[[Any], object], row: ListedRow, loop: AppLoop) -> str:
    """Call an action with its row, and return its result as masked text."""
    return cell_text(cell_data("", _awaited(action(row.as_listed()), loop), row.secrets))


@contextmanager
def failing_in_one_line(secrets: Sequence[str] = ()) -> Iterator[None]:
    """Turn whatever a plugin's code raises in the block into a `ListingError`."""
    try:
        yield
    except (Exception, SystemExit, asyncio.CancelledError) as error:
        text = str(error) if isinstance(error, ListingError) else describe_error(error)
        raise ListingError(escape_unsafe(" ".join(masked(text, secrets).split()))) from error


def _awaited(result: object, loop: AppLoop) -> object:
    return loop.run(lambda: result, "A listing") if inspect.isawaitable(result) else result


def _require_list(what: str, value: object) -> None:
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        raise ListingError(f"{what} must be a list or a tuple, not {type(value).__name__}")


def _distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats of a name, since the names are the keys of a row in JSON."""
    found: dict[str, None] = {}
    for name in names:
        unique, count = name, 1
        while unique in found:
            count += 1
            unique = f"{name} ({count})"
        found[unique] = None
    return list(found)

"""The data and the actions of the panels that show plugins' listings."""

import secrets
import threading
import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, TypeVar

from scoutdi.app import App, components_of
from scoutdi.console.http_error import HttpError
from scoutdi.introspection.listing_cells import cell_text
from scoutdi.introspection.listings import (
    ListingError,
    MaskedListing,
    failing_in_one_line,
    has_listing,
    read_listing,
    run_row_action,
)
from scoutdi.sections.plugin import Plugin

T = TypeVar("T")

_MAX_ROWS = 500
_MAX_COLUMNS = 40
_MAX_CHARACTERS = 500
_KEPT_READINGS = 60
_CACHE_SECONDS = 0.9
_WAIT_SECONDS = 0.1
_SLOW_SECONDS = 3
_OUT_OF_DATE = "This row is out of date. Look at the panel again."


class ListingBoard:
    """Describes the listings of one running app for the page, and carries out their actions."""

    def __init__(self, app: App) -> None:
        plugins = components_of(app).blueprint.plugins
        by_key = plugins.by_key if plugins else {}
        self._panels = {
            key: _ListingPanel(key, plugin, app)
            for key, plugin in by_key.items()
            if has_listing(type(plugin))
        }

    def describe(self) -> list[dict[str, Any]]:
        """Return the panels as JSON data. A listing that is slow to read stays as it was."""
        readers = [reader for panel in self._panels.values() if (reader := panel.refresh())]
        deadline = time.monotonic() + _WAIT_SECONDS
        for reader in readers:
            reader.join(max(0, deadline - time.monotonic()))
        return [described for panel in self._panels.values() if (described := panel.describe())]

    def run_action(self, key: str, reading: str, row: str, action: str) -> str:
        """Run an action on a row, and return its result. Both are positions in the reading that was shown."""
        if key not in self._panels:
            raise HttpError(HTTPStatus.NOT_FOUND, "No plugin of this app has such a listing.")
        return self._panels[key].run_action(reading, row, action)


class _ListingPanel:
    """Reads one plugin's listing in a thread, never twice at once, and keeps the latest readings."""

    def __init__(self, key: str, plugin: Plugin, app: App) -> None:
        self._key, self._plugin, self._app = key, plugin, app
        self._loop = components_of(app).loop
        self._lock = threading.Lock()
        self._readings: dict[str, MaskedListing] = {}  # By id, oldest first. Only those with actions.
        self._described: dict[str, Any] | None = self._without_rows(key, None)
        self._reading_since: float | None = None
        self._expires_at = 0.0

    def describe(self) -> dict[str, Any] | None:
        since, described = self._reading_since, self._described
        is_slow = since is not None and time.monotonic() - since > _SLOW_SECONDS
        return described and {**described, "slow": is_slow}

    def refresh(self) -> threading.Thread | None:
        """Begin a reading if one is due, and return its thread."""
        with self._lock:
            now = time.monotonic()
            if self._reading_since is not None or now < self._expires_at:
                return None
            self._reading_since, self._expires_at = now, now + _CACHE_SECONDS
        reader = threading.Thread(target=self._read, name="scoutdi-console", daemon=True)
        reader.start()
        return reader

    def run_action(self, reading: str, row_index: str, action_index: str) -> str:
        if (listing := self._readings.get(reading)) is None:
            raise HttpError(HTTPStatus.CONFLICT, _OUT_OF_DATE)
        row = _item(listing.rows, row_index, "row")
        _, action = _item(listing.actions, action_index, "action")
        try:
            with failing_in_one_line(row.secrets), self._app.scope():
                return _shortened(run_row_action(action, row, self._loop))
        except ListingError as error:
            raise HttpError(HTTPStatus.CONFLICT, _shortened(str(error))) from None
        finally:
            self._expires_at = 0.0

    def _read(self) -> None:
        try:
            with failing_in_one_line(), self._app.scope():
                listing = read_listing(self._plugin, self._app, self._loop, _MAX_ROWS)
            self._described = self._with_rows(listing) if listing else None
        except ListingError as error:
            title = self._described["title"] if self._described else self._key
            self._described = self._without_rows(title, _shortened(str(error)))
        finally:
            self._reading_since = None

    def _with_rows(self, listing: MaskedListing) -> dict[str, Any]:
        reading = secrets.token_hex(8)  # Not a counter, as the page outlives the app in dev mode.
        if listing.actions:
            self._readings = dict([*self._readings.items(), (reading, listing)][-_KEPT_READINGS:])
        return {
            **self._without_rows(_shortened(listing.title) or self._key, None),
            "reading": reading,
            "columns": [_shortened(column) for column in listing.columns[:_MAX_COLUMNS]],
            # As text, since JavaScript would round a long integer.
            "rows": [
                [_shortened(cell_text(cell)) for cell in row.data[:_MAX_COLUMNS]] for row in listing.rows
            ],
            "more_rows": listing.left_out,
            "more_columns": len(listing.columns[_MAX_COLUMNS:]),
            "actions": [_shortened(label) for label, _ in listing.actions],
        }

    def _without_rows(self, title: str, error: str | None) -> dict[str, Any]:
        return {
            "key": self._key,
            "title": title,
            "error": error,
            "reading": None,
            "columns": [],
            "rows": [],
            "more_rows": 0,
            "more_columns": 0,
            "actions": [],
        }


def _item(items: Sequence[T], index: str, what: str) -> T:
    for position, item in enumerate(items):
        if str(position) == index:
            return item
    raise HttpError(HTTPStatus.NOT_FOUND, f"The listing has no such {what}.")


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_CHARACTERS else text[:_MAX_CHARACTERS] + "…"

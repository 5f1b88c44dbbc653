"""Reads the `cluster` section: where the store and the broker are, and how long leases and history last."""

from datetime import timedelta
from functools import partial
from typing import Any

from scoutdi import App
from scoutdi.plugins import Listing, Plugin, Section
from scoutdi.plugins.cluster.extras import require_extra
from scoutdi.plugins.cluster.passwords import read_url
from scoutdi.plugins.cluster.schema import SCHEMA

_MIN_DURATIONS = {"lease": timedelta(milliseconds=100), "history": timedelta(0)}
_MAX_DURATION = timedelta(days=36500)


class ClusterPlugin(Plugin):
    """The settings of the store, which is the database for persistent jobs and published events.

    Attributes:
        settings: What the section sets, from which the core makes its `ClusterSettings`.
    """

    schema = SCHEMA

    def __init__(self) -> None:
        self.settings: dict[str, Any] = {}

    def configure(self, section: Section) -> None:
        url, broker = read_url(section, "url"), read_url(section, "broker")
        self.settings = {"has_section": True, "is_declared": bool(section.keys()), **_read_durations(section)}
        database = section.get("database")
        if url and database:
            message = "'database' and 'url' both say where the store is"
            section.error("database", "conflicting-keys", message, "keep one of them")
        elif database:
            from scoutdi.plugins.cluster.store_database import database_settings

            self.settings |= database_settings(section, database)
        elif url:
            from scoutdi.plugins.cluster.store_url import store_settings

            _require_name(section)
            self.settings |= store_settings(section, url)
        if broker:
            from scoutdi.plugins.cluster.broker import check_broker
            from scoutdi.plugins.cluster.broker_url import failover_urls, new_connection

            if require_extra(section, "celery", "broker"):
                check_broker(section, broker)
            self.settings["broker"] = [partial(new_connection, url) for url in failover_urls(broker)]
        if section.keys() and not (url or broker or database):
            require_extra(section, "cluster")
        self._section, self._broker = section, broker

    def listing(self, app: App) -> Listing:
        section = self._section
        url = self.settings.get("url") or f"sqlite:///{section.folder / '.scoutdi' / 'cluster.db'}"
        rows = [("url", "sqlite://" if self.settings.get("is_temporary") else url)]
        rows += [(key, section.get(key, str, SCHEMA["properties"][key]["default"])) for key in _MIN_DURATIONS]
        rows += [("broker", url.strip()) for url in self._broker.split(";") if url.strip()]
        return Listing("Cluster", ("setting", "value"), rows)


def _require_name(section: Section) -> None:
    if section.other("name") is None:
        hint = "add 'name: ...' at the top: the store tells apps apart by it, and folder names vary"
        section.section("url").error(None, "missing-key", "an app with 'cluster.url' needs a 'name'", hint)


def _read_durations(section: Section) -> dict[str, timedelta]:
    durations = {}
    for key, minimum in _MIN_DURATIONS.items():
        if (duration := section.get(key, timedelta)) is not None:
            if duration < minimum:
                section.error(key, "bad-value", f"'{key}' is too short", "write 100ms or more")
            durations[key] = min(duration, _MAX_DURATION)
    return durations

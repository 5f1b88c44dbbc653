"""Describes the running app as the JSON data that the console's page asks for."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from scoutdi.app import App, components_of
from scoutdi.bootstrap.components import AppComponents
from scoutdi.console.http_error import HttpError
from scoutdi.console.jobs import JobBoard
from scoutdi.console.listings import ListingBoard
from scoutdi.console.reload_log import ReloadLog
from scoutdi.diagnostics.secrets import scrub
from scoutdi.introspection.config import describe_config
from scoutdi.introspection.graph import describe_graph
from scoutdi.introspection.texts import describe_texts
from scoutdi.loading.blueprint import Blueprint
from scoutdi.texts.texts import Texts


class AppView:
    """The console's view of whichever app is running. It lasts across restarts of the app."""

    def __init__(self) -> None:
        self.reload_log = ReloadLog()
        self._running: tuple[AppComponents, JobBoard, ListingBoard] | None = None
        self._lock = threading.Lock()
        self._blueprint: Blueprint | None = None
        self._described: dict[str, Any] = {}
        self._revision = 0

    @contextmanager
    def showing(self, app: App) -> Iterator[None]:
        """Make `app` the running app during the block."""
        components = components_of(app)
        with self.reload_log.recording(components):
            self._running = components, JobBoard(components), ListingBoard(app)
            try:
                yield
            finally:
                self._running = None

    def state(self, known_revision: str) -> dict[str, Any]:
        """Return what the page shows, apart from the texts.

        The blueprint is large and seldom changes, so it is left out if the page has its revision already.
        """
        if (running := self._running) is None:
            return {"running": False}
        components, job_board, listing_board = running
        revision, described = self._current_description(components)
        return {
            "running": True,
            "revision": revision,
            "blueprint": None if revision == known_revision else described,
            "reloads": self.reload_log.entries(components),
            **job_board.describe(),
            "listings": listing_board.describe(),
            "now": components.clock.now().isoformat(),
        }

    def texts(self, locale: str) -> dict[str, Any]:
        components, _, _ = self._require_running()
        catalog = components.blueprint.sources.catalog
        if locale not in catalog.locales():
            raise HttpError(HTTPStatus.NOT_FOUND, "No texts have this locale.")
        # Not the app's own `Texts`, which would create and call its text providers.
        return {"texts": [[key, scrub(text)] for key, text in Texts(catalog).all(locale).items()]}

    def run_action(self, name: str, action: str) -> dict[str, Any]:
        _, job_board, _ = self._require_running()
        return {"changed": job_board.run_action(name, action)}

    def run_listing_action(self, key: str, reading: str, row: str, action: str) -> dict[str, Any]:
        _, _, listing_board = self._require_running()
        return {"result": listing_board.run_action(key, reading, row, action)}

    def _require_running(self) -> tuple[AppComponents, JobBoard, ListingBoard]:
        if (running := self._running) is None:
            raise HttpError(HTTPStatus.SERVICE_UNAVAILABLE, "The app is not running.")
        return running

    def _current_description(self, components: AppComponents) -> tuple[str, dict[str, Any]]:
        """Return the revision and the description of the blueprint, which is cached until it changes.

        The page outlives a process in dev mode, so a revision names its process too.
        """
        with self._lock:
            blueprint = components.blueprint
            if blueprint is not self._blueprint:
                self._described = _describe_blueprint(blueprint)
                self._blueprint = blueprint
                self._revision += 1
            return f"{os.getpid()}-{self._revision}", self._described


def _describe_blueprint(blueprint: Blueprint) -> dict[str, Any]:
    sources = blueprint.sources
    settings = blueprint.settings
    return {
        "name": scrub(settings.name),
        "version": _scrub_optional(settings.version),
        "profiles": sources.manifest.profiles,
        "dev": sources.options.dev,
        "graph": describe_graph(blueprint),
        "config": [
            _describe_property(key, details) for key, details in describe_config(sources.snapshot).items()
        ],
        "locale": sources.catalog.locale,
        "locales": [{"locale": name, **details} for name, details in describe_texts(sources.catalog).items()],
    }


def _describe_property(key: str, details: dict[str, Any]) -> dict[str, Any]:
    value = details["value"]
    # As text, since JavaScript would round a long integer.
    text = value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return {
        **details,
        "key": key,
        "value": _scrub_optional(text),
        "description": _scrub_optional(details["description"]),
    }


def _scrub_optional(text: str | None) -> str | None:
    return scrub(text) if text else text

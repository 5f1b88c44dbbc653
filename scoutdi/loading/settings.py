"""Reads the manifest's app-wide settings, such as the name, the time zone, the executor and logging."""

import logging
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import suggest
from scoutdi.loading.web import DEFAULT_REQUEST_SETTINGS, RequestSettings, WebSettings
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.nodes import MappingNode, Node
from scoutdi.values.reader import ValueReader
from scoutdi.values.scalars import parse_zone

_LOG_LEVELS = {
    name: getattr(logging, name.upper()) for name in ("debug", "info", "warning", "error", "critical")
}
_OTHER_LOG_LEVELS = {"warn": logging.WARNING, "fatal": logging.CRITICAL, "off": logging.CRITICAL + 1}


@dataclass(frozen=True)
class AppSettings:
    """The app-wide settings, with their defaults filled in. Changing one needs a restart."""

    name: str
    version: str | None
    timezone: str
    threads: int
    stop_timeout: timedelta
    semaphores: dict[str, int]
    log_level: int
    logger_levels: dict[str, int]
    log_format: str
    watch: bool
    poll: timedelta | None
    web: WebSettings | None = None  # The plugin of that section reads this and `requests`.
    requests: RequestSettings = DEFAULT_REQUEST_SETTINGS


def read_settings(manifest: Manifest, reader: ValueReader) -> AppSettings:
    root = manifest.root
    executor = root.mapping("executor")
    config = root.mapping("config")
    semaphores = root.mapping("semaphores")
    return AppSettings(
        name=reader.get(root, "name", str, manifest.path.parent.name),
        version=reader.get(root, "version", str),
        timezone=_read_timezone(root, reader),
        threads=reader.count(executor, "threads", 25, least=1),
        stop_timeout=reader.get(executor, "stop_timeout", timedelta, timedelta(seconds=10)),
        semaphores={name: reader.count(semaphores, name, 1, least=0) for name in semaphores.entries},
        log_level=_read_log_level(root.mapping("logging").get("level"), "'level'", reader) or logging.INFO,
        logger_levels=_read_logger_levels(root.mapping("logging").mapping("loggers"), reader),
        log_format=reader.get(root.mapping("logging"), "format", Literal["text", "json"], "text"),
        watch=reader.get(config, "watch", bool, default=False),
        poll=reader.get(config, "poll", timedelta),
    )


def _read_timezone(root: MappingNode, reader: ValueReader) -> str:
    if name := reader.located_str(root.get("timezone"), "'timezone'"):
        try:
            parse_zone(name.text)
        except InvalidValueError as error:
            reader.report.error(
                "unknown-timezone", name.where, f"there is no time zone '{name.text}'", error.hint
            )
        else:
            return name.text
    return "UTC"


def _read_logger_levels(section: MappingNode, reader: ValueReader) -> dict[str, int]:
    levels = {}
    for name, entry in section.entries.items():
        node = entry.get("level") if isinstance(entry, MappingNode) else entry
        if (level := _read_log_level(node, f"the level of '{name}'", reader)) is not None:
            levels[name] = level
    return levels


def _read_log_level(node: Node | None, subject: str, reader: ValueReader) -> int | None:
    """Return the level that a name or a number stands for. None if it is absent or invalid."""
    name = reader.located_str(node, subject)
    if name is None:
        return None
    if re.fullmatch("[1-9][0-9]?", name.text):
        return int(name.text)
    level: int | None = (_LOG_LEVELS | _OTHER_LOG_LEVELS).get(name.text.lower())
    if level is None:
        reader.report.error(
            "bad-value", name.where, f"there is no log level '{name.text}'", suggest(name.text, _LOG_LEVELS)
        )
    return level

"""The manifest's settings for the app as a whole."""

import logging
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from scoutdi.diagnostics.problems import suggest
from scoutdi.loading.web import Web, read_web
from scoutdi.manifest.manifest import Manifest
from scoutdi.values.nodes import Table
from scoutdi.values.reader import Reader
from scoutdi.values.scalars import BadValue, parse_zone

_LEVELS = {name: getattr(logging, name.upper()) for name in ("debug", "info", "warning", "error", "critical")}


@dataclass(frozen=True)
class Settings:
    name: str
    version: str | None
    timezone: str
    threads: int
    stop_timeout: timedelta
    semaphores: dict[str, int]
    log_level: int
    log_format: str
    watch: bool
    poll: timedelta | None
    web: Web | None


def read_settings(manifest: Manifest, reader: Reader) -> Settings:
    root = manifest.root
    executor, config, semaphores = root.table("executor"), root.table("config"), root.table("semaphores")
    return Settings(
        name=reader.get(root, "name", str, manifest.path.parent.name),
        version=reader.get(root, "version", str),
        timezone=_timezone(root, reader),
        threads=reader.count(executor, "threads", 25, least=1),
        stop_timeout=reader.get(executor, "stop_timeout", timedelta, timedelta(seconds=10)),
        semaphores={name: reader.count(semaphores, name, 1, least=0) for name in semaphores.entries},
        log_level=_log_level(root.table("logging"), reader),
        log_format=reader.get(root.table("logging"), "format", Literal["text", "json"], "text"),
        watch=reader.get(config, "watch", bool, False),
        poll=reader.get(config, "poll", timedelta),
        web=read_web(manifest, reader),
    )


def _timezone(root: Table, reader: Reader) -> str:
    if name := reader.word(root.get("timezone"), "'timezone'"):
        try:
            parse_zone(name.text)
        except BadValue as bad:
            reader.report.error(
                "unknown-timezone", name.where, f"there is no time zone '{name.text}'", bad.hint
            )
        else:
            return name.text
    return "UTC"


def _log_level(section: Table, reader: Reader) -> int:
    name = reader.word(section.get("level"), "'level'")
    level: int | None = _LEVELS.get(name.text.lower() if name else "info")
    if name and level is None:
        reader.report.error(
            "bad-value", name.where, f"there is no log level '{name.text}'", suggest(name.text, _LEVELS)
        )
    return level or logging.INFO

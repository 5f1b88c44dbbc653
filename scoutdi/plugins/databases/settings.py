"""Reads and checks one entry of `databases`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from sqlalchemy import URL, AsyncAdaptedQueuePool, Engine, Pool, QueuePool, util
from sqlalchemy.orm import Session

from scoutdi.plugins import Section, inspect_signature, suggest
from scoutdi.plugins.databases.urls import dialect_class, read_url

_POOL_OPTIONS = {
    "pool_size": int,
    "max_overflow": int,
    "pool_timeout": float,
    "pool_recycle": int,
    "pool_pre_ping": bool,
    "pool_use_lifo": bool,
}
# The types of the options that a placeholder may give as text. `None` passes a value as it is written.
_ENGINE_OPTIONS: dict[str, Any] = {
    **_POOL_OPTIONS,
    **dict.fromkeys(("hide_parameters", "enable_from_linting", "future"), bool),
    **dict.fromkeys(("query_cache_size", "insertmanyvalues_page_size"), int),
    **dict.fromkeys(("echo", "echo_pool", "connect_args", "creator", "async_creator", "module", "plugins")),
    **dict.fromkeys(("poolclass", "pool_logging_name", "pool_reset_on_return", "pool_events")),
}
_SESSION_OPTIONS = dict.fromkeys(("autoflush", "expire_on_commit", "enable_baked_queries", "twophase"), bool)
_CODE_OPTIONS = ("poolclass", "creator", "async_creator", "json_serializer", "json_deserializer", "query_cls")
_POOL_HINT = "write a name such as sqlalchemy:NullPool"
_OWN_SESSION_OPTIONS = ("bind", "autobegin", "close_resets_only", "sync_session_class")


@dataclass(eq=False)
class DatabaseSettings:
    """One checked entry of `databases`.

    Attributes:
        wait: The seconds to wait for a connection.
        lifetime: The seconds after which a connection is replaced.
        engine_options: The arguments of `create_engine`, to be passed to a bean, which resolves them.
        session_options: Likewise, those of the session.
        engine: The sync engine, while the database is open. It is here so that a listing opens nothing.
    """

    name: str
    url: URL
    is_async: bool
    size: int
    max: int
    wait: float
    lifetime: float
    session_class: Any
    engine_options: dict[str, Any] = field(repr=False)
    session_options: dict[str, Any] = field(repr=False)
    engine: Engine | None = field(default=None, repr=False)


def read_settings(entry: Section) -> DatabaseSettings | None:
    """Report the entry's problems, and return its settings unless the URL is of no use."""
    is_async = entry.get("async", bool) if "async" in entry else False
    pool = entry.section("pool")
    most = _count(pool, "max", max(25, pool.get("size", int, 0)))
    size = _count(pool, "size", min(5, most))
    if size > most:
        pool.error(
            "size", "bad-value", "'size' is greater than 'max'", f"write {most} or less, or raise 'max'"
        )
    wait = pool.get("wait", timedelta, timedelta(seconds=30)).total_seconds()
    lifetime = pool.get("lifetime", timedelta, timedelta(hours=1)).total_seconds()
    if is_async is None or entry.has_errors or (url := read_url(entry, is_async)) is None:
        return None
    session_class = _session_class(entry.section("session"), is_async)
    return DatabaseSettings(
        entry.name,
        url,
        is_async,
        size,
        most,
        wait,
        lifetime,
        session_class,
        _engine_options(entry.section("engine"), dialect_class(url, is_async)),
        _session_options(entry.section("session"), session_class),
    )


def _count(pool: Section, key: str, default: int) -> int:
    count: int = pool.get(key, int, default)
    if count < 1:
        pool.error(key, "bad-value", f"'{key}' must be at least 1", f"write 1 or more, such as {default}")
    return count if count >= 1 else default


def _engine_options(section: Section, dialect: Any) -> dict[str, Any]:
    known = {*util.get_cls_kwargs(dialect), *util.get_cls_kwargs(Engine), *_ENGINE_OPTIONS}
    known -= {"pool", "dialect", "url", "dbapi", "self"}
    options = _read_options(section, known, _ENGINE_OPTIONS, "create_engine")
    if "isolation_level" in section and dialect.name in ("sqlite", "postgresql"):
        levels = dialect().get_isolation_level_values(None)
        level = options["isolation_level"] = section.get("isolation_level", str, levels[0])
        if level.upper().replace("_", " ") not in levels:
            message = f"the database has no isolation level '{level}'"
            section.error("isolation_level", "bad-value", message, f"use {', '.join(sorted(levels))}")
    poolclass = options.get("poolclass")
    if "poolclass" in options and not (isinstance(poolclass, type) and issubclass(poolclass, Pool)):
        section.error("poolclass", "bad-value", "'poolclass' is not a pool's class", _POOL_HINT)
    elif poolclass and issubclass(poolclass, QueuePool):
        if issubclass(poolclass, AsyncAdaptedQueuePool) != dialect.is_async:
            section.error(
                "poolclass", "bad-value", f"{poolclass.__name__} does not suit 'async'", "remove it"
            )
    elif poolclass:
        for key in options.keys() & {"pool_size", "max_overflow", "pool_timeout", "pool_use_lifo"}:
            section.error(key, "bad-value", f"{poolclass.__name__} has no use for '{key}'", "remove it")
    return options


def _session_options(section: Section, session_class: Any) -> dict[str, Any]:
    classes = [cls for cls in (Session, *session_class.__mro__) if "__init__" in vars(cls)]
    known = {"class", *(name for cls in classes for name in inspect_signature(cls.__init__).parameters)}
    known -= {"self", "args", "kw", "kwargs"}
    for key in _OWN_SESSION_OPTIONS:
        if key in section:
            section.error(key, "bad-value", f"'{key}' cannot be set, as scoutdi sets it", "remove it")
    options = _read_options(section, {*known, *_OWN_SESSION_OPTIONS}, _SESSION_OPTIONS, "the session")
    options.pop("class", None)
    return options


def _session_class(section: Section, is_async: bool) -> Any:
    base: Any = Session
    if is_async:
        from sqlalchemy.ext.asyncio import AsyncSession as base
    chosen = section.code("class")
    if chosen is not None and not (isinstance(chosen, type) and issubclass(chosen, base)):
        hint = f"name a subclass of {base.__name__}, or remove 'class'"
        section.error("class", "bad-value", f"'class' is not a subclass of {base.__name__}", hint)
        return base
    return chosen or base


def _read_options(
    section: Section, known: Collection[str], types: Mapping[str, Any], receiver: str
) -> dict[str, Any]:
    options = {}
    for key in section.keys():  # noqa: SIM118  (A section is no dict.)
        if key not in known:
            hint = suggest(key, sorted(known), "remove it")
            section.error(key, "unknown-key", f"{receiver} has no option '{key}'", hint)
        elif key in _CODE_OPTIONS and not section.is_mapping(key):
            options[key] = section.code(key)
        elif key in _CODE_OPTIONS and "import" in section.section(key):
            options[key] = section.section(key).code("import")
        elif key.startswith("echo"):
            options[key] = "debug" if section.get(key, Any) == "debug" else section.get(key, bool)
        else:
            options[key] = section.get(key, types[key]) if types.get(key) else section.live(key)
    return {key: value for key, value in options.items() if value is not None}

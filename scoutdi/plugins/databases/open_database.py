"""Creates a database's engine, keeps it safe across forks, and disposes of it."""

import os
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from sqlalchemy import AsyncAdaptedQueuePool, Engine, QueuePool, create_engine

from scoutdi import App, Clock
from scoutdi.plugins import AppRuntime
from scoutdi.plugins.databases.backend import Backend
from scoutdi.plugins.databases.pool import TURN_SECONDS, patient_pool
from scoutdi.plugins.databases.settings import DatabaseSettings
from scoutdi.plugins.databases.urls import MaskedUrl

_open: "WeakSet[OpenDatabase]" = WeakSet()
_parents_connections: list[object] = []  # Collecting them in a child could close them for the parent too.


class OpenDatabase:
    """The hidden bean that owns an engine. Nothing connects until the engine is used.

    Attributes:
        engine: An `Engine`, or an `AsyncEngine`.
    """

    def __init__(self, settings: DatabaseSettings, options: dict[str, Any], app: App) -> None:
        clock = AppRuntime(app).clock
        self._settings = settings
        self._backend = _backend_class(settings)(settings, clock)
        options = {"hide_parameters": True, **_with_pool(settings, options, clock)}
        url = self._backend.prepare(options)
        create: Callable[..., Any] = create_engine
        if settings.is_async:
            from sqlalchemy.ext.asyncio import create_async_engine as create
        try:
            self.engine = create(url, **options)
        except BaseException:
            self._backend.close()
            raise
        self._sync_engine: Engine = self.engine.sync_engine if settings.is_async else self.engine
        self._sync_engine.url = MaskedUrl(*self._sync_engine.url)
        self._backend.install(self._sync_engine)
        settings.engine = self._sync_engine
        _open.add(self)

    def close(self) -> None:
        try:
            self.engine.dispose()
        finally:
            self._release()

    async def aclose(self) -> None:
        try:
            await self.engine.dispose()
        finally:
            self._release()

    def _release(self) -> None:
        _open.discard(self)
        if self._settings.engine is self._sync_engine:
            self._settings.engine = None
        self._backend.close()

    def _before_fork(self) -> None:
        self._backend.before_fork(self._sync_engine)

    def _after_fork(self) -> None:
        _parents_connections.append(self._sync_engine.pool)
        self._backend.after_fork()
        self._sync_engine.dispose(close=False)


def _backend_class(settings: DatabaseSettings) -> type[Backend]:
    driver = settings.url.get_driver_name()
    if driver in ("pysqlite", "aiosqlite"):
        from scoutdi.plugins.databases.sqlite import SqliteBackend

        return SqliteBackend
    if driver in ("psycopg", "psycopg_async", "psycopg2", "asyncpg"):
        from scoutdi.plugins.databases.postgres import PostgresBackend

        return PostgresBackend
    if driver in ("pymysql", "mysqldb", "aiomysql", "asyncmy"):
        from scoutdi.plugins.databases.mysql import MysqlBackend

        return MysqlBackend
    return Backend


def _with_pool(settings: DatabaseSettings, options: dict[str, Any], clock: Clock) -> dict[str, Any]:
    options = {"pool_pre_ping": True, "pool_recycle": settings.lifetime, **options}
    base = options.get("poolclass", AsyncAdaptedQueuePool if settings.is_async else QueuePool)
    if issubclass(base, QueuePool):
        size = options.setdefault("pool_size", settings.size)
        most = size + options.setdefault("max_overflow", max(0, settings.max - size))
        wait = options.get("pool_timeout", settings.wait)
        options["poolclass"] = patient_pool(base, settings.name, most, wait, clock)
        options["pool_timeout"] = min(TURN_SECONDS, wait)
    return options


def _before_fork() -> None:
    for database in list(_open):
        database._before_fork()


def _after_fork() -> None:
    for database in list(_open):
        database._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)

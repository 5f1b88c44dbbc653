"""The factories of a database's beans. Their hints give the beans SQLAlchemy's own types."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import Engine
from sqlalchemy.orm import Session

from scoutdi.plugins.databases.open_database import OpenDatabase
from scoutdi.plugins.databases.session import SessionMember, owned_class
from scoutdi.plugins.databases.settings import DatabaseSettings


def engine_factory(settings: DatabaseSettings) -> Callable[..., Any]:
    if settings.is_async:
        from scoutdi.plugins.databases.async_session import async_engine

        return async_engine
    return engine


def engine(database: OpenDatabase) -> Engine:
    result: Engine = database.engine
    return result


def session_factory(settings: DatabaseSettings) -> Callable[..., Any]:
    if settings.is_async:
        from scoutdi.plugins.databases.async_session import async_session_factory

        return async_session_factory(settings)
    cls, name = owned_class(settings.session_class), settings.name

    def session(engine: Any, expire_on_commit: bool = False, **options: Any) -> Session:
        created: Session = cls(engine, expire_on_commit=expire_on_commit, close_resets_only=False, **options)
        SessionMember(name, created)
        return created

    return session

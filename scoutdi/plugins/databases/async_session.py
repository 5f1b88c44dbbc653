"""The async twin of the session, which passes its calls on to a sync one."""

import asyncio
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from sqlalchemy.ext.asyncio import AsyncEngine, AsyncSession
from sqlalchemy.util import greenlet_spawn

from scoutdi.plugins.databases.open_database import OpenDatabase
from scoutdi.plugins.databases.session import SessionMember, owned_class
from scoutdi.plugins.databases.settings import DatabaseSettings

_POLL_SECONDS = 0.005


class TaskTurn:
    """Says which task is using a session. It is like a reentrant lock that never waits."""

    def __init__(self) -> None:
        self._holder: object = None
        self._depth = 0

    def acquire(self, blocking: bool = False) -> bool:
        try:
            caller = id(asyncio.current_task())
        except RuntimeError:  # A thread may call a sync method, such as `add`.
            caller = threading.get_ident()
        if self._depth and self._holder != caller:
            return False
        self._holder = caller
        self._depth += 1
        return True

    def release(self, *error: object) -> None:
        self._depth -= 1

    __enter__ = acquire
    __exit__ = release


class AsyncSessionMember:
    """Takes part in the transaction on behalf of an `AsyncSession`."""

    def __init__(self, member: SessionMember) -> None:
        self.verify = member.verify
        self._member = member

    async def commit(self) -> None:
        self.verify()  # Another member's commit has let other tasks run.
        await greenlet_spawn(self._member.commit)

    async def rollback(self) -> None:
        member = self._member
        while not member.turn.acquire():
            member.abandon()
            await asyncio.sleep(_POLL_SECONDS)
        try:
            await greenlet_spawn(member.rollback)
        finally:
            member.turn.release()


def async_engine(database: OpenDatabase) -> AsyncEngine:
    result: AsyncEngine = database.engine
    return result


def async_session_factory(settings: DatabaseSettings) -> Callable[..., Any]:
    cls, name = _owned_async_class(settings.session_class), settings.name

    def async_session(engine: Any, expire_on_commit: bool = False, **options: Any) -> AsyncSession:
        created = cls(engine, expire_on_commit=expire_on_commit, close_resets_only=False, **options)
        member = SessionMember(name, created.sync_session, TaskTurn())
        created.scoutdi_member = AsyncSessionMember(member)
        return created  # type: ignore[no-any-return]

    return async_session


@cache
def _owned_async_class(base: Any) -> Any:
    namespace = {
        "sync_session_class": owned_class(base.sync_session_class),
        "__transaction_member__": lambda session: session.scoutdi_member,
    }
    return type(base.__name__, (base,), namespace)

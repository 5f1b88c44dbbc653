"""Lets one sync test body drive a sync and an async database alike."""

import asyncio
import inspect
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import wraps

import pytest
import sqlalchemy
from sqlalchemy import ForeignKey, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

DRIVERS = {
    "sqlite3": ("sqlite", False),
    "aiosqlite": ("sqlite", True),
    "psycopg": ("postgresql", False),
    "psycopg-async": ("postgresql", True),
    "asyncpg": ("postgresql+asyncpg", True),
}


def only(*drivers):
    return pytest.mark.parametrize("shop", drivers, indirect=True)


on_sqlite = only("sqlite3", "aiosqlite")
on_postgres = only("psycopg", "psycopg-async", "asyncpg")
on_async = only("aiosqlite", "psycopg-async", "asyncpg")
on_sync = only("sqlite3", "psycopg")


class Base(DeclarativeBase):
    pass


class Item(Base):
    __tablename__ = "items"
    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    name: Mapped[str] = mapped_column(default="")
    parent: Mapped[int | None] = mapped_column(ForeignKey("items.id"))


class Sold:
    pass


@dataclass
class Outcomes:
    seen: list[str] = field(default_factory=list)

    def committed(self, event: Sold):
        self.seen.append("commit")

    def rolled_back(self, event: Sold):
        self.seen.append("rollback")


OUTCOMES = """
  outcomes:
    class: m:Outcomes
    scope: application
    observes:
      committed: {event: "m:Sold", during: after_commit}
      rolled_back: {event: "m:Sold", during: after_rollback}
"""


def insert(number, parent="null"):
    return text(f"insert into items values ({number}, '', {parent})")


async def done(result):
    """The result of a call to a session, whether or not that is async."""
    return await result if inspect.isawaitable(result) else result


def in_loop(test):
    @wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


class Shop:
    def __init__(self, project, url, is_async):
        self.project, self.url, self.is_async = project, url, is_async
        self.is_sqlite = url.startswith("sqlite")
        plain = sqlalchemy.make_url(url).set(drivername="sqlite" if self.is_sqlite else "postgresql+psycopg")
        self._outside = sqlalchemy.create_engine(plain, poolclass=sqlalchemy.NullPool)
        with self._outside.begin() as connection:
            Base.metadata.drop_all(connection)
            Base.metadata.create_all(connection)

    def outside(self, sql):
        """Runs SQL on a connection of its own."""
        with self._outside.begin() as connection:
            return list(connection.exec_driver_sql(sql).scalars())

    def rows(self):
        return self.outside("select id from items order by id")

    def manifest(self, keys="", more=""):
        entry = f'{{url: "{self.url}", async: {self.is_async}, {keys}}}'
        return f"databases:\n  main: {entry}\nbeans:{OUTCOMES}{more}"

    @asynccontextmanager
    async def running(self, keys="", more="", manifest=None, **options):
        self.app = self.project.load(manifest or self.manifest(keys, more), Outcomes, Sold, **options)
        async with self.app:
            yield self.app

    @asynccontextmanager
    async def transaction(self, mode="required"):
        async with self.app.transaction(mode):
            await self.app.events.afire(Sold())
            yield await self.app.aget("main")

    @asynccontextmanager
    async def savepoint(self, db):
        if self.is_async:
            async with db.begin_nested():
                yield
        else:
            with db.begin_nested():
                yield

    @property
    def outcomes(self):
        return self.app.get("outcomes").seen

    @property
    def pool(self):
        return self.app.get("main_engine").pool

    @property
    def endless(self):
        if self.is_sqlite:
            return text(
                "with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n"
            )
        return text("select pg_sleep(600)")

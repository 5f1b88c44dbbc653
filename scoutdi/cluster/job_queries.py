"""The queries that read and lock the rows of jobs. Each takes the parameter `app`."""

from dataclasses import fields
from typing import Any, NamedTuple

from sqlalchemy import ARRAY, Select, Text, and_, bindparam, func, or_, select, true

from scoutdi.cluster.job_row import JobRow
from scoutdi.cluster.tables import jobs

COLUMNS = [field.name for field in fields(JobRow) if field.name in jobs.c]
SELECT_JOBS = select(*(jobs.c[name] for name in COLUMNS)).where(jobs.c.app == bindparam("app"))

_IS_DUE = or_(
    and_(jobs.c.firing.is_(None), jobs.c.due <= bindparam("now")),
    jobs.c.lease_until <= bindparam("db_now"),
)


class LockQueries(NamedTuple):
    """One database's queries that lock the rows of the jobs in the parameter `names`.

    Attributes:
        named: Locks all of them, always in the same order, so that two transactions cannot deadlock.
        due: Locks up to `most` that are due and that no other transaction has locked, the earliest first.
    """

    named: Select[Any]
    due: Select[Any]


def _sqlite_locks() -> LockQueries:
    """A write transaction on SQLite has locked all rows already."""
    named = SELECT_JOBS.where(jobs.c.name.in_(bindparam("names", expanding=True)))
    due = named.where(_IS_DUE).order_by(func.coalesce(jobs.c.firing, jobs.c.due))
    return LockQueries(named.order_by(jobs.c.name), due.limit(bindparam("most")))


def _postgres_locks() -> LockQueries:
    """Look up each name by itself.

    For `name IN (...)`, PostgreSQL reads all of the app's rows while its statistics are out of date, as they
    are after many jobs have been added.
    """

    def for_each(names: Select[Any], query: Select[Any]) -> Select[Any]:
        wanted = names.subquery()
        found = query.where(jobs.c.name == wanted.c.name).lateral()
        return select(found).select_from(wanted.join(found, true()))

    names = select(func.unnest(bindparam("names", type_=ARRAY(Text))).label("name"))
    named = for_each(names.order_by("name"), SELECT_JOBS.with_for_update())
    due = for_each(names, SELECT_JOBS.where(_IS_DUE).with_for_update(skip_locked=True))
    return LockQueries(named, due.limit(bindparam("most")))


SQLITE_LOCKS = _sqlite_locks()
POSTGRES_LOCKS = _postgres_locks()

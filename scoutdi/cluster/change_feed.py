"""Reads the jobs' rows that other processes have changed, including those whose commit was slow."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, TextClause, bindparam, func, or_, select, text

from scoutdi.cluster.deadlines import CALL_SECONDS
from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_row import SECOND, JobRow
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.tables import jobs
from scoutdi.cluster.unit_of_work import JobUnitOfWork, batches
from scoutdi.concurrency.clock import Clock

# A change is stamped when its transaction begins, and is committed at most this much later.
_MAX_COMMIT_DELAY = int(CALL_SECONDS + 5) * SECOND
_MILLISECOND = 1000  # The resolution of SQLite's clock.
_PAGE_SIZE = 2000
_TRANSACTION_IDS = 1 << 32  # A row has only the low 32 bits of its transaction's id.

_NEWEST_STAMP = select(func.max(jobs.c.changed_at)).where(jobs.c.app == bindparam("app"))
_IS_NEWER_THAN_SNAPSHOT = text(
    f"(changed_at >= :taken_at OR (xmin::text::bigint - :next_id) & {_TRANSACTION_IDS - 1} "
    f"< {_TRANSACTION_IDS // 2} OR xmin::text::bigint = ANY(CAST(:running_ids AS bigint[])))"
)
# The rest are finished jobs from Python, of which the store may keep millions.
_IS_LIVE = or_(jobs.c.definition.is_(None), jobs.c.due.is_not(None), jobs.c.firing.is_not(None))


class _Position(NamedTuple):
    """Selects every row that is committed after some moment, and few others."""

    since: int
    conditions: tuple[ColumnElement[bool] | TextClause, ...] = ()


class ChangeFeed:
    """Reads all rows once, and from then on only those that have been committed since the last read."""

    def __init__(self, store: ClusterStore, job_cache: PersistentJobCache, clock: Clock) -> None:
        self._store = store
        self._job_cache = job_cache
        self._clock = clock
        self._position = _Position(0)

    def read_changes(self) -> list[JobRow]:
        with self._reading() as (uow, connection):
            position = self._position_now(connection, uow.db_now)
            rows = uow.read(jobs.c.changed_at >= self._position.since, *self._position.conditions)
        self._position = position
        return rows

    def read_all(self, known_names: Collection[str]) -> dict[str, JobRow]:
        """Return the rows of the declared jobs, the unfinished ones and the named ones, by name.

        They are read in pages, so that no call takes long.
        """
        with self._reading() as (uow, connection):
            position = self._position_now(connection, uow.db_now)
            page = uow.read(_IS_LIVE, limit=_PAGE_SIZE)
        rows = uow.loaded_rows
        while len(page) == _PAGE_SIZE:
            with self._reading() as (uow, _):
                page = uow.read(_IS_LIVE, jobs.c.name > page[-1].name, limit=_PAGE_SIZE)
            rows |= uow.loaded_rows
        for names in batches([name for name in known_names if name not in rows]):
            with self._reading() as (uow, _):
                uow.read(jobs.c.name.in_(names))
            rows |= uow.loaded_rows
        self._position = position
        return rows

    @contextmanager
    def _reading(self) -> Iterator[tuple[JobUnitOfWork, Connection]]:
        with self._store.reading() as connection:
            uow = JobUnitOfWork(self._store, connection, self._clock)
            self._job_cache.sync_clock(uow)
            yield uow, connection

    def _position_now(self, connection: Connection, db_now: int) -> _Position:
        """Return the position from which the next read must go on. Call this before reading any row."""
        earliest = db_now - _MAX_COMMIT_DELAY
        if not self._store.is_postgres:
            # SQLite's writers take turns, so no later commit has an earlier stamp than the newest one.
            newest = connection.execute(_NEWEST_STAMP, {"app": self._store.app}).scalar() or 0
            return _Position(max(earliest, min(newest - newest % _MILLISECOND, db_now)))
        # A snapshot is "oldest:next:running,...". It sees all but the running and later transactions.
        snapshot = connection.exec_driver_sql("SELECT txid_current_snapshot()::text").scalar_one()
        _, next_id, running = snapshot.split(":")
        running_ids = [int(each) % _TRANSACTION_IDS for each in running.split(",") if each]
        is_newer = _IS_NEWER_THAN_SNAPSHOT.bindparams(
            taken_at=db_now, next_id=int(next_id), running_ids=running_ids
        )
        return _Position(earliest, (is_newer,))

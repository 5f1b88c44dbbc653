"""Reads, locks and writes the rows of jobs and their firings, within one database transaction."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from itertools import islice
from typing import Any, TypeVar

from sqlalchemy import Connection, bindparam

from scoutdi.cluster import catch_up
from scoutdi.cluster.job_queries import COLUMNS, POSTGRES_LOCKS, SELECT_JOBS, SQLITE_LOCKS
from scoutdi.cluster.job_row import JobRow, to_micros
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.tables import firings, jobs, losses
from scoutdi.concurrency.clock import Clock, ManualClock
from scoutdi.jobs.history import process_name

T = TypeVar("T")

_UPDATE_JOB = jobs.update().where(jobs.c.app == bindparam("of_app"), jobs.c.name == bindparam("of_job"))
_UPDATE_FIRING = firings.update().where(
    firings.c.app == bindparam("of_app"),
    firings.c.name == bindparam("of_job"),
    firings.c.scheduled_at == bindparam("of_firing"),
)
_MAX_RESEND_INTERVAL = to_micros(timedelta(minutes=10))
_BATCH_SIZE = 250  # Rows in one transaction, so that each ends well within its deadline.


class JobUnitOfWork:
    """One database transaction on job rows: lock them, change them in memory, then `flush()`.

    Leases use the database's clock (`db_now`). Schedules use `now`, which a `ManualClock` replaces. Both are
    read once, at the start. Code that only calls `read` needs no transaction.
    """

    def __init__(self, store: ClusterStore, connection: Connection, clock: Clock) -> None:
        self._store = store
        self._connection = connection
        self._app = store.app
        self._locks = POSTGRES_LOCKS if store.is_postgres else SQLITE_LOCKS
        self.db_now = store.now(connection)
        self._has_manual_clock = isinstance(clock, ManualClock)
        self.now = to_micros(clock.now()) if self._has_manual_clock else self.db_now
        self.lease_micros = to_micros(store.settings.lease)
        self.loaded_rows: dict[str, JobRow] = {}  # Every row that has been read, by name, with its changes.
        self.claimed_rows: list[JobRow] = []  # Those of which this process has become the owner.
        self._stored_columns: dict[str, Sequence[object]] = {}  # The same rows, as they were read.
        self._changed: dict[str, JobRow] = {}
        self._firing_updates: dict[tuple[str, int | None], dict[str, Any]] = {}
        self._losses: list[dict[str, Any]] = []

    def schedule_time_at(self, past_db_time: int) -> int:
        """Convert a past time of the database's clock. A `ManualClock` is taken to have stood still since."""
        return self.now if self._has_manual_clock else past_db_time

    def read(self, *conditions: Any, limit: int | None = None) -> list[JobRow]:
        """Return the rows that meet the conditions, without locking them. With `limit`, the first by name."""
        query = SELECT_JOBS.where(*conditions)
        return self._select(query.order_by(jobs.c.name).limit(limit) if limit else query)

    def lock(self, names: Collection[str], create: bool = False) -> dict[str, JobRow]:
        """Lock the named jobs' rows, and return them by name. With `create`, insert missing rows first."""
        if create:
            blank_rows = [{"app": self._app, **_column_values(JobRow(name))} for name in sorted(names)]
            self._connection.execute(self._store.database.insert_if_absent(jobs), blank_rows)
        return {row.name: row for row in self._select(self._locks.named, names=list(names))}

    def insert_saved(self) -> set[str]:
        """Insert the saved rows in place of a `flush`. Return their names, without those that are taken."""
        for row in self._changed.values():
            row.changed_at = self.db_now
        values = [{"app": self._app, **_column_values(self._changed[name])} for name in sorted(self._changed)]
        insert = self._store.database.insert_if_absent(jobs).returning(jobs.c.name)
        return set(self._connection.execute(insert, values).scalars())

    def lock_due(self, names: Collection[str], limit: int) -> list[JobRow]:
        """Lock and return up to `limit` of the named rows that have a due firing or an expired lease.

        `names` must be in the order of their due times. Rows that another process has locked are skipped.
        """
        return self._select(self._locks.due, names=list(names), most=limit, now=self.now, db_now=self.db_now)

    def save(self, row: JobRow) -> None:
        """Mark the row to be written by `flush`."""
        self._changed[row.name] = row

    def open_firings(self, new_firings: Collection[tuple[JobRow, int]]) -> list[JobRow]:
        """Insert a firing for each `(row, due)` at once, and return the rows whose firing is now open.

        A row is left out if the store already has that firing, which means that it has been claimed before.
        """
        if not new_firings:
            return []
        initial = {"app": self._app, "attempts": 1, "outcome": "waiting", "changed_at": self.now}
        values = [{**initial, "name": row.name, "scheduled_at": due} for row, due in new_firings]
        insert = self._store.database.insert_if_absent(firings).returning(firings.c.name)
        inserted = set(self._connection.execute(insert, values).scalars())
        for row, due in new_firings:
            if row.name in inserted:
                row.firing = due
                row.attempt = 1
                row.is_aside = False
                row.claimed_at = None
        return [row for row, _ in new_firings if row.name in inserted]

    def take_ownership(self, row: JobRow) -> None:
        """Make this process the owner of the open firing, with a new claim number and lease."""
        row.claim += 1
        row.owner = process_name()
        row.claimed_at = self.now
        self.claimed_rows.append(row)
        self.renew_lease(row)
        self._update_firing(row, "running", self.now)

    def renew_lease(self, row: JobRow) -> None:
        row.lease_until = self.db_now + self.lease_micros
        self.save(row)

    def mark_queued(self, row: JobRow) -> None:
        """Mark the open firing as waiting for a Celery worker, and set when its message is sent again.

        A broker may lose the message. So the firing is claimed and sent again at `lease_until`, at growing
        intervals, until a worker takes it.
        """
        row.claimed_at = row.claimed_at or self.now
        queued_for = self.now - row.claimed_at
        resend_in = max(self.lease_micros, min(queued_for, _MAX_RESEND_INTERVAL))
        row.lease_until = self.db_now + resend_in
        self.save(row)
        self._update_firing(row, "queued")

    def release_firing(self, row: JobRow) -> None:
        """Leave the open firing without an owner, for any process to claim at once."""
        row.claim += 1
        row.owner = row.claimed_at = None
        row.lease_until = self.db_now
        self.save(row)
        self._update_firing(row, "waiting")

    def release_for_retry(self, row: JobRow) -> None:
        """Leave the open firing without an owner, for its next attempt at the end of its backoff."""
        retry_at = row.claimed_at or self.now
        row.attempt += 1
        self.release_firing(row)
        row.claimed_at = retry_at
        if not self._has_manual_clock:
            row.lease_until = max(self.db_now, retry_at)

    def record_lost_attempt(self, row: JobRow, outcome: str, reason: str, retry: bool) -> None:
        """Record that the owner's attempt was cut short, and release the firing for a retry or abandon it."""
        if not retry or row.is_aside:
            row.claim += 1
            self.close_firing(row, "abandoned", row.claimed_at, self.now, reason)
            return
        attempt_values = self._history_values(row, outcome, row.claimed_at, self.now, reason)
        self._losses.append(
            {"app": self._app, "name": row.name, "scheduled_at": row.firing, **attempt_values}
        )
        row.attempt += 1
        self.release_firing(row)

    def close_firing(
        self, row: JobRow, outcome: str, started: int | None, ended: int, error: str | None
    ) -> None:
        """Record the open firing's final outcome, which frees the job for its next firing."""
        if error:  # PostgreSQL refuses NUL characters, and lone surrogates cannot be encoded.
            error = error.replace("\0", "?").encode(errors="replace").decode()
        self._update_firing(row, outcome, started, ended, error)
        if not row.is_aside:
            row.outcome = outcome
            row.result = error
        row.firing = row.owner = row.claimed_at = row.lease_until = None
        row.is_aside = False
        self.save(row)

    def flush(self) -> None:
        """Write the saved rows, the updates to their firings and the lost attempts."""
        for row in self._changed.values():
            row.changed_at = max(row.changed_at + 1, self.db_now)
        firing_updates = [
            {"of_app": self._app, "of_job": name, "of_firing": due, **update}
            for (name, due), update in self._firing_updates.items()
        ]
        if self._changed:
            self._connection.execute(_UPDATE_JOB, self._job_updates())
        if firing_updates:
            self._connection.execute(_UPDATE_FIRING, firing_updates)
        if self._losses:
            self._connection.execute(self._store.database.insert_if_absent(losses), self._losses)

    def _job_updates(self) -> list[dict[str, object]]:
        """Return the parameters that update the saved rows, without the columns that have changed in none."""
        rows = {name: _column_values(row) for name, row in self._changed.items()}
        columns = {
            column
            for name, values in rows.items()
            for (column, value), stored in zip(values.items(), self._stored_columns[name], strict=True)
            if value != stored
        }
        return [
            {"of_app": self._app, "of_job": name, **{column: values[column] for column in columns}}
            for name, values in rows.items()
        ]

    def _select(self, statement: Any, **parameters: object) -> list[JobRow]:
        result = self._connection.execute(statement, {"app": self._app, **parameters})
        stored = result.all()
        rows = [_row_of(columns) for columns in stored]
        self._stored_columns.update((columns[0], columns) for columns in stored)
        self.loaded_rows.update((row.name, row) for row in rows)
        return rows

    def _update_firing(
        self,
        row: JobRow,
        outcome: str,
        started: int | None = None,
        ended: int | None = None,
        error: str | None = None,
    ) -> None:
        """Set what `flush` writes to the open firing's row in `firings`. The last call for a firing wins."""
        self._firing_updates[row.name, row.firing] = self._history_values(row, outcome, started, ended, error)

    def _history_values(
        self, row: JobRow, outcome: str, started: int | None, ended: int | None, error: str | None
    ) -> dict[str, Any]:
        """Return the column values that describe the current attempt in `firings` or `losses`."""
        return {
            "attempts": row.attempt,
            "node": row.owner,
            "started_at": started,
            "ended_at": ended,
            "outcome": outcome,
            "error": error,
            "changed_at": ended or self.now,
        }


BeginUnitOfWork = Callable[[], AbstractContextManager[JobUnitOfWork]]


@contextmanager
def unit_of_work(store: ClusterStore, clock: Clock) -> Iterator[JobUnitOfWork]:
    """Yield a `JobUnitOfWork` in a new transaction. Flush and commit unless the block raises."""
    with store.transaction() as connection:
        uow = JobUnitOfWork(store, connection, clock)
        yield uow
        uow.flush()


def batches(items: Iterable[T]) -> Iterator[list[T]]:
    """Split the items into lists that are short enough for one transaction."""
    remaining = iter(items)
    while batch := list(islice(remaining, _BATCH_SIZE)):
        yield batch


def _column_values(row: JobRow) -> dict[str, object]:
    values = {name: getattr(row, name) for name in COLUMNS}
    if row.replaced:
        values["context"] = catch_up.pack(row.context, row.replaced)
    return values


def _row_of(columns: Iterable[Any]) -> JobRow:
    row = JobRow(*columns)
    if row.context:
        row.context, row.replaced = catch_up.unpack(row.context)
    return row

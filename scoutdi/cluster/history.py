"""Reads the history of runs from the store, and deletes old runs, jobs and events."""

from typing import Any

from sqlalchemy import ColumnElement, Row, Table, and_, exists, or_, select, tuple_

from scoutdi.cluster.job_row import SECOND, from_micros, to_micros
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.tables import events, firings, jobs, losses
from scoutdi.diagnostics.secrets import scrub
from scoutdi.jobs.history import format_time

_EVENT_RETENTION = 3600 * SECOND
_BATCH_SIZE = 1000
# Every process must have had time to see that a job has ended.
_MIN_JOB_RETENTION = 10 * SECOND


def read_history(store: ClusterStore, limit: int) -> list[dict[str, Any]]:
    """Return up to `limit` runs, newest first, without creating the store.

    A running firing whose lease has expired is shown as crashed.
    """
    with store.inspecting() as connection:
        if connection is None:
            return []
        rows: list[Row[Any]] = []
        for table in (firings, losses):
            newest = select(table).where(table.c.app == store.app).order_by(table.c.changed_at.desc())
            rows.extend(connection.execute(newest.limit(limit)))
        expired_leases = select(jobs.c.name).where(
            jobs.c.app == store.app, jobs.c.lease_until < store.now(connection)
        )
        crashed = set(connection.execute(expired_leases).scalars())
    rows.sort(key=lambda row: (row.changed_at, row.scheduled_at, row.attempts), reverse=True)
    return [
        {
            "name": row.name,
            "scheduled_at": _format_time(row.scheduled_at),
            "started_at": _format_time(row.started_at),
            "ended_at": _format_time(row.ended_at),
            "outcome": "crashed" if row.outcome == "running" and row.name in crashed else row.outcome,
            "error": scrub(row.error) if row.error else row.error,
            "attempts": row.attempts,
            "node": row.node,
        }
        for row in rows[:limit]
    ]


def prune(store: ClusterStore, now: int, db_now: int) -> bool:
    """Delete old rows, and return whether there may be more.

    Each call deletes one batch from each table, so that no claim waits for long.
    """
    retention = to_micros(store.settings.history)
    is_open = exists().where(
        jobs.c.app == firings.c.app, jobs.c.name == firings.c.name, jobs.c.firing == firings.c.scheduled_at
    )
    # Only jobs from Python are deleted. A declared job's row is what remembers that a one-off has run.
    is_old_job = and_(
        jobs.c.definition.is_not(None),
        jobs.c.due.is_(None),
        or_(jobs.c.firing.is_(None), and_(jobs.c.is_aside, jobs.c.lease_until < db_now)),
        jobs.c.changed_at < db_now - max(retention, _MIN_JOB_RETENTION),
    )
    counts = [
        _delete_batch(store, jobs, is_old_job),
        _delete_batch(store, firings, and_(firings.c.changed_at < now - retention, ~is_open)),
        _delete_batch(store, losses, losses.c.changed_at < now - retention),
        _delete_batch(store, events, events.c.published_at < db_now - _EVENT_RETENTION),
    ]
    return _BATCH_SIZE in counts


def _delete_batch(store: ClusterStore, table: Table, is_old: ColumnElement[bool]) -> int:
    """Delete a batch of this app's rows that match `is_old`, and return how many were deleted."""
    old_keys = select(*table.primary_key).where(table.c.app == store.app, is_old)
    with store.reading() as connection:
        if connection.execute(old_keys.limit(1)).first() is None:
            return 0
    with store.transaction() as connection:
        batch = old_keys.limit(_BATCH_SIZE).with_for_update(skip_locked=True).correlate(None)
        return connection.execute(table.delete().where(tuple_(*table.primary_key).in_(batch))).rowcount


def _format_time(instant: int | None) -> str | None:
    return None if instant is None else format_time(from_micros(instant))

"""Finds how long the oldest stored job has been waiting, from this process's copies of the rows."""

from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_entries import PersistentJobEntry
from scoutdi.cluster.job_row import SECOND, run_time


def backlog_age(job_cache: PersistentJobCache) -> float:
    """Return the seconds since the oldest waiting firing came due, or 0 if none is waiting."""
    now, db_now = job_cache.now(), job_cache.db_now()
    # A copy, so that the scheduler's lock is not held for as long as it takes to look at every job.
    times = (_waits_from(entry, now, db_now) for entry in job_cache.entries.copy().values())
    oldest = min((time for time in times if time is not None), default=now)
    return max(0, now - oldest) / SECOND


def _waits_from(entry: PersistentJobEntry, now: int, db_now: int) -> int | None:
    """Return when the job's next attempt is due, or None if one is running or none will come."""
    row = entry.row
    if row is None or (entry.is_cancelled and not entry.revision.is_declared):
        return None
    if row.firing is None:
        return None if row.due is None else run_time(row, entry.revision.spec, row.due)
    if row.owner is None:  # It waits for a Celery worker, or for a process to make its next attempt.
        return row.claimed_at if row.claimed_at and row.attempt > 1 else row.firing
    if row.has_expired_owner(db_now) and not row.is_aside and not row.is_in_backoff(now):
        return now - (db_now - (row.lease_until or db_now))
    return None

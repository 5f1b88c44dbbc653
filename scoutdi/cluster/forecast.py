"""When persistent jobs fire next, by what the store remembers of them. It changes and creates nothing."""

from collections.abc import Mapping
from datetime import datetime

from scoutdi.cluster import progress
from scoutdi.cluster.books import Books
from scoutdi.cluster.definitions import timing_of
from scoutdi.cluster.progress import JobRow, moment
from scoutdi.cluster.store import Store
from scoutdi.jobs.spec import JobSpec
from scoutdi.runtime.clock import SYSTEM_CLOCK


def read_firings(store: Store, specs: Mapping[str, JobSpec], limit: int) -> dict[str, list[datetime]]:
    """Only for the jobs that the store knows."""
    if store.file and not store.file.exists():
        return {}
    with store.connection() as connection:
        if not store.has_tables(connection):
            return {}
        books = Books(store, connection, SYSTEM_CLOCK)
        rows = books.changed_since(0)
    return {
        row.name: _firings(row, specs[row.name], books.now, limit)
        for row in rows
        if row.name in specs and row.timing and row.definition is None
    }


def _firings(row: JobRow, spec: JobSpec, now: int, limit: int) -> list[datetime]:
    """As for an app that starts now, and whose runs take no time."""
    if row.timing != (timing := timing_of(spec)):
        progress.change_schedule(row, spec, timing, now)
    progress.catch_up(row, spec, now, ready_since=now)
    firings: list[datetime] = []
    while row.due is not None and len(firings) < limit:
        now = max(now, row.due)
        firings.append(moment(now))
        progress.take(row, spec, row.due, now)
    return firings

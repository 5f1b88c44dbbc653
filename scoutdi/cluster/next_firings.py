"""Predicts the next firings of persistent jobs from their rows, without changing or creating the store."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from scoutdi.cluster import job_row
from scoutdi.cluster.job_json import timing_of
from scoutdi.cluster.job_row import JobRow, from_micros
from scoutdi.cluster.store import ClusterStore
from scoutdi.cluster.tables import jobs
from scoutdi.cluster.unit_of_work import JobUnitOfWork
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.jobs.spec import JobSpec


def read_firings(store: ClusterStore, specs: Mapping[str, JobSpec], limit: int) -> dict[str, list[datetime]]:
    """Return up to `limit` firings, by name, for each declared job in `specs` that the store knows."""
    with store.inspecting() as connection:
        if connection is None:
            return {}
        uow = JobUnitOfWork(store, connection, SYSTEM_CLOCK)
        rows = uow.read(jobs.c.definition.is_(None))
    return {
        row.name: _simulate_firings(row, specs[row.name], uow.now, limit)
        for row in rows
        if row.name in specs and row.timing
    }


def _simulate_firings(row: JobRow, spec: JobSpec, now: int, limit: int) -> list[datetime]:
    """Step `row` through its schedule in memory, as if the app started now and runs took no time."""
    spec = replace(spec, jitter=None)
    timing = timing_of(spec)
    if row.timing != timing:
        job_row.change_schedule(row, spec, timing, now)
    job_row.catch_up(row, spec, now, ready_since=now)
    firings: list[datetime] = []
    while row.due is not None and len(firings) < limit:
        now = max(now, row.due)
        firings.append(from_micros(now))
        job_row.consume_firing(row, spec, row.due, now)
    return firings

"""Keeps the declared jobs' schedules in the store in line with the manifest of this process."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from scoutdi.cluster import transitions
from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_entries import PersistentJobEntry
from scoutdi.cluster.job_row import SECOND
from scoutdi.cluster.transitions import JobRevision
from scoutdi.cluster.unit_of_work import BeginUnitOfWork, batches
from scoutdi.jobs.scheduler_port import SchedulerPort


class _Registration(NamedTuple):
    """A declared job whose row may need a write, as it was before the transaction."""

    entry: PersistentJobEntry
    revision: JobRevision
    must_write: bool


class ScheduleRegistrar:
    """Writes, contests, defends and hands back schedules. `transitions.register_declared` has the rules."""

    def __init__(
        self,
        job_cache: PersistentJobCache,
        scheduler: SchedulerPort,
        unit_of_work: BeginUnitOfWork,
        lease_micros: int,
    ) -> None:
        self._job_cache = job_cache
        self._scheduler = scheduler
        self._unit_of_work = unit_of_work
        self._lease_micros = lease_micros

    def register(self) -> None:
        """Write what is needed to the rows of the declared jobs."""
        pending = self._pending()
        for names in batches(pending):
            self._write({name: pending[name] for name in names})

    def hand_back(self) -> None:
        """Mark this process's schedules as unused, so that processes with another schedule take over soon."""
        with self._scheduler.lock:
            revisions = {
                name: entry.revision
                for name, entry in self._job_cache.entries.items()
                if name in self._scheduler.declared and entry.is_active
            }
        for names in batches(revisions):
            with self._unit_of_work() as uow:
                for name, row in uow.lock(names).items():
                    transitions.hand_back_schedule(uow, row, revisions[name])

    def _write(self, pending: Mapping[str, _Registration]) -> None:
        with self._unit_of_work() as uow:
            for name, row in uow.lock(pending, create=True).items():
                entry, revision, must_write = pending[name]
                if entry.is_active:
                    transitions.register_declared(uow, row, revision, must_write=must_write)
        next_contest_at = time.monotonic() + transitions.contest_timeout(self._lease_micros) / SECOND
        with self._scheduler.lock:
            for name, (entry, revision, must_write) in pending.items():
                entry.next_contest_at = next_contest_at
                if must_write and entry.revision is revision:
                    entry.must_write_schedule = False
                if entry.row and entry.row.changed_at <= uow.loaded_rows[name].changed_at:
                    entry.update_from_row(uow.loaded_rows[name])

    def _pending(self) -> dict[str, _Registration]:
        """Return the jobs whose row may need a write now. Forget those that need none until they change."""
        cache = self._job_cache
        with self._scheduler.lock:
            if not self._scheduler.is_open:
                return {}
            entries = [cache.entries[name] for name in cache.unsettled_names if name in cache.entries]
            entries = [entry for entry in entries if entry.revision.is_declared and not _is_settled(entry)]
            cache.unsettled_names = {entry.name for entry in entries}
            return {
                entry.name: _Registration(
                    entry, entry.revision, entry.must_write_schedule and entry.is_active
                )
                for entry in entries
                if self._may_write_now(entry)
            }

    def _may_write_now(self, entry: PersistentJobEntry) -> bool:
        """Return False while the job has to wait for its turn to contest another schedule."""
        row = entry.row
        if row is None or not row.timing or entry.must_write_schedule or entry.revision.matches(row):
            return True
        is_unused = transitions.is_schedule_unused(row, self._job_cache.db_now(), self._lease_micros)
        return is_unused or time.monotonic() >= entry.next_contest_at


def _is_settled(entry: PersistentJobEntry) -> bool:
    """Return whether this process has no schedule to write, contest or defend."""
    row = entry.row
    if not entry.is_active:  # Not even a first one: the job's firings would count as missed from then on.
        return True
    if row is None or not row.timing:
        return False
    return entry.revision.matches(row) and row.contested_at is None and not entry.must_write_schedule

"""Keeps the jobs that this process could claim in the order of their due times, however many there are."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from scoutdi.cluster.job_cache import PersistentJobCache
from scoutdi.cluster.job_entries import PersistentJobEntry
from scoutdi.cluster.job_row import run_time
from scoutdi.cluster.leases import Capacity, Needs
from scoutdi.cluster.priority_queue import NameQueue


class DueIndex:
    """An index of the job cache, which looks again only at the entries that have changed.

    It is used under the scheduler's lock.

    Attributes:
        takeovers_allowed_at: The database's time before which no run is taken from a silent owner.
    """

    def __init__(self, job_cache: PersistentJobCache) -> None:
        self._job_cache = job_cache
        # The claimable jobs by due time. Those that need what is used up can be passed over as a whole.
        self._claimable: defaultdict[Needs, NameQueue] = defaultdict(NameQueue)
        self._blocked = (
            NameQueue()
        )  # The jobs that wait for a lease or a hold to end, by the database's time.
        self.takeovers_allowed_at = 0

    def earliest(self, count: int, horizon: float, capacity: Capacity) -> list[tuple[float, str]]:
        """Return up to `count` pairs of `(due, name)` for jobs that this process could claim by `horizon`."""
        self._update()
        queues: list[Iterator[tuple[float, str]]] = [
            queue.up_to(horizon) for needs, queue in self._claimable.items() if capacity.allows(needs)
        ]
        return list(islice(heapq.merge(*queues), count))

    def _update(self) -> None:
        """Put each changed job, and each that is no longer blocked, where it belongs."""
        cache = self._job_cache
        db_now = cache.db_now()
        names, cache.changed_names = cache.changed_names, set()
        names.update(name for _, name in self._blocked.up_to(db_now))
        for name in names:
            for queue in (self._blocked, *self._claimable.values()):
                queue.discard(name)
            entry = cache.entries.get(name)
            if entry is None or name in cache.leases.by_name or (times := self._times_of(entry)) is None:
                continue
            due, blocked_until = times
            if blocked_until > db_now:
                self._blocked.put(name, blocked_until)
            else:
                self._claimable[_needs_of(entry)].put(name, due)

    def _times_of(self, entry: PersistentJobEntry) -> tuple[int, int] | None:
        """Return when the job is due and until when it is blocked, or None if it has nothing to claim."""
        row = entry.row
        if row is None or not entry.is_active or not entry.revision.matches(row):
            return None
        if row.firing is None:
            if row.due is None:
                return None
            return run_time(row, entry.revision.spec, row.due), max(row.held_until or 0, entry.not_before)
        # The open firing can be claimed once it has lost its owner, or if it is waiting for one.
        blocked_until = max(row.lease_until or 0, entry.not_before)
        if row.owner:
            return min(row.firing, self._job_cache.now()), max(blocked_until, self.takeovers_allowed_at)
        return row.claimed_at or min(row.firing, self._job_cache.now()), blocked_until


def _needs_of(entry: PersistentJobEntry) -> Needs:
    spec = entry.revision.spec
    if spec.queue:
        return Needs(thread=False, semaphore=None)
    return Needs(thread=not entry.runnable.is_async, semaphore=spec.semaphore)

"""Makes `os.fork` wait for a moment at which the child can safely go on using the store.

A child inherits SQLite's record of the parent's file locks, but not the locks. With an inherited connection
open, even its new connections would take none, and its writes could go to a log that the parent has deleted.
So no SQLite connection is open during a fork. Nor does another thread hold a scheduler's lock.
"""

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol
from weakref import WeakSet

from scoutdi.cluster.deadlines import CALL_SECONDS
from scoutdi.jobs.lock import SchedulerLock
from scoutdi.jobs.scheduler_port import SchedulerPort


class _PooledDatabase(Protocol):
    def close_idle_connections(self) -> None: ...


class _ForkGate:
    """Lets any number of calls to SQLite proceed, or else one fork."""

    def __init__(self) -> None:
        self._databases: WeakSet[_PooledDatabase] = WeakSet()
        self._schedulers: WeakSet[SchedulerPort] = WeakSet()
        self._held: dict[int, ExitStack] = {}  # The locks that each forking thread has taken.
        self._begin_afresh()

    def add_database(self, database: _PooledDatabase) -> None:
        with self._changed:
            self._databases.add(database)

    def add_scheduler(self, scheduler: SchedulerPort) -> None:
        with self._changed:
            self._schedulers.add(scheduler)

    @contextmanager
    def keeping_forks_out(self) -> Iterator[None]:
        """Make forks wait until the block ends. Blocks may be nested."""
        thread = threading.get_ident()
        with self._changed:
            self._changed.wait_for(lambda: not self._held or thread in self._calls or thread in self._held)
            self._calls[thread] += 1
        try:
            yield
        finally:
            with self._changed:
                self._calls -= Counter([thread])
                self._changed.notify_all()

    def before_fork(self) -> None:
        thread = threading.get_ident()
        with self._changed:
            held = self._held[thread] = ExitStack()
            self._changed.wait_for(lambda: self._calls.keys() <= {thread}, CALL_SECONDS)
            for database in self._databases:
                database.close_idle_connections()
            locks: list[SchedulerLock] = sorted((each.lock for each in self._schedulers), key=id)
        for lock in locks:
            held.enter_context(lock)

    def after_fork_in_parent(self) -> None:
        with self._changed:
            held = self._held.pop(threading.get_ident(), ExitStack())
            self._changed.notify_all()
        held.close()

    def after_fork_in_child(self) -> None:
        held = self._held.get(threading.get_ident(), ExitStack())
        self._held.clear()
        self._begin_afresh()
        held.close()

    def _begin_afresh(self) -> None:
        self._changed = threading.Condition()
        self._calls: Counter[int] = Counter()  # The open blocks of each thread.


FORK_GATE = _ForkGate()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=FORK_GATE.before_fork,
        after_in_parent=FORK_GATE.after_fork_in_parent,
        after_in_child=FORK_GATE.after_fork_in_child,
    )

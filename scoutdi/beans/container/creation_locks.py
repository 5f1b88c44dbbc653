"""Locks that let only one thread or task create a shared bean, and that raise instead of deadlocking.

The creator of a request or transaction bean only marks the bean's slot. Whoever has to wait for a mark makes
a lock for it, which the creator releases. That lock has no owner until the creator in turn has to wait, and
finds its marks on its stack. That is soon enough, because everyone in a deadlock is waiting.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent import futures
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from scoutdi.beans.container.instance_cache import CachedInstance, InstanceCache, InstanceKey
from scoutdi.beans.container.slot_cache import IN_PROGRESS, SlotCache
from scoutdi.beans.container.state import bean_id_of
from scoutdi.beans.container.under_way import (
    current_task_or_thread,
    inherited_keys,
    marks_on_stack,
    under_way,
)
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.inline import await_shielded, start_task
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import IS_ASYNC, Await, Steps, Suspension, arun, awaited
from scoutdi.diagnostics.errors import CycleError

_SUSPECTED_CYCLE_SECONDS = 5.0
_UNKNOWN_CREATOR_SECONDS = 60.0


@dataclass(slots=True, eq=False)
class CreationLock:
    """The exclusive right to create one instance.

    Attributes:
        owner: The id of the task, or else of the thread, that is creating the instance. None if not known.
        key: The cache and the instance key that are locked.
        definition: The bean. None if this only records a wait for a task (see `waiting_for_task`).
        on_loop: Whether the owner is known to run on the app's event loop.
        is_mark: Whether the lock stands for a mark in a slot.
        is_released: Whether the creation has ended, with or without success.
        released: Resolved on release. The first waiter creates it.
    """

    owner: int | None
    key: Any = None
    definition: BeanDefinition | None = None
    on_loop: bool = False
    is_mark: bool = False
    is_released: bool = False
    released: Future[None] | None = None


def _patience(locks: list[CreationLock]) -> float | None:
    """Return after how many seconds a wait for the first of this chain of locks counts as a cycle.

    If a creation has started the caller's task or thread, it may or may not be waiting for it. Nothing shows
    which. And a sync factory that has succeeded before does not even say what it has started.
    """
    inherited, last = inherited_keys(), locks[-1]
    if any(lock.key[1] in inherited for lock in locks if lock.definition):
        return _SUSPECTED_CYCLE_SECONDS
    is_sync_mark = last.owner is None and last.definition is not None and not last.definition.creates_async
    return _UNKNOWN_CREATOR_SECONDS if is_sync_mark else None


class CreationLocks:
    """The creation locks of one container, with a graph of who waits for whom that detects deadlocks.

    Attributes:
        by_instance: The locks. Whoever removes a mark must call `release_mark`, unless this is empty.
    """

    def __init__(self, loop: AppLoop) -> None:
        self.by_instance: dict[CachedInstance, CreationLock] = {}
        self._loop = loop
        self._mutex = threading.Lock()
        self._waiting: dict[int | None, CreationLock] = {}  # The lock that each task or thread waits for.

    def try_acquire(
        self, cache: InstanceCache, instance_key: InstanceKey, definition: BeanDefinition
    ) -> tuple[CreationLock, bool]:
        """Return the instance's lock, and whether the caller has acquired it. Never wait."""
        key = cache, instance_key
        new_lock = CreationLock(current_task_or_thread(), key, definition, self._loop.is_current())
        with self._mutex:
            lock = self.by_instance.setdefault(key, new_lock)
        return lock, lock is new_lock

    def release(self, lock: CreationLock) -> None:
        with self._mutex:
            if lock.is_released:
                return
            lock.is_released = True
            del self.by_instance[lock.key]
        if lock.released:
            lock.released.set_result(None)

    def release_mark(self, cache: SlotCache, instance_key: InstanceKey) -> None:
        if lock := self.by_instance.get((cache, instance_key)):
            self.release(lock)

    @contextmanager
    def holding(self, lock: CreationLock) -> Iterator[None]:
        """Run a block as the creation that has acquired `lock`, and release the lock at the end."""
        try:
            with under_way([lock.key[1]]):
                yield
        finally:
            self.release(lock)

    def wait_for_mark(
        self, cache: SlotCache, instance_key: InstanceKey, definition: BeanDefinition
    ) -> Steps[None]:
        """Wait like `wait_for` if the instance's slot is marked."""
        if cache.peek(instance_key) is IN_PROGRESS:
            self._own_marks()  # First, so that an error lists the beans in the order of their creation.
            lock = self._lock_of_mark(cache, instance_key, definition)
            if cache.peek(instance_key) is not IN_PROGRESS:  # The creator may have left before the lock came.
                self.release(lock)
            yield self.wait_for(lock)

    def wait_for(self, lock: CreationLock) -> Steps[None]:
        """Wait until the lock is released, or raise `CycleError` if its owner is waiting for the caller."""
        is_async = yield IS_ASYNC
        caller = current_task_or_thread()
        definition = lock.definition
        assert definition
        self._own_marks()
        with self._mutex:
            if lock.is_released:
                return
            chain = self._wait_chain(lock, caller)
            if chain[-1].owner == caller:
                raise self._cycle_error(chain)
            if lock.released is None:
                lock.released = Future()
                lock.released.set_running_or_notify_cancel()  # So that no waiter can cancel it.
            released = lock.released
            self._waiting[caller] = lock
        timeout = _patience(chain)
        try:
            needs_loop = definition.creates_async or lock.on_loop
            if is_async and needs_loop:
                yield Await(lambda: _wait_on_loop(released, timeout), "")
            else:
                if needs_loop:
                    self._loop.require_not_current(f"Bean '{definition.id}'")
                futures.wait([released], timeout)
            with self._mutex:
                if not lock.is_released:
                    raise self._cycle_error(chain)
        finally:
            self._stop_waiting(caller, lock)

    @contextmanager
    def waiting_for_task(self, task: object, owner: int | None = None) -> Iterator[None]:
        """Record that `owner`, by default the caller, waits for `task`, so that cycles are detected."""
        if owner is None:
            owner = current_task_or_thread()
            self._own_marks()
        self._waiting[owner] = record = CreationLock(id(task))
        del task
        try:
            yield
        finally:
            self._stop_waiting(owner, record)

    def disown_marks(self) -> None:
        """Forget what the caller has marked and awaited, because that creation has moved to another task."""
        caller = current_task_or_thread()
        with self._mutex:
            self._waiting.pop(caller, None)
            for lock in self.by_instance.values():
                if lock.is_mark and lock.owner == caller:
                    lock.owner = None

    def settle(self, pending: Awaitable[object], definition: BeanDefinition) -> Steps[Any]:
        """Await a part of a bean's creation on the app's loop, and record the wait."""
        with under_way(self._own_marks()):
            return (yield awaited(pending, f"Bean '{definition.id}'", self._await_step))

    async def run_shielded(self, steps: Steps[object], lock: CreationLock) -> object:
        """Create the bean in its own task, which goes on for other waiters if the caller is cancelled."""

        async def create() -> object:
            lock.owner = current_task_or_thread()  # An eager task runs before `start_task` returns.
            return await arun(steps)

        task = start_task(create())
        lock.owner = id(task)
        task.add_done_callback(lambda _: self.release(lock))
        with self.waiting_for_task(task):
            return await await_shielded(task)

    def _await_step(self, start: Callable[[], Awaitable[object]], what: str) -> Suspension:
        owner = current_task_or_thread()

        async def run() -> object:
            if current_task_or_thread() == owner:
                return await start()
            with self.waiting_for_task(asyncio.current_task(), owner):
                return await start()

        return Await(run, what)

    def _lock_of_mark(
        self, cache: SlotCache, instance_key: InstanceKey, definition: BeanDefinition
    ) -> CreationLock:
        key = cache, instance_key
        with self._mutex:
            return self.by_instance.setdefault(key, CreationLock(None, key, definition, is_mark=True))

    def _own_marks(self) -> list[InstanceKey]:
        """Make the caller the owner of a lock for each of its marks, and return their instance keys."""
        marks = marks_on_stack()
        for mark in marks:
            lock = self._lock_of_mark(*mark)
            lock.owner, lock.on_loop = current_task_or_thread(), self._loop.is_current()
        return [instance_key for _, instance_key, _ in marks]

    def _stop_waiting(self, owner: int, lock: CreationLock) -> None:
        if self._waiting.get(owner) is lock:  # Not so after `disown_marks`.
            del self._waiting[owner]

    def _wait_chain(self, lock: CreationLock, caller: int) -> list[CreationLock]:
        """Return `lock`, the lock that its owner waits for, and so on, up to one that `caller` owns."""
        chain = [lock]
        while chain[-1].owner != caller:
            blocker = self._waiting.get(chain[-1].owner)
            if blocker is None or blocker.is_released or blocker in chain:
                break
            chain.append(blocker)
        return chain

    def _cycle_error(self, chain: list[CreationLock]) -> CycleError:
        """Return an error that names the beans which the owners in `chain` are creating."""
        owners = {lock.owner for lock in chain} - {None}
        involved = [lock for lock in self.by_instance.values() if lock.owner in owners or lock is chain[0]]
        locks = involved[involved.index(chain[0]) :] + chain
        inherited = inherited_keys()  # Marks that have no lock yet.
        inner = inherited[inherited.index(chain[0].key[1]) :] if chain[0].key[1] in inherited else []
        keys = [*inner, *(lock.key[1] for lock in locks if lock.definition)]
        ids = list(dict.fromkeys(map(bean_id_of, keys)))
        return CycleError(
            f"these beans wait for each other while they are being created: {' -> '.join([*ids, ids[0]])}; "
            "use the Lazy or proxy later, not in a constructor or 'init'",
            ids,
        )


async def _wait_on_loop(released: Future[None], timeout: float | None) -> None:
    # Unlike `wait_for`, `wait` keeps no reference to the task, which `start_inline` would notice.
    await asyncio.wait([asyncio.wrap_future(released)], timeout=timeout)

"""Locks that let only one thread or task create a shared bean, and that raise instead of deadlocking."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.loop import AppLoop, running_loop
from scoutdi.concurrency.steps import Await, Steps, Suspension, arun
from scoutdi.diagnostics.errors import CycleError

_SUSPECTED_CYCLE_SECONDS = 5.0


def _current_task_or_thread() -> Hashable:
    loop = running_loop()
    task = asyncio.current_task(loop) if loop else None
    return task or threading.get_ident()


@dataclass(slots=True, eq=False)
class CreationLock:
    """The exclusive right to create one instance.

    Attributes:
        owner: The task, or else the id of the thread, that is creating the instance.
        key: The cache and the instance key that are locked.
        definition: The bean. None if this only records a wait for a task (see `waiting_for_task`).
        on_loop: Whether the lock was acquired on the app's event loop.
        is_released: Whether the creation has ended, with or without success.
        released: Resolved on release. The first waiter creates it.
        outer: The lock of the creation that led to this one.
    """

    owner: Hashable
    key: Hashable = None
    definition: BeanDefinition | None = None
    on_loop: bool = False
    is_released: bool = False
    released: Future[None] | None = None
    outer: "CreationLock | None" = None


_CURRENT_LOCK: ContextVar[CreationLock | None] = ContextVar("scoutdi.under_way", default=None)


def _is_started_under(locks: list[CreationLock]) -> bool:
    """Return whether the caller inherited its context variables from a creation that holds one of `locks`."""
    lock = _CURRENT_LOCK.get()
    suspects = set(locks)
    while lock and lock not in suspects:
        lock = lock.outer
    return lock is not None


class CreationLocks:
    """The creation locks of one container, with a graph of who waits for whom that detects deadlocks."""

    def __init__(self, loop: AppLoop) -> None:
        self._loop = loop
        self._mutex = threading.Lock()
        self._locks: dict[Hashable, CreationLock] = {}
        self._waiting: dict[Hashable, CreationLock] = {}  # The lock that each task or thread waits for.
        self._tasks: set[asyncio.Task[object]] = set()  # asyncio keeps only weak references to tasks.

    def try_acquire(self, key: Hashable, definition: BeanDefinition) -> tuple[CreationLock, bool]:
        """Return the lock for `key`, and whether the caller has acquired it. Never wait."""
        new_lock = CreationLock(_current_task_or_thread(), key, definition, self._loop.is_current())
        with self._mutex:
            lock = self._locks.setdefault(key, new_lock)
        return lock, lock is new_lock

    def release(self, lock: CreationLock) -> None:
        with self._mutex:
            if lock.is_released:
                return
            lock.is_released = True
            del self._locks[lock.key]
        if lock.released:
            lock.released.set_result(None)

    @contextmanager
    def holding(self, lock: CreationLock) -> Iterator[None]:
        """Make an acquired lock the current one for a block, and release it at the end."""
        lock.outer = _CURRENT_LOCK.get()
        token = _CURRENT_LOCK.set(lock)
        try:
            yield
        finally:
            reset(_CURRENT_LOCK, token)
            self.release(lock)

    def wait_for(self, lock: CreationLock, is_async: bool) -> Steps[None]:
        """Wait until the lock is released, or raise `CycleError` if its owner is waiting for the caller."""
        caller = _current_task_or_thread()
        definition = lock.definition
        assert definition
        with self._mutex:
            if lock.is_released:
                return
            chain = self._wait_chain(lock, caller)
            if chain[-1].owner == caller:
                raise self._cycle_error(chain)
            self._waiting[caller] = lock
            if lock.released is None:
                lock.released = Future()
                lock.released.set_running_or_notify_cancel()  # So that no waiter can cancel it.
            released = lock.released
        # If the constructor started this task or thread, it may or may not be waiting for it. Nothing shows
        # which, so a long wait counts as a cycle.
        timeout = _SUSPECTED_CYCLE_SECONDS if _is_started_under(chain) else None
        try:
            needs_loop = definition.creates_async or lock.on_loop
            if is_async and needs_loop:
                yield Await(lambda: asyncio.wait_for(asyncio.wrap_future(released), timeout), "")
                return
            if needs_loop:
                self._loop.require_not_current(f"Bean '{definition.id}'")
            released.result(timeout)
        except TimeoutError:
            with self._mutex:
                if not lock.is_released:
                    raise self._cycle_error(chain) from None
        finally:
            del self._waiting[caller]

    def _wait_chain(self, lock: CreationLock, caller: Hashable) -> list[CreationLock]:
        """Return `lock`, the lock that its owner waits for, and so on, up to one that `caller` owns."""
        chain = [lock]
        while chain[-1].owner != caller:
            blocker = self._waiting.get(chain[-1].owner)
            if blocker is None or blocker.is_released:
                break
            chain.append(blocker)
        return chain

    def _cycle_error(self, chain: list[CreationLock]) -> CycleError:
        """Return an error that names the beans which the owners in `chain` are creating."""
        owners = {lock.owner for lock in chain}
        involved = [lock for lock in self._locks.values() if lock.owner in owners]
        cycle_start = involved.index(chain[0])
        locks = involved[cycle_start:] + chain
        ids = list(dict.fromkeys(lock.definition.id for lock in locks if lock.definition))
        return CycleError(
            f"these beans wait for each other while they are being created: {' -> '.join([*ids, ids[0]])}; "
            "use the Lazy or proxy later, not in a constructor or 'init'",
            ids,
        )

    @contextmanager
    def waiting_for_task(self, task: Hashable, owner: Hashable = None) -> Iterator[None]:
        """Record that `owner`, by default the caller, waits for `task`, so that cycles are detected."""
        owner = owner or _current_task_or_thread()
        self._waiting[owner] = CreationLock(task)
        try:
            yield
        finally:
            del self._waiting[owner]

    def await_step(self, start: Callable[[], Awaitable[object]], what: str) -> Suspension:
        """Return a step that awaits a part of a bean's creation on the app's loop, and records the wait."""
        owner = _current_task_or_thread()

        async def run() -> object:
            task = _current_task_or_thread()
            if task == owner:
                return await start()
            with self.waiting_for_task(task, owner):
                return await start()

        return Await(run, what)

    async def run_shielded(self, steps: Steps[object], lock: CreationLock) -> object:
        """Create the bean in its own task, which goes on for other waiters if the caller is cancelled."""

        def on_done(task: asyncio.Task[object]) -> None:
            self._tasks.discard(task)
            self.release(lock)
            if not task.cancelled():
                task.exception()  # Marks the error as retrieved, as no waiter may be left.

        lock.owner = task = asyncio.create_task(arun(steps))
        self._tasks.add(task)
        task.add_done_callback(on_done)
        with self.waiting_for_task(task):
            return await asyncio.shield(task)

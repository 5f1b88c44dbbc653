"""Has a shared bean built once: one claim per instance, and an error in place of a deadlock."""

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
    owner: Hashable  # The task, or else the thread, that does the work.
    key: Hashable = None
    definition: BeanDefinition | None = None
    on_loop: bool = False
    is_released: bool = False
    released: Future[None] | None = None  # Made by the first to wait.
    outer: "CreationLock | None" = None


_CURRENT_LOCK: ContextVar[CreationLock | None] = ContextVar("scoutdi.under_way", default=None)


def _is_started_under(locks: list[CreationLock]) -> bool:
    """Whether the caller's context variables come from the work on one of them."""
    lock = _CURRENT_LOCK.get()
    suspects = set(locks)
    while lock and lock not in suspects:
        lock = lock.outer
    return lock is not None


class CreationLocks:
    def __init__(self, loop: AppLoop) -> None:
        self._loop = loop
        self._mutex = threading.Lock()
        self._locks: dict[Hashable, CreationLock] = {}
        self._waiting: dict[Hashable, CreationLock] = {}  # By runner.
        self._tasks: set[asyncio.Task[object]] = set()

    def try_acquire(self, key: Hashable, definition: BeanDefinition) -> tuple[CreationLock, bool]:
        """The claim, and whether it is the caller's."""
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
        lock.outer = _CURRENT_LOCK.get()
        token = _CURRENT_LOCK.set(lock)
        try:
            yield
        finally:
            reset(_CURRENT_LOCK, token)
            self.release(lock)

    def wait_for(self, lock: CreationLock, is_async: bool) -> Steps[None]:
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
        # A constructor that started this task or thread may or may not be waiting for it. Time tells.
        timeout = _SUSPECTED_CYCLE_SECONDS if _is_started_under(chain) else None
        try:
            needs_loop = definition.creates_async or lock.on_loop
            if is_async and needs_loop:
                yield Await(lambda: asyncio.wait_for(asyncio.wrap_future(released), timeout), "")
                return
            if needs_loop:
                self._loop.refuse_blocking(f"Bean '{definition.id}'")
            released.result(timeout)
        except TimeoutError:
            with self._mutex:
                if not lock.is_released:
                    raise self._cycle_error(chain) from None
        finally:
            del self._waiting[caller]

    def _wait_chain(self, lock: CreationLock, caller: Hashable) -> list[CreationLock]:
        """The claim, the one that its runner waits for, and so on."""
        chain = [lock]
        while chain[-1].owner != caller:
            blocker = self._waiting.get(chain[-1].owner)
            if blocker is None or blocker.is_released:
                break
            chain.append(blocker)
        return chain

    def _cycle_error(self, chain: list[CreationLock]) -> CycleError:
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
        """Records that the runner waits for `task`, so that a cycle through it is seen."""
        owner = owner or _current_task_or_thread()
        self._waiting[owner] = CreationLock(task)
        try:
            yield
        finally:
            del self._waiting[owner]

    def await_step(self, start: Callable[[], Awaitable[object]], what: str) -> Suspension:
        """A step that awaits a part of a bean's construction on the app's loop."""
        owner = _current_task_or_thread()

        async def run() -> object:
            task = _current_task_or_thread()
            if task == owner:
                return await start()
            with self.waiting_for_task(task, owner):
                return await start()

        return Await(run, what)

    async def run_shielded(self, steps: Steps[object], lock: CreationLock) -> object:
        """Builds in a task of its own, which goes on for the other waiters if this one is cancelled."""

        def on_done(task: asyncio.Task[object]) -> None:
            self._tasks.discard(task)
            self.release(lock)
            if not task.cancelled():
                task.exception()  # There may be nobody left to see it.

        lock.owner = task = asyncio.create_task(arun(steps))
        self._tasks.add(task)
        task.add_done_callback(on_done)
        with self.waiting_for_task(task):
            return await asyncio.shield(task)

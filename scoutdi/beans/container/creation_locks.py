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

SUSPECT_SECONDS = 5.0


def _current_runner() -> Hashable:
    loop = running_loop()
    return (loop and asyncio.current_task(loop)) or threading.get_ident()


@dataclass(slots=True, eq=False)
class CreationLock:
    runner: Hashable  # The task, or else the thread, that does the work.
    key: Hashable = None
    definition: BeanDefinition | None = None
    on_loop: bool = False
    is_done: bool = False
    released: Future[None] | None = None  # Made by the first to wait.
    outer: "CreationLock | None" = None


_CURRENT_LOCK: ContextVar[CreationLock | None] = ContextVar("scoutdi.under_way", default=None)


def _started_by(locks: list[CreationLock]) -> bool:
    """Whether the caller's context variables come from the work on one of them."""
    lock, suspects = _CURRENT_LOCK.get(), set(locks)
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

    def take(self, key: Hashable, definition: BeanDefinition) -> tuple[CreationLock, bool]:
        """The claim, and whether it is the caller's."""
        mine = CreationLock(_current_runner(), key, definition, self._loop.is_current())
        with self._mutex:
            lock = self._locks.setdefault(key, mine)
        return lock, lock is mine

    def release(self, lock: CreationLock) -> None:
        with self._mutex:
            if lock.is_done:
                return
            lock.is_done = True
            del self._locks[lock.key]
        if lock.released:
            lock.released.set_result(None)

    @contextmanager
    def working_on(self, lock: CreationLock) -> Iterator[None]:
        lock.outer = _CURRENT_LOCK.get()
        token = _CURRENT_LOCK.set(lock)
        try:
            yield
        finally:
            reset(_CURRENT_LOCK, token)
            self.release(lock)

    def wait_for(self, lock: CreationLock, is_async: bool) -> Steps[None]:
        me, definition = _current_runner(), lock.definition
        assert definition
        with self._mutex:
            if lock.is_done:
                return
            way = self._way_from(lock, me)
            if way[-1].runner == me:
                raise self._cycle(way)
            self._waiting[me] = lock
            if lock.released is None:
                lock.released = Future()
                lock.released.set_running_or_notify_cancel()  # So that no waiter can cancel it.
            released = lock.released
        # A constructor that started this task or thread may or may not be waiting for it. Time tells.
        patience = SUSPECT_SECONDS if _started_by(way) else None
        try:
            needs_loop = definition.creates_async or lock.on_loop
            if is_async and needs_loop:
                yield Await(lambda: asyncio.wait_for(asyncio.wrap_future(released), patience), "")
                return
            if needs_loop:
                self._loop.refuse_blocking(f"Bean '{definition.id}'")
            released.result(patience)
        except TimeoutError:
            with self._mutex:
                if not lock.is_done:
                    raise self._cycle(way) from None
        finally:
            del self._waiting[me]

    def _way_from(self, lock: CreationLock, me: Hashable) -> list[CreationLock]:
        """The claim, the one that its runner waits for, and so on."""
        way = [lock]
        while way[-1].runner != me and (blocker := self._waiting.get(way[-1].runner)) and not blocker.is_done:
            way.append(blocker)
        return way

    def _cycle(self, way: list[CreationLock]) -> CycleError:
        runners = {step.runner for step in way}
        involved = [each for each in self._locks.values() if each.runner in runners]
        locks = [*involved[involved.index(way[0]) :], *way]
        ids = list(dict.fromkeys(each.definition.id for each in locks if each.definition))
        return CycleError(
            f"these beans wait for each other while they are being created: {' -> '.join([*ids, ids[0]])}; "
            "use the Lazy or proxy later, not in a constructor or 'init'",
            ids,
        )

    @contextmanager
    def handing_over(self, task: Hashable, runner: Hashable = None) -> Iterator[None]:
        """Records that the runner waits for `task`, so that a cycle through it is seen."""
        runner = runner or _current_runner()
        self._waiting[runner] = CreationLock(task)
        try:
            yield
        finally:
            del self._waiting[runner]

    def awaiting(self, start: Callable[[], Awaitable[object]], what: str) -> Suspension:
        """A step that awaits a part of a bean's construction on the app's loop."""
        runner = _current_runner()

        async def run() -> object:
            if (task := _current_runner()) == runner:
                return await start()
            with self.handing_over(task, runner):
                return await start()

        return Await(run, what)

    async def shielded(self, steps: Steps[object], lock: CreationLock) -> object:
        """Builds in a task of its own, which goes on for the other waiters if this one is cancelled."""

        def finished(task: asyncio.Task[object]) -> None:
            self._tasks.discard(task)
            self.release(lock)
            if not task.cancelled():
                task.exception()  # There may be nobody left to see it.

        lock.runner = task = asyncio.create_task(arun(steps))
        self._tasks.add(task)
        task.add_done_callback(finished)
        with self.handing_over(task):
            return await asyncio.shield(task)

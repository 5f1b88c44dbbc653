"""Has a shared bean built once: one claim per instance, and an error in place of a deadlock."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass

from scoutdi.beans.plan import Bean
from scoutdi.diagnostics.errors import CycleError
from scoutdi.runtime.loop import AppLoop
from scoutdi.runtime.steps import Await, Pause, Steps, arun


def _current_runner() -> Hashable:
    loop = asyncio._get_running_loop()
    return (loop and asyncio.current_task(loop)) or threading.get_ident()


@dataclass(slots=True, eq=False)
class Claim:
    runner: Hashable  # The task, or else the thread, that does the work.
    key: Hashable = None
    bean: Bean | None = None
    on_loop: bool = False
    is_done: bool = False
    released: Future[None] | None = None  # Made by the first to wait.


class Claims:
    def __init__(self, loop: AppLoop) -> None:
        self._loop = loop
        self._lock = threading.Lock()
        self._claims: dict[Hashable, Claim] = {}
        self._waiting: dict[Hashable, Claim] = {}  # By runner.
        self._tasks: set[asyncio.Task[object]] = set()

    def take(self, key: Hashable, bean: Bean) -> tuple[Claim, bool]:
        """The claim, and whether it is the caller's."""
        mine = Claim(_current_runner(), key, bean, self._loop.is_current())
        with self._lock:
            claim = self._claims.setdefault(key, mine)
        return claim, claim is mine

    def release(self, claim: Claim) -> None:
        with self._lock:
            if claim.is_done:
                return
            claim.is_done = True
            del self._claims[claim.key]
        if claim.released:
            claim.released.set_result(None)

    def wait_for(self, claim: Claim, is_async: bool) -> Steps[None]:
        me, bean = _current_runner(), claim.bean
        assert bean
        with self._lock:
            if claim.is_done:
                return
            self._refuse_cycle(me, claim)
            self._waiting[me] = claim
            if claim.released is None:
                claim.released = Future()
                claim.released.set_running_or_notify_cancel()  # So that no waiter can cancel it.
            released = claim.released
        try:
            needs_loop = bean.awaits or claim.on_loop
            if is_async and needs_loop:
                yield Await(lambda: asyncio.wrap_future(released), "")
                return
            if needs_loop:
                self._loop.refuse_blocking(f"Bean '{bean.id}'")
            released.result()
        finally:
            del self._waiting[me]

    def _refuse_cycle(self, me: Hashable, claim: Claim) -> None:
        way = [claim]
        while way[-1].runner != me:
            blocker = self._waiting.get(way[-1].runner)
            if blocker is None or blocker.is_done:
                return
            way.append(blocker)
        runners = {step.runner for step in way}
        involved = [each for each in self._claims.values() if each.runner in runners]
        ids = [each.bean.id for each in involved[involved.index(claim) :] if each.bean]
        ids += [step.bean.id for step in way if step.bean and step.bean.id not in ids]
        raise CycleError(
            f"these beans wait for each other while they are being created: {' -> '.join([*ids, ids[0]])}; "
            "use the Lazy or stand-in later, not in a constructor or 'init'",
            ids,
        )

    @contextmanager
    def handing_over(self, task: Hashable, runner: Hashable = None) -> Iterator[None]:
        """Records that the runner waits for `task`, so that a cycle through it is seen."""
        runner = runner or _current_runner()
        self._waiting[runner] = Claim(task)
        try:
            yield
        finally:
            del self._waiting[runner]

    def awaiting(self, start: Callable[[], Awaitable[object]], what: str) -> Pause:
        """A step that awaits a part of a bean's construction on the app's loop."""
        runner = _current_runner()

        async def run() -> object:
            if (task := _current_runner()) == runner:
                return await start()
            with self.handing_over(task, runner):
                return await start()

        return Await(run, what)

    async def shielded(self, steps: Steps[object], claim: Claim) -> object:
        """Builds in a task of its own, which goes on for the other waiters if this one is cancelled."""

        def finished(task: asyncio.Task[object]) -> None:
            self._tasks.discard(task)
            self.release(claim)
            if not task.cancelled():
                task.exception()  # There may be nobody left to see it.

        claim.runner = task = asyncio.create_task(arun(steps))
        self._tasks.add(task)
        task.add_done_callback(finished)
        with self.handing_over(task):
            return await asyncio.shield(task)

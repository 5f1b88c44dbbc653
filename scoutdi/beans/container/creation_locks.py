"""Has a shared bean built once: one claim per instance, and an error in place of a deadlock."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from scoutdi.beans.definitions import Bean
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Await, Pause, Steps, arun
from scoutdi.diagnostics.errors import CycleError

SUSPECT_SECONDS = 5.0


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
    outer: "Claim | None" = None


_UNDER_WAY: ContextVar[Claim | None] = ContextVar("scoutdi.under_way", default=None)


def _started_by(claims: list[Claim]) -> bool:
    """Whether the caller's context variables come from the work on one of them."""
    claim, suspects = _UNDER_WAY.get(), set(claims)
    while claim and claim not in suspects:
        claim = claim.outer
    return claim is not None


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

    @contextmanager
    def working_on(self, claim: Claim) -> Iterator[None]:
        claim.outer = _UNDER_WAY.get()
        token = _UNDER_WAY.set(claim)
        try:
            yield
        finally:
            reset(_UNDER_WAY, token)
            self.release(claim)

    def wait_for(self, claim: Claim, is_async: bool) -> Steps[None]:
        me, bean = _current_runner(), claim.bean
        assert bean
        with self._lock:
            if claim.is_done:
                return
            way = self._way_from(claim, me)
            if way[-1].runner == me:
                raise self._cycle(way)
            self._waiting[me] = claim
            if claim.released is None:
                claim.released = Future()
                claim.released.set_running_or_notify_cancel()  # So that no waiter can cancel it.
            released = claim.released
        # A constructor that started this task or thread may or may not be waiting for it. Time tells.
        patience = SUSPECT_SECONDS if _started_by(way) else None
        try:
            needs_loop = bean.awaits or claim.on_loop
            if is_async and needs_loop:
                yield Await(lambda: asyncio.wait_for(asyncio.wrap_future(released), patience), "")
                return
            if needs_loop:
                self._loop.refuse_blocking(f"Bean '{bean.id}'")
            released.result(patience)
        except TimeoutError:
            with self._lock:
                if not claim.is_done:
                    raise self._cycle(way) from None
        finally:
            del self._waiting[me]

    def _way_from(self, claim: Claim, me: Hashable) -> list[Claim]:
        """The claim, the one that its runner waits for, and so on."""
        way = [claim]
        while way[-1].runner != me and (blocker := self._waiting.get(way[-1].runner)) and not blocker.is_done:
            way.append(blocker)
        return way

    def _cycle(self, way: list[Claim]) -> CycleError:
        runners = {step.runner for step in way}
        involved = [each for each in self._claims.values() if each.runner in runners]
        claims = [*involved[involved.index(way[0]) :], *way]
        ids = list(dict.fromkeys(each.bean.id for each in claims if each.bean))
        return CycleError(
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

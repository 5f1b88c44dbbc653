"""Holds back the cancellation of a task while the task awaits something that must not be interrupted.

`asyncio.shield` would need a second task. But code may depend on the task that it runs in, as a SQLAlchemy
`async_scoped_session` does, and can reset a context variable only there. So the code stays in its task, and
`Task.cancel` is intercepted where it cancels the future that the task is waiting for.

The code's own timeouts and task groups cancel the same task, and have to keep working. Their callbacks are
scheduled from inside the code, so they are recognised by the context variables that they have inherited.
"""

import asyncio
import sys
import types
from collections.abc import Awaitable, Callable, Generator
from contextlib import nullcontext
from contextvars import Context, ContextVar, copy_context
from typing import Any

from scoutdi.concurrency.context_vars import reset

# The guarded waits that the running code is inside, or was scheduled from.
_INSIDE: ContextVar[tuple["_Guard", ...]] = ContextVar("scoutdi.guarded_waits", default=())


class PostponedCancellation:
    """Collects the requests to cancel the current task during each `guard`, until `deliver` repeats them."""

    _anyio: Any = None  # Set once the guarded code has waited. Before that, no cancellation can have come.

    def __init__(self) -> None:
        self._requests: list[tuple[object, Context]] = []  # The message, and the context of the caller.

    @property
    def is_pending(self) -> bool:
        """Whether `deliver` will raise."""
        if self._requests:
            return True
        return self._anyio is not None and bool(self._anyio.current_effective_deadline() == -float("inf"))

    @types.coroutine
    def guard(self, start: Callable[[], Awaitable[object]]) -> Generator[Any, None, object]:
        """Await `start()` to its end, even if the task is cancelled meanwhile.

        This does what `await` does, but gives the task a `_GuardedFuture` for each future of the code.
        """
        task = asyncio.current_task()
        assert task
        guard, outer = _Guard(task, self._requests), _INSIDE.get()
        token = _INSIDE.set((*[each for each in outer if each.task is task], guard) if outer else (guard,))
        # anyio's own functions do not wait for `Task.cancel`: they ask whether their scope is cancelled.
        anyio = sys.modules.get("anyio")
        coroutine, error = _await(start), None
        try:
            with anyio.CancelScope(shield=True) if anyio else nullcontext():
                while True:
                    try:
                        future = coroutine.send(None) if error is None else coroutine.throw(error)
                    except StopIteration as stop:
                        return stop.value
                    self._anyio = anyio
                    if future is None:  # As from `sleep(0)`. Without a future, `Task.cancel` would go unseen.
                        future = _done_soon(task.get_loop())
                    try:
                        error = None
                        yield _GuardedFuture(future, guard) if asyncio.isfuture(future) else future
                    except BaseException as thrown:
                        error = thrown
        finally:
            reset(_INSIDE, token)

    async def deliver(self) -> None:
        """Raise `CancelledError` if a cancellation was held back."""
        if self._requests:
            task = asyncio.current_task()
            assert task
            # Each request counts in `Task.cancelling`, by which a timeout tells its own from those of others.
            for message, context in self._requests:
                task.get_loop().call_soon(task.cancel, message, context=context)
            self._requests.clear()
            await asyncio.sleep(0)
        elif self.is_pending:
            await self._anyio.sleep(0)


def is_being_cancelled() -> bool:
    """Return whether the current task has been asked to cancel, or is inside a cancelled scope of anyio."""
    task, anyio = asyncio.current_task(), sys.modules.get("anyio")
    if task and task.cancelling():
        return True
    return anyio is not None and bool(anyio.current_effective_deadline() == -float("inf"))


def share_guards(context: Context) -> None:
    """Let the timeouts of code that runs in `context` count as those of the guarded code that runs it."""
    if guards := _INSIDE.get():
        context.run(_INSIDE.set, guards)


class _Guard:
    """One guarded wait of a task."""

    def __init__(self, task: asyncio.Task[Any], requests: list[tuple[object, Context]]) -> None:
        self.task = task
        self._requests = requests

    def hold_back(self, message: object) -> bool:
        """Record the running call of `Task.cancel` and return True, unless the guarded code has caused it."""
        # No timeout cancels a task that is running, so such a request is older than the wait, or explicit.
        if self in _INSIDE.get() and asyncio.current_task(self.task.get_loop()) is not self.task:
            return False
        self._requests.append((message, copy_context()))
        self.task.uncancel()  # Or a timeout of the guarded code would raise `CancelledError` when it expires.
        return True


class _GuardedFuture(asyncio.Future[Any]):
    """Stands in for the future that a task waits for, and passes on only the guarded code's own `cancel`."""

    def __init__(self, future: asyncio.Future[Any], guard: _Guard) -> None:
        super().__init__(loop=future.get_loop())
        self._future = future
        self._guard = guard
        # The protocol of `asyncio.isfuture`: `await` sets this flag, and whoever takes the future clears it.
        self._asyncio_future_blocking = True
        future._asyncio_future_blocking = False

    def add_done_callback(self, callback: Callable[[Any], object], /, *, context: Any = None) -> None:
        self._future.add_done_callback(callback, context=context)

    def done(self) -> bool:
        return self._future.done()

    def cancel(self, msg: object = None) -> bool:
        return self._guard.hold_back(msg) or self._future.cancel(msg)


async def _await(start: Callable[[], Awaitable[object]]) -> object:
    return await start()


def _done_soon(loop: asyncio.AbstractEventLoop) -> asyncio.Future[None]:
    future: asyncio.Future[None] = loop.create_future()
    loop.call_soon(lambda: None if future.done() else future.set_result(None))
    return future

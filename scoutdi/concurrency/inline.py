"""Runs a coroutine as if it had a task of its own, without the cost of one.

A task gives code two things: its own context variables, and shelter from the caller's cancellation. Here the
code runs in the caller's task with a `Context` of its own, and moves to a new task only if the caller is
cancelled. Code cannot move if it has kept a reference to its task, as a timeout, a task group and a cancel
scope do. The task's reference count shows that, whichever library the code uses.
"""

import asyncio
import sys
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator
from contextlib import suppress
from contextvars import Context
from sys import getrefcount
from typing import Any, TypeVar

T = TypeVar("T")

_DONE = object()
_TASKS: set[asyncio.Task[Any]] = set()  # asyncio keeps only weak references to tasks.


class TaskUse:
    """What the runs of one piece of code have shown about its need for a task.

    Attributes:
        keeps_task: Whether any run has kept a reference to its task across an `await` or beyond its end.
        may_run_inline: Whether one run has succeeded, and none has kept its task.
    """

    __slots__ = ("keeps_task", "may_run_inline")

    def __init__(self) -> None:
        self.keeps_task = self.may_run_inline = False

    def note_success(self) -> None:
        self.may_run_inline = not self.keeps_task

    def note_kept_task(self) -> None:
        self.keeps_task, self.may_run_inline = True, False


def start_inline(
    awaitable: Awaitable[object],
    context: Context,
    use: TaskUse,
    task: Any,
    may_move: bool = True,
) -> Awaitable[None] | None:
    """Run the awaitable in `context` until it has to wait, and return what to await for the rest, if any.

    `task` is the current task. With `may_move`, a cancellation of that task is raised at once, and the
    awaitable goes on in a new task. The result is dropped, because catching it would double the cost.
    """
    steps = awaitable.__await__()
    before = getrefcount(task)
    future = context.run(next, steps, _DONE)
    kept = getrefcount(task) - before
    if kept > 0:
        use.note_kept_task()
    return None if future is _DONE else _resume(steps, future, kept, context, use, may_move, task.get_loop())


async def run_watched(awaitable: Awaitable[T], context: Context, use: TaskUse) -> T:
    """Await in `context` and in the current task, and note in `use` if the code keeps that task."""
    results = []

    async def run() -> None:
        results.append(await awaitable)

    if rest := start_inline(run(), context, use, asyncio.current_task(), may_move=False):
        await rest
    return results[0]


@types.coroutine
def _resume(
    steps: Any, future: Any, kept: int, context: Context, use: TaskUse, may_move: bool, loop: Any
) -> Generator[Any, Any, None]:
    """Wait for `future` and run the rest of the steps. `kept` counts their references to the task."""
    while future is not _DONE:
        can_move = may_move and kept <= 0 and (future is None or asyncio.isfuture(future))
        if can_move and future is not None and not isinstance(future, _StandIn):
            future = _StandIn(future)
        error: BaseException | None = None
        try:
            yield future
        except BaseException as raised:
            # The error may also be the outcome of the code's own future.
            is_callers = can_move and (future is None or future.is_cancel_requested)
            if is_callers and isinstance(raised, asyncio.CancelledError):
                start_task(_carry_on(steps, future and future.real, context, use))
                raise
            error = raised
        finally:
            if isinstance(future, _StandIn):
                future.forget_task()  # Or the reference would be dropped during the count.
        task = asyncio.current_task(loop)
        before = getrefcount(task)
        future = context.run(next, steps, _DONE) if error is None else context.run(_throw, steps, error)
        kept = max(kept, 0) + getrefcount(task) - before
        del task, error  # An outer `start_inline` may be counting too.
        if kept > 0:
            use.note_kept_task()


def _throw(steps: Any, error: BaseException) -> Any:
    try:
        return steps.throw(error)
    except StopIteration:
        return _DONE


def start_task(coroutine: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
    """Start a task that may be left with nobody to await it."""
    task = asyncio.create_task(coroutine)
    _TASKS.add(task)
    task.add_done_callback(_forget)
    return task


async def await_shielded(task: asyncio.Task[T]) -> T:
    """Await a task, and leave it running if the caller is cancelled.

    From Python 3.14, `asyncio.shield` refers to the caller's task, which would count as keeping that task.
    """
    if not task.done():
        ended: asyncio.Future[None] = task.get_loop().create_future()
        task.add_done_callback(lambda _: None if ended.done() else ended.set_result(None))
        task.add_done_callback(_forget)
        await ended
    return task.result()


def _forget(task: asyncio.Task[Any]) -> None:
    _TASKS.discard(task)
    if not task.cancelled():
        task.exception()  # Marks the error as retrieved.


class _StandIn(asyncio.Future[None]):
    """What the task waits for in place of the code's own future, so that a cancellation spares that one."""

    is_cancel_requested = False
    wake: Any = None

    def __init__(self, future: asyncio.Future[Any]) -> None:
        super().__init__(loop=future.get_loop())
        self.real = future
        # The protocol of `asyncio.isfuture`: `await` sets this flag, and whoever takes the future clears it.
        self._asyncio_future_blocking, future._asyncio_future_blocking = True, False

    def add_done_callback(self, callback: Callable[[Any], object], /, *, context: Any = None) -> None:
        # The task wakes straight from the real future, which saves a turn of the loop.
        self.wake, self._wake_context = callback, context
        self.real.add_done_callback(callback, context=context)

    def forget_task(self) -> None:
        """Drop the references to the task that has waited."""
        self.wake = None
        # For its call graph, asyncio has noted the task here, and has removed it from the real future.
        if sys.version_info >= (3, 14) and (task := asyncio.current_task(self.get_loop())):
            asyncio.future_discard_from_awaited_by(self, task)

    def remove_done_callback(self, callback: Callable[[Any], object], /) -> int:
        return self.real.remove_done_callback(callback)

    def cancel(self, msg: object = None) -> bool:
        self.is_cancel_requested = True
        if not self.remove_done_callback(self.wake):
            return False  # The task is about to wake, and raises the cancellation itself.
        super().add_done_callback(self.wake, context=self._wake_context)
        return super().cancel(msg)


async def _carry_on(steps: Any, future: Any, context: Context, use: TaskUse) -> None:
    if future is not None:
        with suppress(BaseException):  # The steps get the outcome from the future when they resume.
            await future
    await _resume(steps, None, 0, context, use, False, asyncio.get_running_loop())

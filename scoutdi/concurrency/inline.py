"""Runs a coroutine as if it had a task of its own, without the cost of one.

A task gives code two things: its own context variables, and shelter from the caller's cancellation. Here the
code runs in the caller's task with a `Context` of its own, and moves to a new task only if the caller is
cancelled. Code cannot move if it has kept a reference to its task, as a timeout, a task group and a cancel
scope do. The task's reference count shows that, whichever library the code uses.
"""

import asyncio
import types
from collections.abc import Coroutine, Generator
from contextlib import suppress
from contextvars import Context
from sys import getrefcount
from typing import Any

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


@types.coroutine
def run_inline(coroutine: Any, context: Context, use: TaskUse, may_move: bool) -> Generator[Any, Any, Any]:
    """Await the coroutine in `context`, and note in `use` if it keeps its task.

    With `may_move`, the caller's cancellation is raised at once, and the coroutine goes on in a new task.
    """
    kept, resume, value = 0, coroutine.send, None
    while True:
        task = asyncio.current_task()
        kept -= getrefcount(task)
        try:
            future = context.run(resume, value)
        except StopIteration as stop:
            if kept + getrefcount(task) > 0:
                use.note_kept_task()
            return stop.value
        kept += getrefcount(task)
        del task, value  # An outer `run_inline` is counting too.
        if kept > 0:
            use.note_kept_task()
        can_move = may_move and kept <= 0 and (future is None or asyncio.isfuture(future))
        try:
            yield _StandIn(future) if can_move and future is not None else future
            resume, value = coroutine.send, None
        except BaseException as error:
            if can_move and isinstance(error, asyncio.CancelledError):
                start_task(_carry_on(coroutine, future, context, use))
                raise
            resume, value = coroutine.throw, error


def start_task(coroutine: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
    """Start a task that may be left with nobody to await it."""
    task = asyncio.create_task(coroutine)
    _TASKS.add(task)
    task.add_done_callback(_forget)
    return task


def _forget(task: asyncio.Task[Any]) -> None:
    _TASKS.discard(task)
    if not task.cancelled():
        task.exception()  # Marks the error as retrieved.


class _StandIn(asyncio.Future[None]):
    """What the task waits for in place of the coroutine's future, so that a cancellation spares that one."""

    def __init__(self, future: asyncio.Future[Any]) -> None:
        super().__init__(loop=future.get_loop())
        # The protocol of `asyncio.isfuture`: `await` sets this flag, and whoever takes the future clears it.
        self._asyncio_future_blocking, future._asyncio_future_blocking = True, False
        future.add_done_callback(lambda _: None if self.done() else self.set_result(None))


async def _carry_on(coroutine: Any, future: Any, context: Context, use: TaskUse) -> None:
    if future is not None:
        with suppress(BaseException):  # The coroutine gets the outcome from the future when it resumes.
            await future
    await run_inline(coroutine, context, use, False)

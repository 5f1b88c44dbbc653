"""Keeps `sys.exit` or a fork in a job's tasks from affecting the rest of the event loop.

asyncio lets a task's `SystemExit` or `KeyboardInterrupt` end the whole loop. A guarded task ends with a
`TaskExit` instead, and gives the original exception to whoever awaits it.
"""

import asyncio
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Generator
from contextvars import ContextVar
from typing import Any, TypeVar

from scoutdi.concurrency import process_exit
from scoutdi.diagnostics.errors import EventLoopError

T = TypeVar("T")

# Tasks are guarded where this is set. It is called with the exception of each such task that exits.
ON_TASK_EXIT: ContextVar[Callable[[BaseException], None] | None] = ContextVar("scoutdi.on_exit", default=None)

_forking = threading.local()


class TaskExit(Exception):
    """Carries a task's `SystemExit` or `KeyboardInterrupt` past the event loop."""

    def __init__(self, original: BaseException) -> None:
        super().__init__(f"the task raised {type(original).__name__}")
        self.original = original


async def guarded(pending: Awaitable[T]) -> T:
    """Await `pending`, and raise `TaskExit` if it exits. A child that it has forked ends when it does."""
    depth = process_exit.fork_depth
    try:
        result = await pending
    except BaseException as error:
        process_exit.end_if_forked(depth, error)
        if not isinstance(error, (SystemExit, KeyboardInterrupt)) or _may_be_ctrl_c(error):
            raise
        if on_exit := ON_TASK_EXIT.get():
            on_exit(error)
        raise TaskExit(error) from error
    process_exit.end_if_forked(depth, None)
    return result


def _may_be_ctrl_c(error: BaseException) -> bool:
    """Return whether Python's own handler of SIGINT may have raised `error`, which must then end the loop."""
    return (
        isinstance(error, KeyboardInterrupt)
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )


class _GuardedTask(asyncio.Task[Any]):
    """A task that shows the original exception in place of its `TaskExit`."""

    def exception(self) -> BaseException | None:
        error = super().exception()
        return error.original if isinstance(error, TaskExit) else error

    def result(self) -> Any:
        try:
            return super().result()
        except TaskExit as task_exit:
            original = task_exit.original
        raise original

    def __await__(self) -> Generator[Any, None, Any]:
        try:
            return (yield from super().__await__())
        except TaskExit as task_exit:
            original = task_exit.original
        raise original

    __iter__ = __await__


class _GuardingFactory:
    """A loop's task factory, which guards the tasks that are created where `ON_TASK_EXIT` is set."""

    def __init__(self, previous: Callable[..., Any] | None) -> None:
        self.previous = previous
        self.users: set[object] = set()  # Several apps may share a loop.

    def __call__(self, loop: asyncio.AbstractEventLoop, coroutine: Any, /, **options: Any) -> Any:
        context = options.get("context")
        on_exit = ON_TASK_EXIT.get() if context is None else context.get(ON_TASK_EXIT)
        if on_exit is None or not asyncio.iscoroutine(coroutine):
            if self.previous:
                return self.previous(loop, coroutine, **options)
            return asyncio.Task(coroutine, loop=loop, **options)
        wrapper: Any = guarded(coroutine)
        wrapper.__qualname__ = getattr(coroutine, "__qualname__", wrapper.__qualname__)  # For asyncio's logs.
        if self.previous:
            task = self.previous(loop, wrapper, **options)
        else:
            task = _GuardedTask(wrapper, loop=loop, **options)
        # If the task is cancelled before its first step, the coroutine would warn that it was never awaited.
        task.add_done_callback(lambda _: coroutine.close())
        return task


def guard_tasks(user: object) -> None:
    """Guard the tasks that the current task creates from now on, and those that they create."""
    loop = asyncio.get_running_loop()
    factory = loop.get_task_factory()
    if not isinstance(factory, _GuardingFactory):
        factory = _GuardingFactory(factory)
        loop.set_task_factory(factory)
    factory.users.add(user)
    if ON_TASK_EXIT.get() is None:
        ON_TASK_EXIT.set(_leave_to_awaiter)


def release_loop(loop: asyncio.AbstractEventLoop, user: object) -> None:
    """Give the loop its previous task factory back, once the last user of `guard_tasks` has called this."""
    factory = loop.get_task_factory()
    if isinstance(factory, _GuardingFactory):
        factory.users.discard(user)
        if not factory.users:
            loop.set_task_factory(factory.previous)


def _leave_to_awaiter(error: BaseException) -> None:
    """Do nothing about a task's exit, as about any other exception of a task."""


def _note_loop_before_fork() -> None:
    _forking.loop = asyncio._get_running_loop() if ON_TASK_EXIT.get() else None


def _keep_child_off_loop() -> None:
    """End the child if it returns to its parent's loop, where it would run every other task a second time."""
    if loop := getattr(_forking, "loop", None):
        message = "a forked child cannot use its parent's event loop; end it with sys.exit() before any await"
        loop.call_soon(process_exit.end_child, EventLoopError(message))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_note_loop_before_fork, after_in_child=_keep_child_off_loop)

"""Holds an async context manager open in a task of its own.

Task groups, cancel scopes and context variables must be exited in the task that entered them. But a bean
is created by the first task that needs it, and destroyed by the task that ends its scope.
"""

import asyncio
from contextlib import AbstractAsyncContextManager
from typing import Any

from scoutdi.beans.container.creation_locks import CreationLocks
from scoutdi.beans.container.finalizers import exception_info
from scoutdi.concurrency.steps import Await, Steps


class TaskBoundResource:
    """Enters and exits a bean's async context manager in one dedicated task."""

    _task: asyncio.Task[None]
    _exit_requested: asyncio.Future[BaseException | None]

    def __init__(self, manager: AbstractAsyncContextManager[Any], locks: CreationLocks) -> None:
        self._manager = manager
        self._locks = locks

    async def enter(self) -> Any:
        """Start the task, and return the value of the context manager once the task has entered it."""
        loop = asyncio.get_running_loop()
        entered: asyncio.Future[Any] = loop.create_future()
        self._exit_requested = loop.create_future()
        self._task = loop.create_task(self._hold_open(entered))
        try:
            with self._locks.waiting_for_task(self._task):
                return await entered
        except asyncio.CancelledError:
            self._task.cancel()
            raise

    async def _hold_open(self, entered: asyncio.Future[Any]) -> None:
        """Enter the context manager, resolve `entered`, and exit on request or on cancellation."""
        try:
            value = await self._manager.__aenter__()
        except BaseException as failure:
            if not entered.done():
                if isinstance(failure, asyncio.CancelledError):
                    entered.cancel()
                else:
                    entered.set_exception(failure)
            return
        if not entered.done():
            entered.set_result(value)
        try:
            error = await self._exit_requested
        except asyncio.CancelledError as cancelled:
            error = cancelled
        try:
            await self._manager.__aexit__(*exception_info(error))
        except BaseException as raised:
            if raised is not error:
                raise

    def finalize(self, error: BaseException | None) -> Steps[object]:
        """Exit the context manager with `error`. This is the bean's `Finalizer`."""
        return (yield Await(lambda: self._exit(error), "The cleanup of an async factory"))

    async def _exit(self, error: BaseException | None) -> None:
        """Ask the task to exit, and wait for it. The task may be on another event loop."""
        loop = self._task.get_loop()
        if loop is not asyncio.get_running_loop():
            await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(self._exit(error), loop))
            return
        if not self._exit_requested.done():
            self._exit_requested.set_result(error)
        await asyncio.shield(self._task)

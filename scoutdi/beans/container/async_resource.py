"""Enters and exits the async generator or async context manager that a bean's factory has returned.

Task groups and cancel scopes must be exited in the task that entered them. But a bean is created by the
first task that needs it, and destroyed by the task that ends its scope. So a resource gets a task of its own,
unless those two are the same task and an earlier instance of the bean has shown no need for one.
"""

import asyncio
from collections.abc import Awaitable
from contextvars import copy_context
from typing import Any

from scoutdi.beans.container import finalizers
from scoutdi.beans.container.runtime import Runtime
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.inline import TaskUse, run_inline
from scoutdi.concurrency.steps import Await, Steps, arun


class ResourceKind:
    """What all the resources of one bean have in common."""

    def __init__(self, definition: BeanDefinition, runtime: Runtime) -> None:
        assert definition.factory
        self.definition = definition
        self.runtime = runtime
        self.is_generator = definition.factory.result_kind == "async_generator"
        self.use = TaskUse()


class AsyncResource:
    """One instance's async generator or context manager. It has its own context variables throughout."""

    __slots__ = ("_context", "_exit_requested", "_kind", "_loop", "_resource", "_task")
    _loop: asyncio.AbstractEventLoop
    _exit_requested: asyncio.Future[BaseException | None]

    def __init__(self, resource: Any, kind: ResourceKind) -> None:
        self._resource = resource
        self._kind = kind
        self._task: asyncio.Task[None] | None = None

    def entering(self) -> Steps[Any]:
        """Return the steps that enter the resource in a task of its own, and give the bean."""
        runtime = self._kind.runtime
        return runtime.transactions.lend(runtime.locks.settle(self._enter_in_task(), self._kind.definition))

    def enter(self, scope_task_id: int) -> Awaitable[Any]:
        """Enter the resource and give the bean. `scope_task_id` is the `task_id` of the bean's cache."""
        kind, task = self._kind, asyncio.current_task()
        if not kind.use.may_run_inline or id(task) != scope_task_id or task is None:
            return arun(self.entering())
        self._loop = task.get_loop()
        if kind.runtime.transactions.context_var.get() is None:
            return self._run_setup()
        return arun(kind.runtime.transactions.lend(self._setup_steps()))

    def finalize(self, error: BaseException | None) -> Steps[object]:
        """Exit the resource with `error`. This is the bean's `Finalizer`."""
        return (yield Await(lambda: self.exit(error), "The cleanup of an async factory"))

    def exit(self, error: BaseException | None) -> Awaitable[object]:
        """Exit the resource on the loop that entered it. If the caller is cancelled, the exit goes on."""
        if self._loop is not asyncio.get_running_loop():
            return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(self._exit_here(error), self._loop))
        if self._task is None:
            return self._run_cleanup(error, self._kind.use, may_move=True)
        if not self._exit_requested.done():
            self._exit_requested.set_result(error)
        return asyncio.shield(self._task)

    async def _exit_here(self, error: BaseException | None) -> None:
        await self.exit(error)

    def _setup_steps(self) -> Steps[Any]:
        return (yield Await(self._run_setup, ""))

    def _run_setup(self) -> Awaitable[Any]:
        kind = self._kind
        start = finalizers.start_async_generator if kind.is_generator else finalizers.enter_async_context
        self._context = copy_context()
        return run_inline(start(self._resource, kind.definition), self._context, kind.use, False)

    def _run_cleanup(self, error: BaseException | None, use: TaskUse, may_move: bool) -> Awaitable[None]:
        is_generator = self._kind.is_generator
        finish = finalizers.finish_async_generator if is_generator else finalizers.exit_async_context
        return run_inline(finish(self._resource, error), self._context, use, may_move)

    async def _enter_in_task(self) -> Any:
        """Start the task, and return the bean once the task has entered the resource."""
        self._loop = loop = asyncio.get_running_loop()
        entered: asyncio.Future[Any] = loop.create_future()
        self._exit_requested = loop.create_future()
        self._task = loop.create_task(self._hold_open(entered))
        try:
            with self._kind.runtime.locks.waiting_for_task(self._task):
                return await entered
        except asyncio.CancelledError:
            self._task.cancel()
            raise

    async def _hold_open(self, entered: asyncio.Future[Any]) -> None:
        """Enter the resource, resolve `entered`, and exit on request or on cancellation."""
        try:
            value = await self._run_setup()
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
        await self._run_cleanup(error, self._kind.use, may_move=False)
        self._kind.use.note_success()

"""Enters and exits the async generator or async context manager that a bean's factory has returned.

Task groups and cancel scopes must be exited in the task that entered them. But a bean is created by the
first task that needs it, and destroyed by the task that ends its scope. So a resource gets a task of its own,
unless those two are the same task and an earlier instance of the bean has shown no need for one.
"""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Coroutine
from contextvars import Context, copy_context
from functools import partial
from typing import Any, TypeAlias

from scoutdi.beans.container import finalizers
from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.container.runtime import Creation, Runtime
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.inline import await_shielded, run_watched, start_inline
from scoutdi.concurrency.postponed_cancellation import PostponedCancellation, is_being_cancelled, share_guards
from scoutdi.concurrency.steps import Await, Steps, arun

# What a cleanup needs: the resource's own task, or else a list of the resource, its context and its loop.
Entered: TypeAlias = "_ResourceTask | list[Any]"


# A factory may use one of these only now and then. If it did so inline, it could never be exited.
_TASK_BOUND_NAMES = frozenset(
    {"CancelScope", "TaskGroup", "create_task_group", "fail_after", "move_on_after"}
)


class AsyncResources:
    """Enters and exits the resources of one bean.

    Entering gives the bean, or MISSING if a generator has not yielded.
    """

    def __init__(self, definition: BeanDefinition, runtime: Runtime) -> None:
        assert definition.factory
        self.use = runtime.task_use("resource", definition)
        code = getattr(inspect.unwrap(definition.factory.target), "__code__", None)
        if code and not _TASK_BOUND_NAMES.isdisjoint(code.co_names):
            self.use.note_kept_task()
        # The resource can have its creation's context if no other code of the user's runs in that afterwards.
        self._is_last_step = definition.scope != "transient" and not (
            definition.attributes or definition.init or definition.interceptors
        )
        self.runtime = runtime
        self._definition = definition
        self._never_waits = definition.factory.never_waits
        self._binding = runtime.transactions.context_var.get
        self._is_generator = definition.factory.result_kind == "async_generator"
        self.finish = (
            finalizers.finish_async_generator if self._is_generator else finalizers.exit_async_context
        )

    def start(self, resource: Any) -> Awaitable[Any]:
        return anext(resource, MISSING) if self._is_generator else resource.__aenter__()

    def enter_in_task(self, resource: Any) -> tuple[Steps[Any], Entered]:
        """Return the steps that enter the resource in a task of its own, and what its cleanup needs."""
        entered = _ResourceTask(resource, self)
        entering = self.runtime.locks.settle(entered.enter(), self._definition)
        return self.runtime.transactions.lend(entering), entered

    def enter(
        self, resource: Any, creation: Creation | None, cache: object
    ) -> tuple[Awaitable[Any], Entered]:
        """Return what to await to enter the resource, and what its cleanup needs. It goes into `cache`."""
        context, task_id, loop = creation or _no_creation()
        if not self.use.may_run_inline or task_id != getattr(cache, "task_id", 0):
            steps, entered = self.enter_in_task(resource)
            return arun(steps), entered
        if context is not None and self._is_last_step and self._binding() is None:
            entering = anext(resource, MISSING) if self._is_generator else resource.__aenter__()
            return entering, [resource, context, loop]
        entered_later: list[Any] = [resource, None, loop]
        return arun(self.runtime.transactions.lend(self._enter_apart(entered_later))), entered_later

    def finalize(self, entered: Entered, error: BaseException | None) -> Steps[object] | None:
        """Exit a resource. This is the bean's `Finalizer`. If the caller is cancelled, the exit goes on."""
        if not isinstance(entered, list):
            return _waiting_for(partial(entered.exit, error))
        resource, context, loop = entered
        # Code that may wait must not begin before the caller has had the chance to guard the wait.
        if self._never_waits and error is None and self.runtime.loop.runs_here(loop):
            context.run(next, anext(resource, None).__await__(), None)
            if resource.ag_frame is None:
                return None
            return _waiting_for(partial(finalizers.stop_second_async_yield, resource))
        return _waiting_for(partial(self._exit, resource, context, loop, error))

    async def _exit(
        self, resource: Any, context: Context, loop: asyncio.AbstractEventLoop, error: BaseException | None
    ) -> None:
        if not self.runtime.loop.runs_here(loop) and asyncio.get_running_loop() is not loop:
            await _on_loop(self._exit(resource, context, loop, error), loop)
        elif error is not None and _is_inside(context):  # The creation that entered the resource has failed.
            await self.finish(resource, error)
        elif not self.use.keeps_task and (error is not None or is_being_cancelled()):
            # No trial has shown that this path of the code can move to another task.
            cancellation = PostponedCancellation()
            try:
                await cancellation.guard(partial(self._exit_in, context, resource, error))
            finally:
                await cancellation.deliver()
        else:
            await self._exit_in(context, resource, error)

    async def _exit_in(self, context: Context, resource: Any, error: BaseException | None) -> None:
        share_guards(context)
        if rest := start_inline(self.finish(resource, error), context, self.use, asyncio.current_task()):
            await rest

    def _enter_apart(self, entered: list[Any]) -> Steps[Any]:
        """Enter the resource in a context of its own, which keeps the transaction that it was lent."""
        entered[1] = copy_context()
        return (yield Await(lambda: run_watched(self.start(entered[0]), entered[1], self.use), ""))


def _no_creation() -> tuple[None, int, asyncio.AbstractEventLoop]:
    loop = asyncio.get_running_loop()
    return None, id(asyncio.current_task(loop)), loop


def _waiting_for(start: Callable[[], Awaitable[object]]) -> Steps[object]:
    return (yield Await(start, "The cleanup of an async factory"))


def _is_inside(context: Context) -> bool:
    """Return whether the caller is running in `context`, which Python lets no one enter twice."""
    try:
        context.run(int)
    except RuntimeError:
        return True
    return False


def _on_loop(coroutine: Coroutine[Any, Any, None], loop: asyncio.AbstractEventLoop) -> Awaitable[None]:
    return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, loop))


class _ResourceTask:
    """Enters and exits one resource in a dedicated task, and notes whether the resource needs that."""

    _task: asyncio.Task[None]
    _exit_requested: asyncio.Future[BaseException | None]

    def __init__(self, resource: Any, resources: AsyncResources) -> None:
        self._resource = resource
        self._resources = resources

    async def enter(self) -> Any:
        """Start the task, and return the bean once the task has entered the resource."""
        loop = asyncio.get_running_loop()
        entered: asyncio.Future[Any] = loop.create_future()
        self._exit_requested = loop.create_future()
        self._task = loop.create_task(self._hold_open(entered))
        try:
            with self._resources.runtime.locks.waiting_for_task(self._task):
                return await entered
        except asyncio.CancelledError:
            self._task.cancel()
            raise

    async def exit(self, error: BaseException | None) -> None:
        """Ask the task to exit, and wait for it. The task may be on another event loop."""
        if self._task.get_loop() is not asyncio.get_running_loop():
            await _on_loop(self.exit(error), self._task.get_loop())
            return
        if not self._exit_requested.done():
            self._exit_requested.set_result(error)
        await await_shielded(self._task)

    async def _hold_open(self, entered: asyncio.Future[Any]) -> None:
        """Enter the resource, resolve `entered`, and exit on request or on cancellation."""
        resources, context = self._resources, copy_context()
        try:
            value = await run_watched(resources.start(self._resource), context, resources.use)
        except BaseException as failure:
            if not entered.done():
                if isinstance(failure, asyncio.CancelledError):
                    entered.cancel()
                else:
                    entered.set_exception(failure)
            return
        if not entered.done():
            entered.set_result(value)
        if value is MISSING:
            return
        try:
            error = await self._exit_requested
        except asyncio.CancelledError as cancelled:
            error = cancelled
        await run_watched(resources.finish(self._resource, error), context, resources.use)
        if error is None:
            resources.use.note_success()

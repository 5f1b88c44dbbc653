"""Connects jobs to the container: each run gets a request scope, injection and an optional transaction."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from types import AsyncGeneratorType, FunctionType, GeneratorType
from typing import Any

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.invoker import Invoker
from scoutdi.beans.container.request_scope import new_request_scope
from scoutdi.concurrency import process_exit
from scoutdi.concurrency.steps import awaited, is_pending, run
from scoutdi.context.run_context import current_context
from scoutdi.context.transactions import ManagedTransaction, Transactions
from scoutdi.diagnostics.errors import InvalidTypeError
from scoutdi.events.events import EventDispatcher
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.generators import GENERATOR_HINT, YIELDS, calls_generator, is_undone_work
from scoutdi.jobs.options import InvalidJobError, JobOptionProblem
from scoutdi.jobs.spec import JobSpec
from scoutdi.values.code_names import code_name

_NO_KWARGS: Mapping[str, Any] = {}
_GENERATOR_TYPES = (GeneratorType, AsyncGeneratorType)


class ContainerJobHost:
    """The `JobHost` of an app, which gives the scheduler beans, events and the exception handler."""

    dispatcher: EventDispatcher  # Set later, because the dispatcher in turn runs observers as jobs.

    def __init__(self, container: Container, invoker: Invoker, transactions: Transactions) -> None:
        self.container = container
        self.invoker = invoker
        self.transactions = transactions
        self._checked: tuple[object, set[object]] = None, set()  # A plan, and the code that passes under it.

    def prepare(self, target: Callable[..., Any] | str, spec: JobSpec) -> "InjectedRunnable":
        """Plan the injection for a job's target. Arguments from Python are passed on without conversion."""
        leading, given = (
            ((), spec.args) if isinstance(spec.args, Mapping) else (tuple(spec.args or ()), _NO_KWARGS)
        )
        call = self.invoker.plan(target, len(leading), given)
        # A plain function is the usual case, and is told here because a call would slow every job.
        is_plain = type(target) is FunctionType and not target.__code__.co_flags & YIELDS
        if (not is_plain or hasattr(target, "__wrapped__")) and calls_generator(call, self.container.plan):
            message = "a job cannot be a generator, as calling one runs none of its code"
            raise InvalidJobError([JobOptionProblem("run", "generator-job", message, GENERATOR_HINT)])
        return JobRunnable(self, call, spec.transaction, leading, given)

    def check_transaction(self, target: Callable[..., Any] | str, spec: JobSpec) -> None:
        from scoutdi.beans.planning.requirements import requirements_of

        plan, args = self.container.plan, spec.args or ()
        leading, given = (0, tuple(args)) if isinstance(args, Mapping) else (len(args), ())
        if self._checked[0] is not plan:
            self._checked = plan, set()
        key = target if isinstance(target, str) else getattr(target, "__code__", None), leading, given
        if spec.transaction or key[0] is None or key in self._checked[1]:
            return
        if need := requirements_of(self.invoker.plan(target, leading, given), plan, False).transaction:
            message = f"the job {need}, and would run outside any transaction"
            hint = 'pass transaction="required"'
            raise InvalidJobError([JobOptionProblem("transaction", "job-cannot-succeed", message, hint)])
        self._checked[1].add(key)

    def handle_error(self, error: BaseException) -> None:
        with new_request_scope(self.container):
            self.wait_if_pending(self.container.get("exception_handler").handle(error))

    def fire(self, event: object) -> None:
        self.dispatcher.fire_now(event)

    def observes(self, event_type: type) -> bool:
        return self.dispatcher.is_observed(event_type)

    def wait_if_pending(self, result: Any) -> object:
        """Return the result, after waiting for it if it is awaitable. A lambda may return a coroutine."""
        if result is not None and is_pending(result):
            return run(awaited(await_cancellable(result), "The result"), self.container.loop)
        return result


async def await_cancellable(pending: Awaitable[object]) -> object:
    """Await `pending`, and cancel this task if the current run context is cancelled meanwhile."""
    task, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert task
    remove_callback = current_context().monitor.on_cancel(lambda: loop.call_soon_threadsafe(task.cancel))
    try:
        return await pending
    finally:
        remove_callback()


def _roll_back_if_cancelled(result: object, transaction: ManagedTransaction | None) -> object:
    """Return `result`. A run that is cancelled before its commit rolls back, even if it has returned."""
    if transaction and (current_run := CURRENT_RUN.get()):
        transaction.may_begin_commit = current_run.begin_commit
        if current_run.is_cancelled:  # Now, so that no `before_commit` observer is called.
            transaction.set_rollback_only()
    return result


class InjectedRunnable:
    """Runs an injected call in a new request scope, and in a transaction if it has a transaction mode.

    `leading` and `given` are the positional and keyword arguments that are not injected. A child that the
    call forks ends with the call, and so never gets to the end of the scope or the transaction.
    """

    __slots__ = ("_call", "_given", "_host", "_leading", "_transaction_mode", "is_async")

    def __init__(
        self,
        host: ContainerJobHost,
        call: InjectedCall,
        transaction_mode: str | None = None,
        leading: tuple[object, ...] = (),
        given: Mapping[str, Any] = _NO_KWARGS,
    ) -> None:
        self._host, self._call, self._transaction_mode, self._leading, self._given = (
            host,
            call,
            transaction_mode,
            leading,
            given,
        )
        self.is_async = call.is_async

    @property
    def code(self) -> str:
        function = self._call.function
        if self._call.owner:
            return f"{self._call.owner.id}.{function}"
        while isinstance(function, partial):
            function = function.func
        return code_name(function)

    def run(self) -> object:
        host = self._host
        with new_request_scope(host.container):
            if host.container.needs_holds:
                host.container.hold_arguments(*self._leading, *self._given.values())
            if self._transaction_mode is None:
                return self.invoke()
            with host.transactions.block(self._transaction_mode) as transaction:
                return _roll_back_if_cancelled(self.invoke(), transaction)

    async def arun(self) -> object:
        host = self._host
        async with new_request_scope(host.container):
            if host.container.needs_holds:
                host.container.hold_arguments(*self._leading, *self._given.values())
            if self._transaction_mode is None:
                return await self.ainvoke()
            async with host.transactions.block(self._transaction_mode) as transaction:
                return _roll_back_if_cancelled(await self.ainvoke(), transaction)

    def leave_in_child(self, error: BaseException | None, result: object = None) -> None:
        """End a child that the call has forked, and that leaves the call with this error or result."""
        process_exit.end_child(error)

    def invoke(self) -> object:
        """Make the call itself, inside the scope and the transaction."""
        depth = process_exit.fork_depth
        try:
            result = self._host.invoker.bind(self._call, self._leading)(**self._given)
        except BaseException as error:
            if depth != process_exit.fork_depth:
                self.leave_in_child(error)
            raise
        if depth != process_exit.fork_depth:
            self.leave_in_child(None, result)
        return None if result is None else self.accept(self._host.wait_if_pending(result))

    async def ainvoke(self) -> object:
        depth = process_exit.fork_depth
        try:
            result = (await self._host.invoker.abind(self._call, self._leading))(**self._given)
            if is_pending(result):
                result = await result
        except BaseException as error:
            process_exit.end_if_forked(depth, error)
            raise
        if depth != process_exit.fork_depth:
            self.leave_in_child(None, result)
        return None if result is None else self.accept(result)

    def accept(self, result: object) -> object:
        """Return the call's result, or raise if it shows that the call has failed."""
        return result


class JobRunnable(InjectedRunnable):
    """The call of a job. It fails if it returns a generator, whose code would never run."""

    __slots__ = ()

    def accept(self, result: object) -> object:
        if type(result) in _GENERATOR_TYPES and is_undone_work(result):
            raise InvalidTypeError(f"the job returned a generator, whose code has not run; {GENERATOR_HINT}")
        return result


def _leave_request_beans_to_parent() -> None:
    """Keep a job's child from destroying its parent's beans as it leaves a `with app.scope()` block."""
    current_run = CURRENT_RUN.get()
    if current_run and isinstance(host := current_run.job.owner.host, ContainerJobHost):
        for request in host.container.scopes.open_requests:
            process_exit.PARENTS_OBJECTS.extend(request.cleanups)
            request.cleanups.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_request_beans_to_parent)

"""Tracks which transaction the running code is in, and provides the blocks that begin, join and end one."""

import asyncio
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from contextvars import ContextVar, Token
from dataclasses import dataclass, replace
from functools import partial
from types import TracebackType
from typing import Any, Generic, Literal, TypeVar, cast, get_args
from weakref import WeakSet

from scoutdi.concurrency import process_exit
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.loop import AppLoop, running_loop
from scoutdi.concurrency.steps import Blocking, Steps, arun, run
from scoutdi.concurrency.uninterrupted import Uninterrupted
from scoutdi.context.managed_transaction import Hook, ManagedTransaction, Phase, Transaction
from scoutdi.context.monitor import detached_monitor
from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.diagnostics.errors import InvalidValueError, TransactionError
from scoutdi.diagnostics.problems import suggest

__all__ = [
    "ManagedTransaction",
    "Phase",
    "Transaction",
    "TransactionBlock",
    "TransactionMode",
    "Transactions",
]

TransactionMode = Literal["required", "requires_new", "mandatory", "supports", "not_supported", "never"]
"""How a block or a call relates to a transaction that is open already. See `App.transaction`."""

_SUSPENDING_MODES = ("requires_new", "not_supported")
# How long a block waits for the commit of its inherited transaction. The commit may be waiting for the block.
_COMMIT_WAIT_SECONDS = 5.0

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


@dataclass(slots=True, eq=False)
class Binding:
    """Ties code to a transaction. The tasks and threads that copy the code's context variables share it.

    Attributes:
        transaction: The transaction, which may have ended since.
        is_part_of_commit: The code was called by the `prepare` or `commit` of a member.
        is_bean_task: The code belongs to a bean, so after a rollback too it simply has no transaction.
        unused_token: Undoes the binding, if its block was left in another context than it was entered in.
        heirs: If that block was in an abandoned async generator, the tasks that existed when it was left.
    """

    transaction: ManagedTransaction
    is_part_of_commit: bool = False
    is_bean_task: bool = False
    unused_token: "Token[Binding | None] | None" = None
    heirs: "WeakSet[asyncio.Task[Any]] | None" = None

    def is_left_over(self) -> bool:
        """Return whether the caller has this binding only because a generator has left it in its reader."""
        return self.heirs is not None and not (running_loop() and asyncio.current_task() in self.heirs)


class Transactions:
    """Tracks the current transaction of one app, and creates transaction blocks.

    A task or thread may outlive the transaction that it has inherited. After a commit, it simply has no
    transaction. After a rollback, what it goes on to do is the rest of work that was undone, so every method
    here that looks for a transaction raises `TransactionError`.

    `handle_error` gets the exceptions that happen after a transaction's outcome is decided.
    """

    def __init__(self, loop: AppLoop, handle_error: Callable[[BaseException], None]) -> None:
        self.loop = loop
        self.context_var: ContextVar[Binding | None] = ContextVar("scoutdi.transaction", default=None)
        self.handle_error = handle_error

    def binding(self) -> Binding | None:
        """Return the caller's binding to a transaction that is open or committing, or None."""
        binding = self.context_var.get()
        if binding is None or not binding.transaction.has_ended:
            return binding
        if token := binding.unused_token:
            with suppress(ValueError, RuntimeError):  # This is not the context that entered the block.
                self.context_var.reset(token)
            if self.context_var.get() is binding and binding.is_left_over():
                self.context_var.set(None if token.old_value is Token.MISSING else token.old_value)
            if self.context_var.get() is not binding:
                return self.binding()
        if binding.transaction.has_rolled_back and not binding.is_bean_task:
            raise TransactionError(
                "the transaction that this task or thread inherited has been rolled back; for work that "
                "should go on regardless, use the mode 'requires_new' or 'not_supported'"
            )
        return None

    def current(self) -> ManagedTransaction | None:
        """Return the open transaction, or None. During its commit, it is open only to its members."""
        binding = self.binding()
        if binding is None:
            return None
        if binding.transaction.is_open or binding.is_part_of_commit:
            return binding.transaction
        return None

    def require(self, needed_by: str = "Transaction") -> Transaction:
        """Return the open transaction, or raise a `TransactionError` that names `needed_by`."""
        if (transaction := self.current()) is None:
            raise _missing_transaction_error(needed_by)
        return transaction

    def defer(self, phase: Phase, hook: Hook) -> bool:
        """Add a hook to the caller's transaction. Return False, and do nothing, if it has none."""
        while binding := self.binding():  # Twice, if another thread ends the transaction just now.
            if binding.transaction.add_hook(phase, hook):
                return True
        return False

    def lend(self, creation: Steps[T]) -> Steps[T]:
        """Create a bean in the caller's transaction. The tasks that it leaves running survive a rollback.

        A bean's background task, or the cleanup of its async factory, is no part of the caller's work.
        """
        outer = self.context_var.get()
        return creation if outer is None else self._lent(replace(outer, unused_token=None), creation)

    def block(self, mode: str) -> "TransactionBlock[Any]":
        """Return a context manager for the mode, or raise `InvalidValueError` if there is no such mode."""
        if mode not in get_args(TransactionMode):
            raise InvalidValueError(
                f"there is no transaction mode '{mode}'", suggest(str(mode), get_args(TransactionMode))
            )
        return TransactionBlock(self, mode)

    def complete(self, transaction: ManagedTransaction, error: BaseException | None) -> Steps[None]:
        """End the transaction. `error` is the exception that left its block, if any.

        A failure to commit is raised. A cancellation or an interrupt can stop only the `before_commit` hooks.
        One that comes later is raised once everything else is done.
        """
        try:
            if error is None:
                yield transaction.before_commit()
            ending = self._end(transaction, error)
            if error is None and not transaction.is_rollback_only:
                ending = _with_detached_monitor(ending)
            yield Uninterrupted(ending, self.handle_error)
        except BaseException as raised:
            if transaction.is_open:
                yield Uninterrupted(self._end(transaction, raised))
            elif transaction.has_committed:
                raised.add_note("The transaction has committed.")
            raise

    def _end(self, transaction: ManagedTransaction, error: BaseException | None) -> Steps[None]:
        """Commit or roll back, destroy the transaction's beans, then run the `after_*` hooks."""
        failure = None
        if error is None:
            try:
                yield self._bound(Binding(transaction, is_part_of_commit=True), transaction.commit())
            except BaseException as raised:
                failure = raised
        yield self._bound(None, self._clean_up(transaction, error or failure))
        if failure is not None:
            raise failure

    def _clean_up(self, transaction: ManagedTransaction, error: BaseException | None) -> Steps[None]:
        """Do all that follows the outcome. Exceptions cannot change it, so they go to `handle_error`."""
        late_errors = yield transaction.roll_back()
        follow_ups = transaction.follow_ups(error)
        if successor := transaction.successor:
            reason = None
            if transaction.has_rolled_back:
                reason = error or TransactionError("the transaction was rolled back")
            follow_ups.insert(0, self._bound(Binding(successor), self.complete(successor, reason)))
        for steps in follow_ups:
            try:
                yield steps
            except GeneratorExit:
                raise
            except BaseException as raised:
                late_errors.append(raised)
        interruption = None
        for late_error in late_errors:
            if isinstance(late_error, Exception):
                yield Blocking(partial(self.handle_error, late_error))
            else:  # Such as KeyboardInterrupt, which has to reach the caller.
                interruption = late_error
        if interruption is not None:
            raise interruption

    def _lent(self, binding: Binding, creation: Steps[T]) -> Steps[T]:
        instance: T = yield self._bound(binding, creation)
        binding.is_bean_task = True
        return instance

    def _bound(self, binding: Binding | None, steps: Steps[T]) -> Steps[T]:
        """Run the steps with this binding."""
        token = self.context_var.set(binding)
        try:
            result: T = yield steps
            return result
        finally:
            reset(self.context_var, token)


class TransactionBlock(Generic[T_co]):
    """The context manager that `App.transaction` returns. Its mode says how it treats an open transaction."""

    def __init__(self, transactions: Transactions, mode: str) -> None:
        self._transactions = transactions
        self._mode = mode
        self._binding: Binding | None = None
        self._is_owner = False
        self._token: Token[Binding | None] | None = None

    def enter(self, is_async: bool) -> T_co:
        """Begin, join or suspend a transaction as the mode says. Return the block's transaction, or None."""
        mode = self._mode
        binding = None if mode in _SUSPENDING_MODES else self._join()
        if mode == "mandatory" and binding is None:
            raise _missing_transaction_error("the mode 'mandatory'")
        self._is_owner = binding is None and mode in ("required", "requires_new")
        if self._is_owner:
            binding = Binding(ManagedTransaction(is_async))
        self._binding = binding
        self._fork_depth = process_exit.fork_depth
        self._token = self._transactions.context_var.set(binding)
        return cast(T_co, binding.transaction if binding else None)

    def leave(self, error: BaseException | None) -> Steps[None]:
        """Complete a transaction that this block began, or pass the block's error to one that it joined."""
        try:
            if self._fork_depth != process_exit.fork_depth:  # A forked child leaves its parent's block.
                process_exit.PARENTS_OBJECTS.append(self._binding)
            elif self._binding and self._is_owner:
                yield self._transactions.complete(self._binding.transaction, error)
            elif self._binding:
                self._binding.transaction.leave_block(error)
        finally:
            self._unbind(error)

    def _join(self) -> Binding | None:
        """Join the caller's transaction and return the block's binding, or None if there is none to join."""
        while outer := self._transactions.binding():  # Twice, if another thread ends it just now.
            if self._mode == "never":
                raise TransactionError("the mode 'never' forbids a transaction, and one is open")
            if transaction := outer.transaction.enter_block(outer.is_part_of_commit):
                return Binding(transaction, outer.is_part_of_commit)
        return None

    def _unbind(self, error: BaseException | None) -> None:
        """Restore the binding that the block found."""
        variable, token = self._transactions.context_var, self._token
        assert token
        outer = token.old_value
        if variable.get() is not self._binding and isinstance(outer, Binding) and outer.transaction.has_ended:
            return  # A generator has kept this block open for longer than the block around it.
        try:
            variable.reset(token)
        except ValueError:  # Left in another context, as when asyncio closes an abandoned generator.
            if self._binding:
                self._binding.unused_token = token
                if isinstance(error, GeneratorExit) and running_loop():
                    self._binding.heirs = WeakSet(asyncio.all_tasks())

    def _commit_to_wait_for(self) -> futures.Future[None] | None:
        """Return the running commit of an inherited transaction, as its outcome decides what a block does."""
        outer = None if self._mode in _SUSPENDING_MODES else self._transactions.binding()
        if outer is None or outer.is_part_of_commit:
            return None
        return outer.transaction.pending_commit()

    def __enter__(self) -> T_co:
        """Return the block's transaction, or None if the mode runs the block without one.

        Raises:
            TransactionError: The mode is `mandatory` and no transaction is open, or `never` and one is. Or
                the task has inherited a transaction that has rolled back, and the mode does not suspend it.
        """
        if (commit := self._commit_to_wait_for()) and not running_loop():
            futures.wait([commit], _COMMIT_WAIT_SECONDS)
        return self.enter(is_async=False)

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Commit a transaction that this block began, or roll it back if the block raised."""
        run(self.leave(error), self._transactions.loop)

    async def __aenter__(self) -> T_co:
        if commit := self._commit_to_wait_for():
            await asyncio.wait([asyncio.wrap_future(commit)], timeout=_COMMIT_WAIT_SECONDS)
        return self.enter(is_async=True)

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self.leave(error))


def _with_detached_monitor(steps: Steps[None]) -> Steps[None]:
    """Run the steps so that the monitor's cancellation ends neither their waits nor the jobs they start."""
    context = CURRENT_CONTEXT.get()
    token = CURRENT_CONTEXT.set(context and replace(context, monitor=detached_monitor(context.monitor)))
    try:
        yield steps
    finally:
        reset(CURRENT_CONTEXT, token)


def _missing_transaction_error(needed_by: str) -> TransactionError:
    return TransactionError(f"{needed_by} needs a transaction; use 'with app.transaction():'")

"""Tracks which transaction the running code is in, and provides the blocks that begin, join and end one."""

import asyncio
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from contextvars import ContextVar, Token
from types import TracebackType
from typing import Any, Generic, Literal, TypeAlias, TypeVar, cast, get_args
from weakref import WeakSet

from scoutdi.concurrency import process_exit
from scoutdi.concurrency.loop import AppLoop, running_loop
from scoutdi.concurrency.steps import Steps, arun, run
from scoutdi.concurrency.uninterrupted import arun_uninterrupted, run_uninterrupted
from scoutdi.context.managed_transaction import (
    Hook,
    ManagedTransaction,
    Phase,
    Transaction,
    has_sync_member_methods,
)
from scoutdi.context.transaction_binding import Binding, bound
from scoutdi.context.transaction_end import TransactionEnder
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

_MODES = get_args(TransactionMode)
_BEGINNING_MODES = ("required", "requires_new")
_SUSPENDING_MODES = ("requires_new", "not_supported")
# How long a block waits for the commit of its inherited transaction. The commit may be waiting for the block.
_COMMIT_WAIT_SECONDS = 5.0

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


# What `Transactions.leave` needs of a block: the transaction that it has begun, its binding, the token that
# undoes the binding, and the fork depth.
OpenBlock: TypeAlias = tuple[ManagedTransaction | None, Binding | None, Token[Binding | None], int]


class Transactions:
    """Tracks the current transaction of one app, and enters and leaves transaction blocks.

    A task or thread may outlive the transaction that it has inherited. After a commit, it simply has no
    transaction. After a rollback, what it goes on to do is the rest of work that was undone, so every method
    here that looks for a transaction raises `TransactionError`.

    `handle_error` gets the exceptions that happen after a transaction's outcome is decided.
    """

    def __init__(self, loop: AppLoop, handle_error: Callable[[BaseException], None]) -> None:
        self.loop = loop
        self.context_var: ContextVar[Binding | None] = ContextVar("scoutdi.transaction", default=None)
        self.handle_error = handle_error
        self._ender = TransactionEnder(self.context_var, handle_error)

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
        binding = self.context_var.get()
        if binding is None:
            return None
        if not binding.transaction.is_open:
            binding = self.binding()
            if binding is None or not (binding.transaction.is_open or binding.is_part_of_commit):
                return None
        return binding.transaction

    def require(self, needed_by: str = "Transaction") -> ManagedTransaction:
        """Return the open transaction, or raise a `TransactionError` that names `needed_by`."""
        if (transaction := self.current()) is None:
            raise _missing_transaction_error(needed_by)
        return transaction

    def join_if_member(self, bean: object) -> None:
        """Join a bean of the `transaction` scope to the open transaction, if it has a member's methods."""
        cls: Any = type(bean)
        is_plain = has_sync_member_methods(cls)
        if is_plain or (
            callable(getattr(bean, "commit", None)) and callable(getattr(bean, "rollback", None))
        ):
            binding = self.context_var.get()
            transaction = binding.transaction if binding and binding.transaction.is_open else self.require()
            if is_plain:
                transaction.add_member(bean, False)
            else:
                transaction.join(bean)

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
        return creation if outer is None else self._lent(outer, creation)

    def block(self, mode: str) -> "TransactionBlock[Any]":
        """Return a context manager for the mode, or raise `InvalidValueError` if there is no such mode."""
        if mode not in _MODES:
            raise InvalidValueError(f"there is no transaction mode '{mode}'", suggest(str(mode), _MODES))
        return TransactionBlock(self, mode)

    def enter(self, mode: str, is_async: bool = False) -> OpenBlock:
        """Begin, join or suspend a transaction as the mode says. Pass the result to `leave` or `aleave`.

        An async caller first awaits `wait_for_commit`, if `pending_commit` gives it a commit.
        """
        variable = self.context_var
        binding = begun = None
        if variable.get() is not None and mode not in _SUSPENDING_MODES:
            if not is_async and (commit := self.pending_commit(mode)) and not running_loop():
                futures.wait([commit], _COMMIT_WAIT_SECONDS)
            binding = self._join(mode)
        if binding is None:
            if mode in _BEGINNING_MODES:
                binding = Binding()
                binding.transaction = begun = ManagedTransaction(is_async)
                if is_async:
                    begun.task_id = id(self.loop.current_task())
            elif mode == "mandatory":
                raise _missing_transaction_error("the mode 'mandatory'")
        return begun, binding, variable.set(binding), process_exit.fork_depth

    def pending_commit(self, mode: str) -> futures.Future[None] | None:
        """Return the running commit of an inherited transaction, as its outcome decides what a block does."""
        outer = self.context_var.get()
        if outer is None or outer.transaction.is_open or mode in _SUSPENDING_MODES:
            return None
        outer = self.binding()
        if outer is None or outer.is_part_of_commit:
            return None
        return outer.transaction.pending_commit()

    def leave(self, block: OpenBlock, error: BaseException | None) -> None:
        """End a transaction that the block began, or pass the block's error to one that it joined.

        A failure to commit is raised. A cancellation or an interrupt can stop only the `before_commit` hooks.
        One that comes later is raised once everything else is done.
        """
        transaction, binding, token, fork_depth = block
        try:
            if transaction is None or fork_depth != process_exit.fork_depth:
                transaction = None
                return _leave_to_its_owner(binding, fork_depth, error)
            if error is None and not transaction.beans and transaction.commit_if_empty():
                return None
            if error is None and (transaction.hooks or transaction.may_begin_commit):
                run(transaction.before_commit(), self.loop)
            run_uninterrupted(self._ender.end(transaction, error), self.loop, self.handle_error)
        except BaseException as raised:
            if transaction:
                run(self._ender.after_failure(transaction, raised), self.loop)
            raise
        finally:
            self._unbind(binding, token, error)

    async def aleave(self, block: OpenBlock, error: BaseException | None) -> None:
        """Do what `leave` does, for an async block."""
        transaction, binding, token, fork_depth = block
        try:
            if transaction is None or fork_depth != process_exit.fork_depth:
                transaction = None
                return _leave_to_its_owner(binding, fork_depth, error)
            if error is None and not transaction.beans and transaction.commit_if_empty():
                return None
            if error is None and (transaction.hooks or transaction.may_begin_commit):
                await arun(transaction.before_commit())
            await arun_uninterrupted(self._ender.end(transaction, error), self.handle_error)
        except BaseException as raised:
            if transaction:
                await arun(self._ender.after_failure(transaction, raised))
            raise
        finally:
            self._unbind(binding, token, error)

    def _join(self, mode: str) -> Binding | None:
        """Join the caller's transaction and return the block's binding, or None if there is none to join."""
        while outer := self.binding():  # Twice, if another thread ends it just now.
            if mode == "never":
                raise TransactionError("the mode 'never' forbids a transaction, and one is open")
            if transaction := outer.transaction.enter_block(outer.is_part_of_commit):
                binding = Binding()
                binding.transaction = transaction
                binding.is_part_of_commit = outer.is_part_of_commit
                return binding
        return None

    def _unbind(self, binding: Binding | None, token: Token[Any], error: BaseException | None) -> None:
        """Restore the binding that the block found."""
        variable = self.context_var
        if variable.get() is not binding:
            outer = token.old_value
            if isinstance(outer, Binding) and outer.transaction.has_ended:
                return  # A generator has kept this block open for longer than the block around it.
        try:
            variable.reset(token)
        except ValueError:  # Left in another context, as when asyncio closes an abandoned generator.
            if binding:
                binding.unused_token = token
                if isinstance(error, GeneratorExit) and running_loop():
                    binding.heirs = WeakSet(asyncio.all_tasks())

    def _lent(self, outer: Binding, creation: Steps[T]) -> Steps[T]:
        binding = outer.lent()
        instance: T = yield bound(self.context_var, binding, creation)
        binding.is_bean_task = True
        return instance


class TransactionBlock(Generic[T_co]):
    """The context manager that `App.transaction` returns. Its mode says how it treats an open transaction."""

    def __init__(self, transactions: Transactions, mode: str) -> None:
        self._transactions = transactions
        self._mode = mode

    def __enter__(self) -> T_co:
        """Return the block's transaction, or None if the mode runs the block without one.

        Raises:
            TransactionError: The mode is `mandatory` and no transaction is open, or `never` and one is. Or
                the task has inherited a transaction that has rolled back, and the mode does not suspend it.
        """
        return self._enter(is_async=False)

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Commit a transaction that this block began, or roll it back if the block raised."""
        self._transactions.leave(self._block, error)

    async def __aenter__(self) -> T_co:
        if commit := self._transactions.pending_commit(self._mode):
            await wait_for_commit(commit)
        return self._enter(is_async=True)

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await self._transactions.aleave(self._block, error)

    def _enter(self, is_async: bool) -> T_co:
        self._block = self._transactions.enter(self._mode, is_async)
        binding = self._block[1]
        return cast(T_co, binding.transaction if binding else None)


async def wait_for_commit(commit: futures.Future[None]) -> None:
    """Wait for the result of `Transactions.pending_commit`, but not for ever."""
    await asyncio.wait([asyncio.wrap_future(commit)], timeout=_COMMIT_WAIT_SECONDS)


def _leave_to_its_owner(binding: Binding | None, fork_depth: int, error: BaseException | None) -> None:
    """Leave a block whose transaction, if it has one, another block or another process will end."""
    if fork_depth != process_exit.fork_depth:  # A forked child leaves its parent's block.
        process_exit.PARENTS_OBJECTS.append(binding)
    elif binding:
        binding.transaction.leave_block(error)


def _missing_transaction_error(needed_by: str) -> TransactionError:
    return TransactionError(f"{needed_by} needs a transaction; use 'with app.transaction():'")

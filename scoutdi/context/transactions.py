"""Transactions, whose members commit or roll back together, and the blocks that begin or join them."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from contextvars import ContextVar, Token
from functools import partial
from types import TracebackType
from typing import Any, Generic, Literal, TypeVar, cast, get_args

from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Blocking, Steps, arun, call, run
from scoutdi.context.monitor import check_fence
from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.diagnostics.errors import InvalidValueError, TransactionError
from scoutdi.diagnostics.problems import suggest

TransactionMode = Literal["required", "requires_new", "mandatory", "supports", "not_supported", "never"]
"""How a block or a call relates to a transaction that is open already. See `App.transaction`."""
Phase = Literal["before_commit", "after_commit", "after_rollback", "after_completion"]
Hook = Callable[[bool], Steps[object]]  # The argument says whether the transaction is async.

M = TypeVar("M")
T_co = TypeVar("T_co", covariant=True)


class Transaction:
    """A unit of work whose members commit when its block ends, or roll back if the block raises.

    Get one from `with app.transaction() as transaction`, or inject `Transaction`.

    Members commit one after another, in the order in which they joined. That is not atomic: if a commit
    fails, the members before it stay committed, and the others roll back.
    """

    def __init__(self, is_async: bool) -> None:
        self._is_async = is_async
        self._active = True
        self._members: dict[int, tuple[Any, bool]] = {}  # id(member): (member, is two-phase)
        self._rollback_only = False

    def join(self, member: M, *, two_phase: bool = False) -> M:
        """Make an object a member of this transaction. A member that joins twice still commits once.

        Args:
            member: Any object with the methods `commit` and `rollback`. They may be async if the
                transaction is async, as one from `async with` is.
            two_phase: Call the member's `prepare()` before any member commits. If that raises or
                returns False, no member commits.

        Returns:
            `member` itself.

        Raises:
            TransactionError: The transaction has ended, the member lacks one of the methods, or the
                member is async and the transaction is not.
        """
        name = type(member).__name__
        if not self._active:
            raise TransactionError(f"{name} cannot join a transaction that has ended")
        methods = ("commit", "rollback", "prepare") if two_phase else ("commit", "rollback")
        for method in methods:
            function = getattr(member, method, None)
            if not callable(function):
                raise TransactionError(f"{name} cannot join the transaction: it has no {method}()")
            if inspect.iscoroutinefunction(function) and not self._is_async:
                raise TransactionError(
                    f"{name} commits asynchronously, so the transaction must begin with 'async with'"
                )
        _, was_two_phase = self._members.get(id(member), (None, False))
        self._members[id(member)] = (member, two_phase or was_two_phase)
        return member

    def set_rollback_only(self) -> None:
        """Make the transaction roll back when its block ends, without raising an exception."""
        self._rollback_only = True


class ManagedTransaction(Transaction):
    """The implementation of `Transaction`, with the attributes and methods that only scoutdi uses."""

    def __init__(self, is_async: bool) -> None:
        super().__init__(is_async)
        self._inner_failure: BaseException | None = None
        self._hooks: defaultdict[Phase, list[Hook]] = defaultdict(list)
        # The beans of the `transaction` scope, and the function that destroys them. The container sets both.
        self.beans: Any = None
        self.close_beans: Callable[[BaseException | None], Steps[None]] | None = None

    @property
    def is_active(self) -> bool:
        return self._active

    def add_hook(self, phase: Phase, hook: Hook) -> None:
        self._hooks[phase].append(hook)

    def record_inner_failure(self, error: BaseException) -> None:
        """Record that a block which joined this transaction has raised, so that it can no longer commit."""
        self._inner_failure = self._inner_failure or error

    def complete(
        self, error: BaseException | None, handle_error: Callable[[BaseException], None]
    ) -> Steps[None]:
        """End the transaction: commit or roll back, destroy its beans, then run the `after_*` hooks.

        `error` is the exception that left the block, if any. A failure to commit is raised. Later
        exceptions cannot change the outcome, so they go to `handle_error`.
        """
        failure = None
        try:
            if error is None:
                yield self._commit()
        except BaseException as raised:
            failure = raised
        self._active = False
        late_errors = yield self._roll_back()
        cause = error or failure
        phase: Phase = "after_rollback" if cause or self._rollback_only else "after_commit"
        hooks = [*self._hooks.pop(phase, ()), *self._hooks.pop("after_completion", ())]
        follow_ups: list[Steps[object]] = [self.close_beans(cause)] if self.close_beans else []
        follow_ups += [hook(self._is_async) for hook in hooks]
        for steps in follow_ups:
            try:
                yield steps
            except Exception as raised:
                late_errors.append(raised)
        for late_error in late_errors:
            if isinstance(late_error, Exception):
                yield Blocking(partial(handle_error, late_error))
            else:  # Such as KeyboardInterrupt, which has to reach the caller.
                failure = late_error
        if failure is not None:
            raise failure

    def _commit(self) -> Steps[None]:
        """Run the `before_commit` hooks, prepare the two-phase members, then commit each member.

        A member is removed once it has committed, so those that remain are the ones to roll back.
        """
        hooks = self._hooks["before_commit"]
        while hooks and not self._rollback_only and self._inner_failure is None:
            yield hooks.pop(0)(self._is_async)
        if self._rollback_only:
            return
        if self._inner_failure is not None:
            message = "the transaction was rolled back, because a block inside it failed"
            raise TransactionError(message) from self._inner_failure
        for member, two_phase in list(self._members.values()):
            if two_phase and (yield call(member.prepare, "prepare()")) is False:
                raise TransactionError(
                    f"the transaction was rolled back: {type(member).__name__} is not prepared"
                )
        if context := CURRENT_CONTEXT.get():
            check_fence(context.monitor)
        committed: list[str] = []
        while self._members:
            key, (member, _) = next(iter(self._members.items()))
            try:
                yield call(member.commit, "commit()")
            except Exception as error:
                if not committed:
                    raise
                raise TransactionError(
                    f"{type(member).__name__} failed to commit after {', '.join(committed)} had committed; "
                    "that work stays, and the rest was rolled back"
                ) from error
            committed.append(type(member).__name__)
            del self._members[key]

    def _roll_back(self) -> Steps[list[BaseException]]:
        """Roll back the members that have not committed, newest first, and return what they raised."""
        failures = []
        while self._members:
            _, (member, _) = self._members.popitem()
            try:
                yield call(member.rollback, "rollback()")
            except BaseException as failure:
                failures.append(failure)
        return failures


class Transactions:
    """Tracks the current transaction of one app, and creates transaction blocks.

    `handle_error` gets the exceptions that happen after a transaction's outcome is decided.
    """

    def __init__(self, loop: AppLoop, handle_error: Callable[[BaseException], None]) -> None:
        self.loop = loop
        self.context_var: ContextVar[ManagedTransaction | None] = ContextVar(
            "scoutdi.transaction", default=None
        )
        self.handle_error = handle_error

    def current(self) -> ManagedTransaction | None:
        """Return the open transaction, or None."""
        transaction = self.context_var.get()
        # A task may outlive the transaction that it inherited.
        return transaction if transaction is not None and transaction.is_active else None

    def require(self, needed_by: str = "Transaction") -> Transaction:
        """Return the open transaction, or raise a `TransactionError` that names `needed_by`."""
        if (transaction := self.current()) is None:
            raise TransactionError(f"{needed_by} needs a transaction; use 'with app.transaction():'")
        return transaction

    def defer(self, phase: Phase, hook: Hook) -> bool:
        """Add a hook to the open transaction. Return False, and do nothing, if no transaction is open."""
        if transaction := self.current():
            transaction.add_hook(phase, hook)
        return transaction is not None

    def block(self, mode: str) -> "TransactionBlock[Any]":
        """Return a context manager for the mode, or raise `InvalidValueError` if there is no such mode."""
        if mode not in get_args(TransactionMode):
            raise InvalidValueError(
                f"there is no transaction mode '{mode}'", suggest(str(mode), get_args(TransactionMode))
            )
        return TransactionBlock(self, mode)


class TransactionBlock(Generic[T_co]):
    """The context manager that `App.transaction` returns. Its mode says how it treats an open transaction."""

    def __init__(self, transactions: Transactions, mode: str) -> None:
        self._transactions = transactions
        self._mode = mode
        self._joined: ManagedTransaction | None = None
        self._begun: ManagedTransaction | None = None
        self._token: Token[ManagedTransaction | None] | None = None

    def enter(self, is_async: bool) -> T_co:
        """Begin, join or suspend a transaction as the mode says. Return the block's transaction, or None."""
        current = self._transactions.current()
        mode = self._mode
        self._joined = self._begun = None
        if mode == "mandatory":
            self._transactions.require("the mode 'mandatory'")
        if mode == "never" and current:
            raise TransactionError("the mode 'never' forbids a transaction, and one is open")
        if mode == "requires_new" or (mode == "required" and current is None):
            self._begun = ManagedTransaction(is_async)
        elif mode != "not_supported":
            self._joined = current
        self._token = self._transactions.context_var.set(self._begun or self._joined)
        return cast(T_co, self._begun or self._joined)

    def leave(self, error: BaseException | None) -> Steps[None]:
        """Complete a transaction that this block began, or pass the block's error to one that it joined."""
        try:
            if self._begun:
                yield self._begun.complete(error, self._transactions.handle_error)
            elif self._joined and error is not None:
                self._joined.record_inner_failure(error)
        finally:
            reset(self._transactions.context_var, self._token)

    def __enter__(self) -> T_co:
        """Return the block's transaction, or None if the mode runs the block without one.

        Raises:
            TransactionError: The mode is `mandatory` and no transaction is open, or `never` and one is.
        """
        return self.enter(is_async=False)

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        """Commit a transaction that this block began, or roll it back if the block raised."""
        run(self.leave(error), self._transactions.loop)

    async def __aenter__(self) -> T_co:
        return self.enter(is_async=True)

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self.leave(error))

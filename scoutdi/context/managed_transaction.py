"""One transaction: its members and hooks, and the steps by which they commit or roll back together."""

import inspect
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Literal, TypeVar

from scoutdi.concurrency.steps import Steps, call
from scoutdi.context.monitor import check_fence
from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.diagnostics.errors import TransactionError

Phase = Literal["before_commit", "after_commit", "after_rollback", "after_completion"]
Hook = Callable[[bool], Steps[object]]  # The argument says whether the transaction is async.

_State = Literal["open", "committing", "committed", "rolled_back"]
_ENDED = ("committed", "rolled_back")

M = TypeVar("M")


class Transaction:
    """A unit of work whose members commit when its block ends, or roll back if the block raises.

    Get one from `with app.transaction() as transaction`, or inject `Transaction`.

    Members commit one after another, in the order in which they joined. That is not atomic: if a commit
    fails, the members before it stay committed, and the others roll back.
    """

    def __init__(self, is_async: bool) -> None:
        self._is_async = is_async
        self._state: _State = "open"
        # Tasks in other threads share the transaction. Reentrant, as garbage collection may leave a block.
        self._lock = threading.RLock()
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
        methods = ("commit", "rollback", "prepare") if two_phase else ("commit", "rollback")
        for method in methods:
            function = getattr(member, method, None)
            if not callable(function):
                raise TransactionError(f"{name} cannot join the transaction: it has no {method}()")
            if inspect.iscoroutinefunction(function) and not self._is_async:
                raise TransactionError(
                    f"{name} commits asynchronously, so the transaction must begin with 'async with'"
                )
        with self._lock:
            if self._state in _ENDED:
                raise TransactionError(f"{name} cannot join a transaction that has ended")
            _, was_two_phase = self._members.get(id(member), (None, False))
            self._members[id(member)] = (member, two_phase or was_two_phase)
        return member

    def set_rollback_only(self) -> None:
        """Make the transaction roll back when its block ends, without raising an exception."""
        self._rollback_only = True


class ManagedTransaction(Transaction):
    """The implementation of `Transaction`, with the attributes and methods that only scoutdi uses.

    `Transactions.complete` ends one, by `before_commit`, `commit`, `roll_back` and `follow_ups` in turn.

    Attributes:
        may_begin_commit: Asked after the `before_commit` hooks. If it says no, the transaction rolls back.
        successor: The transaction of the blocks that came during the commit and could not wait for it.
    """

    def __init__(self, is_async: bool) -> None:
        super().__init__(is_async)
        self.may_begin_commit: Callable[[], bool] | None = None
        self.successor: ManagedTransaction | None = None
        self._inner_failure: BaseException | None = None
        self._open_blocks = 0
        self._hooks: defaultdict[Phase, list[Hook]] = defaultdict(list)
        self._ended: Future[None] | None = None
        # The beans of the `transaction` scope, and the function that destroys them. The container sets both.
        self.beans: Any = None
        self.close_beans: Callable[[BaseException | None], Steps[None]] | None = None

    @property
    def is_open(self) -> bool:
        """Whether neither a commit nor a rollback has begun."""
        return self._state == "open"

    @property
    def is_rollback_only(self) -> bool:
        return self._rollback_only

    @property
    def has_committed(self) -> bool:
        """Whether every member has committed. The `after_*` hooks may still be running."""
        return self._state == "committed"

    @property
    def has_rolled_back(self) -> bool:
        """Whether the transaction has ended otherwise. The members may still be rolling back."""
        return self._state == "rolled_back"

    @property
    def has_ended(self) -> bool:
        return self._state in _ENDED

    def pending_commit(self) -> Future[None] | None:
        """Return a future that is done once the running commit has an outcome, or None if none is running."""
        with self._lock:
            if self._state != "committing":
                return None
            if self._ended is None:
                self._ended = Future()
                self._ended.set_running_or_notify_cancel()  # So that no waiter can cancel it.
            return self._ended

    def add_hook(self, phase: Phase, hook: Hook) -> bool:
        """Add a hook and return True, unless the transaction has ended."""
        with self._lock:
            if self.has_ended:
                return False
            self._hooks[phase].append(hook)
            return True

    def enter_block(self, is_part_of_commit: bool) -> "ManagedTransaction | None":
        """Count a joining block as open, and return the transaction that it joins. None if this has ended.

        Work that comes during the commit would miss the members that have committed, so it goes to the
        successor. Only what the members themselves call is part of the commit.
        """
        with self._lock:
            if self.has_ended:
                return None
            if self.is_open or is_part_of_commit:
                self._open_blocks += 1
                return self
            self.successor = self.successor or ManagedTransaction(self._is_async)
            return self.successor.enter_block(is_part_of_commit=False)

    def leave_block(self, error: BaseException | None) -> None:
        """Count a joined block as left. After a block that has raised, the transaction cannot commit.

        Raise `TransactionError` if the block has succeeded, but its work has been rolled back.
        """
        with self._lock:
            self._open_blocks -= 1
            if self._inner_failure is None:
                self._inner_failure = error
            if self.has_rolled_back and error is None:
                raise TransactionError(
                    "the transaction that this block joined was rolled back while the block was open; wait "
                    "for the block before the transaction ends, or use the mode 'requires_new'"
                )

    def before_commit(self) -> Steps[None]:
        """Run the `before_commit` hooks, for as long as the transaction can still commit."""
        hooks = self._hooks.get("before_commit")
        while hooks and not self._rollback_only and self._inner_failure is None:
            yield hooks.pop(0)(self._is_async)
        if self.may_begin_commit and not self.may_begin_commit():
            self._rollback_only = True

    def commit(self) -> Steps[None]:
        """Prepare the two-phase members, then commit each member. Do nothing after `set_rollback_only`.

        A member is removed once it has committed, so those that remain are the ones to roll back.
        """
        has_begun = False
        with self._lock:
            try:
                has_begun = self._may_commit()
            finally:  # Under the lock, so that a block in another thread cannot leave as if all were well.
                self._state = "committing" if has_begun else "rolled_back"
        if not has_begun:
            return
        for member, two_phase in list(self._members.values()):
            if two_phase and (yield call(member.prepare, "prepare()")) is False:
                raise TransactionError(
                    f"the transaction was rolled back: {type(member).__name__} is not prepared"
                )
        if not self._may_commit():  # `prepare()` runs inside the transaction too.
            return
        if context := CURRENT_CONTEXT.get():
            check_fence(context.monitor)
        committed: list[str] = []
        while entry := self._next_to_commit():
            member, _ = entry
            try:
                yield call(member.commit, "commit()")
            except BaseException as error:
                if not committed:
                    raise
                message = (
                    f"{type(member).__name__} failed to commit after {', '.join(committed)} had committed; "
                    "that work stays, and the rest was rolled back"
                )
                if isinstance(error, Exception):
                    raise TransactionError(message) from error
                error.add_note(message)
                raise
            committed.append(type(member).__name__)
            del self._members[id(member)]

    def roll_back(self) -> Steps[list[BaseException]]:
        """Unless all have committed, roll the other members back, newest first. Return what they raised."""
        with self._lock:
            if not self.has_ended:
                self._end("rolled_back")
        failures = []
        while self._members:
            _, (member, _) = self._members.popitem()
            try:
                yield call(member.rollback, "rollback()")
            except BaseException as failure:
                failures.append(failure)
        return failures

    def follow_ups(self, error: BaseException | None) -> list[Steps[object]]:
        """Return what follows the end: destroying the beans with `error`, then the `after_*` hooks."""
        # A `before_commit` hook that is left came during the commit. Any later, it would have run at once.
        phases: list[Phase] = ["before_commit", "after_commit"] if self.has_committed else ["after_rollback"]
        phases.append("after_completion")
        hooks = [hook for phase in phases for hook in self._hooks.get(phase, ())]
        self._hooks.clear()
        destruction: list[Steps[object]] = [self.close_beans(error)] if self.close_beans else []
        return [*destruction, *(hook(self._is_async) for hook in hooks)]

    def _may_commit(self) -> bool:
        """Return False after `set_rollback_only`, and raise if the work in the transaction is incomplete."""
        if self._rollback_only:
            return False
        if self._inner_failure is not None:
            message = "the transaction was rolled back, because a block inside it failed"
            raise TransactionError(message) from self._inner_failure
        if self._open_blocks:
            raise TransactionError(
                "the transaction was rolled back, because a block that joined it is still open in a task, "
                "thread or generator; wait for that work before the transaction ends, or give it a "
                "transaction of its own with the mode 'requires_new'"
            )
        return True

    def _next_to_commit(self) -> tuple[Any, bool] | None:
        """Return the oldest entry of the members. If none is left, the transaction has committed."""
        with self._lock:
            entry = next(iter(self._members.values()), None)
            if entry is None:
                self._end("committed")
            return entry

    def _end(self, state: _State) -> None:
        self._state = state
        if self._ended:
            self._ended.set_result(None)

"""One transaction: its members and hooks, and the steps by which they commit or roll back together."""

import inspect
from _thread import RLock
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache
from types import FunctionType, MethodDescriptorType
from typing import Any, Literal, Protocol, TypeVar

from scoutdi.concurrency.steps import Steps, awaited, call, is_pending
from scoutdi.context.aborted_members import abort_check, database_kind
from scoutdi.context.run_context import CURRENT_CONTEXT, check_context_fence
from scoutdi.diagnostics.errors import TransactionError

Phase = Literal["before_commit", "after_commit", "after_rollback", "after_completion"]
# The argument says whether the transaction is async. A hook returns steps if it has to wait.
Hook = Callable[[bool], Steps[object] | None]

# A `before_commit` hook that is left came during the commit. Any later, it would have run at once.
_AFTER_COMMIT: tuple[Phase, ...] = ("before_commit", "after_commit", "after_completion")
_AFTER_ROLLBACK: tuple[Phase, ...] = ("after_rollback", "after_completion")

# An object with this method does not join itself. The method returns the member, which also has `verify`.
_DELEGATE = "__transaction_member__"

M = TypeVar("M")


class TransactionBeans(Protocol):
    """The beans of one transaction, as the container keeps them."""

    def end(self, error: BaseException | None) -> Steps[None] | None:
        """Destroy the beans. Return the steps that do the rest, if one has to be awaited."""


class Transaction:
    """A unit of work whose members commit when its block ends, or roll back if the block raises.

    Get one from `with app.transaction() as transaction`, or inject `Transaction`.

    Members commit one after another, in the order in which they joined. That is not atomic: if a commit
    fails, the members before it stay committed, and the others roll back.
    """

    _checks: tuple[Callable[[], object], ...] = ()  # Each may raise before any member commits.

    def __init__(self, is_async: bool) -> None:
        self._is_async = is_async
        self._members: dict[int, Any] = {}  # By `id`.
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
        if hasattr(member.__class__, _DELEGATE):
            joining = getattr(member, _DELEGATE)()
            if two_phase or not has_sync_member_methods(joining.__class__):
                self._check_methods(joining, two_phase, member)
            self._checks += (joining.verify,)
        else:
            self._check_methods(joining := member, two_phase, member)
        if check := abort_check(member):
            self._checks += (check,)
        self._add(joining, two_phase)
        return member

    def _check_methods(self, joining: object, two_phase: bool, member: object) -> None:
        for name in ("commit", "rollback", "prepare") if two_phase else ("commit", "rollback"):
            method = getattr(joining, name, None)
            if not callable(method):
                raise TransactionError(f"{_name(member)} cannot join the transaction: it has no {name}()")
            if not self._is_async and inspect.iscoroutinefunction(method):
                raise TransactionError(
                    f"{_name(member)} commits asynchronously, so the transaction must begin with 'async with'"
                )

    def set_rollback_only(self) -> None:
        """Make the transaction roll back when its block ends, without raising an exception."""
        self._rollback_only = True

    def _add(self, member: object, two_phase: bool) -> None:
        self._members[id(member)] = member


class ManagedTransaction(Transaction):
    """The implementation of `Transaction`, with the attributes and methods that only scoutdi uses.

    It ends by `commit_if_empty`, or else by `before_commit`, `commit`, `roll_back`, `beans.end` and
    `run_after_hooks` in turn. The steps yield only where they have to wait.

    Tasks in other threads share the transaction, so it has a lock. To join a member or a block, and to begin
    the commit, each side first writes and then reads what the other side writes. At least one of them sees
    the other, and only then is the lock needed.

    Attributes:
        is_open: Neither a commit nor a rollback has begun.
        has_ended: The outcome is known. The members may still be rolling back, and the hooks running.
        has_rolled_back: It has ended, and not every member has committed.
        may_begin_commit: Asked after the `before_commit` hooks. If it says no, the transaction rolls back.
        successor: The transaction of the blocks that came during the commit and could not wait for it.
        hooks: The hooks of each phase, or None if there are none.
        beans: The beans of the `transaction` scope. The container sets it.
        task_id: The `id` of the task that has begun it with `async with`, or else 0.
    """

    def __init__(self, is_async: bool) -> None:
        self.is_open = True
        self.has_ended = self.has_rolled_back = False
        self.may_begin_commit: Callable[[], bool] | None = None
        self.successor: ManagedTransaction | None = None
        self.hooks: dict[Phase, list[Hook]] | None = None
        self.beans: TransactionBeans | None = None
        self.task_id = 0
        self._is_async = is_async  # These three are `super().__init__`, without the cost of the call.
        self._members = {}
        self._rollback_only = False
        self._lock = RLock()  # Reentrant, as garbage collection may leave a block.
        self._two_phase_ids: set[int] | None = None
        self._inner_failure: BaseException | None = None
        self._open_blocks = 0
        self._ended: Future[None] | None = None

    @property
    def is_async(self) -> bool:
        return self._is_async

    @property
    def is_rollback_only(self) -> bool:
        return self._rollback_only

    @property
    def has_committed(self) -> bool:
        return self.has_ended and not self.has_rolled_back

    @property
    def members(self) -> list[Any]:
        return list(self._members.values())

    def has_member(self, joined: object) -> bool:
        """Return whether the object has joined, and has yet to commit or roll back."""
        return _key_of(joined) in self._members

    def commit_last(self, joined: object) -> None:
        """Let a member commit as if it had joined just now."""
        key = _key_of(joined)
        self._members[key] = self._members.pop(key)

    def end_without_await(self) -> None:
        """Tell the hooks that sync code ends this transaction. Async members may have joined all the same."""
        self._is_async = False

    def add_member(self, member: object, two_phase: bool) -> None:
        """Do what `join` does, for a member that has been checked."""
        key = id(member)
        if not self.has_ended:
            if two_phase:
                with self._lock:
                    self._two_phase_ids = self._two_phase_ids or set()
                    self._two_phase_ids.add(key)
            self._members[key] = member
            if self.is_open:
                return
            with self._lock:
                if not self.has_ended or (self.has_committed and key not in self._members):
                    return
        raise TransactionError(f"{_name(member)} cannot join a transaction that has ended")

    _add = add_member

    def pending_commit(self) -> Future[None] | None:
        """Return a future that is done once the running commit has an outcome, or None if none is running."""
        with self._lock:
            if self.is_open or self.has_ended:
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
            self.hooks = self.hooks or {}
            self.hooks.setdefault(phase, []).append(hook)
            return True

    def enter_block(self, is_part_of_commit: bool) -> "ManagedTransaction | None":
        """Count a joining block as open, and return the transaction that it joins. None if this has ended.

        Work that comes during the commit would miss the members that have committed, so it goes to the
        successor. Only what the members themselves call is part of the commit.
        """
        with self._lock:
            if self.has_ended:
                return None
            self._open_blocks += 1
            if self.is_open or is_part_of_commit:
                return self
            self._open_blocks -= 1
            self.successor = self.successor or ManagedTransaction(self._is_async)
            return self.successor.enter_block(is_part_of_commit=False)

    def leave_block(self, error: BaseException | None) -> None:
        """Count a joined block as left. After a block that has raised, the transaction cannot commit.

        Raise `TransactionError` if the block has succeeded, but its work has been rolled back.
        """
        with self._lock:
            if self._inner_failure is None:
                self._inner_failure = error
            self._open_blocks -= 1
            if self.has_rolled_back and error is None:
                raise TransactionError(
                    "the transaction that this block joined was rolled back while the block was open; wait "
                    "for the block before the transaction ends, or use the mode 'requires_new'"
                )

    def commit_if_empty(self) -> bool:
        """Commit and return True if nothing has made use of the transaction, so that no code has to run."""
        if self.beans or self._members or self.hooks or self.may_begin_commit or self._rollback_only:
            return False
        if context := CURRENT_CONTEXT.get():
            check_context_fence(context)  # It takes other locks.
        try:
            self._lock.acquire()  # `with` takes twice as long.
            if self.hooks or self._open_blocks or self._inner_failure is not None:
                return False
            self.is_open = False
            if self._members:  # Another thread has joined one just now.
                self.is_open = True
                return False
            self.has_ended = True
            return True
        finally:
            self._lock.release()

    def before_commit(self) -> Steps[None]:
        """Run the `before_commit` hooks, for as long as the transaction can still commit."""
        hooks = self.hooks.get("before_commit") if self.hooks else None
        while hooks and not self._rollback_only and self._inner_failure is None:
            if (steps := hooks.pop(0)(self._is_async)) is not None:
                yield steps
        if self.may_begin_commit and not self.may_begin_commit():
            self._rollback_only = True

    def commit(self) -> Steps[None]:
        """Prepare the two-phase members, then commit each member. Do nothing after `set_rollback_only`.

        A member is removed once it has committed, so those that remain are the ones to roll back.
        """
        self.is_open = False
        if self._rollback_only or self._open_blocks or self._inner_failure is not None:
            with self._lock:  # Or a block in another thread could leave as if all were well.
                if self._rollback_only or self._open_blocks or self._inner_failure is not None:
                    self._mark_rolled_back()
                    self._may_commit()
                    return
        members = self._members
        if two_phase_ids := self._two_phase_ids:
            for member in list(members.values()):
                if id(member) in two_phase_ids and (yield call(member.prepare, "prepare()")) is False:
                    message = f"the transaction was rolled back: {_name(member)} is not prepared"
                    raise TransactionError(message)
            with self._lock:
                if not self._may_commit():  # `prepare()` runs inside the transaction too.
                    return
        for check in self._checks:
            if (result := check()) is not None and is_pending(result):
                yield from awaited(result, "commit()")
        if context := CURRENT_CONTEXT.get():
            check_context_fence(context)
        committed: list[object] = []
        while True:  # Again if a member has joined meanwhile.
            for key, member in members.copy().items():
                try:
                    result = member.commit()
                    if result is not None and is_pending(result):
                        yield from awaited(result, "commit()")
                except BaseException as error:
                    if not committed:
                        raise
                    message = (
                        f"{_name(member)} failed to commit after {', '.join(map(_name, committed))} had "
                        "committed; that work stays, and the rest was rolled back"
                    )
                    if isinstance(error, Exception):
                        raise TransactionError(message) from error
                    error.add_note(message)
                    raise
                committed.append(member)
                del members[key]
            try:
                self._lock.acquire()
                if not members:
                    self.has_ended = True
                    if self._ended:
                        self._ended.set_result(None)
                    return
            finally:
                self._lock.release()

    def roll_back(self, failures: list[BaseException]) -> Steps[None]:
        """Roll back the members that have not committed, newest first. Add what they raise to `failures`."""
        with self._lock:
            if not self.has_ended:
                self._mark_rolled_back()
        while self._members:
            _, member = self._members.popitem()
            try:
                result = member.rollback()
                if result is not None and is_pending(result):
                    yield from awaited(result, "rollback()")
            except BaseException as failure:
                failures.append(failure)

    def run_after_hooks(self, failures: list[BaseException]) -> Steps[None]:
        """Run the hooks that follow the outcome, and forget all hooks. Add what they raise to `failures`."""
        hooks, self.hooks = self.hooks or {}, None
        for phase in _AFTER_ROLLBACK if self.has_rolled_back else _AFTER_COMMIT:
            for hook in hooks.get(phase, ()):
                try:
                    if (steps := hook(self._is_async)) is not None:
                        yield steps
                except GeneratorExit:
                    raise
                except BaseException as failure:
                    failures.append(failure)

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

    def _mark_rolled_back(self) -> None:
        """Record the outcome, under the lock. The order suits those who read it without the lock."""
        self.has_rolled_back = True
        self.has_ended = True
        self.is_open = False
        if self._ended:
            self._ended.set_result(None)


@lru_cache(maxsize=256)
def has_sync_member_methods(cls: Any) -> bool:
    """Return whether the class has a plain `commit` and `rollback`, and needs no check before the commit.

    Asking each bean takes a microsecond.
    """
    if hasattr(cls, _DELEGATE) or database_kind(cls):
        return False
    methods = getattr(cls, "commit", None), getattr(cls, "rollback", None)
    return all(
        type(method) in (FunctionType, MethodDescriptorType) and not inspect.iscoroutinefunction(method)
        for method in methods
    )


def _key_of(joined: object) -> int:
    return id(getattr(joined, _DELEGATE)() if hasattr(joined.__class__, _DELEGATE) else joined)


def _name(member: object) -> str:
    return type(member).__name__

"""The value of the context variable that says which transaction the running code is in."""

import asyncio
from contextvars import ContextVar, Token
from typing import Any, TypeVar
from weakref import WeakSet

from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.loop import running_loop
from scoutdi.concurrency.steps import Steps
from scoutdi.context.managed_transaction import ManagedTransaction

T = TypeVar("T")


class Binding:
    """Ties code to a transaction. The tasks and threads that copy the code's context variables share it.

    Attributes:
        transaction: The transaction, which may have ended since.
        is_part_of_commit: The code was called by the `prepare` or `commit` of a member.
        is_bean_task: The code belongs to a bean, so after a rollback too it simply has no transaction.
        unused_token: Undoes the binding, if its block was left in another context than it was entered in.
        heirs: If that block was in an abandoned async generator, the tasks that existed when it was left.
    """

    # It has no `__init__`, which would double the cost of making one.
    transaction: ManagedTransaction
    is_part_of_commit = False
    is_bean_task = False
    unused_token: "Token[Binding | None] | None" = None
    heirs: "WeakSet[asyncio.Task[Any]] | None" = None

    def lent(self) -> "Binding":
        """Return a copy for the creation of a bean. See `Transactions.lend`."""
        binding = Binding()
        binding.transaction = self.transaction
        binding.is_part_of_commit = self.is_part_of_commit
        binding.is_bean_task = self.is_bean_task
        return binding

    def is_left_over(self) -> bool:
        """Return whether the caller has this binding only because a generator has left it in its reader."""
        return self.heirs is not None and not (running_loop() and asyncio.current_task() in self.heirs)


def bound(variable: ContextVar[Binding | None], binding: Binding, steps: Steps[T]) -> Steps[T]:
    """Run the steps with this binding."""
    token = variable.set(binding)
    try:
        result: T = yield steps
        return result
    finally:
        reset(variable, token)

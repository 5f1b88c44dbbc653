"""The transaction that `web.transaction` puts around a request, and the thread in which it ends."""

import inspect
import sys
from typing import Any

from scoutdi.context.transactions import OpenBlock, Transactions


class RequestTransaction:
    """Begins a transaction, which is current wherever `binding` is set. Any task or thread can end it."""

    def __init__(self, transactions: Transactions) -> None:
        self._transactions = transactions
        # Async, since it is not yet known what kind of route will join what kind of member.
        transaction, binding, token, self._fork_depth = transactions.enter("requires_new", is_async=True)
        token.var.reset(token)
        assert transaction and binding
        self.binding = binding
        transaction.task_id = 0  # Another task may end it, so an async bean needs a task of its own.
        self.transaction = transaction

    def size(self) -> int:
        """Return a number that is 0 until the transaction is used, and grows with each use."""
        transaction = self.transaction
        beans: Any = transaction.beans
        return len(transaction.members) + (beans.count() if beans else 0) + bool(transaction.hooks)

    def would_block_loop(self) -> bool:
        """Return whether a member commits without `await`, and another thread may call it."""
        members = self.transaction.members
        if all(inspect.iscoroutinefunction(member.commit) for member in members):
            return False
        beans = getattr(self.transaction.beans, "slots", ())
        return not any(map(_has_sqlite_connection, [*members, *beans]))

    def end(self, error: BaseException | None) -> None:
        self.transaction.end_without_await()
        self._transactions.leave(self._block_here(error), error)

    async def aend(self, error: BaseException | None) -> None:
        await self._transactions.aleave(self._block_here(error), error)

    def unbind(self) -> None:
        """Leave the caller without a transaction, for what it does after the response."""
        self._transactions.context_var.set(None)

    def _block_here(self, error: BaseException | None) -> OpenBlock:
        # A stream ends in a task of its own, so the request's background tasks still have the binding.
        self.binding.is_bean_task = error is None
        self.unbind()
        token = self._transactions.context_var.set(self.binding)
        return self.transaction, self.binding, token, self._fork_depth


def _has_sqlite_connection(bean: object) -> bool:
    """By default, a `sqlite3` connection refuses any thread but its own. It cannot be asked if it will."""
    connection = getattr(sys.modules.get("sqlite3"), "Connection", ())
    attributes = getattr(bean, "__dict__", {}).values()
    return any(issubclass(type(each), connection) for each in (bean, *attributes))

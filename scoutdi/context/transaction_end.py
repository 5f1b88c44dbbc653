"""The steps that end a transaction: its commit or rollback, and all that follows the outcome."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial

from scoutdi.concurrency.steps import Blocking, Steps
from scoutdi.concurrency.uninterrupted import Uninterrupted
from scoutdi.context.managed_transaction import ManagedTransaction
from scoutdi.context.run_context import CURRENT_CONTEXT, with_detached_monitor
from scoutdi.context.transaction_binding import Binding, bound
from scoutdi.diagnostics.errors import TransactionError


class TransactionEnder:
    """Ends the transactions of one app. `handle_error` gets the exceptions that come after the outcome."""

    def __init__(
        self, context_var: ContextVar[Binding | None], handle_error: Callable[[BaseException], None]
    ) -> None:
        self._context_var = context_var
        self._handle_error = handle_error

    def end(self, transaction: ManagedTransaction, error: BaseException | None) -> Steps[None]:
        """Commit or roll back, destroy the transaction's beans, then run the `after_*` hooks.

        It yields only if something has to wait or to be reported, so the usual commit needs no driver.
        """
        variable = self._context_var
        binding = Binding()
        binding.transaction = transaction
        binding.is_part_of_commit = True
        token = variable.set(binding)
        context_token = failure = None
        late_errors: list[BaseException] = []  # They cannot change the outcome.
        try:
            if error is None:
                if (context := CURRENT_CONTEXT.get()) and not transaction.is_rollback_only:
                    # The monitor's cancellation must end neither the commit's waits nor the jobs it starts.
                    context_token = CURRENT_CONTEXT.set(with_detached_monitor(context))
                try:
                    yield from transaction.commit()
                except BaseException as raised:
                    error = failure = raised
            if transaction.has_rolled_back or not transaction.has_ended:
                variable.set(None)  # After a commit, the binding itself stands for no transaction.
                yield from transaction.roll_back(late_errors)
            if transaction.successor:
                yield self._end_successor(transaction, error, late_errors)
            try:
                if transaction.beans and (rest := transaction.beans.end(error)) is not None:
                    yield from rest
            except GeneratorExit:
                raise
            except BaseException as raised:
                late_errors.append(raised)
            if transaction.hooks:
                yield from transaction.run_after_hooks(late_errors)
            if late_errors:
                yield self._report(late_errors)
        finally:
            try:
                variable.reset(token)
                if context_token:
                    CURRENT_CONTEXT.reset(context_token)
            except ValueError:  # The garbage collector has closed the steps, in another context.
                pass
        if failure is not None:
            raise failure

    def after_failure(self, transaction: ManagedTransaction, raised: BaseException) -> Steps[None]:
        """Roll back if the end of a block has raised before the commit, and say so if it raised after it."""
        if transaction.is_open:
            yield Uninterrupted(self.end(transaction, raised))
        elif transaction.has_committed:
            raised.add_note("The transaction has committed.")

    def _end_successor(
        self, transaction: ManagedTransaction, error: BaseException | None, late_errors: list[BaseException]
    ) -> Steps[None]:
        """Commit the successor of a transaction that has committed, or else roll it back."""
        successor = transaction.successor
        assert successor
        binding = Binding()
        binding.transaction = successor
        try:
            if transaction.has_committed:
                yield bound(self._context_var, binding, successor.before_commit())
                yield self.end(successor, None)
            else:
                yield self.end(successor, error or TransactionError("the transaction was rolled back"))
        except GeneratorExit:
            raise
        except BaseException as raised:
            late_errors.append(raised)
            yield self.after_failure(successor, raised)

    def _report(self, late_errors: list[BaseException]) -> Steps[None]:
        interruption = None
        for late_error in late_errors:
            if isinstance(late_error, Exception):
                yield Blocking(partial(self._handle_error, late_error))
            else:  # Such as KeyboardInterrupt, which has to reach the caller.
                interruption = late_error
        if interruption is not None:
            raise interruption

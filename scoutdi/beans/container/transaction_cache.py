"""The instance cache of the `transaction` scope, which a transaction gets when it first needs one."""

from collections.abc import Sequence

from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.container.holds import Holds
from scoutdi.beans.container.instance_cache import Holder, raise_failures
from scoutdi.beans.container.slot_cache import NO_SLOTS, SlotCache, SlotIndex
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps
from scoutdi.context.transactions import Transactions

_NO_TRANSACTION = SlotCache()
_NO_TRANSACTION.mark_closed()


class TransactionCaches:
    """Finds the cache of the current transaction of one app."""

    def __init__(self, transactions: Transactions, holds: Holds, slot_index: SlotIndex) -> None:
        self.holds = holds
        self.slot_index = slot_index
        self._transactions = transactions

    def current(self) -> SlotCache:
        """Return the current transaction's cache. Outside a transaction, return one that is closed."""
        binding = self._transactions.context_var.get()
        transaction = binding.transaction if binding else None
        if not (transaction and transaction.is_open) and not (transaction := self._transactions.current()):
            return _NO_TRANSACTION
        if transaction.beans is None:
            cache = _TransactionCache()
            cache.cleanups = []
            cache.closed = False
            cache.slots = [*self.slot_index.blank]
            cache.task_id = transaction.task_id
            cache.caches = self
            cache.holder_list = []
            if transaction.beans is None:  # Another thread may have been first.
                transaction.beans = cache
        return transaction.beans  # type: ignore[return-value]


class _TransactionCache(SlotCache):
    """The instances of one transaction, and its holds. `TransactionCaches.current` fills it in."""

    __slots__ = ("caches", "holder_list")
    __init__ = object.__init__
    caches: TransactionCaches
    holder_list: list[Holder]  # Empty until a refreshable bean has to be held.

    def slot_index(self) -> SlotIndex:
        return self.caches.slot_index

    def holders(self) -> Sequence[Holder]:
        if not self.holder_list:
            self.holder_list.append(Holder())
            if self.closed:
                self._release_holds()
        return self.holder_list

    def end(self, error: BaseException | None, failures: Sequence[BaseException] = ()) -> Steps[None] | None:
        """Destroy the beans, newest first. If one has to be awaited, return the steps that do the rest."""
        cleanups = self.cleanups
        while cleanups:
            _, definition, finalizer, resource = cleanups.pop()
            try:
                if (steps := finalizer(resource, error)) is not None:
                    return self._end_after(steps, definition, error, failures)
            except BaseException as failure:
                failures = [*failures, add_bean_note(failure, "destroying", definition)]
        self.closed = True
        self.slots = NO_SLOTS
        if cleanups:  # Another thread has finished creating a bean just before the cache closed.
            return self.end(error, failures)
        if self.holder_list:
            self._release_holds()
        if failures:
            raise_failures(list(failures), "ending the transaction's beans failed")
        return None

    def _end_after(
        self,
        cleanup: Steps[object],
        definition: BeanDefinition,
        error: BaseException | None,
        failures: Sequence[BaseException],
    ) -> Steps[None]:
        try:
            yield from cleanup
        except BaseException as failure:
            failures = [*failures, add_bean_note(failure, "destroying", definition)]
        if (rest := self.end(error, failures)) is not None:
            yield rest

    def _release_holds(self) -> None:
        for holder in self.holder_list:
            self.caches.holds.release(holder)

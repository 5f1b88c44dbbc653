"""The `InstanceCache` of a request or a transaction, in the form that generated factories read.

It keeps the instances in a list of slots, which generated code reads several times faster than a dict.
A slot is two items, the instance and its mark. Both start as None, which is the cheapest value to test for.
"""

import threading
from itertools import repeat
from operator import is_not
from typing import Any

from scoutdi.beans.container.instance_cache import MISSING, InstanceCache, InstanceKey

# Marks the slot of an instance that is being created. The mark stands for a creation lock, which would cost
# more than all the rest of a factory. `CreationLocks` makes a lock of it if anyone has to wait.
IN_PROGRESS: Any = object()
IS_NONE: Any = object()  # The mark of a bean that is None. Any other instance overrules its mark.

NO_SLOTS: Any = ()
_UNSLOTTED = "*"  # The key of the slot that holds a dict of the instances which have no slot of their own.


class SlotIndex:
    """Assigns each bean of one scope its slot: a position in the list of every `SlotCache` of that scope.

    A bean gets its slot when it is first needed, so that the list is no longer than it has to be. `blank`
    has each assigned slot, empty, and a new cache starts with a copy of it.
    """

    def __init__(self) -> None:
        self.blank: list[Any] = []
        self._numbers: dict[InstanceKey, int] = {}
        self._lock = threading.Lock()

    def find(self, instance_key: InstanceKey) -> int | None:
        """Return the number of the key's slot, or None if it has none yet."""
        return self._numbers.get(instance_key)

    def assign(self, instance_key: InstanceKey) -> int:
        """Return the number of the key's slot, and assign the next free one if it has none."""
        if instance_key not in self._numbers:
            with self._lock:
                if instance_key not in self._numbers:
                    self.blank += [None, None]
                    self._numbers[instance_key] = len(self.blank) - 2
        return self._numbers[instance_key]


class SlotCache(InstanceCache):
    """The instances of one request or transaction, in a list that a `SlotIndex` numbers.

    Attributes:
        slots: Empty while the cache is closed. Too short if slots were assigned after the cache opened.
        task_id: The `id` of the task that will close the cache. Unset unless a task has opened it to await.
    """

    __slots__ = ("slots", "task_id")
    slots: list[Any]
    task_id: int

    def slot_index(self) -> SlotIndex:
        raise NotImplementedError

    def peek(self, instance_key: InstanceKey) -> Any:
        """Return what the key's slot holds: an instance, MISSING or IN_PROGRESS."""
        slots, number = self.slots, self.slot_index().find(instance_key)
        if number is None or number >= len(slots):
            return MISSING
        mark, instance = slots[number + 1], slots[number]
        return instance if instance is not None or mark is IS_NONE else mark or MISSING

    def find(self, instance_key: InstanceKey) -> Any:
        instance = self.peek(instance_key)
        if instance is not MISSING and instance is not IN_PROGRESS:
            return instance
        unslotted = self.peek(_UNSLOTTED)
        return MISSING if unslotted is MISSING else unslotted.get(instance_key, MISSING)

    def put(self, instance_key: InstanceKey, instance: object) -> None:
        """Cache an instance that has no slot, such as one that an override affects."""
        number = self.slot_index().assign(_UNSLOTTED)
        if slots := self.grow():
            if slots[number] is None:
                slots[number] = {}
            slots[number][instance_key] = instance

    def grow(self) -> list[Any]:
        """Add the slots that were assigned after the cache opened, and return all, or none if closed."""
        slots = self.slots
        if slots is not NO_SLOTS:
            slots += self.slot_index().blank[len(slots) :]
        return slots

    def mark_closed(self) -> None:
        self.closed = True
        self.slots = NO_SLOTS

    def count(self) -> int:
        """Return a number that is 0 for an empty cache, and grows with each bean."""
        return sum(map(is_not, self.slots, repeat(None)))

"""A request scope's `InstanceCache`, kept in a list that the generated factories read quickly.

It keeps the instances in a list of slots, which generated code reads several times faster than a dict.
"""

import inspect
import threading
import time
import traceback
from typing import Any

from scoutdi.beans.container.instance_cache import MISSING, InstanceCache, InstanceKey
from scoutdi.diagnostics.errors import CycleError

# Marks the slot of an instance that is being created. Generated code uses this mark instead of a creation
# lock, which would cost more than all the rest of that code.
IN_PROGRESS: Any = object()

NO_SLOTS: Any = ()
# The name of the global in which a generated factory has the instance key of the bean that it creates.
INSTANCE_KEY_GLOBAL = "instance_key"

_MAX_WAIT_SECONDS = 60
_POLL_SECONDS = 0.001
_OVERRIDDEN_KEY = "*"  # The key of the slot that holds a dict of the instances created under overrides.


class SlotIndex:
    """Assigns each request bean its slot: a position in the list of every `RequestCache`.

    A bean gets its slot when it is first created, so that the list is no longer than it has to be. `blank`
    has MISSING in each assigned slot, and a new request starts with a copy of it.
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
                    self.blank.append(MISSING)
                    self._numbers[instance_key] = len(self._numbers)
        return self._numbers[instance_key]


class RequestCache(InstanceCache):
    """The instances of one request, in a list that `SlotIndex` numbers.

    `slots` is empty while the cache is closed. It is too short if slots were assigned after the cache opened.
    """

    __slots__ = ("slots",)
    slots: list[Any]

    def slot_index(self) -> SlotIndex:
        raise NotImplementedError

    def find(self, instance_key: InstanceKey) -> Any:
        instance = self._peek(instance_key)
        return MISSING if instance is IN_PROGRESS else instance

    def reserve(self, instance_key: InstanceKey) -> Any:
        """Return the cached instance, or mark its slot IN_PROGRESS and return MISSING.

        If generated code is creating the instance, poll until it is done, as that code holds no lock.
        """
        deadline = time.monotonic() + _MAX_WAIT_SECONDS
        while self._peek(instance_key) is IN_PROGRESS:
            if self._is_building_here(instance_key) or time.monotonic() > deadline:
                raise CycleError(
                    f"bean '{instance_key}' is asked for by what its own construction is waiting for"
                )
            time.sleep(_POLL_SECONDS)
        instance = self.find(instance_key)
        # A bean without a slot has no generated factory, so it needs no mark.
        if instance is MISSING and self.slot_index().find(instance_key) is not None:
            self.put(instance_key, IN_PROGRESS)
        return instance

    def put(self, instance_key: InstanceKey, instance: object) -> None:
        slots = self.slots
        if self.closed:
            return
        if type(instance_key) is not str:  # An override affects the bean; see `InstanceKey`.
            instance = {**self._overridden_instances(), instance_key: instance}
            instance_key = _OVERRIDDEN_KEY
        number = self.slot_index().assign(instance_key)
        slots += [MISSING] * (len(self.slot_index().blank) - len(slots))
        slots[number] = instance

    def cancel_reservation(self, instance_key: InstanceKey) -> None:
        if self._peek(instance_key) is IN_PROGRESS:
            self.put(instance_key, MISSING)

    def mark_closed(self) -> None:
        self.closed = True
        self.slots = NO_SLOTS

    def count(self) -> int:
        """Return the number of slots that are filled."""
        return len(self.slots) - sum(slot is MISSING for slot in self.slots)

    def _is_building_here(self, instance_key: InstanceKey) -> bool:
        """Return whether a generated factory further up this thread's stack set the IN_PROGRESS mark.

        The factory that set the mark is the one that found the slot empty.
        """
        for frame, _ in traceback.walk_stack(inspect.currentframe()):
            if frame.f_globals.get(INSTANCE_KEY_GLOBAL) == instance_key:
                variables = frame.f_locals
                if variables["scope"] is self and variables["cached"] is MISSING:
                    return True
        return False

    def _peek(self, instance_key: InstanceKey) -> Any:
        """Return what the key's slot holds: an instance, MISSING or IN_PROGRESS."""
        if type(instance_key) is not str:  # An override affects the bean; see `InstanceKey`.
            return self._overridden_instances().get(instance_key, MISSING)
        slots, number = self.slots, self.slot_index().find(instance_key)
        return slots[number] if number is not None and number < len(slots) else MISSING

    def _overridden_instances(self) -> dict[InstanceKey, Any]:
        instances = self._peek(_OVERRIDDEN_KEY)
        return {} if instances is MISSING else instances

"""A request's instances. They are in a list, which generated code reads several times faster than a dict."""

import inspect
import threading
import time
import traceback
from typing import Any

from scoutdi.beans.container.instance_cache import MISSING, InstanceCache, InstanceKey
from scoutdi.diagnostics.errors import CycleError

# Generated code takes no claims, which would cost more than all its work. It puts this in the cell instead.
IN_PROGRESS: Any = object()

NO_SLOTS: Any = ()
INSTANCE_KEY_GLOBAL = "builds"  # The global of a generated function that says which slot it fills.

_MAX_WAIT_SECONDS = 60
_POLL_SECONDS = 0.001
_OVERRIDDEN_KEY = "*"  # The cell that holds, in a dict, the instances made under an override.


class SlotIndex:
    """Numbers the request beans as they are first built, so that the list is no longer than it has to be."""

    def __init__(self) -> None:
        self.blank: list[Any] = []
        self._numbers: dict[InstanceKey, int] = {}
        self._lock = threading.Lock()

    def find(self, instance_key: InstanceKey) -> int | None:
        return self._numbers.get(instance_key)

    def assign(self, instance_key: InstanceKey) -> int:
        if instance_key not in self._numbers:
            with self._lock:
                if instance_key not in self._numbers:
                    self.blank.append(MISSING)
                    self._numbers[instance_key] = len(self._numbers)
        return self._numbers[instance_key]


class RequestCache(InstanceCache):
    """`slots` is empty while it is closed, and too short once further beans have been numbered."""

    __slots__ = ("slots",)
    slots: list[Any]

    def slot_index(self) -> SlotIndex:
        raise NotImplementedError

    def find(self, instance_key: InstanceKey) -> Any:
        instance = self._peek(instance_key)
        return MISSING if instance is IN_PROGRESS else instance

    def reserve(self, instance_key: InstanceKey) -> Any:
        deadline = time.monotonic() + _MAX_WAIT_SECONDS
        while self._peek(instance_key) is IN_PROGRESS:
            if self._is_building_here(instance_key) or time.monotonic() > deadline:
                raise CycleError(
                    f"bean '{instance_key}' is asked for by what its own construction is waiting for"
                )
            time.sleep(_POLL_SECONDS)
        instance = self.find(instance_key)
        # Without a number it has no generated code to keep out.
        if instance is MISSING and self.slot_index().find(instance_key) is not None:
            self.put(instance_key, IN_PROGRESS)
        return instance

    def put(self, instance_key: InstanceKey, instance: object) -> None:
        slots = self.slots
        if self.closed:
            return
        if type(instance_key) is not str:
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
        return len(self.slots) - sum(slot is MISSING for slot in self.slots)

    def _is_building_here(self, instance_key: InstanceKey) -> bool:
        """Whether generated code further up this thread's stack found the cell empty, and so set the mark."""
        for frame, _ in traceback.walk_stack(inspect.currentframe()):
            if frame.f_globals.get(INSTANCE_KEY_GLOBAL) == instance_key:
                variables = frame.f_locals
                if variables["scope"] is self and variables["cached"] is MISSING:
                    return True
        return False

    def _peek(self, instance_key: InstanceKey) -> Any:
        if type(instance_key) is not str:
            return self._overridden_instances().get(instance_key, MISSING)
        slots, number = self.slots, self.slot_index().find(instance_key)
        return slots[number] if number is not None and number < len(slots) else MISSING

    def _overridden_instances(self) -> dict[InstanceKey, Any]:
        instances = self._peek(_OVERRIDDEN_KEY)
        return {} if instances is MISSING else instances

"""A request's instances. They are in a list, which generated code reads several times faster than a dict."""

import sys
import threading
import time
import traceback
from typing import Any

from scoutdi.beans.container.instance_cache import MISSING, Slot, Store
from scoutdi.diagnostics.errors import CycleError

# Generated code takes no claims, which would cost more than all its work. It puts this in the cell instead.
UNDER_WAY: Any = object()

NO_CELLS: Any = ()
BUILDS = "builds"  # The global of a generated function that says which slot it fills.

_LONGEST_WAIT_SECONDS = 60
_OVERRIDDEN = "*"  # The cell that holds, in a dict, the instances made under an override.


class Cells:
    """Numbers the request beans as they are first built, so that the list is no longer than it has to be."""

    def __init__(self) -> None:
        self.blank: list[Any] = []
        self._numbers: dict[Slot, int] = {}
        self._lock = threading.Lock()

    def known(self, slot: Slot) -> int | None:
        return self._numbers.get(slot)

    def number(self, slot: Slot) -> int:
        if slot not in self._numbers:
            with self._lock:
                if slot not in self._numbers:
                    self.blank.append(MISSING)
                    self._numbers[slot] = len(self._numbers)
        return self._numbers[slot]


class RequestStore(Store):
    """`cells` is empty while it is closed, and too short once further beans have been numbered."""

    __slots__ = ("cells",)
    cells: list[Any]

    def numbering(self) -> Cells:
        raise NotImplementedError

    def find(self, slot: Slot) -> Any:
        found = self._peek(slot)
        return MISSING if found is UNDER_WAY else found

    def begin(self, slot: Slot) -> Any:
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while self._peek(slot) is UNDER_WAY:
            if self._is_building_here(slot) or time.monotonic() > deadline:
                raise CycleError(f"bean '{slot}' is asked for by what its own construction is waiting for")
            time.sleep(0.001)
        # Without a number it has no generated code to keep out.
        if (found := self.find(slot)) is MISSING and self.numbering().known(slot) is not None:
            self.put(slot, UNDER_WAY)
        return found

    def put(self, slot: Slot, instance: object) -> None:
        cells = self.cells
        if self.closed:
            return
        if type(slot) is not str:
            slot, instance = _OVERRIDDEN, {**self._overridden(), slot: instance}
        number = self.numbering().number(slot)
        cells += [MISSING] * (len(self.numbering().blank) - len(cells))
        cells[number] = instance

    def give_up(self, slot: Slot) -> None:
        if self._peek(slot) is UNDER_WAY:
            self.put(slot, MISSING)

    def shut(self) -> None:
        self.closed, self.cells = True, NO_CELLS

    def count(self) -> int:
        return len(self.cells) - sum(each is MISSING for each in self.cells)

    def _is_building_here(self, slot: Slot) -> bool:
        """Whether generated code further up this thread's stack found the cell empty, and so set the mark."""
        frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
        calls = (frame.f_locals for frame in frames if frame.f_globals.get(BUILDS) == slot)
        return any(call["scope"] is self and call["found"] is MISSING for call in calls)

    def _peek(self, slot: Slot) -> Any:
        if type(slot) is not str:
            return self._overridden().get(slot, MISSING)
        cells, number = self.cells, self.numbering().known(slot)
        return cells[number] if number is not None and number < len(cells) else MISSING

    def _overridden(self) -> dict[Slot, Any]:
        found = self._peek(_OVERRIDDEN)
        return {} if found is MISSING else found

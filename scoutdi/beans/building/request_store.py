"""A request's instances. They are in a list, which generated code reads several times faster than a dict."""

import threading
import time
from typing import Any

from scoutdi.beans.building.claims import SUSPECT_SECONDS
from scoutdi.beans.building.stores import MISSING, Slot, Store

# Generated code takes no claims, which would cost more than all its work. It puts this in the cell instead.
UNDER_WAY: Any = object()

NO_CELLS: Any = ()

_OVERRIDDEN = "*"  # The cell that holds, in a dict, the instances made under an override.


class Cells:
    """Numbers the request beans as they are first built, so that the list is no longer than it has to be."""

    def __init__(self) -> None:
        self.blank: list[Any] = []
        self._numbers: dict[Slot, int] = {}
        self._lock = threading.Lock()

    def known(self, slot: Slot) -> int | None:
        return self._numbers.get(slot)

    def number(self, bean_id: str) -> int:
        if bean_id not in self._numbers:
            with self._lock:
                if bean_id not in self._numbers:
                    self.blank.append(MISSING)
                    self._numbers[bean_id] = len(self._numbers)
        return self._numbers[bean_id]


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
        deadline = time.monotonic() + SUSPECT_SECONDS
        while self._peek(slot) is UNDER_WAY and time.monotonic() < deadline:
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

    def _peek(self, slot: Slot) -> Any:
        if type(slot) is not str:
            return self._overridden().get(slot, MISSING)
        cells, number = self.cells, self.numbering().known(slot)
        return cells[number] if number is not None and number < len(cells) else MISSING

    def _overridden(self) -> dict[Slot, Any]:
        found = self._peek(_OVERRIDDEN)
        return {} if found is MISSING else found

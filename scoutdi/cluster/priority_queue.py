"""A priority queue of job names, in which a name can be moved or removed without a search."""

import heapq
from collections.abc import Iterator

_MIN_HEAP_SIZE = 64


class NameQueue:
    """Orders names by a number, lowest first. Each name is in the queue at most once."""

    def __init__(self) -> None:
        self._items: dict[str, tuple[float, str]] = {}
        self._heap: list[tuple[float, str]] = []  # Also has outdated items, which `_items` does not.

    def put(self, name: str, key: float) -> None:
        """Add the name, or move it."""
        item = key, name
        if self._items.get(name) == item:
            return
        self._items[name] = item
        heapq.heappush(self._heap, item)
        if len(self._heap) > max(2 * len(self._items), _MIN_HEAP_SIZE):
            self._heap = sorted(self._items.values())

    def discard(self, name: str) -> None:
        self._items.pop(name, None)

    def up_to(self, limit: float) -> Iterator[tuple[float, str]]:
        """Yield each `(key, name)` with a key up to `limit`, in order. The queue must not change meanwhile.

        The cost depends on how many items are taken, and not on how many there are.
        """
        heap = self._heap
        while heap and self._items.get(heap[0][1]) is not heap[0]:
            heapq.heappop(heap)
        frontier = [(heap[0], 0)] if heap else []
        while frontier and frontier[0][0][0] <= limit:
            item, position = heapq.heappop(frontier)
            if self._items.get(item[1]) is item:
                yield item
            for child in range(2 * position + 1, min(2 * position + 3, len(heap))):
                heapq.heappush(frontier, (heap[child], child))

"""Limits on how many jobs run at once."""

from collections import OrderedDict
from collections.abc import Callable

from scoutdi.diagnostics.errors import InvalidValueError, SealedError
from scoutdi.jobs.lock import SchedulerLock


class JobSemaphore:
    """Hands out permits first come, first served. A job that waits for one holds no thread."""

    __slots__ = ("_holders", "_lock", "_permits", "_sealed", "_waiting", "name")

    def __init__(self, name: str, permits: int, lock: SchedulerLock) -> None:
        self.name = name
        self._lock = lock
        self._permits = _checked(permits)
        self._sealed = False
        self._holders: set[object] = set()
        self._waiting: OrderedDict[object, list[Callable[[], None]]] = OrderedDict()

    @property
    def permits(self) -> int:
        """Lowering it stops no running job; at 0, no further one starts."""
        return self._permits

    @permits.setter
    def permits(self, permits: int) -> None:
        with self._lock:
            if self._sealed:
                raise SealedError(f"semaphore '{self.name}' is sealed, so its permits cannot change")
            self._permits = _checked(permits)
            self._grant()

    def seal(self) -> None:
        """Fix the number of permits for good."""
        with self._lock:
            self._sealed = True

    def __repr__(self) -> str:
        use = f"{len(self._holders)} of {self._permits} permits taken, {len(self._waiting)} waiting"
        return f"<JobSemaphore '{self.name}': {use}>"

    # The rest is for the engine, which calls it under the guard.

    def _is_free(self) -> bool:
        return len(self._holders) < self._permits and not self._waiting

    def _is_queued(self, holder: object) -> bool:
        return holder in self._waiting

    def _request(self, holder: object, granted: Callable[[], None]) -> bool:
        """Whether `holder` has a permit now. If not, it is queued, and `granted` is called in its turn."""
        if holder in self._holders or self._is_free():
            self._holders.add(holder)
            return True
        self._waiting.setdefault(holder, []).append(granted)
        return False

    def _leave(self, holder: object) -> None:
        """Give up the permit, or the place in the queue."""
        self._waiting.pop(holder, None)
        self._holders.discard(holder)
        self._grant()

    def _grant(self) -> None:
        while self._waiting and len(self._holders) < self._permits:
            holder, requests = self._waiting.popitem(last=False)
            self._holders.add(holder)
            for granted in requests:
                granted()


def _checked(permits: object) -> int:
    if not isinstance(permits, int) or isinstance(permits, bool) or permits < 0:
        raise InvalidValueError(f"permits must be a whole number, 0 or more, not {permits!r}")
    return permits

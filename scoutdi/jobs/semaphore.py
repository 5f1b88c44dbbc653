"""Semaphores, which limit how many jobs run at once."""

from collections import OrderedDict
from collections.abc import Callable

from scoutdi.diagnostics.errors import InvalidValueError, SealedError
from scoutdi.jobs.lock import SchedulerLock


class PermitQueue:
    """Hands out permits first come, first served. Used under the scheduler's lock."""

    __slots__ = ("_holders", "_waiting", "permits")

    def __init__(self, permits: int) -> None:
        self.permits = permits
        self._holders: set[object] = set()
        self._waiting: OrderedDict[object, list[Callable[[], None]]] = OrderedDict()

    def __str__(self) -> str:
        return f"{len(self._holders)} of {self.permits} permits taken, {len(self._waiting)} waiting"

    def resize(self, permits: int) -> None:
        self.permits = permits
        self._grant()

    def is_free(self) -> bool:
        """Return whether a new request would get a permit at once."""
        return len(self._holders) < self.permits and not self._waiting

    def is_queued(self, holder: object) -> bool:
        return holder in self._waiting

    def request(self, holder: object, on_granted: Callable[[], None]) -> bool:
        """Return whether `holder` has a permit now. If not, queue it, and call `on_granted` in its turn."""
        if holder in self._holders or self.is_free():
            self._holders.add(holder)
            return True
        self._waiting.setdefault(holder, []).append(on_granted)
        return False

    def leave(self, holder: object) -> None:
        """Give up the permit, or the place in the queue."""
        self._waiting.pop(holder, None)
        self._holders.discard(holder)
        self._grant()

    def _grant(self) -> None:
        while self._waiting and len(self._holders) < self.permits:
            holder, callbacks = self._waiting.popitem(last=False)
            self._holders.add(holder)
            for on_granted in callbacks:
                on_granted()


class JobSemaphore:
    """Limits how many of the jobs that name it run at once. Get one from `JobManager.semaphore`.

    Permits go to jobs in the order in which they asked. A job that waits for one occupies no thread.

    Attributes:
        name: Its name under the manifest's `semaphores`.
    """

    __slots__ = ("_lock", "_queue", "_sealed", "name")

    def __init__(self, name: str, queue: PermitQueue, lock: SchedulerLock) -> None:
        self.name = name
        self._queue = queue
        self._lock = lock
        self._sealed = False

    @property
    def permits(self) -> int:
        """The number of jobs that may run at once. You can set it while the app runs.

        Lowering it stops no running job. At 0, no further job starts.

        Raises:
            SealedError: It is set after `seal`.
            InvalidValueError: It is set to anything but a whole number, 0 or more.
        """
        return self._queue.permits

    @permits.setter
    def permits(self, permits: int) -> None:
        with self._lock:
            if self._sealed:
                raise SealedError(f"semaphore '{self.name}' is sealed, so its permits cannot change")
            if not isinstance(permits, int) or isinstance(permits, bool) or permits < 0:
                raise InvalidValueError(f"permits must be a whole number, 0 or more, not {permits!r}")
            self._queue.resize(permits)

    def seal(self) -> None:
        """Fix the number of permits, so that setting `permits` raises `SealedError` from now on."""
        with self._lock:
            self._sealed = True

    def __repr__(self) -> str:
        return f"<JobSemaphore '{self.name}': {self._queue}>"

"""A pool whose wait for a connection follows the monitor, and ends with an error that names the remedy."""

import time
from typing import Any

from sqlalchemy import PoolProxiedConnection, QueuePool, exc
from sqlalchemy.util import queue

from scoutdi import Clock, JobCancelledError, current_context
from scoutdi.plugins.databases.errors import PoolExhaustedError

TURN_SECONDS = 0.1  # SQLAlchemy's wait cannot be interrupted, so it is repeated in short turns.


class Patience:
    """A wait that begins now. It ends by the app's clock, and in real time too if that clock stands still."""

    def __init__(self, seconds: float, clock: Clock) -> None:
        self._clock = clock
        self._end = clock.monotonic() + seconds
        self._real_end = time.monotonic() + seconds

    def is_over(self) -> bool:
        return self._clock.monotonic() >= self._end or time.monotonic() >= self._real_end


class QuickQueue(queue.Queue[Any]):
    """The pool's idle connections. Without a waiting thread, it skips the conditions, which take 10 µs."""

    _waiting = 0

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        with self.mutex:  # It is reentrant.
            if self.queue:
                return self.queue.pop() if self.use_lifo else self.queue.popleft()
            self._waiting += 1
            try:
                return super().get(block, timeout)
            finally:
                self._waiting -= 1

    def put(self, item: Any, block: bool = True, timeout: float | None = None) -> None:
        with self.mutex:
            if self._waiting or len(self.queue) >= self.maxsize:
                super().put(item, block, timeout)
            else:
                self.queue.append(item)


def patient_pool(base: type[QueuePool], name: str, most: int, seconds: float, clock: Clock) -> Any:
    """Return a subclass of `base` that waits `seconds`. It has to be given the timeout `TURN_SECONDS`."""

    def connect(pool: QueuePool) -> PoolProxiedConnection:
        patience = None
        while True:
            try:
                return base.connect(pool)
            except exc.TimeoutError:
                patience = patience or Patience(seconds - TURN_SECONDS, clock)
            if current_context().monitor.cancelled:
                raise JobCancelledError(f"the run was cancelled while it waited for database '{name}'")
            if patience.is_over():
                raise PoolExhaustedError(
                    f"database '{name}' had no free connection in its pool within {seconds:g}s, as all "
                    f"{most} are in use; end transactions sooner, or raise 'pool.max' or 'pool.wait'"
                )

    namespace: dict[str, Any] = {"connect": connect, "timeout": lambda pool: seconds}
    namespace["__module__"] = base.__module__  # It names the pool's logger.
    if base is QueuePool:
        namespace["_queue_class"] = QuickQueue
    return type(base.__name__, (base,), namespace)

"""The jobs and events that wait for the end of a transaction, and what becomes of them then."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.jobs.job import Job
from scoutdi.jobs.pending_job import PendingJob

if TYPE_CHECKING:
    from scoutdi.cluster.job_cache import JobRequest, PersistentJobCache


class Deferred(ABC):
    """A job or an event that is not yet scheduled or sent.

    Attributes:
        handle: The handle that the caller has got, for a job.
        write: Writes it through the store's own connection. None if it needs no store.
        is_undone: A savepoint around its call has rolled back.
        is_committed: It was written in the app's transaction, and that database has committed.
        outlives_rollback: It belongs to no transaction, and only waits for one to release the store.
    """

    handle: PendingJob | None = None
    write: Callable[[], object] | None = None
    is_undone = is_committed = outlives_rollback = False

    @abstractmethod
    def complete(self) -> None:
        """Make it take effect in this process, after the write."""

    def is_wanted(self) -> bool:
        return not (self.is_undone or (self.handle and self.handle.done()))

    def begin_write(self) -> bool:
        """Return whether it is still wanted, and if so keep a `cancel` from dropping it."""
        return not self.is_undone and (self.handle is None or self.handle.begin_write())

    def undo(self) -> None:
        self.is_undone = True
        self.abandon()

    def abandon(self, error: BaseException | None = None) -> None:
        if handle := self.handle:
            handle.end(error or JobCancelledError(f"job '{handle.name}' was rolled back"))


class DeferredMemoryJob(Deferred):
    handle: PendingJob

    def __init__(self, handle: PendingJob, submit: Callable[[], Job]) -> None:
        self.handle = handle
        self._submit = submit

    def complete(self) -> None:
        self.handle.resolve(self._submit())


class DeferredStoredJob(Deferred):
    handle: PendingJob

    def __init__(self, handle: PendingJob, cache: "PersistentJobCache", request: "JobRequest") -> None:
        self.handle = handle
        self.request = request
        self.write = lambda: cache.store(request)
        self._cache = cache

    def complete(self) -> None:
        self.handle.resolve(self._cache.adopt(self.request))

    def abandon(self, error: BaseException | None = None) -> None:
        self._cache.on_rollback(self.request)
        super().abandon(error)


class DeferredEvent(Deferred):
    def __init__(self, message: str, send: Callable[[str], object], deliver: Callable[[], Any]) -> None:
        self.message = message
        self.write = lambda: send(message)
        self._deliver = deliver

    def complete(self) -> None:
        self._deliver()

"""The protocol of the persistence backend, to which the scheduler hands persistent jobs."""

from collections.abc import Callable
from typing import Any, Protocol

from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import Job
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.spec import JobSpec


class PersistenceBackend(Protocol):
    """Keeps the schedules of persistent jobs in the store. The `cluster` package implements it.

    All methods except `schedule` are called under the scheduler's lock.
    """

    def put_declared(self, spec: JobSpec, runnable: Runnable) -> None:
        """Start scheduling a declared job, or apply its reloaded keys."""

    def remove_declared(self, name: str) -> None:
        """Stop scheduling a declared job that a reload has made non-persistent."""

    def request_manual_run(self, job: ManagedJob) -> None:
        """Launch an accepted manual run, as soon as no process is running the job of that name."""

    def schedule(self, target: Callable[..., Any] | str, spec: JobSpec) -> Job:
        """Write a job that is scheduled from Python to the store, and return its handle."""

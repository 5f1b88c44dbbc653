"""The protocol of the persistence backend, to which the scheduler hands persistent jobs."""

from collections.abc import Callable
from typing import Any, Protocol

from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import Job
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.spec import JobSpec


class PersistenceBackend(Protocol):
    """Keeps the schedules of persistent jobs in the store. The `cluster` package implements it.

    The methods are called under the scheduler's lock.
    """

    def put_declared(self, spec: JobSpec, runnable: Runnable) -> None:
        """Start scheduling a declared job, or apply its reloaded keys."""

    def remove_declared(self, name: str) -> None:
        """Stop scheduling a declared job that a reload has made non-persistent."""

    def request_manual_run(self, job: ManagedJob) -> None:
        """Launch an accepted manual run, as soon as no process is running the job of that name."""


class JobRouter(Protocol):
    """Takes the jobs from Python that go to the store, or that wait for a commit."""

    @property
    def has_outbox(self) -> bool:
        """Whether the store is in one of the app's databases."""

    def schedule_stored(self, target: Callable[..., Any] | str, spec: JobSpec, after_commit: bool) -> Job:
        """Write a job to the store, and return its handle. Unless it is `persistent`, it is a new run."""

    def schedule_after_commit(self, target: Callable[..., Any] | str, spec: JobSpec, name: str) -> Job:
        """Schedule an in-memory job once the caller's transaction has committed."""

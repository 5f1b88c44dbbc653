"""What the scheduler asks of the backend that keeps persistent jobs in the store."""

from collections.abc import Callable
from typing import Any, Protocol

from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import Job
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.spec import JobSpec


class PersistenceBackend(Protocol):
    def follow(self, spec: JobSpec, runnable: Runnable) -> None:
        """Keep a declared job, by its first or its reloaded keys. Called under the guard."""

    def forget(self, name: str) -> None:
        """A reload has made the declared job an ordinary one. Called under the guard."""

    def run_by_hand(self, job: ManagedJob) -> None:
        """Launch the accepted job once no process runs its namesake. Called under the guard."""

    def schedule(self, target: Callable[..., Any] | str, spec: JobSpec) -> Job:
        """Store a job from Python."""

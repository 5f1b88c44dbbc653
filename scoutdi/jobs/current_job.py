"""`current_job()`, which tells a job's code about the run that it is part of."""

from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime

from scoutdi.jobs.job import Job
from scoutdi.jobs.managed_job import Run

CURRENT_RUN: ContextVar[Run | None] = ContextVar("scoutdi.run", default=None)


@dataclass(frozen=True, slots=True)
class CurrentJob:
    """Describes the run that the calling code is part of. Get it from `current_job()`.

    Attributes:
        name: The job's name.
        scheduled_at: The time at which the firing was due, in the job's time zone.
        attempt: The number of this attempt, counted from 1.
        key: Identifies the firing. It is the same for every attempt, so it can be an idempotency key.
        job: The job's handle.
    """

    name: str
    scheduled_at: datetime
    attempt: int
    key: str
    job: Job


def current_job() -> CurrentJob | None:
    """Return a description of the run that the caller is part of, or None outside a job."""
    if (run := CURRENT_RUN.get()) is None:
        return None
    name = run.job.name
    key = run.key or f"{firing_key(name, run.scheduled_at)}#{run.id}"
    return CurrentJob(name, run.scheduled_at.astimezone(run.spec.timezone), run.attempt, key, run.job)


def firing_key(name: str, scheduled_at: datetime) -> str:
    """Return a firing's key, which is the same in every process. It is unique if the job's name is."""
    return f"{name}@{scheduled_at.astimezone(UTC).isoformat()}"

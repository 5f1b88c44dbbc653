"""What a job's code can learn about the run that it is part of."""

from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime

from scoutdi.jobs.job import Job
from scoutdi.jobs.managed_job import Run

CURRENT_RUN: ContextVar[Run | None] = ContextVar("scoutdi.run", default=None)


@dataclass(frozen=True, slots=True)
class CurrentJob:
    """`attempt` counts from 1. `key` names the firing, and is the same for each attempt at it."""

    name: str
    scheduled_at: datetime
    attempt: int
    key: str
    job: Job


def current_job() -> CurrentJob | None:
    """The run that the caller is part of, or None outside a job."""
    if (run := CURRENT_RUN.get()) is None:
        return None
    name = run.job.name
    key = run.key or f"{firing_key(name, run.scheduled_at)}#{run.id}"
    return CurrentJob(name, run.scheduled_at.astimezone(run.spec.timezone), run.attempt, key, run.job)


def firing_key(name: str, scheduled_at: datetime) -> str:
    """The same in every process, for a firing of a job whose name is unique."""
    return f"{name}@{scheduled_at.astimezone(UTC).isoformat()}"

"""One firing of a job, and what its code can learn about it."""

import asyncio
import os
import random
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from scoutdi.context.run_context import RunContext
from scoutdi.jobs.job import Job
from scoutdi.jobs.semaphore import JobSemaphore
from scoutdi.jobs.timer import TimerHandle

# Not the shared generator, which applications seed.
_ids = random.Random()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_ids.seed)


class Run:
    """Lives from when a firing is due until its last attempt has returned. Changed under the guard.

    It keeps the keys and the work that it began with, whatever a reload does to its job.
    """

    __slots__ = (
        "attempt",
        "blocked",
        "cancellation",
        "context",
        "id",
        "is_admitted",
        "is_executing",
        "is_over",
        "job",
        "key",
        "loop",
        "overlap_lock",
        "runnable",
        "scheduled_at",
        "semaphore",
        "spec",
        "started",
        "timer_handle",
    )

    def __init__(self, job: Job, scheduled_at: datetime, overlap_lock: JobSemaphore | None = None) -> None:
        self.job, self.spec, self.runnable = job, job._spec, job._runnable
        self.scheduled_at = scheduled_at
        self.id = _ids.randbytes(8).hex()
        self.key: str | None = None
        self.attempt = 1
        self.overlap_lock = overlap_lock  # the one permit that all runs of a declared job share
        self.loop: asyncio.AbstractEventLoop | None = None  # of a coroutine job
        self.semaphore: JobSemaphore | None = None
        self.timer_handle: TimerHandle | None = None  # for its expiry, its timeout or its next attempt
        self.context: RunContext | None = None
        self.started: timedelta | None = None
        self.blocked = 0  # the waits on blocking conditions; a coroutine job can have several
        self.cancellation: str | None = None
        self.is_admitted = False  # it has its permits, and runs or is about to
        self.is_executing = self.is_over = False

    def set_timer_handle(self, timer_handle: TimerHandle | None) -> None:
        if self.timer_handle:
            self.timer_handle.cancel()
        self.timer_handle = timer_handle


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

"""Jobs whose schedule a store keeps: what the engine asks of their keeper, and what it does for it."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Protocol

from scoutdi.context.run_context import RunContext
from scoutdi.jobs.history import RunRecord
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import Job, JobState
from scoutdi.jobs.run import Run, firing_key
from scoutdi.jobs.spec import JobSpec

if TYPE_CHECKING:
    from scoutdi.jobs.scheduler import Scheduler

STOPPING = "was cancelled, as the app is stopping"


class PersistentSchedule(Protocol):
    """Stands behind one job in place of a `Schedule`. Called under the guard."""

    def next_run(self) -> datetime | None: ...

    def set_paused(self, paused: bool) -> bool:
        """Returns whether that changed anything."""

    def cancelled(self) -> None:
        """The job was cancelled on purpose, and not by the app's stop."""

    def run_ended(self, run: Run, record: RunRecord, result: object, error: BaseException | None) -> bool:
        """Returns whether the job goes on until it is concluded."""


class PersistenceBackend(Protocol):
    def follow(self, spec: JobSpec, runnable: Runnable) -> None:
        """Keep a declared job, by its first or its reloaded keys. Called under the guard."""

    def forget(self, name: str) -> None:
        """A reload has made the declared job an ordinary one. Called under the guard."""

    def run_by_hand(self, job: Job) -> None:
        """Launch the accepted job once no process runs its namesake. Called under the guard."""

    def schedule(self, target: Callable[..., Any] | str, spec: JobSpec) -> Job:
        """Store a job from Python."""


class SchedulerPort:
    """What a keeper may do to jobs. All of it is called under `lock`."""

    def __init__(self, scheduler: "Scheduler") -> None:
        self._scheduler = scheduler
        self.lock, self.host, self.clock = scheduler.lock, scheduler.host, scheduler.clock
        self.semaphores, self.declared = scheduler.semaphores, scheduler.declared

    @property
    def is_open(self) -> bool:
        return self._scheduler._accepting

    @property
    def has_begun(self) -> bool:
        return self._scheduler._schedules_started

    @property
    def all_paused(self) -> bool:
        return self._scheduler._all_paused

    def ignores_initial_pause(self, spec: JobSpec) -> bool:
        """Whether a job that this process schedules now runs in spite of `all_paused`."""
        return self._scheduler._ignores_initial_pause(spec)

    def serves(self, spec: JobSpec) -> bool:
        return self._scheduler.serves(spec)

    def make(self, spec: JobSpec, runnable: Runnable, persistent_schedule: PersistentSchedule) -> Job:
        job = Job(self._scheduler, spec.name, spec, runnable)
        if self._scheduler._accept(job):
            self.hold(job, persistent_schedule, JobState.PENDING)
        return job

    def hold(self, job: Job, persistent_schedule: PersistentSchedule, state: JobState) -> None:
        job._persistent_schedule = persistent_schedule
        job._enter(state)

    def change(self, job: Job, spec: JobSpec, runnable: Runnable) -> None:
        job._spec, job._runnable = spec, runnable

    def prepare_run(self, job: Job, due: datetime, attempt: int, context: RunContext | None) -> Run:
        """`context` is that of whoever scheduled the job, perhaps in another process."""
        if (declared := self.declared.get(job.name)) is None:
            job._context = context
        run = job._run = Run(job, due, declared.overlap_lock if declared else None)
        run.attempt, run.key = attempt, firing_key(job.name, due)
        return run

    def launch(self, run: Run, late: timedelta) -> None:
        self._scheduler.runner.launch(run, late)

    def abort(self, run: Run, reason: str) -> None:
        self._scheduler.runner.abort(run, reason)

    def withdraw(self, job: Job, reason: str) -> None:
        """Cancel the job without telling its keeper."""
        self._scheduler._cancel(job, reason, on_purpose=False)

    def conclude(self, job: Job, result: object, error: BaseException | None) -> None:
        """End a job that has no run in flight."""
        if not job.done():
            job._complete(result, error)
            self._scheduler._retire(job)

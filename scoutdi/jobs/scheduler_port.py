"""A wrapper of the scheduler, through which `cluster` creates, runs and ends persistent jobs."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from scoutdi.context.run_context import RunContext
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.jobs.current_job import firing_key
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.job import JobState
from scoutdi.jobs.managed_job import ManagedJob, PersistentSchedule, Run
from scoutdi.jobs.run_lease import RunLease
from scoutdi.jobs.scheduler import Scheduler
from scoutdi.jobs.spec import JobSpec


class SchedulerPort:
    """The operations through which the persistence backend creates, runs and ends jobs in this process.

    The methods are called under `lock`.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self.lock = scheduler.lock
        self.host = scheduler.host
        self.clock = scheduler.clock
        self.semaphores = scheduler.semaphores
        self.declared = scheduler.declared

    @property
    def is_open(self) -> bool:
        return self._scheduler.is_open

    @property
    def may_claim(self) -> bool:
        """Whether this process takes on further firings."""
        return self._scheduler.is_open and not self._scheduler.is_draining

    @property
    def may_use_store(self) -> bool:
        """False once the app has stopped completely."""
        return self._scheduler.may_use_store

    @property
    def schedules_started(self) -> bool:
        """Whether the schedules of the declared jobs have started."""
        return self._scheduler.schedules_started

    def starts_paused(self, name: str) -> bool:
        return self._scheduler.starts_paused(name)

    def ignores_initial_pause(self, spec: JobSpec) -> bool:
        """Return whether a job that this process schedules now runs in spite of `starts_paused`."""
        return self._scheduler.ignores_initial_pause(spec)

    def runs_here(self, spec: JobSpec) -> bool:
        """Return whether this process runs the job's schedule. A worker runs only queued jobs."""
        return self._scheduler.runs_here(spec)

    def create_job(
        self, spec: JobSpec, runnable: Runnable, persistent_schedule: PersistentSchedule
    ) -> ManagedJob:
        """Create and register the handle of a persistent job. During a stop, it is done at once."""
        job = ManagedJob(self._scheduler, spec.name, spec, runnable)
        if not self.is_open:
            job.persistent_schedule = persistent_schedule
            message = f"job '{job.name}' is stored, but will not run here, as the app is stopping"
            job.mark_done(None, JobCancelledError(message))
            job.mark_finished()
            self._scheduler.left_in_store[job] = None
        elif self._scheduler.accept(job):
            self.attach_schedule(job, persistent_schedule, JobState.PENDING)
        return job

    def attach_schedule(
        self, job: ManagedJob, persistent_schedule: PersistentSchedule, state: JobState
    ) -> None:
        """Attach a persistent schedule to the job, which waits in `state` until the backend launches it."""
        job.persistent_schedule = persistent_schedule
        job.enter(state)

    def update_job(self, job: ManagedJob, spec: JobSpec, runnable: Runnable) -> None:
        """Give the job a new spec and runnable for its future runs."""
        job.spec, job.runnable = spec, runnable

    def prepare_run(
        self,
        job: ManagedJob,
        due: datetime,
        attempt: int,
        context: RunContext | None,
        headers: Mapping[str, str],
        lease: RunLease,
    ) -> Run:
        """Create the job's run for a firing, ready for `launch`.

        `context` and `headers` are those of the code that scheduled the job, perhaps in another process.
        """
        if (declared := self.declared.get(job.name)) is None:
            job.context, job.headers = context, headers
        run = job.run = Run(job, due, declared.overlap_permit if declared else None)
        run.attempt = attempt
        run.lease = lease
        run.key = firing_key(job.name, due)
        return run

    def headers(self) -> Mapping[str, str]:
        return self._scheduler.headers()

    def launch(self, run: Run, lateness: timedelta) -> None:
        self._scheduler.runner.launch(run, lateness)

    def abort(self, run: Run, reason: str) -> None:
        self._scheduler.runner.abort(run, reason)

    def cancel_locally(self, job: ManagedJob, reason: str) -> None:
        """Cancel the job in this process, without notifying the persistence backend."""
        self._scheduler.cancel_job(job, reason, notify_backend=False)

    def complete_job(self, job: ManagedJob, result: object, error: BaseException | None) -> None:
        """End a job that has no run in progress, with this outcome."""
        if not job.done():
            job.mark_done(result, error)
            self._scheduler.retire(job)

"""The scheduler behind `app.jobs`: tracks the jobs, and fires their schedules."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.context.run_context import CURRENT_CONTEXT, copy_context
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.current_job import CURRENT_RUN, firing_key
from scoutdi.jobs.history import RunHistory, RunRecord
from scoutdi.jobs.host import JobHost, Runnable
from scoutdi.jobs.job import JobState
from scoutdi.jobs.lock import SchedulerLock
from scoutdi.jobs.managed_job import ManagedJob, Run
from scoutdi.jobs.persistence import JobRouter, PersistenceBackend
from scoutdi.jobs.runner import JobRunner
from scoutdi.jobs.schedule_state import ScheduleState
from scoutdi.jobs.semaphore import JobSemaphore, PermitQueue
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.start_pause import StartPause
from scoutdi.jobs.timer import Timer

STOPPING_REASON = "was cancelled, as the app is stopping"

_log = get_logger("scoutdi.jobs")


@dataclass(slots=True)
class ScheduledDeclaration:
    """A job of the manifest, as the scheduler knows it.

    All its runs, scheduled or manual, take the one permit of `overlap_permit`. `job` is the handle of its
    in-memory schedule: None before the schedules start, after a stop, and for a persistent job.
    """

    spec: JobSpec
    runnable: Runnable
    overlap_permit: PermitQueue
    job: ManagedJob | None = None


class Scheduler:
    """Owns the unfinished jobs, and hands each firing to the `JobRunner` when it is due.

    The app opens it, and stops it through `jobs.stopping`. Users reach it only through `JobManager`, which
    pauses schedules through `jobs.pausing`.
    """

    # Returns the persistence backend. Set by the app, and called only for a persistent or queued job.
    persistence: Callable[[], PersistenceBackend]
    router: JobRouter  # Set by the app too.
    backlog_age: Callable[[], float | None]  # Set by the app too, for `AppRuntime`.

    def __init__(
        self,
        host: JobHost,
        clock: Clock,
        loop: AppLoop,
        *,
        threads: int,
        stop_timeout: timedelta,
        semaphores: Mapping[str, int],
    ) -> None:
        self.host = host
        self.clock = clock
        self.loop = loop
        self.lock = lock = SchedulerLock()
        queues = {name: PermitQueue(permits) for name, permits in semaphores.items()}
        self.semaphores = {name: JobSemaphore(name, queue, lock) for name, queue in queues.items()}
        self.declared: dict[str, ScheduledDeclaration] = {}
        # Set in a Celery worker, which leaves the jobs without a `queue` to the app's own processes.
        self.queued_only = False
        # Set by the pytest plugin: after a paused start, newly scheduled one-off jobs still run.
        self.initial_pause_skips_one_offs = False
        self.timer = Timer(clock, lock)
        self.runner = JobRunner(host, clock, loop, lock, self.timer, threads, queues, self._run_ended)
        self.pool = self.runner.pool
        self.stop_timeout = stop_timeout
        self._history = RunHistory()
        self.unfinished: dict[ManagedJob, None] = {}
        self.is_open = False
        # Before a stop: no schedule fires and no firing is claimed, but one-off jobs of requests still run.
        self.is_draining = False
        # From the start to the very end of the stop, a persistent job is stored even if it cannot run here.
        self.may_use_store = False
        # The persistent jobs that the stop has cancelled in this process, and that go on in the store.
        self.left_in_store: dict[ManagedJob, None] = {}
        self.schedules_started = False
        self.all_paused = False
        self.start_pause = StartPause()
        self.pause_skips_one_offs = False

    def open(self) -> None:
        """Start accepting jobs. No thread starts until one is needed."""
        with self.lock:
            self.is_open = self.may_use_store = True
            self.is_draining = False
            self.all_paused = self.start_pause.covers_all
            self.pause_skips_one_offs = False
            self.runner.open()

    def declare(self, spec: JobSpec, runnable: Runnable) -> None:
        """Register a job of the manifest, or apply its reloaded keys. New keys cause no catch-up run."""
        with self.lock:
            if (declared := self.declared.get(spec.name)) is None:
                declared = self.declared[spec.name] = ScheduledDeclaration(spec, runnable, PermitQueue(1))
                self._history.pin(spec.name)
            if self.schedules_started and declared.spec.is_persistent and not spec.is_persistent:
                self.persistence().remove_declared(spec.name)
            declared.spec = (
                spec.succeeding(declared.spec, self.clock.now()) if self.schedules_started else spec
            )
            declared.runnable = runnable
            if self.schedules_started:
                self._reschedule(declared)

    def start_schedules(self, *, paused: bool = False) -> None:
        """Start the schedules of the declared jobs."""
        with self.lock:
            if self.is_open and not self.schedules_started:
                self.schedules_started = True
                if paused and not self.all_paused:
                    self.all_paused = True
                    self.pause_skips_one_offs = self.initial_pause_skips_one_offs
                for declared in self.declared.values():
                    self._reschedule(declared)

    def submit(
        self, spec: JobSpec, runnable: Runnable, name: str = "", *, fire_state_events: bool = True
    ) -> ManagedJob:
        """Schedule an in-memory job in the caller's run context.

        With `fire_state_events=False`, the job fires no `JobStateChanged`. An async observer of that event
        runs as a job, and would otherwise observe itself for ever.
        """
        job = self._create_job(spec, runnable, name, spec.detached or spec.repeats)
        job.fires_state_events = fire_state_events
        schedule = ScheduleState(spec, self.clock) if spec.is_timed else None
        with self.lock:
            if self.accept(job):
                if schedule:
                    paused = self.all_paused and not self.ignores_initial_pause(spec)
                    self._start_schedule(job, schedule, paused)
                else:
                    job.run = Run(job, self.clock.now())
                    self.runner.launch(job.run)
        return job

    def run_once(self, spec: JobSpec, runnable: Runnable) -> ManagedJob:
        """Start a manual run of a declared job, even if it is paused. It waits for a run in progress."""
        job = self._create_job(spec, runnable, name="", detached=spec.detached)
        with self.lock:
            if not self.accept(job):
                return job
            if spec.is_persistent:
                self.persistence().request_manual_run(job)
            else:
                job.run = Run(job, self.clock.now(), self.declared[spec.name].overlap_permit)
                self.runner.launch(job.run)
        return job

    def headers(self) -> Mapping[str, str]:
        """Return the job hooks' headers, for a job that the caller stores or an event that it publishes."""
        hooks = self.runner.hooks
        return hooks.headers() if hooks else {}

    def runs_here(self, spec: JobSpec) -> bool:
        """Return whether this process runs the job's schedule. A worker runs only queued jobs."""
        return spec.queue is not None or not self.queued_only

    def jobs(self) -> list[ManagedJob]:
        """Return the unfinished jobs, oldest first."""
        with self.lock:
            return list(self.unfinished)

    def history(self) -> list[RunRecord]:
        """Return the recent runs of named in-memory jobs, newest first."""
        with self.lock:
            return self._history.newest_first()

    def cancel(self, jobs: Iterable[ManagedJob]) -> int:
        """Cancel the jobs, and return how many of them were not yet done."""
        with self.lock:
            return sum(self.cancel_job(job, "was cancelled") or self._cancel_in_store(job) for job in jobs)

    def is_in_own_run(self) -> bool:
        """Return whether the caller is one of this scheduler's runs, which may have outlived the stop."""
        run = CURRENT_RUN.get()
        return run is not None and run.job.owner is self

    def cancel_runs(self, jobs: Collection[ManagedJob]) -> int:
        """Cancel the runs in progress, and let the schedules go on. Return how many were cancelled.

        A job that has no schedule is cancelled as a whole.
        """
        cancelled = self.cancel([job for job in jobs if not job.has_schedule])
        with self.lock:
            runs = [job.run for job in jobs if job.run and not job.done()]
            for run in runs:
                self.runner.abort(run, "was cancelled")
        return cancelled + len(runs)

    def starts_paused(self, name: str) -> bool:
        """Return whether the schedule of this job is paused when it begins."""
        all_paused = self.all_paused if self.may_use_store else self.start_pause.covers_all
        return self.start_pause.by_name.get(name, all_paused)

    def _create_job(self, spec: JobSpec, runnable: Runnable, name: str, detached: bool) -> ManagedJob:
        """Create a job that copies the caller's run context, and is cancelled with it unless `detached`."""
        job = ManagedJob(self, spec.name or name or "job", spec, runnable)
        if (parent := CURRENT_CONTEXT.get()) is not None:
            job.context = copy_context(parent, self.clock, detached=detached)
            job.context.monitor.on_cancel(job.cancel)
        if hooks := self.runner.hooks:
            job.headers = hooks.headers()
        return job

    # The methods below are called under the lock.

    def accept(self, job: ManagedJob) -> bool:
        """Register a new job, and return whether it may run.

        It may not if the app is not running, or if its run context is already cancelled. It is then done.
        """
        if not self.is_open:
            error = JobCancelledError(f"job '{job.name}' was rejected, as the app is not running")
            job.mark_done(None, error, JobState.REJECTED)
            job.mark_finished()
            return False
        self.unfinished[job] = None
        job.fire_state_event()
        if job.context and job.context.monitor.cancelled:
            was_cancelled = self.cancel_job(job, "was cancelled")
            return not was_cancelled
        return True

    def cancel_job(
        self, job: ManagedJob, reason: str, *, notify_backend: bool = True, by_stop: bool = False
    ) -> bool:
        """End the job's schedule and cancel its run. Return False if the job was already done.

        `notify_backend` tells the persistence backend that the job was cancelled on purpose. `by_stop` marks
        the run as interrupted by the app's stop.
        """
        if job.done() or job not in self.unfinished:
            return False
        run = job.run
        if run and run.is_committing and not job.repeats:
            return False  # It is too late, and the commit's outcome will be the job's.
        if job.schedule:
            job.schedule.is_halted = True
        if job.persistent_schedule and notify_backend:
            job.persistent_schedule.on_cancelled()
        elif job.persistent_schedule and by_stop:
            self.left_in_store[job] = None
        if run and run.is_executing:
            # Before `mark_done`, so that whoever sees the job done finds its run cancelled.
            self.runner.abort(run, reason, by_stop=by_stop)
        job.mark_done(None, JobCancelledError(f"job '{job.name}' {reason}"))
        if run is None:
            self.retire(job)
        elif not run.is_executing:
            self.runner.abort(run, reason, by_stop=by_stop)
        return True

    def _cancel_in_store(self, job: ManagedJob) -> bool:
        """Cancel a job that the stop has left in the store, if a run asks for that.

        The run would have done the same without the stop. A `destroy` method that cancels means this process.
        """
        if job not in self.left_in_store or job.persistent_schedule is None or not self.is_in_own_run():
            return False
        del self.left_in_store[job]
        job.persistent_schedule.on_cancelled()
        return True

    def _reschedule(self, declared: ScheduledDeclaration) -> None:
        """Start or update a declared job's schedule, so that it matches the job's current keys."""
        job = declared.job
        if not self.runs_here(declared.spec):
            return
        if key := declared.spec.unset_key:
            message = "Job '%s' is switched off, as its '%s' is not set"
            self.lock.call_after_release(partial(_log.info, message, declared.spec.name, key))
        if declared.spec.is_persistent:
            if job:
                self.cancel_job(job, "has become persistent")
            declared.job = None
            self.persistence().put_declared(declared.spec, declared.runnable)
            return
        schedule = job.schedule if job else None
        if job is None or schedule is None:
            schedule = ScheduleState(declared.spec, self.clock)
        elif not job.done():
            job.spec, job.runnable = declared.spec, declared.runnable
            schedule.change(declared.spec, running=job.run is not None)
            if job.run is None:
                self.arm(job, schedule)
            return
        else:
            # A schedule that ran out may go on under new keys; one that was ended on purpose does not.
            if schedule.is_halted or job.run:
                return
            schedule.change(declared.spec, running=False)
            if schedule.due is None:
                return
        job = declared.job = ManagedJob(self, declared.spec.name, declared.spec, declared.runnable)
        if self.accept(job):
            self._start_schedule(job, schedule, schedule.paused or self.starts_paused(job.name))

    def ignores_initial_pause(self, spec: JobSpec) -> bool:
        """Return whether a newly scheduled job runs in spite of a paused start."""
        return self.all_paused and self.pause_skips_one_offs and not spec.repeats

    def _start_schedule(self, job: ManagedJob, schedule: ScheduleState, paused: bool) -> None:
        job.schedule = schedule
        schedule.paused = paused
        if schedule.paused:
            self.arm(job, schedule)
        else:
            self._fire(job, schedule)

    def arm(self, job: ManagedJob, schedule: ScheduleState) -> None:
        """Set the timer for the next firing, or end the job with its last outcome if no firing is left."""
        if schedule.timer_handle:
            schedule.timer_handle.cancel()
        if schedule.due is None:
            job.mark_done(job.last_result, job.last_error)
            self.retire(job)
            return
        job.enter(JobState.PENDING)
        if not schedule.paused:
            when = schedule.to_timer_time(schedule.due)
            schedule.timer_handle = self.timer.at(when, partial(self._fire, job, schedule))

    def _fire(self, job: ManagedJob, schedule: ScheduleState) -> None:
        """Launch a run for the firing that is due, or wait for the next if none is due or it is skipped."""
        if not self.is_open:  # A signal has cancelled the start, and the job is about to be cancelled too.
            return
        if self.is_draining and (job.spec.repeats or job.name in self.declared):
            return
        lateness = schedule.catch_up()
        due = schedule.due
        declared = self.declared.get(job.name)
        overlap_permit = declared.overlap_permit if declared and declared.job is job else None
        skips_when_busy = job.spec.misfire == "skip" and (job.spec.cron or job.spec.every)
        if lateness is None or due is None:
            self.arm(job, schedule)
        elif skips_when_busy and overlap_permit and not overlap_permit.is_free():
            schedule.skip(due)
            self.arm(job, schedule)
        else:
            schedule.start_run(due)
            run = job.run = Run(job, due, overlap_permit)
            if overlap_permit:
                run.key = firing_key(job.name, due)
            self.runner.launch(run, lateness)

    def _run_ended(self, run: Run, result: object, error: BaseException | None) -> None:
        """Record a run in the history, and then continue the job's schedule or complete the job."""
        job, schedule = run.job, run.job.schedule
        job.run = None
        duration = None if run.started is None else self.clock.elapsed() - run.started
        if run.spec.name:
            record = run.to_record(self.clock.now(), duration, error)
            if job.persistent_schedule is None:
                self._history.add(record)
            else:
                stays_pending = job.persistent_schedule.run_ended(run, record, result, error)
                if stays_pending and self.is_open and not job.done():
                    job.enter(JobState.PENDING)
                    return
        if schedule:
            schedule.run_ended(duration)
            schedule.is_halted |= (
                error is not None and run.spec.on_error == "stop" and not isinstance(error, JobCancelledError)
            )
            if self.is_open and not job.done() and not schedule.is_halted:
                job.last_result, job.last_error = result, error
                self.arm(job, schedule)
                return
        job.mark_done(result, error)
        self.retire(job)

    def retire(self, job: ManagedJob) -> None:
        """Forget a done job that has no run in progress, and mark it as finished."""
        if job.schedule and job.schedule.timer_handle:
            job.schedule.timer_handle.cancel()
        del self.unfinished[job]
        job.mark_finished()

"""The engine behind `app.jobs`: which jobs there are, when each fires, and how it all starts and stops."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.context.run_context import CURRENT_CONTEXT, copy_context
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.problems import quoted
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.history import RunHistory, RunRecord, record_of
from scoutdi.jobs.host import JobHost, Runnable
from scoutdi.jobs.job import Job, JobState
from scoutdi.jobs.lock import SchedulerLock
from scoutdi.jobs.persistence import STOPPING, PersistenceBackend
from scoutdi.jobs.run import CURRENT_RUN, Run, firing_key
from scoutdi.jobs.runner import JobRunner
from scoutdi.jobs.schedule_state import ScheduleState
from scoutdi.jobs.semaphore import JobSemaphore
from scoutdi.jobs.spec import JobSpec
from scoutdi.jobs.timer import Timer

_UNWIND_SECONDS = 1.0  # for cancelled jobs to return, before they count as stuck
_POLL_SECONDS = 0.02

_log = get_logger("scoutdi.jobs")


@dataclass(slots=True)
class ScheduledDeclaration:
    """A job of the manifest. All its runs, scheduled or manual, take the one permit of `overlap_lock`."""

    spec: JobSpec
    runnable: Runnable
    overlap_lock: JobSemaphore
    job: Job | None = None


class Scheduler:
    """The app's side of the engine. Users get the `JobManager` in front of it."""

    persistence: Callable[
        [], PersistenceBackend
    ]  # Set by the app. Called only for a persistent or queued job.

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
        self.host, self.clock, self.loop = host, clock, loop
        self.lock = lock = SchedulerLock()
        self.semaphores = {name: JobSemaphore(name, permits, lock) for name, permits in semaphores.items()}
        self.declared: dict[str, ScheduledDeclaration] = {}
        self.queued_only = False  # A worker leaves the other schedules to the app's own processes.
        self.frees_one_offs = False  # For tests: a paused start holds no one-off that is scheduled after it.
        self._timer = Timer(clock, lock)
        self.runner = JobRunner(
            host, clock, loop, lock, self._timer, threads, self.semaphores, self._run_ended
        )
        self._stop_timeout = stop_timeout
        self._history = RunHistory()
        self._unfinished: dict[Job, None] = {}
        self._accepting = self._schedules_started = self._all_paused = self._pause_skips_one_offs = False

    def open(self) -> None:
        """Accept jobs. No thread starts until one is needed."""
        with self.lock:
            self._accepting, self._all_paused = True, False
            self.runner.open()

    def declare(self, spec: JobSpec, runnable: Runnable) -> None:
        """Register a job of the manifest, or take its new keys, which causes no run."""
        with self.lock:
            if (declared := self.declared.get(spec.name)) is None:
                overlap_lock = JobSemaphore(spec.name, 1, self.lock)
                declared = self.declared[spec.name] = ScheduledDeclaration(spec, runnable, overlap_lock)
                self._history.keep(spec.name)
            if self._schedules_started and declared.spec.is_persistent and not spec.is_persistent:
                self.persistence().forget(spec.name)
            declared.spec, declared.runnable = spec, runnable
            if self._schedules_started:
                self._reschedule(declared)

    def start_schedules(self, *, paused: bool = False) -> None:
        """Start the schedules of the declared jobs."""
        with self.lock:
            if self._accepting and not self._schedules_started:
                self._schedules_started = True
                if paused:
                    self._all_paused, self._pause_skips_one_offs = True, self.frees_one_offs
                for declared in self.declared.values():
                    self._reschedule(declared)

    def stop(self) -> list[str]:
        """Let runs end within `stop_timeout`, then cancel them. Returns the names of those that are stuck.

        The job that calls this is neither waited for nor cancelled.
        """
        own = CURRENT_RUN.get()
        with self.lock:
            self._accepting = self._schedules_started = self.runner.retries = False
            for declared in self.declared.values():
                declared.job = None
            # Newest first, so that a freed permit is not handed to a job that is about to be cancelled.
            for job in reversed([job for job in self._unfinished if not (job._run and job._run.is_admitted)]):
                self._cancel(job, STOPPING, on_purpose=False)
            others = [job for job in self._unfinished if not (own and job is own.job)]
        try:
            self._await_finished(others, self._stop_timeout.total_seconds())
        finally:
            with self.lock:
                for job in others:
                    self._cancel(job, STOPPING, on_purpose=False)
            stuck = [job.name for job in self._await_finished(others, _UNWIND_SECONDS)]
            with self.lock:
                threads = self._timer.close() + self.runner.close()
                deadline = time.monotonic() + (_POLL_SECONDS if self._unfinished else _UNWIND_SECONDS)
        if stuck:
            _log.warning("Stuck after being cancelled, and left behind: job %s", quoted(stuck, len(stuck)))
        for thread in threads:
            if thread is not threading.current_thread():
                thread.join(max(0, deadline - time.monotonic()))
        return stuck

    def submit(self, spec: JobSpec, runnable: Runnable, name: str = "", *, announce: bool = True) -> Job:
        """Schedule a job in the caller's run context.

        An async observer of `JobStateChanged` needs `announce=False`, or it would observe itself for ever.
        """
        job = self._child_job(spec, runnable, name, spec.detached or spec.repeats)
        job._announces = announce
        schedule = ScheduleState(spec, self.clock) if spec.is_timed else None
        with self.lock:
            if self._accept(job):
                if schedule:
                    self._start_schedule(
                        job, schedule, self._all_paused and not self._ignores_initial_pause(spec)
                    )
                else:
                    job._run = Run(job, self.clock.now())
                    self.runner.launch(job._run)
        return job

    def run_once(self, spec: JobSpec, runnable: Runnable) -> Job:
        """Run now, whatever the schedule and whether or not it is paused, but never beside itself."""
        job = self._child_job(spec, runnable, "", spec.detached)
        with self.lock:
            if not self._accept(job):
                return job
            if spec.is_persistent:
                self.persistence().run_by_hand(job)
            else:
                job._run = Run(job, self.clock.now(), self.declared[spec.name].overlap_lock)
                self.runner.launch(job._run)
        return job

    def serves(self, spec: JobSpec) -> bool:
        return spec.queue is not None or not self.queued_only

    def jobs(self) -> list[Job]:
        """Those that are not finished, oldest first."""
        with self.lock:
            return list(self._unfinished)

    def history(self) -> list[RunRecord]:
        """The recent runs of named jobs, newest first."""
        with self.lock:
            return self._history.newest_first()

    def cancel(self, jobs: Iterable[Job]) -> int:
        with self.lock:
            return sum(self._cancel(job, "was cancelled") for job in jobs)

    def set_paused(self, paused: bool, jobs: Iterable[Job] | None) -> int:
        """Pause or resume these schedules; with None, all of them and those still to come."""
        changed = 0
        with self.lock:
            if jobs is None:
                self._all_paused, self._pause_skips_one_offs, jobs = paused, False, list(self._unfinished)
            for job in jobs:
                if job._persistent_schedule and not job.done():
                    changed += job._persistent_schedule.set_paused(paused)
                elif (schedule := job._schedule) and schedule.paused != paused and not job.done():
                    changed += 1
                    schedule.paused = paused
                    if job._run is None:
                        if not paused and job._spec.misfire == "skip":
                            schedule.lateness(grace=timedelta(0))
                        self._arm(job, schedule)
        return changed

    def _child_job(self, spec: JobSpec, runnable: Runnable, name: str, detached: bool) -> Job:
        job = Job(self, spec.name or name or "job", spec, runnable)
        if (parent := CURRENT_CONTEXT.get()) is not None:
            job._context = copy_context(parent, self.clock, detached=detached)
            job._context.monitor.on_cancel(job.cancel)
        return job

    def _await_finished(self, jobs: list[Job], seconds: float) -> list[Job]:
        deadline = time.monotonic() + seconds
        for job in jobs:
            while job in self._unfinished and (left := deadline - time.monotonic()) > 0:
                if self.clock.tracker.is_stalled() or (job._runnable.is_async and self.loop.is_current()):
                    break
                job.wait_finished(min(left, _POLL_SECONDS))
        return [job for job in jobs if job in self._unfinished]

    # The rest is called under the guard.

    def _accept(self, job: Job) -> bool:
        if not self._accepting:
            error = JobCancelledError(f"job '{job.name}' was rejected, as the app is not running")
            job._complete(None, error, JobState.REJECTED)
            job._finish()
            return False
        self._unfinished[job] = None
        job._tell_state()
        return not (job._context and job._context.monitor.cancelled and self._cancel(job, "was cancelled"))

    def _cancel(self, job: Job, reason: str, on_purpose: bool = True) -> bool:
        if job.done() or job not in self._unfinished:
            return False
        if job._persistent_schedule and on_purpose:
            job._persistent_schedule.cancelled()
        run = job._run
        if run and run.is_executing:
            self.runner.abort(run, reason)  # first, so that whoever sees the job done finds its run cancelled
        job._complete(None, JobCancelledError(f"job '{job.name}' {reason}"))
        if run is None:
            self._retire(job)
        elif not run.is_executing:
            self.runner.abort(run, reason)
        return True

    def _reschedule(self, declared: ScheduledDeclaration) -> None:
        """Have the declared job's schedule follow its keys."""
        job = declared.job
        if not self.serves(declared.spec):
            return
        if declared.spec.is_persistent:
            if job:
                self._cancel(job, "has become persistent")
            declared.job = None
            self.persistence().follow(declared.spec, declared.runnable)
            return
        if job is None or (schedule := job._schedule) is None:
            schedule = ScheduleState(declared.spec, self.clock)
        elif not job.done():
            job._spec, job._runnable = declared.spec, declared.runnable
            schedule.change(declared.spec, running=job._run is not None)
            if job._run is None:
                self._arm(job, schedule)
            return
        else:
            # A schedule that ran out may go on under new keys; one that was ended on purpose does not.
            if job.cancelled() or (job._error and job._spec.on_error == "stop"):
                return
            schedule.change(declared.spec, running=False)
            if schedule.due is None:
                return
        job = declared.job = Job(self, declared.spec.name, declared.spec, declared.runnable)
        self._accept(job)
        self._start_schedule(job, schedule, self._all_paused)

    def _ignores_initial_pause(self, spec: JobSpec) -> bool:
        return self._all_paused and self._pause_skips_one_offs and not spec.repeats

    def _start_schedule(self, job: Job, schedule: ScheduleState, paused: bool) -> None:
        job._schedule, schedule.paused = schedule, paused
        if schedule.paused:
            self._arm(job, schedule)
        else:
            self._fire(job, schedule)

    def _arm(self, job: Job, schedule: ScheduleState) -> None:
        """Wait for the next firing, or end the job with its last outcome if there is none."""
        if schedule.timer_handle:
            schedule.timer_handle.cancel()
        if schedule.due is None:
            job._complete(job._result, job._error)
            self._retire(job)
            return
        job._enter(JobState.PENDING)
        if not schedule.paused:
            when = schedule.timer_time(schedule.due)
            schedule.timer_handle = self._timer.at(when, partial(self._fire, job, schedule))

    def _fire(self, job: Job, schedule: ScheduleState) -> None:
        late, due = schedule.lateness(), schedule.due
        declared = self.declared.get(job.name)
        overlap_lock = declared.overlap_lock if declared and declared.job is job else None
        if late is None or due is None:
            self._arm(job, schedule)
        elif (
            overlap_lock
            and not overlap_lock._is_free()
            and job._spec.misfire == "skip"
            and (job._spec.cron or job._spec.every)
        ):
            schedule.skip(due)
            self._arm(job, schedule)
        else:
            schedule.take(due)
            run = job._run = Run(job, due, overlap_lock)
            if overlap_lock:
                run.key = firing_key(job.name, due)
            self.runner.launch(run, late)

    def _run_ended(self, run: Run, result: object, error: BaseException | None) -> None:
        job, schedule = run.job, run.job._schedule
        job._run = None
        took = None if run.started is None else self.clock.elapsed() - run.started
        if run.spec.name:
            record = record_of(run, self.clock.now(), took, error)
            if job._persistent_schedule is None:
                self._history.add(record)
            elif (
                job._persistent_schedule.run_ended(run, record, result, error)
                and self._accepting
                and not job.done()
            ):
                job._enter(JobState.PENDING)
                return
        if schedule:
            schedule.run_ended(took)
            stops = (
                error is not None and run.spec.on_error == "stop" and not isinstance(error, JobCancelledError)
            )
            if self._accepting and not job.done() and not stops:
                job._result, job._error = result, error
                self._arm(job, schedule)
                return
        job._complete(result, error)
        self._retire(job)

    def _retire(self, job: Job) -> None:
        if job._schedule and job._schedule.timer_handle:
            job._schedule.timer_handle.cancel()
        del self._unfinished[job]
        job._finish()

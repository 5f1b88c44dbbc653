"""Stops a scheduler: lets the runs in progress end, cancels the rest, and names those that are stuck."""

import threading
import time

from scoutdi.diagnostics.problems import quoted
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.scheduler import STOPPING_REASON, Scheduler

_UNWIND_SECONDS = 1.0  # The time that cancelled jobs get to return, before they count as stuck.
_POLL_SECONDS = 0.02

_log = get_logger("scoutdi.jobs")


def cancel_waiting_jobs(scheduler: Scheduler) -> None:
    """Reject new jobs, and cancel those that wait for a firing, a retry or a permit."""
    with scheduler.lock:
        scheduler.is_open = False
        scheduler.schedules_started = False
        scheduler.runner.allows_retries = False
        for declared in scheduler.declared.values():
            declared.job = None
        waiting_jobs = [job for job in scheduler.unfinished if not (job.run and job.run.is_admitted)]
        # Newest first, so that a freed permit is not handed to a job that is about to be cancelled.
        for job in reversed(waiting_jobs):
            scheduler.cancel_job(job, STOPPING_REASON, notify_backend=False, by_stop=True)


def stop_scheduler(scheduler: Scheduler) -> None:
    """Wait up to `stop_timeout` for the runs in progress, then cancel them.

    The job that calls this is neither waited for nor cancelled.
    """
    current_run = CURRENT_RUN.get()
    cancel_waiting_jobs(scheduler)
    other_jobs = [job for job in scheduler.jobs() if not (current_run and job is current_run.job)]
    try:
        _wait_until_finished(scheduler, other_jobs, scheduler.stop_timeout.total_seconds())
    finally:
        with scheduler.lock:
            for job in other_jobs:
                scheduler.cancel_job(job, STOPPING_REASON, notify_backend=False, by_stop=True)
        stuck = [job.name for job in _wait_until_finished(scheduler, other_jobs, _UNWIND_SECONDS)]
        with scheduler.lock:
            threads = scheduler.timer.close() + scheduler.runner.close()
            deadline = time.monotonic() + (_POLL_SECONDS if scheduler.unfinished else _UNWIND_SECONDS)
    if stuck:
        _log.warning("Stuck after being cancelled, and left behind: job %s", quoted(stuck, len(stuck)))
    for thread in threads:
        if thread is not threading.current_thread():
            thread.join(max(0, deadline - time.monotonic()))


def _wait_until_finished(scheduler: Scheduler, jobs: list[ManagedJob], seconds: float) -> list[ManagedJob]:
    """Wait up to `seconds` for the jobs, and return those that are still unfinished."""
    deadline = time.monotonic() + seconds
    for job in jobs:
        while job in scheduler.unfinished:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                break
            # Waiting is useless if a manual clock stands still, or if it would block the job's own loop.
            would_block_loop = job.runnable.is_async and scheduler.loop.is_current()
            if scheduler.clock.tracker.is_stalled() or would_block_loop:
                break
            job.wait_finished(min(remaining, _POLL_SECONDS))
    return [job for job in jobs if job in scheduler.unfinished]

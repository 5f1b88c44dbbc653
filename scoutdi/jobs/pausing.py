"""Pauses and resumes a scheduler's schedules, including those that have not begun or have ended."""

from collections.abc import Collection, Iterable
from datetime import timedelta

from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.scheduler import Scheduler


def set_paused(scheduler: Scheduler, paused: bool, jobs: Iterable[ManagedJob] | None) -> int:
    """Pause or resume the jobs' schedules, and return how many changed.

    If `jobs` is None, this applies to every schedule, including those that are created later.
    """
    changed = 0
    with scheduler.lock:
        unstarted = {name: scheduler.starts_paused(name) for name in _unstarted_names(scheduler)}
        if jobs is None:
            scheduler.start_pause.set_all(paused, is_running=scheduler.may_use_store)
            scheduler.all_paused = paused
            scheduler.pause_skips_one_offs = False
            changed = sum(was_paused != paused for was_paused in unstarted.values())
            jobs = [*scheduler.unfinished, *_ended_jobs(scheduler)]
        for job in jobs:
            if job.name in unstarted and job not in scheduler.unfinished:
                changed += unstarted[job.name] != paused
                scheduler.start_pause.by_name[job.name] = paused
                continue
            scheduler.start_pause.forget(job.name, paused)
            if job.persistent_schedule and not job.done():
                changed += job.persistent_schedule.set_paused(paused)
            elif (schedule := job.schedule) and schedule.paused != paused:
                changed += not job.done()
                schedule.paused = paused
                if job.run is None and not job.done():
                    if not paused and job.spec.misfire == "skip":
                        schedule.catch_up(grace=timedelta(0))
                    scheduler.arm(job, schedule)
    return changed


def dormant_jobs(scheduler: Scheduler) -> list[ManagedJob]:
    """Return the declared jobs that have ended, and a stand-in for each whose schedule has yet to start."""
    with scheduler.lock:
        unstarted = [scheduler.declared[name] for name in _unstarted_names(scheduler)]
        ended = _ended_jobs(scheduler)
    return [*(ManagedJob(scheduler, each.spec.name, each.spec, each.runnable) for each in unstarted), *ended]


def _ended_jobs(scheduler: Scheduler) -> list[ManagedJob]:
    """Return the declared jobs that are done. A reload may revive one, which is then still paused."""
    return [each.job for each in scheduler.declared.values() if each.job and each.job.done()]


def _unstarted_names(scheduler: Scheduler) -> Collection[str]:
    is_stopping = scheduler.may_use_store and not scheduler.is_open
    return () if scheduler.schedules_started or is_stopping else scheduler.declared

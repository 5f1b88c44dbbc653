"""`app.jobs`: scheduling, finding and steering jobs."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import timedelta
from functools import partial
from typing import Any, TypedDict, Unpack

from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.diagnostics.errors import InvalidTypeError, InvalidValueError, UnknownNameError
from scoutdi.diagnostics.problems import suggest, with_article
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.host import JobHost
from scoutdi.jobs.job import Job, JobState
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.options import JobOptions, make_spec
from scoutdi.jobs.scheduler import Scheduler
from scoutdi.jobs.semaphore import JobSemaphore
from scoutdi.jobs.spec import JobSpec
from scoutdi.values.scalars import parse_zone


class JobFilter(TypedDict, total=False):
    """With `name`, what selects a job: it has to meet all that is given."""

    hint: str | None
    state: JobState | str | Iterable[JobState | str] | None
    where: Callable[[Job], object] | None


class JobManager:
    """Runs callables on a pool of threads, and coroutines on the app's event loop, now or on a schedule."""

    def __init__(
        self,
        host: JobHost,
        clock: Clock,
        loop: AppLoop,
        *,
        threads: int,
        stop_timeout: timedelta,
        semaphores: Mapping[str, int],
        timezone: str,
    ) -> None:
        self._scheduler = Scheduler(
            host, clock, loop, threads=threads, stop_timeout=stop_timeout, semaphores=semaphores
        )
        self._timezone = timezone
        self._default_spec = JobSpec(timezone=parse_zone(timezone))

    def schedule(
        self, fn: Callable[..., Any] | str, /, name: str | None = None, **keys: Unpack[JobOptions]
    ) -> Job:
        """Schedule `fn` by the manifest's job keys; with none, to run once, now.

        Wrong keys raise a `ValueError` that names them all.
        """
        if not callable(fn) and not isinstance(fn, str):
            raise InvalidTypeError(
                f"schedule() needs a callable, not {with_article(type(fn).__name__)}; "
                "pass it without calling it"
            )
        scheduler, spec = self._scheduler, self._default_spec
        if name or keys:
            spec = make_spec(
                name or "",
                keys,
                timezone=self._timezone,
                semaphores=scheduler.semaphores,
                now=scheduler.clock.now(),
            )
            if spec.is_persistent and scheduler.is_open:
                return scheduler.persistence().schedule(fn, spec)
        return scheduler.submit(spec, scheduler.host.prepare(fn, spec), name or _name_of(fn))

    def run(self, name: str) -> Job:
        """Run a declared job once, now; or as soon as its run in flight has ended."""
        declared = self._scheduler.declared
        if name not in declared:
            raise _unknown_name_error("job", name, declared)
        return self._scheduler.run_once(declared[name].spec, declared[name].runnable)

    def find(self, name: str | None = None, **selection: Unpack[JobFilter]) -> list[Job]:
        """The selected jobs, oldest first. Finished jobs are forgotten."""
        return list(self._select(name, selection))

    def cancel(self, name: str | None = None, **selection: Unpack[JobFilter]) -> int:
        """Cancel the selected jobs. Returns how many that were not yet done."""
        return self._scheduler.cancel(self._select(name, selection))

    def wait(
        self, name: str | None = None, *, timeout: float | None = None, **selection: Unpack[JobFilter]
    ) -> bool:
        """Wait until the jobs selected now, but for the caller's own, are finished. False on timeout."""
        current_run = CURRENT_RUN.get()
        deadline = None if timeout is None else time.monotonic() + timeout
        for job in self.find(name, **selection):
            if current_run and job is current_run.job:
                continue
            remaining = None if deadline is None else max(0, deadline - time.monotonic())
            if not job.wait_finished(remaining):
                return False
        return True

    def pause(self, name: str | None = None, **selection: Unpack[JobFilter]) -> int:
        """Hold the selected schedules; with no selection, all, new ones too. Runs in flight go on."""
        return self._set_paused(name, selection, paused=True)

    def resume(self, name: str | None = None, **selection: Unpack[JobFilter]) -> int:
        """Let schedules go on. What they missed is made up as their `misfire` says."""
        return self._set_paused(name, selection, paused=False)

    def semaphore(self, name: str) -> JobSemaphore:
        """One of the manifest's `semaphores`."""
        semaphores = self._scheduler.semaphores
        if name not in semaphores:
            raise _unknown_name_error("semaphore", name, semaphores)
        return semaphores[name]

    def _select(self, name: str | None, selection: JobFilter) -> list[ManagedJob]:
        if unknown := selection.keys() - JobFilter.__optional_keys__:
            raise InvalidTypeError(
                f"jobs are selected by name, hint, state or where, not by '{min(unknown)}'"
            )
        hint = selection.get("hint")
        state = selection.get("state")
        where = selection.get("where")
        states = None if state is None else _parse_states(state)
        return [
            job
            for job in self._scheduler.jobs()
            if (name is None or job.name == name)
            and (hint is None or hint in job.hints)
            and (states is None or job.state in states)
            and (where is None or where(job))
        ]

    def _set_paused(self, name: str | None, selection: JobFilter, *, paused: bool) -> int:
        jobs = self._select(name, selection)
        selects_all = name is None and all(value is None for value in selection.values())
        return self._scheduler.set_paused(paused, None if selects_all else jobs)


def scheduler_of(manager: JobManager) -> Scheduler:
    """The lifecycle behind a manager, which is the app's business and not its users'."""
    return manager._scheduler


def _parse_states(state: JobState | str | Iterable[JobState | str]) -> set[JobState]:
    states = [state] if isinstance(state, JobState | str) else state
    return {_parse_state(item) if isinstance(item, str) else item for item in states}


def _parse_state(name: str) -> JobState:
    if name.upper() not in JobState.__members__:
        raise InvalidValueError(f"there is no job state '{name}'", suggest(name, JobState.__members__))
    return JobState[name.upper()]


def _unknown_name_error(kind: str, name: str, declared: Collection[str]) -> UnknownNameError:
    hint = suggest(name, declared) if declared else f"declare it under the manifest's '{kind}s'"
    return UnknownNameError(kind, name, hint)


def _name_of(target: object) -> str:
    while isinstance(target, partial):
        target = target.func
    if isinstance(target, str):
        return target
    return getattr(target, "__name__", None) or type(target).__name__

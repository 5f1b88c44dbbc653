"""`JobManager`, the public API for scheduling, finding, pausing and cancelling jobs."""

import time
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any, TypedDict, Unpack

from scoutdi.concurrency.clock import Clock, Duration, timeout_seconds
from scoutdi.concurrency.loop import AppLoop
from scoutdi.diagnostics.errors import InvalidTypeError, InvalidValueError, UnknownNameError, wrong_type_error
from scoutdi.diagnostics.problems import suggest
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.host import JobHost
from scoutdi.jobs.job import Job, JobState
from scoutdi.jobs.managed_job import ManagedJob
from scoutdi.jobs.options import InvalidJobError, JobOptions, make_spec
from scoutdi.jobs.pausing import dormant_jobs, set_paused
from scoutdi.jobs.scheduler import Scheduler
from scoutdi.jobs.semaphore import JobSemaphore
from scoutdi.jobs.spec import JobSpec
from scoutdi.values.scalars import parse_zone

_log = get_logger("scoutdi.jobs")


class JobFilter(TypedDict, total=False):
    """The keyword filters of `JobManager.find`, `cancel`, `wait`, `pause` and `resume`.

    A job must match all the filters that are given, and the `name` if one is given. None counts as left out.
    """

    hint: str | None
    """Select the jobs that have this label among their `hints`."""
    state: JobState | str | Iterable[JobState | str] | None
    """Select the jobs in this state, or in one of these states. A state's name, in any case, works too."""
    where: Callable[[Job], object] | None
    """Select the jobs for which `where(job)` returns a true value."""


class JobManager:
    """Runs callables in the background, once or on a schedule. Use `app.jobs`, or inject `JobManager`.

    A plain function runs on a pool of threads, and a coroutine on the app's event loop. Each run has its
    own request scope and run context.

        job = app.jobs.schedule(send_digest, cron="0 7 * * *", hints=["mail"])
        app.jobs.pause(hint="mail")
    """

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
        """Schedule a callable. Without keys that say when, it runs once, now.

        The job copies the caller's run context.

        Args:
            fn: The callable, or its name as `"module:function"` or `"bean_id.method"`. The parameters
                that `args` does not give are injected.
            name: The job's name. By default, the function's name. `persistent=True` needs one.
            **keys: The job's keys, such as `every="10s"` or `retry=3`. `JobOptions` lists them.

        Returns:
            The job's handle. If the app is not running, its state is `REJECTED`. A persistent job is
            stored even while the app is stopping.

        Raises:
            InvalidJobError: Keys are wrong, `fn` is a generator, or a persistent job cannot be stored. It
                names every problem.
            InvalidTypeError: `fn` is neither a callable nor a string.
            StoreError: The job is persistent, and the store cannot be reached.
        """
        if not callable(fn) and not isinstance(fn, str):
            raise wrong_type_error("schedule()", "a callable", fn, "pass it without calling it")
        scheduler, spec = self._scheduler, self._default_spec
        if name or keys:
            spec = make_spec(
                name or "",
                keys,
                timezone=self._timezone,
                semaphores=scheduler.semaphores,
                now=scheduler.clock.now(),
            )
            if spec.after_commit:
                return self._schedule_after_commit(fn, replace(spec, after_commit=False), keys)
            if spec.is_persistent and (scheduler.may_use_store or scheduler.is_in_own_run()):
                return scheduler.router.schedule_stored(fn, spec, after_commit=False)
        return scheduler.submit(spec, scheduler.host.prepare(fn, spec), name or _name_of(fn))

    def run(self, name: str) -> Job:
        """Run a declared job once, now, even if its schedule is paused.

        If a run of the job is in progress, the new run waits for it to end.

        Args:
            name: The job's name under the manifest's `jobs`.

        Returns:
            A handle for this one run.

        Raises:
            UnknownNameError: The manifest declares no such job.
        """
        declared = self._scheduler.declared
        _check_name("job", name, declared)
        return self._scheduler.run_once(declared[name].spec, declared[name].runnable)

    def find(self, name: str | None = None, **selection: Unpack[JobFilter]) -> list[Job]:
        """Return the unfinished jobs that match all the filters, oldest first. With no filter, return all.

        Args:
            name: Select the jobs with this name.
            **selection: The other filters. `hint` is a label among the job's `hints`. `state` is a
                `JobState`, its name, or several of those. `where(job)` must return a true value.

        Raises:
            InvalidTypeError: A filter is unknown.
            InvalidValueError: `state` names no `JobState`.
        """
        return list(self._select(name, selection))

    def cancel(self, name: str | None = None, **selection: Unpack[JobFilter]) -> int:
        """Cancel the jobs that match all the filters, as `Job.cancel` does. With no filter, cancel all.

        Args:
            name: Select the jobs with this name.
            **selection: The other filters. `hint` is a label among the job's `hints`. `state` is a
                `JobState`, its name, or several of those. `where(job)` must return a true value.

        Returns:
            The number of jobs that were cancelled. Jobs that were already done do not count.
        """
        return self._scheduler.cancel(self._select(name, selection, list(self._scheduler.left_in_store)))

    def wait(
        self, name: str | None = None, *, timeout: Duration | None = None, **selection: Unpack[JobFilter]
    ) -> bool:
        """Wait until the jobs that match all the filters are finished. With no filter, wait for all.

        The jobs are selected once, at the call. A job that calls this does not wait for itself. A repeating
        job is finished only when its schedule ends.

        Args:
            name: Select the jobs with this name.
            timeout: The longest wait for all the jobs together, in real time. None waits without limit.
            **selection: The other filters. `hint` is a label among the job's `hints`. `state` is a
                `JobState`, its name, or several of those. `where(job)` must return a true value.

        Returns:
            False if `timeout` passed first.

        Raises:
            EventLoopError: One of the jobs is async and this is the app's event loop.
        """
        current_run = CURRENT_RUN.get()
        seconds = timeout_seconds(timeout)
        deadline = None if seconds is None else time.monotonic() + seconds
        for job in self.find(name, **selection):
            if current_run and job is current_run.job:
                continue
            remaining = None if deadline is None else max(0, deadline - time.monotonic())
            if not job.wait_finished(remaining):
                return False
        return True

    def pause(self, name: str | None = None, **selection: Unpack[JobFilter]) -> int:
        """Pause the schedules of the jobs that match all the filters, in this process.

        With no filter, pause every schedule, including those that are created later. Runs in progress go
        on. A job from `run`, or a job with no schedule such as `schedule(fn)`, still runs. A pause
        before the app starts holds until `resume`.

        Args:
            name: Select the jobs with this name.
            **selection: The other filters. `hint` is a label among the job's `hints`. `state` is a
                `JobState`, its name, or several of those. `where(job)` must return a true value.

        Returns:
            The number of schedules that this call paused.
        """
        return self._set_paused(name, selection, paused=True)

    def resume(self, name: str | None = None, **selection: Unpack[JobFilter]) -> int:
        """Resume the schedules of the jobs that match all the filters, in this process.

        With no filter, resume every schedule, and stop pausing new ones. Each job's `misfire` key says what
        happens about the firings that it missed.

        Args:
            name: Select the jobs with this name.
            **selection: The other filters. `hint` is a label among the job's `hints`. `state` is a
                `JobState`, its name, or several of those. `where(job)` must return a true value.

        Returns:
            The number of schedules that this call resumed.
        """
        return self._set_paused(name, selection, paused=False)

    def semaphore(self, name: str) -> JobSemaphore:
        """Return a semaphore, for example to change its permits while the app runs.

        Args:
            name: The semaphore's name under the manifest's `semaphores`.

        Raises:
            UnknownNameError: The manifest declares no such semaphore.
        """
        semaphores = self._scheduler.semaphores
        _check_name("semaphore", name, semaphores)
        return semaphores[name]

    def _schedule_after_commit(self, fn: Callable[..., Any] | str, spec: JobSpec, keys: JobOptions) -> Job:
        scheduler, router = self._scheduler, self._scheduler.router
        scheduler.host.check_transaction(fn, spec)  # Its failure would come when the caller has succeeded.
        is_implied = router.has_outbox and not spec.is_persistent and keys.get("persistent") is None
        if not (
            (spec.is_persistent or is_implied) and (scheduler.may_use_store or scheduler.is_in_own_run())
        ):
            return router.schedule_after_commit(fn, spec, spec.name or _name_of(fn))
        try:
            return router.schedule_stored(fn, spec, after_commit=True)
        except InvalidJobError as error:
            if not is_implied:
                raise
            way_out = "; or pass persistent=False, as 'cluster.database' stores a job with after_commit"
            raise InvalidJobError(
                each._replace(hint=each.hint + way_out) for each in error.problems
            ) from None

    def _select(
        self, name: str | None, selection: JobFilter, also: Iterable[ManagedJob] = ()
    ) -> list[ManagedJob]:
        """Return those that match among the unfinished jobs and `also`."""
        if unknown := selection.keys() - JobFilter.__optional_keys__:
            raise InvalidTypeError(
                f"jobs are selected by name, hint, state or where, not by '{min(unknown)}'"
            )
        hint = selection.get("hint")
        state = selection.get("state")
        where = selection.get("where")
        if not isinstance(hint, Hashable):
            raise wrong_type_error("the filter 'hint'", "one label", hint, "use 'where' to test for several")
        if where is not None and not callable(where):
            raise wrong_type_error("the filter 'where'", "a function of the job", where)
        states = None if state is None else _parse_states(state)
        return [
            job
            for job in dict.fromkeys([*self._scheduler.jobs(), *also])
            if (name is None or job.name == name)
            and (hint is None or hint in job.hints)
            and (states is None or job.state in states)
            and (where is None or where(job))
        ]

    def _set_paused(self, name: str | None, selection: JobFilter, *, paused: bool) -> int:
        jobs = self._select(name, selection, dormant_jobs(self._scheduler))
        is_running = self._scheduler.may_use_store
        if not is_running and isinstance(name, str) and name not in self._scheduler.declared:
            hint = suggest(name, self._scheduler.declared, "declare it, or make this call after the start")
            _log.warning("No declared job is called '%s', so none is paused or resumed; %s", name, hint)
        selects_all = name is None and all(value is None for value in selection.values())
        return set_paused(self._scheduler, paused, None if selects_all else jobs)


def scheduler_of(manager: JobManager) -> Scheduler:
    """Return the scheduler behind a manager. It is a function so that it stays out of the public API."""
    return manager._scheduler


def _parse_states(state: JobState | str | Iterable[JobState | str]) -> set[JobState]:
    states = [state] if isinstance(state, JobState | str) else state
    return {_parse_state(item) if isinstance(item, str) else item for item in states}


def _parse_state(name: str) -> JobState:
    if name.upper() not in JobState.__members__:
        raise InvalidValueError(f"there is no job state '{name}'", suggest(name, JobState.__members__))
    return JobState[name.upper()]


def _check_name(kind: str, name: str, declared: Collection[str]) -> None:
    """Raise an error unless the manifest declares a job or a semaphore of this name."""
    if not isinstance(name, str):
        raise wrong_type_error("this call", f"the name of a {kind} in the manifest", name)
    if name not in declared:
        hint = suggest(name, declared) if declared else f"declare it under the manifest's '{kind}s'"
        raise UnknownNameError(kind, name, hint)


def _name_of(target: object) -> str:
    """Return the default name of a job that calls `target`."""
    while isinstance(target, partial):
        target = target.func
    if isinstance(target, str):
        return target
    return getattr(target, "__name__", None) or type(target).__name__

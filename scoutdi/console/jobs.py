"""The data and the actions of the console's Jobs and Recent runs panels."""

import threading
import time
from collections import Counter, defaultdict
from http import HTTPStatus
from typing import Any

from scoutdi.bootstrap.components import AppComponents
from scoutdi.console.http_error import HttpError
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.secrets import scrub
from scoutdi.introspection.jobs import schedule_text
from scoutdi.jobs.job import JobState
from scoutdi.jobs.managed_job import ManagedJob

_MAX_UNDECLARED_JOBS = 100
_MAX_RUNS_READ = 1000
_MAX_RUNS_PER_JOB = 12
_HISTORY_CACHE_SECONDS = 0.9
_HISTORY_WAIT_SECONDS = 0.3
# If several jobs have the same name, their row shows the first of these states that any of them is in.
_BUSIEST_FIRST = (JobState.RUNNING, JobState.BLOCKED, JobState.WAITING_FOR_PERMIT, JobState.SCHEDULED)


class JobBoard:
    """Describes the jobs of one running app for the page, and carries out what its buttons ask for."""

    def __init__(self, components: AppComponents) -> None:
        self._components = components
        self._lock = threading.Lock()
        self._history: dict[str, Any] = {"runs": [], "runs_error": None}
        self._history_expires_at = 0.0

    def describe(self) -> dict[str, Any]:
        """Return one row for each job name, and the recent runs, as JSON data."""
        declared = self._components.blueprint.specs
        by_name: defaultdict[str, list[ManagedJob]] = defaultdict(list, {name: [] for name in declared})
        for job in self._components.scheduler.jobs():
            by_name[job.name].append(job)
        names = list(by_name)[: len(declared) + _MAX_UNDECLARED_JOBS]
        return {
            "jobs": [self._row(name, by_name[name]) for name in names],
            "more_jobs": len(by_name) - len(names),
            **self._recent_runs(),
        }

    def run_action(self, name: str, action: str) -> int:
        """Apply a button's action to the jobs with this name, and return how many jobs it changed."""
        jobs = self._components.jobs
        actions = {
            "run": self._run,
            "pause": jobs.pause,
            "resume": jobs.resume,
            "cancel": jobs.cancel,
            "cancel-run": self._cancel_runs,
        }
        if action not in actions:
            raise HttpError(HTTPStatus.BAD_REQUEST, f"The action is one of {', '.join(actions)}.")
        # The page knows a name only as it was shown, with secrets masked.
        known_names = {*self._components.blueprint.specs, *(job.name for job in jobs.find())}
        matching = [job_name for job_name in known_names if scrub(job_name) == name]
        if not matching:
            raise HttpError(HTTPStatus.NOT_FOUND, "No job has this name; it may have just finished.")
        try:
            return sum(actions[action](job_name) for job_name in matching)
        except ScoutError as error:
            raise HttpError(HTTPStatus.CONFLICT, scrub(str(error))) from None

    def _run(self, name: str) -> int:
        return int(self._components.jobs.run(name).state is not JobState.REJECTED)

    def _cancel_runs(self, name: str) -> int:
        """Cancel the runs in progress. Unlike `jobs.cancel`, this lets the schedule go on."""
        scheduler = self._components.scheduler
        return scheduler.cancel_runs([job for job in scheduler.jobs() if job.name == name])

    def _row(self, name: str, jobs: list[ManagedJob]) -> dict[str, Any]:
        """Describe all the jobs that have this name as one row."""
        declared = self._components.scheduler.declared.get(name)
        spec = declared.spec if declared else jobs[0].spec
        schedules: dict[ManagedJob, bool] = {}  # Whether each job that has a schedule is paused.
        for job in jobs:
            paused = job.is_paused
            if paused is not None:
                schedules[job] = paused
        next_runs = [job.next_run for job, paused in schedules.items() if not paused]
        firings = [next_run for next_run in next_runs if next_run]
        is_paused = bool(schedules) and all(schedules.values())
        state = _state_label(jobs, is_paused, declared.job if declared else None)
        if spec.unset_key and not any(job.run for job in jobs):
            state = "off"
        return {
            "name": scrub(name),
            "declared": declared is not None,
            "schedule": scrub(schedule_text(spec)),
            "timezone": str(spec.timezone),
            "persistent": spec.persistent,
            "queue": scrub(spec.queue) if spec.queue else spec.queue,
            "state": state,
            "scheduled": bool(schedules),
            "paused": is_paused,
            "in_flight": sum(not job.done() and (bool(job.run) or job not in schedules) for job in jobs),
            "next": min(firings).isoformat() if firings else None,
        }

    def _recent_runs(self) -> dict[str, Any]:
        """Return the cached history. If the cache has expired, refresh it in a thread and wait briefly.

        The history may be in a database, which must neither be queried for each request nor hold up the page.
        """
        with self._lock:
            if time.monotonic() >= self._history_expires_at:
                self._history_expires_at = float("inf")
                reader = threading.Thread(target=self._read_history, name="scoutdi-console", daemon=True)
                reader.start()
                reader.join(_HISTORY_WAIT_SECONDS)
            return self._history

    def _read_history(self) -> None:
        try:
            run_counts: Counter[str] = Counter()
            runs = []
            for run in self._components.history(_MAX_RUNS_READ):
                run_counts[run["name"]] += 1
                if run_counts[run["name"]] <= _MAX_RUNS_PER_JOB:
                    runs.append({**run, "name": scrub(run["name"]), "error": scrub(run["error"] or "")})
            self._history = {"runs": runs, "runs_error": None}
        except Exception as error:
            self._history = {**self._history, "runs_error": scrub(describe_error(error))}
        finally:
            self._history_expires_at = time.monotonic() + _HISTORY_CACHE_SECONDS


def _state_label(jobs: list[ManagedJob], is_paused: bool, declared: ManagedJob | None) -> str:
    """Return the state to show for all the jobs of one row."""
    states = {job.state for job in jobs}
    for state in _BUSIEST_FIRST:
        if state in states:
            return state.name.lower().replace("_", " ")
    if JobState.DONE in states:
        return "cancelling"  # The job is done, but its code has not returned yet.
    if states:
        return "paused" if is_paused else "pending"
    return "cancelled" if declared and declared.cancelled() else "ended"

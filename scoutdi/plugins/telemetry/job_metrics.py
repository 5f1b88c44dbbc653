"""The metrics of jobs: their runs, their thread pool, and the backlog in the store."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from scoutdi import App
from scoutdi.plugins import AppRuntime, JobAttempt, JobHook
from scoutdi.plugins.telemetry.app_meter import AppMeter, Labels

# The SDK's default buckets begin with 0, 5 and 10, which suits milliseconds.
_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900, 3600)

_Job = tuple[str, str | None]  # The callable, and the name if the manifest declares it.


class JobMetrics(JobHook):
    """Measures each attempt. An ad-hoc name is never a label, as there may be one for each order or user."""

    def __init__(self, app_meter: AppMeter, app: App) -> None:
        meter = app_meter.meter
        self._app_labels = app_meter.labels
        self._duration = meter.create_histogram(
            "scoutdi.job.duration",
            "s",
            "How long the attempts of jobs take.",
            explicit_bucket_boundaries_advisory=_BUCKETS,
        )
        self._lateness = meter.create_histogram(
            "scoutdi.job.lateness",
            "s",
            "How long after they are due the runs of jobs begin.",
            explicit_bucket_boundaries_advisory=_BUCKETS,
        )
        self._attempts = meter.create_counter(
            "scoutdi.job.attempts", "{attempt}", "The attempts of jobs that have ended, by outcome."
        )
        self._successes: dict[_Job, float] = {}
        app_meter.observe(
            "scoutdi.job.last_success.timestamp",
            "s",
            "When a job last succeeded in this process, in seconds since 1970.",
            partial(_last_successes, self._successes),
            outlasts_stop=True,
        )
        _observe_workload(app_meter, AppRuntime(app))

    @contextmanager
    def around_attempt(self, attempt: JobAttempt) -> Iterator[None]:
        job = attempt.code, attempt.name if attempt.is_declared else None
        labels = {**self._app_labels, **_labels_of(job)}
        if attempt.number == 1:  # A later attempt has waited for its backoff, as it should.
            self._lateness.record(attempt.lateness.total_seconds(), labels)
        began = time.perf_counter()
        try:
            yield
        finally:
            seconds = time.perf_counter() - began
            labels = {**labels, "scoutdi.job.outcome": attempt.outcome or "failed"}
            self._duration.record(seconds, labels)
            self._attempts.add(1, labels)
            if attempt.outcome == "succeeded":
                self._successes[job] = (
                    attempt.scheduled_at.timestamp() + attempt.lateness.total_seconds() + seconds
                )


def _labels_of(job: _Job) -> Labels:
    code, name = job
    return {"code.function.name": code, **({"scoutdi.job.name": name} if name else {})}


def _last_successes(successes: dict[_Job, float]) -> list[tuple[float, Labels]]:
    return [(timestamp, _labels_of(job)) for job, timestamp in successes.copy().items()]


def _observe_workload(app_meter: AppMeter, runtime: AppRuntime) -> None:
    observe_sum = partial(app_meter.observe, is_sum=True)
    observe_sum(
        "scoutdi.job.pool.busy",
        "{thread}",
        "The threads that have a job.",
        lambda: [(runtime.busy_threads, {})],
    )
    observe_sum(
        "scoutdi.job.pool.max",
        "{thread}",
        "The most threads that may have a job.",
        lambda: [(runtime.max_threads, {})],
    )
    observe_sum(
        "scoutdi.job.pool.queued",
        "{run}",
        "The runs that are waiting for a thread.",
        lambda: [(runtime.queued_runs, {})],
    )
    app_meter.observe(
        "scoutdi.outbox.age",
        "s",
        "For how long the oldest stored job has been due without beginning.",
        lambda: [] if (age := runtime.backlog_age) is None else [(age, {})],
    )

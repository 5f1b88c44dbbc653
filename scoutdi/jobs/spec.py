"""`JobSpec`: a job's validated, typed options, such as its schedule, retries and timeout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any, Literal

from scoutdi.context.run_context import ContextChanges
from scoutdi.jobs.cron import Cron, CronList

# The fields that decide when a job fires. The store keeps a digest of them.
TIMING_FIELDS = ("cron", "every", "delay", "start_in", "start_at", "end_at", "count", "timezone", "except_")

_MAX_BACKOFF = timedelta(hours=1)
_MAX_DOUBLINGS = 32  # Enough to reach the maximum from any backoff, without overflowing `timedelta`.


@dataclass(frozen=True, slots=True)
class Retry:
    """A job's retry policy. `attempts` includes the first attempt."""

    attempts: int = 3
    backoff: timedelta = timedelta(seconds=1)

    def backoff_after(self, attempt: int) -> timedelta:
        """Return the pause after a failed attempt. It doubles with each further failure, up to an hour."""
        if self.backoff >= _MAX_BACKOFF:
            return self.backoff
        doublings = min(attempt - 1, _MAX_DOUBLINGS)
        return min(self.backoff * (1 << doublings), _MAX_BACKOFF)


@dataclass(frozen=True, slots=True)
class JobSpec:
    """The checked and typed keys of a job. `JobOptions` explains each one.

    `name` is empty if none was given. `start_at` and `end_at` are in UTC. `unset_key` is the schedule's key
    of a declared job that is switched off because that key has no value. `earlier_jitter` is when a reload
    changed `jitter`, and what it was until then.
    """

    name: str = ""
    cron: Cron | CronList | None = None
    every: timedelta | None = None
    delay: timedelta | None = None
    start_in: timedelta | None = None
    start_at: datetime | None = None
    end_at: datetime | None = None
    count: int | None = None
    timezone: tzinfo = UTC
    except_: frozenset[date] = frozenset()
    jitter: timedelta | None = None
    misfire: Literal["run_once", "run_all", "skip"] = "run_once"
    on_error: Literal["continue", "stop"] = "continue"
    retry: Retry | None = None
    timeout: timedelta | None = None
    expires_in: timedelta | None = None
    semaphore: str | None = None
    hints: frozenset[str] = frozenset()
    context: ContextChanges | None = None
    transaction: str | None = None
    persistent: bool = False
    on_crash: Literal["retry", "abandon"] = "retry"
    queue: str | None = None
    args: Mapping[str, Any] | Sequence[Any] | None = None
    detached: bool = False
    after_commit: bool = False
    unset_key: str | None = None
    earlier_jitter: tuple[datetime, timedelta] | None = None

    def succeeding(self, old: "JobSpec", now: datetime) -> "JobSpec":
        """Return this spec for a reload at `now`. A firing that is being delayed keeps its delay."""
        earlier = old.earlier_jitter
        if old.jitter and old.jitter != self.jitter and not (earlier and now < earlier[0] + earlier[1]):
            earlier = now, old.jitter
        return replace(self, earlier_jitter=earlier) if earlier else self

    def jitter_of(self, firing: datetime) -> timedelta | None:
        earlier = self.earlier_jitter
        return earlier[1] if earlier and firing <= earlier[0] else self.jitter

    @property
    def repeats(self) -> bool:
        return self.cron is not None or self.every is not None or self.delay is not None

    @property
    def is_persistent(self) -> bool:
        """Whether the job's schedule is kept in the store."""
        return self.persistent or self.queue is not None

    @property
    def is_timed(self) -> bool:
        """Whether the job has a schedule, as opposed to running once, now."""
        return self.repeats or bool(
            self.start_in or self.start_at or self.end_at or self.except_ or self.jitter
        )

"""The in-memory history of the recent runs of named jobs."""

import os
import platform
from collections import deque
from datetime import datetime
from typing import Any, Literal, NamedTuple

from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import scrub

OutcomeName = Literal["succeeded", "failed", "cancelled"]

_MAX_RUNS_PER_JOB = 20
_MAX_JOBS = 200
_MAX_ERROR_LENGTH = 2000


class RunRecord(NamedTuple):
    """One ended run in the history. It is plain data, and keeps no job, result or exception alive."""

    name: str
    scheduled_at: datetime
    started_at: datetime | None
    ended_at: datetime
    attempts: int
    outcome: OutcomeName
    error: str | None
    correlation_id: str | None

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "scheduled_at": format_time(self.scheduled_at),
            "started_at": format_time(self.started_at),
            "ended_at": format_time(self.ended_at),
            "outcome": self.outcome,
            "error": self.error,
            "attempts": self.attempts,
            "node": process_name(),
        }


def outcome_name(error: BaseException | None) -> OutcomeName:
    if error is None:
        return "succeeded"
    return "cancelled" if isinstance(error, JobCancelledError) else "failed"


def error_text(error: BaseException | None) -> str | None:
    """Describe an error for the history, with secrets masked and the length limited."""
    return None if error is None else scrub(describe_error(error))[:_MAX_ERROR_LENGTH]


def format_time(moment: datetime | None) -> str | None:
    return moment.isoformat(timespec="microseconds") if moment else None


def process_name() -> str:
    """Return the name of this process in the history: `host:pid`."""
    return f"{platform.node()}:{os.getpid()}"


class RunHistory:
    """The latest runs of the most recently run jobs. Used under the scheduler's lock.

    Each job has its own limit, so that a busy job does not crowd out a nightly one.
    """

    def __init__(self) -> None:
        self._runs: dict[str, deque[RunRecord]] = {}
        self._pinned: set[str] = set()

    def pin(self, name: str) -> None:
        """Never evict this job's runs to make room for other jobs."""
        self._pinned.add(name)

    def add(self, record: RunRecord) -> None:
        # Removed and inserted again, so that the dict stays ordered by each job's latest run.
        runs = self._runs.pop(record.name, None) or deque(maxlen=_MAX_RUNS_PER_JOB)
        runs.append(record)
        self._runs[record.name] = runs
        if len(self._runs) > _MAX_JOBS + len(self._pinned):
            least_recent = next(name for name in self._runs if name not in self._pinned)
            del self._runs[least_recent]

    def newest_first(self) -> list[RunRecord]:
        records = [record for runs in self._runs.values() for record in runs]
        return sorted(records, key=lambda record: record.ended_at)[::-1]

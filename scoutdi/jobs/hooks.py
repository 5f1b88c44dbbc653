"""`JobHook`, the bean type that wraps runs and received events, and gives both headers to carry."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal


@dataclass(slots=True, eq=False)
class JobAttempt:
    """One attempt of a job's run, as a `JobHook` sees it.

    Attributes:
        name: The job's name. Unless the job is declared, it may differ from call to call.
        code: The stable name of its callable: `module:function` or `bean_id.method`.
        is_declared: Whether the manifest declares the job.
        kind: `stored` if the job is persistent or queued. Otherwise `repeating` or `delayed` if a schedule
            fired it, and `immediate` if none did.
        scheduled_at: When the firing was due.
        lateness: How long after that this attempt began, by the app's clock. It includes jitter and backoff.
        number: The number of this attempt, counted from 1.
        headers: What the hooks' `headers` returned where the job was scheduled.
        outcome: None until the job's code has ended, which is before the hook's block does.
        repeats: Whether the job has a schedule that repeats. A stored job may or may not.
    """

    name: str
    code: str
    is_declared: bool
    kind: Literal["immediate", "delayed", "repeating", "stored"]
    scheduled_at: datetime
    lateness: timedelta
    number: int
    headers: Mapping[str, str]
    outcome: Literal["succeeded", "failed", "cancelled"] | None = None
    repeats: bool = False


class JobHook:
    """Sees each run of a job, and each published event that arrives from another process.

    Every application bean of this type is a hook, and the lowest `order` is outermost. Its methods may be
    called on the event loop, so they must not block. A hook only watches: an error of its own is logged,
    and it cannot suppress the job's.
    """

    def headers(self) -> Mapping[str, str]:
        """Return a few short texts to travel with the job or the published event that the caller creates."""
        return {}

    def around_attempt(self, attempt: JobAttempt) -> AbstractContextManager[object]:
        """Return a block to enclose an attempt, with its request scope and transaction.

        The block runs in the job's thread or task and in its run context, and sees its exception.
        """
        return nullcontext()

    def around_event(self, event: object, headers: Mapping[str, str]) -> AbstractContextManager[object]:
        """Return a block to enclose the observers of an event that another process has published."""
        return nullcontext()

"""What a run of a persistent job shares with the store: its lease, and the retry that it is waiting for."""

from datetime import datetime
from typing import NamedTuple, Protocol


class PendingRetry(NamedTuple):
    """The number of the attempt that follows a failed one, and when its backoff ends."""

    attempt: int
    due: datetime


class RunLease(Protocol):
    """A process's right to execute a run of a persistent job, which the backend provides."""

    @property
    def is_manual(self) -> bool:
        """Whether the run is a manual one, which no other process would continue."""

    def require_held(self) -> None:
        """Raise `JobCancelledError` if another process may have taken over the run."""

    def on_attempt_changed(self) -> None:
        """Take note that a backoff has begun or ended. Called under the scheduler's lock."""

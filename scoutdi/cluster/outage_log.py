"""Logs a lasting failure of the store or the broker without flooding the log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from scoutdi.diagnostics.errors import ScoutError, StoreError
from scoutdi.diagnostics.secrets import get_logger

_REMIND_SECONDS = 60.0

_log = get_logger("scoutdi.cluster")


class OutageLog:
    """Logs an outage when it begins, once a minute while it lasts, and when it is over.

    `consequence` introduces each error message, and `recovery` is the message for the end.
    """

    def __init__(self, consequence: str, recovery: str) -> None:
        self._consequence = consequence
        self._recovery = recovery
        self._logged_at: float | None = None

    @property
    def is_ongoing(self) -> bool:
        return self._logged_at is not None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Record the block's success, or its `StoreError`, which is raised all the same."""
        try:
            yield
        except StoreError as error:
            self.record_failure(error)
            raise
        self.record_success()

    def record_failure(self, error: Exception) -> None:
        """Begin or continue an outage. Only an unexpected error is logged with its traceback."""
        if self._logged_at is None or time.monotonic() - self._logged_at >= _REMIND_SECONDS:
            self._logged_at = time.monotonic()
            unexpected = None if isinstance(error, ScoutError) else error
            _log.error("%s: %s", self._consequence, error, exc_info=unexpected)

    def record_success(self) -> None:
        """End the outage, if there is one."""
        if self.is_ongoing:
            self._logged_at = None
            _log.warning("%s", self._recovery)

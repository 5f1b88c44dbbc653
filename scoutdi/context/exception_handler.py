"""The default handler for errors that have no caller to catch them, such as those of jobs."""

import asyncio
import concurrent.futures
from contextvars import ContextVar

from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import VetoError
from scoutdi.diagnostics.secrets import get_logger

CANCELLATIONS = (concurrent.futures.CancelledError, asyncio.CancelledError)
# Set while the handler has an error that has not ended its run, such as one that follows a commit.
IS_SIDE_ERROR = ContextVar("scoutdi.is_side_error", default=False)

_log = get_logger("scoutdi.jobs")


class ExceptionHandler:
    """Logs the errors that have no caller to catch them, such as those of jobs and async observers.

    It is the built-in bean `exception_handler`. To send errors elsewhere, declare a bean that has a
    method `handle(error)`, with `replaces: exception_handler`.
    """

    def handle(self, error: BaseException) -> None:
        """Log an error to the logger `scoutdi.jobs`, with the job's name and the correlation id.

        It is called once for each failed run, while the run context is still current. A `VetoError` is
        logged as a warning without a traceback, and a cancellation at debug level.
        """
        context = current_context()
        description = f"Job '{context.job_name}'" if context.job_name else "A run"
        if IS_SIDE_ERROR.get():
            description = "An observer or a cleanup"
            if context.job_name:
                description += f" in job '{context.job_name}'"
        if context.correlation_id:
            description += f" (correlation id {context.correlation_id})"
        if isinstance(error, CANCELLATIONS):
            _log.debug("%s was cancelled", description)
        elif isinstance(error, VetoError):
            _log.warning("%s was refused: %s", description, error)
        else:
            _log.error("%s failed: %s", description, describe_error(error), exc_info=error)


def describe_error(error: BaseException) -> str:
    """Return the error's type and message, or only its type if the message is empty or unavailable."""
    try:
        text = str(error)
    except Exception:
        text = ""
    return f"{type(error).__name__}: {text}" if text else type(error).__name__

"""Where the errors go that no caller is there to catch."""

import asyncio
import concurrent.futures

from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import VetoError
from scoutdi.diagnostics.secrets import get_logger

CANCELLATIONS = (concurrent.futures.CancelledError, asyncio.CancelledError)

_log = get_logger("scoutdi.jobs")


class ExceptionHandler:
    """Logs the uncaught errors of jobs and async observers. Replace the bean to send them elsewhere."""

    def handle(self, error: BaseException) -> None:
        """Called once for each failed run, while its run context is still current."""
        context = current_context()
        description = f"Job '{context.job_name}'" if context.job_name else "A run"
        if context.correlation_id:
            description += f" (correlation id {context.correlation_id})"
        if isinstance(error, CANCELLATIONS):
            _log.debug("%s was cancelled", description)
        elif isinstance(error, VetoError):
            _log.warning("%s was refused: %s", description, error)
        else:
            _log.error("%s failed: %s", description, describe_error(error), exc_info=error)


def describe_error(error: BaseException) -> str:
    try:
        text = str(error)
    except Exception:
        text = ""
    return f"{type(error).__name__}: {text}" if text else type(error).__name__

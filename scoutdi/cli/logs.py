"""Sets up logging for the command line. As a library, scoutdi leaves that to the program that uses it."""

import json
import logging
from datetime import UTC, datetime

from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.diagnostics.secrets import scrub
from scoutdi.loading.settings import AppSettings

_HANDLER_NAME = "scoutdi"


def configure_logging(settings: AppSettings) -> None:
    """Log to standard error, as the manifest's `logging` says. A second call replaces the handler."""
    handler = logging.StreamHandler()
    handler.set_name(_HANDLER_NAME)
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else _TextFormatter())
    root = logging.getLogger()
    root.handlers[:] = [*(other for other in root.handlers if other.name != _HANDLER_NAME), handler]
    root.setLevel(settings.log_level)
    # At debug level watchdog logs each file event, and writing that log may cause the next event.
    logging.getLogger("watchdog").setLevel(max(settings.log_level, logging.INFO))


def _context_fields() -> dict[str, str]:
    """Return the job name and the correlation id of the current run context, where they are set."""
    context = CURRENT_CONTEXT.get()
    if not context:
        return {}
    fields = {"job": context.job_name, "correlation_id": context.correlation_id}
    return {name: value for name, value in fields.items() if value}


class _TextFormatter(logging.Formatter):
    """Formats a record as text, with secrets masked."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = _context_fields()
        suffix = f" [{' '.join(fields.values())}]" if fields else ""
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        return f"{time} {record.levelname:<7} {record.name}{suffix}: {record.message}"

    def format(self, record: logging.LogRecord) -> str:
        return scrub(super().format(record))


class _JsonFormatter(logging.Formatter):
    """Formats a record as a JSON object on one line, with secrets masked."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": scrub(record.getMessage()),
            **_context_fields(),
        }
        traceback = record.exc_text
        if not traceback and record.exc_info:
            traceback = self.formatException(record.exc_info)
        if traceback:
            entry["exception"] = scrub(traceback)
        return json.dumps(entry)

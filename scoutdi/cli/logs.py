"""Sets up logging for the command line. As a library, scoutdi leaves that to the program that uses it."""

import json
import logging
import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import Any, TextIO

from scoutdi.cli.basic_config import HANDLER_NAME, guard_basic_config, install_handler
from scoutdi.cli.log_fields import add_extra_fields
from scoutdi.cli.ownership import replace
from scoutdi.cli.stderr import show_traceback, write_unmasked
from scoutdi.context.log_fields import LOG_FIELD_SOURCES
from scoutdi.context.run_context import CURRENT_CONTEXT
from scoutdi.diagnostics.escaping import as_block, as_line, as_traceback
from scoutdi.diagnostics.secrets import error_of, mask_record, scrub, unescaped_texts
from scoutdi.loading.settings import AppSettings

# The lowest level of these libraries' loggers, unless `loggers` sets one.
_QUIET_LOGGERS = {
    "watchdog": logging.INFO,  # It logs each file event, and writing that log may cause the next event.
    "uvicorn.error": logging.WARNING,  # scoutdi logs its own messages about starting and stopping.
}
_PROCESS_FIELDS: dict[str, object] = {}


def add_json_field(name: str, value: object) -> None:
    """Give this field to each further record that the process logs as JSON."""
    _PROCESS_FIELDS[name] = value


def configure_logging(settings: AppSettings) -> None:
    """Log to standard error, as the manifest's `logging` says. A second call replaces the handler."""
    handler = _StderrHandler()
    handler.set_name(HANDLER_NAME)
    handler.setFormatter(_JsonFormatter() if settings.log_format == "json" else _TextFormatter())
    install_handler(handler)
    logging.getLogger().setLevel(settings.log_level)
    for name, level in _QUIET_LOGGERS.items():
        is_set_by_parent = name.partition(".")[0] in settings.logger_levels
        logging.getLogger(name).setLevel(
            logging.NOTSET if is_set_by_parent else max(settings.log_level, level)
        )
    for name, level in settings.logger_levels.items():
        logging.getLogger(name).setLevel(level)


def guard_other_handlers(undo: ExitStack) -> None:
    """Mask each record as it is created, for the app's own handlers, and keep Python's handlers in check."""
    create_record = logging.getLogRecordFactory()

    def create_masked_record(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = create_record(*args, **kwargs)
        mask_record(record)
        return record

    def restore_factory() -> None:
        if logging.getLogRecordFactory() is create_masked_record:
            logging.setLogRecordFactory(create_record)

    logging.setLogRecordFactory(create_masked_record)
    undo.callback(restore_factory)
    guard_basic_config(undo)
    if logging.lastResort:
        replace(undo, logging.lastResort, "formatter", _BareFormatter())


def _context_fields() -> dict[str, str]:
    """Return the job name and the correlation id of the current run context, where they are set."""
    context = CURRENT_CONTEXT.get()
    if not context:
        return {}
    fields = {"job": context.job_name, "correlation_id": context.correlation_id}
    return {name: str(value) for name, value in fields.items() if value}


class _StderrHandler(logging.StreamHandler[TextIO]):
    """Writes records that a formatter has masked. A second masking could garble the keys of JSON."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            write_unmasked(self.stream, self.format(record) + self.terminator)
            self.flush()
        except RecursionError:
            raise
        except Exception:
            self.handleError(record)

    def handleError(self, record: logging.LogRecord) -> None:
        """Report a record that cannot be written. Python's own report would not escape users' text."""
        if logging.raiseExceptions and (error := sys.exception()):
            heading = f"--- Logging error ---\nLogged at {record.pathname}:{record.lineno}"
            with suppress(Exception):  # The arguments may be what cannot be shown.
                heading += f"\nMessage: {record.msg!r}"
                heading += f"\nArguments: {record.args!r}"
            show_traceback(heading, error)


class _BareFormatter(logging.Formatter):
    """Formats a record as its message and traceback, with secrets masked and users' text escaped."""

    def format(self, record: logging.LogRecord) -> str:
        message, traceback = self._message_and_traceback(record)
        parts = [as_block(scrub(message))]
        if traceback:
            parts.append(as_traceback(scrub(traceback), error_of(record)))
        if record.stack_info:
            parts.append(as_block(scrub(record.stack_info)))
        return "\n".join(parts)

    def _message_and_traceback(self, record: logging.LogRecord) -> tuple[str, str | None]:
        message, traceback = unescaped_texts(record)
        if not traceback and record.exc_info:
            traceback = self.formatException(record.exc_info)
        return message, traceback


class _TextFormatter(_BareFormatter):
    """Formats a record as text, after its time, level, logger and run context."""

    def format(self, record: logging.LogRecord) -> str:
        words = list(_context_fields().values())
        for source in LOG_FIELD_SOURCES:
            words += [f"{name}={text}" for name, text in source().items()][:1]
        suffix = f" [{' '.join(words)}]" if words else ""
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        origin = as_line(scrub(f"{record.name}{suffix}"))
        return f"{time} {record.levelname:<7} {origin}: {super().format(record)}"


class _JsonFormatter(_BareFormatter):
    """Formats a record as a JSON object on one line, with secrets masked."""

    def format(self, record: logging.LogRecord) -> str:
        message, traceback = self._message_and_traceback(record)
        texts = {"logger": record.name, "message": message, **_context_fields()}
        for source in LOG_FIELD_SOURCES:
            texts.update(source())
        if traceback:
            texts["exception"] = traceback
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            **{name: text and scrub(text) for name, text in texts.items()},
            **_PROCESS_FIELDS,
        }
        add_extra_fields(entry, record)
        return json.dumps(entry)
